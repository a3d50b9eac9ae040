"""The windows in which tiles find their states, and the walk's counts."""
