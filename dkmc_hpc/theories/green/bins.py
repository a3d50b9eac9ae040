"""The walk's bins of energy, and what happens within one site: starts, stays and scatterings.

`energy_walk` has the equations. Every flux is that of the thermal state, as [bin, site].
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats, Ints
from dkmc_hpc.model.lone_site import LoneSite
from dkmc_hpc.theories.green.self_consistency import USUAL_TOLERANCE, Spectrum

# In kT: the first width of the bins at the usual tolerance. It goes as the root of the tolerance.
BIN_WIDTH = 1.0
# In sites.
LARGE_SAMPLE = 600
# In kT: the step of the energies on which K is scaled.
SCATTERING_STEP = 0.5
# Sinkhorn's iteration ends when K adds up to r within this share, or after so many steps.
SCALED, MOST_SCALINGS = 3e-3, 200


def first_bins(kT: float, tolerance: float) -> float:
    return BIN_WIDTH * kT * math.sqrt(tolerance / USUAL_TOLERANCE)


def bins_at_rest(kT: float, tolerance: float, sites: int) -> float:
    """Their width matters little without a field, and a large sample needs the memory."""
    return first_bins(kT, tolerance * (2 if sites > LARGE_SAMPLE else 1))


@dataclass(frozen=True, eq=False)
class Bins:
    """Of a spectrum's energies. They are `width` meV wide, and one begins at -`offset`."""

    spectrum: Spectrum[Any]
    width: float
    offset: float = 0.0

    @property
    def _parts(self) -> int:
        """Those of a bin on which K is scaled."""
        return math.ceil(self.width / (SCATTERING_STEP * self.spectrum.kT))

    @cached_property
    def _points(self) -> Ints:
        """The part that each energy is in, counted from -offset."""
        places = (self.spectrum.grid.energies + self.offset) / self.width * self._parts
        return np.floor(places + 1e-6).astype(int)

    @cached_property
    def numbers(self) -> Ints:
        """The bin of each energy."""
        return np.asarray(self._points // self._parts - self._points[0] // self._parts, np.int32)

    @cached_property
    def centres(self) -> Floats:
        numbers = self._points[0] // self._parts + np.arange(self.numbers[-1] + 1)
        return np.asarray((numbers + 0.5) * self.width - self.offset)

    @cached_property
    def boltzmann(self) -> Floats:
        """exp(-E / kT) / 2 pi, at each energy."""
        own = self.spectrum
        return np.asarray(np.exp(-own.grid.energies / own.kT - own.log_scale) / (2 * np.pi))

    def _summed(self, chances: Floats, numbers: Ints, count: int) -> Floats:
        """Of exp(-E / kT) Gamma times these."""
        found, own = np.zeros((count, chances.shape[1])), self.spectrum
        through = (own.grid.steps * self.boltzmann)[:, None] * (2 * own.diagonal.imag)
        np.add.at(found, numbers, through * chances)
        return found

    def stays(self, local: Complexes) -> Floats:
        """The flights that end where they began, from G_nn."""
        chances = 2 * self.spectrum.diagonal.imag * np.abs(local) ** 2
        return self._summed(chances, self.numbers, len(self.centres))

    def scatterings(self, local: Complexes, throughput: Floats) -> Floats:
        """K as [site, bin, bin]. It adds up to the `throughput` of the flights that were kept."""
        count, parts = len(self.centres), self._parts
        points = self._points - self._points[0] // parts * parts
        fluxes = self._summed((-2 * local.imag).clip(0), points, count * parts)
        by_bin = fluxes.T.reshape(-1, count, parts) + 1e-300
        by_bin *= throughput.T[..., None] / by_bin.sum(axis=2, keepdims=True)
        found = np.empty((len(by_bin), count, count))
        for number, bath in enumerate(self.spectrum.baths):
            if (own := self.spectrum.cell.site_baths == number).any():
                found[own] = _scatterings(bath, by_bin[own], self.width / parts)
        return found


def relaxed_starts(spectrum: Spectrum[Any], centres: Floats) -> Floats:
    """The chances of the bins, for a carrier that starts on each site with its bath relaxed."""
    above = (centres[1:] + centres[:-1])[:, None] / 2 - spectrum.cell.levels
    below = np.empty_like(above)
    for number, bath in enumerate(spectrum.baths):
        own = spectrum.cell.site_baths == number
        below[:, own] = bath.share_above(-above[:, own])
    return np.asarray(np.diff(below, axis=0, prepend=0, append=1).clip(0))


def _scatterings(bath: LoneSite, fluxes: Floats, step: float) -> Floats:
    """K as [site, bin, bin], from r as [site, bin, part of the bin]. Parts are `step` meV apart."""
    from scipy.linalg import toeplitz

    sites, bins, parts = fluxes.shape
    kernel, wanted = toeplitz(bath.exchanges(step, bins * parts)), fluxes.reshape(sites, -1)
    factors = np.sqrt(wanted)
    for _ in range(MOST_SCALINGS):
        misses = wanted / (factors * (factors @ kernel) + 1e-300)
        factors *= np.sqrt(misses)
        if np.max((wanted * np.abs(misses - 1)).sum(axis=1) / wanted.sum(axis=1)) < SCALED:
            break
    factors, found = factors.reshape(fluxes.shape), np.empty((sites, bins, bins))
    for row, own in enumerate(kernel.reshape(bins, parts, -1)):
        reached = (factors[:, row] @ own).reshape(fluxes.shape)
        found[:, row] = np.einsum("sbp,sbp->sb", reached, factors)
    # What the iteration leaves is put on the diagonal, so that no carrier is lost.
    wanted = fluxes.sum(axis=2)
    shrink = np.minimum(wanted / (found.sum(axis=2) + 1e-300), 1)
    found *= np.minimum(shrink[:, None], shrink[..., None])
    found[:, np.arange(bins), np.arange(bins)] += (wanted - found.sum(axis=2)).clip(0)
    return found
