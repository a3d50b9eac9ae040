"""Compiled kernels, built from cython_kernels/. Private: their signatures may change."""
