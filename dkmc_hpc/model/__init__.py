"""What is simulated: baths, landscapes and couplings. No MPI, no files."""
