"""Bare electronic couplings in meV, one for each bond: fixed, drawn, or between transition dipoles.

Couplings may also fluctuate about their means, with a slow vibration between the molecules. A
medium then holds their root mean squares, with the signs of their means, which is all that a hop
between two sites needs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.geometry import Enclosure
from dkmc_hpc.model.sites import Landscape, Region, Stream
from dkmc_hpc.units import HBAR

# How a run takes them: as the mean of J^2, or in snapshots. None leaves them out.
MEAN_SQUARE, SNAPSHOTS = "mean_square", "snapshots"


class Couplings(Protocol):
    @property
    def strength(self) -> float:
        """The size of a typical site's strongest bond."""

    def on(self, landscape: Landscape, region: Region) -> Floats: ...


@dataclass(frozen=True, eq=False)
class FixedCouplings:
    """One value for each kind of bond. In a morphology each of the `pairs` is its own kind."""

    values: Floats
    pairs: Ints | None = None

    @cached_property
    def strength(self) -> float:
        if self.pairs is None:
            return float(np.abs(self.values).max())
        # Neither rare extremes nor any number of negligible bonds can move this.
        strongest = np.zeros(self.pairs.max(initial=0) + 1)
        for sites in self.pairs.T:
            np.maximum.at(strongest, sites, np.abs(self.values))
        return float(np.median(strongest[strongest > 0])) if strongest.any() else 0.0

    def on(self, landscape: Landscape, region: Region) -> Floats:
        return self.values[region.bond_kinds]


@dataclass(frozen=True, eq=False)
class DisorderedCouplings:
    """Each bond adds its own Gaussian deviation to its mean coupling."""

    mean: Couplings
    width: float

    @property
    def strength(self) -> float:
        return float(np.hypot(self.mean.strength, self.width))

    def on(self, landscape: Landscape, region: Region) -> Floats:
        ends = np.sort(region.ids[region.bonds], axis=1)
        # Wrapping multiplication by an odd constant folds two site ids into one for the bond.
        bond_ids = ends[:, 0] * np.int64(0x1E3779B97F4A7C15) + ends[:, 1]
        return self.mean.on(landscape, region) + self.width * landscape.normals(
            Stream.BOND, bond_ids
        )


def dipole_directions(landscape: Landscape, ids: Ints) -> Floats:
    """Unit vectors, uniform on the sphere in three dimensions."""
    height = 2 * landscape.uniforms(Stream.DIPOLE_HEIGHT, ids) - 1
    angle = 2 * np.pi * landscape.uniforms(Stream.DIPOLE_ANGLE, ids)
    across = np.sqrt(1 - height**2)
    return np.stack((across * np.cos(angle), across * np.sin(angle), height), axis=1)


def dipole_dipole(first: Floats, second: Floats, offsets_nm: Floats) -> Floats:
    """[u.v - 3 (u.r)(v.r) / r^2] / r^3, for offsets r in up to three dimensions."""
    d = offsets_nm.shape[1]
    squared = np.einsum("ki,ki->k", offsets_nm, offsets_nm)
    along = [np.einsum("ki,ki->k", dipole[:, :d], offsets_nm) for dipole in (first, second)]
    aligned = np.einsum("ki,ki->k", first, second)
    return np.asarray((aligned - 3 * along[0] * along[1] / squared) / (squared * np.sqrt(squared)))


@dataclass(frozen=True, eq=False)
class DipoleCouplings:
    """`prefactor` is mu^2 / (4 pi eps_0 eps_r), in meV nm^3."""

    prefactor: float
    spacing_nm: Floats

    @property
    def strength(self) -> float:
        return self.prefactor / float(self.spacing_nm.min()) ** 3

    def on(self, landscape: Landscape, region: Region) -> Floats:
        starts, ends = region.bonds.T
        directions = dipole_directions(landscape, region.ids)
        offsets = region.bond_vectors * self.spacing_nm
        return self.prefactor * dipole_dipole(directions[starts], directions[ends], offsets)


@dataclass(frozen=True, eq=False)
class AntiperiodicCouplings:
    """On a supercell, each crossing of a face changes a bond's sign, on the `axes` marked 1."""

    periodic: Couplings
    cell: Enclosure
    axes: Ints | int = 1

    @property
    def strength(self) -> float:
        return self.periodic.strength

    def on(self, landscape: Landscape, region: Region) -> Floats:
        crossings = (np.abs(region.crossings(self.cell.vectors)) * self.axes).sum(axis=1)
        return np.asarray(self.periodic.on(landscape, region) * (-1) ** crossings)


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
