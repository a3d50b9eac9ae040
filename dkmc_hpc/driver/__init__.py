"""Runs a study: checks, rounds of work, checkpoints. It knows no theory, solver or process."""
