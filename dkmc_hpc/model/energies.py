"""Site energies in meV, each a pure function of the sample and the site."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.sites import Region, Sample, Stream


class Energies(Protocol):
    @property
    def width(self) -> float:
        """The standard deviation."""

    def at(self, sample: Sample, region: Region) -> Floats: ...


@dataclass(frozen=True)
class GaussianEnergies:
    width: float

    def at(self, sample: Sample, region: Region) -> Floats:
        return self.width * sample.normals(Stream.ENERGY, region.ids)


@dataclass(frozen=True, eq=False)
class GivenEnergies:
    """The user's own energies, flat, in the geometry's order of sites."""

    values: Floats
    geometry: Lattice

    @property
    def width(self) -> float:
        return float(self.values.std())

    def at(self, sample: Sample, region: Region) -> Floats:
        return self.values[self.geometry.site_indices(region.ids)]


@dataclass(frozen=True, eq=False)
class StratifiedEnergies:
    """Gaussian energies of a finite lattice, one from each of its equally likely strata.

    Every landscape then has the same number of deep traps, whose count is a large part of the
    variance between landscapes.
    """

    width: float
    lattice: Lattice

    def at(self, sample: Sample, region: Region) -> Floats:
        values = _stratified_normals(sample, self.lattice.site_count)
        return self.width * values[self.lattice.site_indices(region.ids)]


@lru_cache(maxsize=1)
def _stratified_normals(sample: Sample, count: int) -> Floats:
    from scipy.special import ndtri

    sites = np.arange(count)
    strata = np.argsort(sample.uniforms(Stream.STRATA, sites), kind="stable")
    return ndtri((strata + sample.uniforms(Stream.ENERGY, sites)) / count)
