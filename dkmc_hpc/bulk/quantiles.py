"""A distribution of drawn site energies as a table, over which every average is taken.

Each site has a Gaussian score z, and its energy E(z) rises with the score. So z names a quantile of
any distribution. The table's cells are narrow in z, and are halved until they are narrow in energy
too. The step up from a sharp trap then falls on an edge, however rare the trap is.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies

# Beyond this score a Gaussian's density underflows.
FURTHEST_SCORE = 38
# A cell spans at most the first step in the score, and is not halved below the second.
WIDEST_CELL, NARROWEST_CELL = 0.02, 1e-10
# It spans at most the first share of kT in energy, or the second of the disorder if that is more.
SHARE_OF_KT, SHARE_OF_DISORDER = 0.25, 0.005


def log_gaussian(scores: Floats) -> Floats:
    return np.asarray(-(scores**2) / 2 - np.log(2 * np.pi) / 2)


def normalised(logs: Floats) -> Floats:
    return np.asarray(logs - np.logaddexp.reduce(logs))


@dataclass(frozen=True, eq=False)
class Quantiles:
    """The cells' `edges` in the score; and the score, energy in meV and share of sites in each."""

    edges: Floats
    scores: Floats
    energies: Floats
    log_shares: Floats

    @property
    def shares(self) -> Floats:
        return np.exp(self.log_shares)

    def log_mean(self, logs: Floats) -> float:
        """ln <exp(logs)>"""
        return float(np.logaddexp.reduce(self.log_shares + logs))


@lru_cache(maxsize=16)
def quantiles_of(energies: DrawnEnergies, kT: float) -> Quantiles:
    edges = np.arange(-FURTHEST_SCORE, FURTHEST_SCORE, WIDEST_CELL)
    widest = max(SHARE_OF_KT * kT, SHARE_OF_DISORDER * energies.width)
    while True:
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        too_wide = (np.diff(energies.of_scores(edges)) > widest) & (widths > NARROWEST_CELL)
        if not too_wide.any():
            logs = normalised(log_gaussian(middles) + np.log(widths))
            return Quantiles(edges, middles, energies.of_scores(middles), logs)
        edges = np.sort(np.append(edges, middles[too_wide]))
