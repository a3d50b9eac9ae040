"""From solved supercells to the endless material, for every theory, density, field and sample.

Three questions are answered here and nowhere else: which sites the bonds connect (`clusters`), how
the traps and barriers that are too rare for a supercell are sampled (`planting`), and how
supercells are averaged (`average`).
"""
