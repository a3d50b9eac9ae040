"""Site energies in meV, each a pure function of the landscape and the site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.geometry import Geometry
from dkmc_hpc.model.lattice import Lattice, box
from dkmc_hpc.model.sites import Landscape, Region, Stream


class Energies(Protocol):
    @property
    def width(self) -> float:
        """The standard deviation."""

    def at(self, landscape: Landscape, region: Region) -> Floats: ...

    def thermal_mean(self, kT: float) -> float:
        """The mean energy of the site that a carrier in equilibrium is on."""


@dataclass(frozen=True)
class GaussianEnergies:
    width: float

    def at(self, landscape: Landscape, region: Region) -> Floats:
        return self.width * landscape.normals(Stream.ENERGY, region.ids)

    def thermal_mean(self, kT: float) -> float:
        return -(self.width**2) / kT


@dataclass(frozen=True, eq=False)
class GivenEnergies:
    """The user's own energies, flat, in the geometry's order of sites."""

    values: Floats
    geometry: Geometry

    @cached_property
    def width(self) -> float:
        return float((self.values - self.values[0]).std())

    def at(self, landscape: Landscape, region: Region) -> Floats:
        return self.values[self.geometry.site_indices(region.ids)]

    def thermal_mean(self, kT: float) -> float:
        weights = np.exp((self.values.min() - self.values) / kT)
        return float(np.average(self.values, weights=weights))


@dataclass(frozen=True, eq=False)
class CorrelatedEnergies:
    """Gaussian, with <E(0) E(r)> = width^2 exp(-r^2 / length^2); one length for each axis."""

    width: float
    lattice: Lattice
    lengths: Floats

    @cached_property
    def _filters(self) -> list[Floats]:
        """Each is the convolution square root of the correlation along one axis."""
        filters = []
        for length in self.lengths:
            reach = int(2.2 * length) + 3
            lags = np.fft.fftfreq(8 * reach, 1 / (8 * reach))
            spectrum = np.fft.rfft(np.exp(-((lags / length) ** 2))).real.clip(0)
            taps = np.fft.irfft(np.sqrt(spectrum))[np.abs(np.arange(-reach, reach + 1))]
            filters.append(taps / np.linalg.norm(taps))
        return filters

    def at(self, landscape: Landscape, region: Region) -> Floats:
        from scipy.ndimage import correlate1d

        coordinates = np.rint(region.positions).astype(np.int64)
        reach = np.array([len(taps) // 2 for taps in self._filters])
        low, high = coordinates.min(axis=0) - reach, coordinates.max(axis=0) + reach
        noise = landscape.normals(Stream.ENERGY, self.lattice.ids(box(low, high)))
        field = noise.reshape(tuple(high - low + 1))
        for axis, taps in enumerate(self._filters):
            field = correlate1d(field, taps, axis=axis)
        return self.width * field[tuple((coordinates - low).T)]

    def thermal_mean(self, kT: float) -> float:
        return GaussianEnergies(self.width).thermal_mean(kT)


@dataclass(frozen=True, eq=False)
class ExponentialEnergies:
    """The density exp(E / width) / width for E < 0, mapped from Gaussian energies of width 1."""

    width: float
    gaussian: Energies

    def at(self, landscape: Landscape, region: Region) -> Floats:
        from scipy.special import log_ndtr

        return self.width * log_ndtr(self.gaussian.at(landscape, region))

    def thermal_mean(self, kT: float) -> float:
        return -self.width / (1 - self.width / kT) if self.width < kT else -np.inf
