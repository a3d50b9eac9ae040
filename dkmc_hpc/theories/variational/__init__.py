"""PTRE in the variational polaron frame, after Pollock et al., New J. Phys. 15, 075018 (2013)."""
