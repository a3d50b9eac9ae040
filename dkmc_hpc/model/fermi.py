"""Fermi-Dirac occupations. A state's depth is (E_F - E) / kT."""

import math
from collections.abc import Callable

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.polaron_frame import PolaronFrame

# The scores over which drawn site energies are integrated.
SCORE_STEP = 0.004
SCORES = np.arange(-30, 9, SCORE_STEP)


def log_filled(depths: Floats) -> Floats:
    return -np.logaddexp(0, -depths)


def log_empty(depths: Floats) -> Floats:
    return -np.logaddexp(0, depths)


def drawn_levels(energies: DrawnEnergies, frame: PolaronFrame) -> tuple[Floats, Floats]:
    """The energies of uncoupled polarons on a grid, and the share of the sites at each."""
    shares = np.exp(-(SCORES**2) / 2)
    return frame.shifted(energies.of_scores(SCORES)), shares / shares.sum()


def level_for(density: float, levels: Floats, shares: Floats, kT: float) -> float:
    """The Fermi level at which these levels hold so many carriers a site."""

    def excess(level: float) -> float:
        return float(shares @ np.exp(log_filled((level - levels) / kT))) / density - 1

    margin = kT * (abs(math.log(density / (1 - density))) + 5)
    return _root(excess, levels.min() - margin, levels.max() + margin)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import bisect

    return float(bisect(function, low, high, xtol=1e-11))
