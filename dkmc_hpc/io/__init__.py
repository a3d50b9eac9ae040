"""Input files, HDF5 results and checkpoints."""
