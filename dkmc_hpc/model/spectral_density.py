"""Spectral densities S(E) in meV, from a formula or a table, with lambda = int dE S(E) / E.

A table is continued to zero by a power law, which decides whether polarons can spread.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats

# Just above 2, the exponent at which phi(0) diverges, a table cannot tell which side it is on.
LEAST_SUPER_OHMIC = 2.1

# The fewest rows that can tell a power law from noise.
LOW_ROWS = 8
# In meV. A table is empty at low energy if up to here S/E is below this share of its largest.
LOW_ENERGY, NEGLIGIBLE = 2.0, 1e-6
# The first rows are smooth if ln S follows p ln E and a polynomial: (rows, degree, tolerance).
SMOOTH = ((6, 2, 2e-3), (10, 4, 8e-3))
# A fit settles the exponent if its standard error is below this, and it is this many of them away
# from the least super-Ohmic one.
SETTLED, ERRORS = 0.2, 3
# A low row that misses the fit by more than this share is noise.
STRAY = 0.3


class SpectralDensity(Protocol):
    def __call__(self, energy: Floats) -> Floats: ...

    def __hash__(self) -> int:
        """Tables are kept for the densities that were last used."""

    @property
    def exponent(self) -> float:
        """S goes as this power of E toward zero."""

    @property
    def finest_feature(self) -> float:
        """The energy scale that a grid must resolve."""

    @property
    def highest_energy(self) -> float:
        """S is negligible above this energy."""


def localises(density: SpectralDensity) -> bool:
    """Whether phi(0) diverges, so that kappa is zero."""
    return density.exponent < LEAST_SUPER_OHMIC


@dataclass(frozen=True)
class _Continuum:
    reorganisation: float
    cutoff: float

    @property
    def finest_feature(self) -> float:
        return self.cutoff

    @property
    def highest_energy(self) -> float:
        return 40 * self.cutoff


class SuperOhmic(_Continuum):
    """S(E) = (lambda / 2) (E / cutoff)^3 exp(-E / cutoff)."""

    exponent = 3.0

    def __call__(self, energy: Floats) -> Floats:
        scaled = energy / self.cutoff
        return self.reorganisation / 2 * scaled**3 * np.exp(-scaled)


class Ohmic(_Continuum):
    """S(E) = lambda (E / cutoff) exp(-E / cutoff)."""

    exponent = 1.0

    def __call__(self, energy: Floats) -> Floats:
        return self.reorganisation * energy / self.cutoff * np.exp(-energy / self.cutoff)


class Drude(_Continuum):
    """S(E) = (2 lambda / pi) E cutoff / (E^2 + cutoff^2). Its tail is cut at the highest energy."""

    exponent = 1.0

    def __call__(self, energy: Floats) -> Floats:
        shape = energy * self.cutoff / (energy**2 + self.cutoff**2)
        return 2 / np.pi * self.reorganisation * shape * (energy <= self.highest_energy)

    @property
    def highest_energy(self) -> float:
        return 1000 * self.cutoff if self.cutoff < 30 else max(3e4, 30 * self.cutoff)


@dataclass(frozen=True)
class BroadenedMode:
    """S(E) proportional to E^3 exp(-(E - energy)^2 / 2 width^2); the E^3 keeps it super-Ohmic."""

    energy: float
    reorganisation: float
    width: float
    exponent = 3.0

    def __call__(self, energy: Floats) -> Floats:
        centre, width = self.energy, self.width
        above_zero = math.sqrt(math.pi / 2) * width * math.erfc(-centre / (math.sqrt(2) * width))
        norm = (centre**2 + width**2) * above_zero
        norm += centre * width**2 * math.exp(-0.5 * (centre / width) ** 2)
        shape = energy**3 * np.exp(-0.5 * ((energy - centre) / width) ** 2)
        return self.reorganisation / norm * shape

    @property
    def finest_feature(self) -> float:
        return self.width

    @property
    def highest_energy(self) -> float:
        return self.energy + 9 * self.width


@dataclass(frozen=True)
class SummedDensity:
    """The sum of the `parts`, times the `factor`."""

    parts: tuple[SpectralDensity, ...]
    factor: float = 1.0

    def __call__(self, energy: Floats) -> Floats:
        return self.factor * np.sum([part(energy) for part in self.parts], axis=0)

    @property
    def exponent(self) -> float:
        return min(part.exponent for part in self.parts)

    @property
    def finest_feature(self) -> float:
        return min(part.finest_feature for part in self.parts)

    @property
    def highest_energy(self) -> float:
        return max(part.highest_energy for part in self.parts)


@dataclass(frozen=True)
class GeometricMean:
    """sqrt(S S'), by which one bath correlates two particles."""

    first: SpectralDensity
    second: SpectralDensity

    def __call__(self, energy: Floats) -> Floats:
        return np.sqrt(self.first(energy) * self.second(energy))

    @property
    def exponent(self) -> float:
        return (self.first.exponent + self.second.exponent) / 2

    @property
    def finest_feature(self) -> float:
        return min(self.first.finest_feature, self.second.finest_feature)

    @property
    def highest_energy(self) -> float:
        return max(self.first.highest_energy, self.second.highest_energy)


@dataclass(frozen=True, eq=False)
class Onset:
    """S goes as E^exponent. `fitted` takes the place of the first rows, if those are noise."""

    exponent: float
    fitted: tuple[float, ...] = ()
    is_certain: bool = True


@dataclass(frozen=True)
class TabulatedDensity:
    """S at rising positive energies. It is zero above them, and a power law below them."""

    energies: tuple[float, ...]
    values: tuple[float, ...]

    @cached_property
    def onset(self) -> Onset:
        return _onset(self)

    @property
    def exponent(self) -> float:
        """1 or 3, if it is near one of those."""
        found = self.onset.exponent
        return 1.0 if abs(found - 1) < 0.25 else found if found < 2.8 else 3.0

    @cached_property
    def _smooth_part(self) -> Callable[[Floats], Floats]:
        from scipy.interpolate import CubicSpline

        energies, fitted = np.array(self.energies), self.onset.fitted
        spline: Callable[[Floats], Floats] = CubicSpline(
            energies, (*fitted, *self.values[len(fitted) :]) / energies**self.exponent
        )
        return spline

    def __call__(self, energy: Floats) -> Floats:
        # The spline is trusted for a little way below the table, and held constant further down.
        lowest = self.energies[0] - max(self.energies[1] - self.energies[0], 0.5)
        inside = np.clip(energy, lowest, self.energies[-1])
        density = self._smooth_part(inside).clip(0) * energy**self.exponent
        return np.where(energy <= self.energies[-1], density, 0)

    def reorganisation_above(self, energy: float = 0.0) -> float:
        """The integral of S/E, on a grid that is finest at low energy."""
        roots = (np.arange(50_000) + 0.5) / 50_000
        energies = self.highest_energy * roots**2
        return float(np.mean(2 * self(energies) / roots * (energies > energy)))

    @property
    def finest_feature(self) -> float:
        return float(np.clip(8 * np.median(np.diff(self.energies)), 2, 25))

    @property
    def highest_energy(self) -> float:
        return self.energies[-1]


@lru_cache(maxsize=8)
def _onset(table: TabulatedDensity) -> Onset:
    """From E^p exp(-E / c): through the first three rows if the next ones bear them out, and else
    fitted to as many rows as it takes."""
    energies, values = np.array(table.energies), np.array(table.values)
    low, weights = max(LOW_ROWS, int(np.searchsorted(energies, LOW_ENERGY))), values / energies
    if weights[:low].max() <= NEGLIGIBLE * weights.max():
        return Onset(3.0)
    first = _log_fit(energies[:3], values[:3])[0] if values[:3].min() > 0 else 3.0
    for rows, degree, most in SMOOTH:
        curve = _log_fit(energies[:rows], values[:rows], degree)[2]
        if (np.abs(curve - values[:rows]) < most * curve).all():
            return Onset(first)
    rows = LOW_ROWS
    while rows <= len(values):
        fits = (fit(energies[:rows], values[:rows]) for fit in (_log_fit, _plain_fit))
        exponent, error, curve = min(fits, key=lambda fit: fit[1])
        # Any exponent above 3 is taken as 3, so there it need not be known as closely.
        is_settled = error < SETTLED * max(exponent - 2, 1)
        if is_settled and abs(exponent - LEAST_SUPER_OHMIC) > ERRORS * error:
            count = _noisy_rows(values[:rows], curve)
            usual = [each for each in (1.0, 3.0) if abs(exponent - each) < ERRORS * error]
            return Onset([*usual, exponent][0], tuple(curve[:count].tolist()))
        rows += rows // 2
    return Onset(first, is_certain=False)


def _noisy_rows(values: Floats, curve: Floats) -> int:
    """How many of the first. Rows that rise steadily or high are a feature that the fit lacks."""
    stray = np.flatnonzero((np.abs(curve - values) > STRAY * curve)[: len(values) // 2])
    if (count := int(stray.max(initial=-1)) + 1) <= 3:
        return count
    is_low = values[:count].max() < STRAY * values.max()
    return count if is_low and (np.diff(values[:count]) <= 0).any() else 0


def _terms(energies: Floats, degree: int) -> Floats:
    scaled = energies / energies[-1]
    return np.column_stack((np.log(scaled), np.vander(scaled, degree + 1)))


def _error(slopes: Floats, residuals: Floats) -> float:
    """The exponent's standard error, widened where few rows leave the scatter itself in doubt."""
    if (spare := len(slopes) - slopes.shape[1]) < 1 or np.linalg.matrix_rank(slopes) < 3:
        return np.inf
    scatter = np.sqrt(residuals @ residuals / spare) * (1 + LOW_ROWS / spare)
    return float(scatter * np.linalg.norm(np.linalg.pinv(slopes)[0]))


def _log_fit(energies: Floats, values: Floats, degree: int = 1) -> tuple[float, float, Floats]:
    """The exponent, its error and the fitted values, where noise is in proportion to S."""
    if values.min() <= 0:
        return 3.0, np.inf, np.full(len(values), np.nan)
    terms, logs = _terms(energies, degree), np.log(values)
    found = np.linalg.lstsq(terms, logs)[0]
    return float(found[0]), _error(terms, terms @ found - logs), np.exp(terms @ found)


def _plain_fit(energies: Floats, values: Floats) -> tuple[float, float, Floats]:
    """The same, where noise adds to S."""
    from scipy.optimize import least_squares

    terms, scale = _terms(energies, 1), values.max() or 1.0
    fit = least_squares(
        lambda parameters: np.exp(terms @ parameters) - values / scale,
        (2.0, 0.0, 0.0),
        bounds=((-1, -50, -50), (12, 50, 50)),
        loss="cauchy",
        f_scale=0.05,
    )
    curve = np.exp(terms @ fit.x)
    is_noise = curve.max() < 3 * np.sqrt(np.mean(fit.fun**2))
    error = np.inf if is_noise else _error(curve[:, None] * terms, fit.fun)
    return float(fit.x[0]), error, scale * curve
