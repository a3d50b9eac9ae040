"""The bias of a periodic landscape, on which a carrier meets images of the same traps."""

import math

import numpy as np

from dkmc_hpc.arrays import Floats

# bias = factor * product over axes of (rms displacement / period), by dimension. Fitted, as a
# bound, to KMC at sigma = 150 meV on periods of 6 to 256; see "Period" in docs/validation.md.
BIAS_FACTOR = {1: 0.3, 2: 1.0, 3: 0.3}
# That bound fails once a period holds so few traps that some landscapes have none: in those runs
# the bias was 25% with under 2 traps, and about 2% with 4. Chosen periods hold the second count.
FEWEST_TRAPS, AMPLE_TRAPS = 4, 8


def finite_size_bias(distances: Floats, periods: Floats) -> float:
    """A bound on the relative bias."""
    return float(BIAS_FACTOR[len(periods)] * np.prod(distances / periods))


def periods_for(distances: Floats, bias: float) -> Floats:
    return distances * (BIAS_FACTOR[len(distances)] / bias) ** (1 / len(distances))


def trap_share(descent: float, gaussian_width: float | None) -> float:
    """The share of states that lie below carriers which have sunk this far; 1 if unknown."""
    return math.erfc(descent / gaussian_width / math.sqrt(2)) / 2 if gaussian_width else 1.0
