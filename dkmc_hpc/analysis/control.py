"""A control variate: take from each row what a quantity with a mean of zero says of it."""

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, count_of, mean_of
from dkmc_hpc.arrays import Floats

# With fewer rows, the slope is too uncertain to help.
FEWEST_ROWS = 12


def controlled(rows: Floats, control: Floats, ranks: Reducer) -> Floats:
    """Collective. Each row's slope is fitted to the other rows alone, so the mean has no bias."""
    count = count_of(rows, ranks)
    if count < FEWEST_ROWS or not (scale := ranks.maximum(np.abs(control).max(initial=0)[None])):
        return rows
    control = (control / scale).reshape(-1, *[1] * (rows.ndim - 1))
    x, y = control - mean_of(control, ranks), rows - mean_of(rows, ranks)
    covariance = (count - 1) * mean_of(x * y, ranks) - x * y
    variance = (count - 1) * mean_of(x * x, ranks) - x * x
    return np.asarray(rows - covariance / np.where(variance > 1e-9, variance, np.inf) * control)
