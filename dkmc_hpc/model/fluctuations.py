"""Couplings that fluctuate about their means, with a slow vibration between the molecules.

A medium with such couplings holds their root mean squares, with the signs of their means. Those are
all that a hop between two sites needs.
"""

import math
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.couplings import Couplings, FixedCouplings
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.units import HBAR

# How a run takes them: as the mean of J^2, or in snapshots. None leaves them out.
MEAN_SQUARE, SNAPSHOTS = "mean_square", "snapshots"


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """`spreads` are sigma_J for each kind of bond, and `mode_energy` is the vibration's, in meV.

    If nothing else is drawn, `origins` has for each site that of the cell which it is a copy of.
    An ordered lattice has a single one for all, and one with given energies has none.
    """

    spreads: Floats
    mode_energy: float
    origins: Ints | None

    @property
    def renewal_rate(self) -> float:
        """Of J^2, in 1/fs."""
        return 2 * self.mode_energy / HBAR

    def kinds_of(self, region: Region) -> Ints | None:
        """Numbers from 0, which are equal for sites that a translation makes alike, if any are."""
        if self.origins is None or not len(self.origins):
            return None
        kinds = np.unique(self.origins[region.ids % len(self.origins)], return_inverse=True)[1]
        return kinds if kinds.max() + 1 < len(kinds) else None


def _root_mean_square(means: Floats, spreads: Floats) -> Floats:
    return np.asarray(np.copysign(np.hypot(means, spreads), means))


def means_of(root_mean_squares: Floats, spreads: Floats) -> Floats:
    sizes = np.sqrt((root_mean_squares**2 - spreads**2).clip(0))
    return np.asarray(np.copysign(sizes, root_mean_squares))


@dataclass(frozen=True, eq=False)
class _RootMeanSquares:
    means: Couplings
    spreads: Floats

    @property
    def strength(self) -> float:
        return math.hypot(self.means.strength, self.spreads.max())

    def on(self, landscape: Landscape, region: Region) -> Floats:
        return _root_mean_square(self.means.on(landscape, region), self.spreads[region.bond_kinds])


def root_mean_squares(means: Couplings, spreads: Floats) -> Couplings:
    if isinstance(means, FixedCouplings):
        return FixedCouplings(_root_mean_square(means.values, spreads), means.pairs)
    return _RootMeanSquares(means, spreads)
