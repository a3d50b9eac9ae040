"""From a sample's network to the sums of one landscape. No MPI, no files."""
