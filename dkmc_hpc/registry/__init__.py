"""The names that inputs use, and the kinds that they stand for."""
