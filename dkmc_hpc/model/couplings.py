"""Bare electronic couplings in meV, one for each bond of a region."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.sites import Landscape, Region, Stream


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
