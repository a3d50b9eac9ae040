"""Rules for input keys, and the settings that all processes share."""
