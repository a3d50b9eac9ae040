"""Fermi-Dirac occupations. A state's depth is (E_F - E) / kT."""

import math

import numpy as np

from dkmc_hpc.arrays import Floats


def log_filled(depths: Floats) -> Floats:
    return -np.logaddexp(0, -depths)


def log_empty(depths: Floats) -> Floats:
    return -np.logaddexp(0, depths)


def level_for(density: float, levels: Floats, shares: Floats, kT: float) -> float:
    """The Fermi level at which these levels hold so many carriers a site."""

    def excess(level: float) -> float:
        return float(shares @ np.exp(log_filled((level - levels) / kT))) / density - 1

    from scipy.optimize import bisect

    margin = kT * (abs(math.log(density / (1 - density))) + 5)
    return float(bisect(excess, levels.min() - margin, levels.max() + margin, xtol=1e-11))
