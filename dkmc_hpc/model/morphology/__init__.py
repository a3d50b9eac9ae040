"""Sites at given positions: their cell, their bonds, and what those connect."""
