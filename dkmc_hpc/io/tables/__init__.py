"""Readers of numeric tables, with their headers and units."""
