"""Supercells that are solved whole: their size, their bias and each theory's needs."""
