"""Where an input is implausible, or a theory is outside its range."""
