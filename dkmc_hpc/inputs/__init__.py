"""What a user states: the rules of the keys, the materials, and the settings of a run."""
