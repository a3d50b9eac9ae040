"""dKMC, sPTRE and KMC: a work unit in, arrays out. No MPI, no files."""
