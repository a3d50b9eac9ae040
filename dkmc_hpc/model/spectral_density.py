"""Spectral densities S(E) in meV, normalised so that the integral of S/E is lambda."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats

# Just above 2, the exponent at which phi(0) diverges, a table cannot tell which side it is on.
LEAST_SUPER_OHMIC = 2.1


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
class TabulatedDensity:
    """S at rising positive energies. It is zero above them, and a power law below them."""

    energies: tuple[float, ...]
    values: tuple[float, ...]

    @cached_property
    def exponent(self) -> float:
        """p in a fit of E^p exp(-E / c) to the first three points; 1 or 3 if it is near one."""
        energies, values = np.array(self.energies[:3]), np.array(self.values[:3])
        if values.min() <= 0:
            return 3.0
        terms = np.column_stack((np.ones(3), np.log(energies), energies))
        fitted = float(np.linalg.solve(terms, np.log(values))[1])
        return 1.0 if abs(fitted - 1) < 0.25 else fitted if fitted < 2.8 else 3.0

    @cached_property
    def _smooth_part(self) -> Callable[[Floats], Floats]:
        from scipy.interpolate import CubicSpline

        energies = np.array(self.energies)
        spline: Callable[[Floats], Floats] = CubicSpline(
            energies, self.values / energies**self.exponent
        )
        return spline

    def __call__(self, energy: Floats) -> Floats:
        # The spline is trusted for a little way below the table, and held constant further down.
        lowest = self.energies[0] - max(self.energies[1] - self.energies[0], 0.5)
        inside = np.clip(energy, lowest, self.energies[-1])
        density = self._smooth_part(inside).clip(0) * energy**self.exponent
        return np.where(energy <= self.energies[-1], density, 0)

    @property
    def finest_feature(self) -> float:
        return float(np.clip(8 * np.median(np.diff(self.energies)), 2, 25))

    @property
    def highest_energy(self) -> float:
        return self.energies[-1]
