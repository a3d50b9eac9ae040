"""Readers of films, crystals and their couplings."""
