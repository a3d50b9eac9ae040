"""Site energies in meV, each a pure function of the landscape and the site, and their occupations.

A state's depth is (E_F - E) / kT, and its occupation 1 / (1 + exp(-depth)). Energies are drawn
independently: giving each supercell exactly its share of every energy biases the 3D mobility.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.geometry import Geometry, Lattice, box
from dkmc_hpc.model.sites import Landscape, Region, Stream


class Energies(Protocol):
    @property
    def width(self) -> float:
        """The standard deviation."""

    def at(self, landscape: Landscape, region: Region) -> Floats: ...

    def thermal_mean(self, kT: float) -> float:
        """The mean energy of the site that a carrier in equilibrium is on."""


class DrawnEnergies:
    """A rising function of a Gaussian field of unit width, whose values are the sites' scores."""

    width: float

    def has_traps(self, kT: float) -> bool:
        """Whether rare sites hold the carriers: a Gaussian has them from a width of kT."""
        return not self.log_mean_weight(kT / 2) - 2 * self.log_mean_weight(kT) <= 1

    def hosts(self, energies: Floats, region: Region) -> Floats | None:
        """[site, energy]: how likely a site is to have each, relative to all. None if all alike."""
        return None

    def among(self, sites: Ints) -> "DrawnEnergies":
        """The distribution of these sites of a morphology."""
        return self

    def scores(self, landscape: Landscape, region: Region) -> Floats:
        return landscape.normals(Stream.ENERGY, region.ids)

    def at(self, landscape: Landscape, region: Region) -> Floats:
        return self.of_scores(self.scores(landscape, region))

    def on(self, lattice: Lattice) -> "DrawnEnergies":
        """The same distribution on another lattice."""
        return self

    def of_scores(self, scores: Floats) -> Floats:
        return self.width * scores

    def covariances(self, region: Region, sites: Ints) -> Floats:
        """Of each of a supercell's scores with the sum over these sites."""
        return 1.0 * np.bincount(sites, minlength=len(region.ids))

    def thermal_mean(self, kT: float) -> float:
        return -(self.width**2) / kT

    def log_mean_weight(self, kT: float) -> float:
        """ln <exp(-E / kT)>"""
        return (self.width / kT) ** 2 / 2


def moved(with_first_site: Floats, sites: Ints) -> Floats:
    """The `covariances` of a periodic lattice, from those with its first site, in its shape."""
    axes, shape = tuple(range(with_first_site.ndim)), with_first_site.shape
    rolled = [np.roll(with_first_site, np.unravel_index(site, shape), axes) for site in sites]
    return np.asarray(np.sum(rolled, 0).ravel())


@dataclass(frozen=True)
class GaussianEnergies(DrawnEnergies):
    width: float


@dataclass(frozen=True, eq=False)
class GivenEnergies:
    """The user's own energies, flat, in the order of the geometry's sites or else a region's."""

    values: Floats
    geometry: Geometry | None = None

    @cached_property
    def width(self) -> float:
        return float((self.values - self.values[0]).std())

    def at(self, landscape: Landscape, region: Region) -> Floats:
        if self.geometry is None:
            return self.values
        return self.values[self.geometry.site_indices(region.ids)]

    def thermal_mean(self, kT: float) -> float:
        weights = np.exp((self.values.min() - self.values) / kT)
        return float(np.average(self.values, weights=weights))


@dataclass(frozen=True, eq=False)
class CorrelatedEnergies(DrawnEnergies):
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

    def scores(self, landscape: Landscape, region: Region) -> Floats:
        from scipy.ndimage import correlate1d

        coordinates = np.rint(region.positions).astype(np.int64)
        reach = np.array([len(taps) // 2 for taps in self._filters])
        low, high = coordinates.min(axis=0) - reach, coordinates.max(axis=0) + reach
        noise = landscape.normals(Stream.ENERGY, self.lattice.ids(box(low, high)))
        field = noise.reshape(tuple(high - low + 1))
        for axis, taps in enumerate(self._filters):
            field = correlate1d(field, taps, axis=axis)
        return field[tuple((coordinates - low).T)]

    def on(self, lattice: Lattice) -> "CorrelatedEnergies":
        return replace(self, lattice=lattice)

    def covariances(self, region: Region, sites: Ints) -> Floats:
        along_axes = [
            np.bincount(np.arange(1 - len(taps), len(taps)) % size, np.convolve(taps, taps), size)
            for taps, size in zip(self._filters, self.lattice.sizes.tolist(), strict=True)
        ]
        return moved(np.asarray(reduce(np.multiply.outer, along_axes)), sites)


@dataclass(frozen=True, eq=False)
class ExponentialEnergies(DrawnEnergies):
    """The density exp(E / width) / width for E < 0, mapped from Gaussian energies of width 1."""

    width: float
    gaussian: DrawnEnergies

    def scores(self, landscape: Landscape, region: Region) -> Floats:
        return self.gaussian.scores(landscape, region)

    def of_scores(self, scores: Floats) -> Floats:
        from scipy.special import log_ndtr

        return np.asarray(self.width * log_ndtr(scores))

    def on(self, lattice: Lattice) -> "ExponentialEnergies":
        return replace(self, gaussian=self.gaussian.on(lattice))

    def covariances(self, region: Region, sites: Ints) -> Floats:
        return self.gaussian.covariances(region, sites)

    def thermal_mean(self, kT: float) -> float:
        return -self.width / (1 - self.width / kT) if self.width < kT else -np.inf

    def log_mean_weight(self, kT: float) -> float:
        return -float(np.log1p(-self.width / kT)) if self.width < kT else np.inf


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
