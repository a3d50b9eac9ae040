"""Scheduling and reductions: the only importer of mpi4py."""
