"""Time of flight: charges cross a film in a field."""
