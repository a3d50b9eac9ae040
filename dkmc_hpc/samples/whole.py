"""A whole landscape between open walls."""

from dkmc_hpc.samples.sample import Sample

# Rows of a matrix that are computed between two chances for the run to stop.
ROWS_AT_ONCE = 512


class WholeSample(Sample):
    whole = True
