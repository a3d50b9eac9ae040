"""From a material and a goal to a Plan: the window, the supercell and the counts.

Every heuristic of the package is here, with its reason. Those that were fitted or measured say so,
with their range; the others are judgement. Plans use fixed seeds and a fixed model of cost, never a
clock, so that all ranks make the same choices.
"""
