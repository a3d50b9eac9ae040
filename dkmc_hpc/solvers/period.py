"""The bias of a periodic landscape, on which a carrier meets images of the same traps."""

import numpy as np

from dkmc_hpc.arrays import Floats

# bias = factor * product over axes of (rms displacement / period), by dimension.
# "Periodic landscapes" in docs/method.md gives the runs that these bound.
BIAS_FACTOR = {1: 0.3, 2: 1.0, 3: 0.3}


def finite_size_bias(distances: Floats, periods: Floats) -> float:
    """The size of the relative bias; its sign depends on how the energies were drawn."""
    return float(BIAS_FACTOR[len(periods)] * np.prod(distances / periods))


def periods_for(distances: Floats, bias: float) -> Floats:
    return distances * (BIAS_FACTOR[len(distances)] / bias) ** (1 / len(distances))
