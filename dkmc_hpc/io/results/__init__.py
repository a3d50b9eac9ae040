"""The HDF5 result, and safe ways to write it."""
