"""The public functions, each of which a command calls."""
