"""How much of a landscape is held at once: tiles of it, or all of it."""
