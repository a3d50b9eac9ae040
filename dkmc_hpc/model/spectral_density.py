"""Spectral densities S(E) in meV, normalised so that the integral of S/E is lambda."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats


class SpectralDensity(Protocol):
    def __call__(self, energy: Floats) -> Floats: ...

    @property
    def finest_feature(self) -> float:
        """The energy scale that a grid must resolve."""

    @property
    def highest_energy(self) -> float:
        """S is negligible above this energy."""


@dataclass(frozen=True)
class SuperOhmic:
    """S(E) = (lambda / 2) (E / cutoff)^3 exp(-E / cutoff)."""

    reorganisation: float
    cutoff: float

    def __call__(self, energy: Floats) -> Floats:
        scaled = energy / self.cutoff
        return self.reorganisation / 2 * scaled**3 * np.exp(-scaled)

    @property
    def finest_feature(self) -> float:
        return self.cutoff

    @property
    def highest_energy(self) -> float:
        return 40 * self.cutoff


@dataclass(frozen=True)
class BroadenedMode:
    """S(E) proportional to E^3 exp(-(E - energy)^2 / 2 width^2); the E^3 keeps it super-Ohmic."""

    energy: float
    reorganisation: float
    width: float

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
    parts: tuple[SpectralDensity, ...]

    def __call__(self, energy: Floats) -> Floats:
        return np.sum([part(energy) for part in self.parts], axis=0)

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
        """p in a fit of E^p exp(-E / c) to the first three points; 3 if it is near 3."""
        energies, values = np.array(self.energies[:3]), np.array(self.values[:3])
        if values.min() <= 0:
            return 3.0
        terms = np.column_stack((np.ones(3), np.log(energies), energies))
        fitted = float(np.linalg.solve(terms, np.log(values))[1])
        return fitted if fitted < 2.8 else 3.0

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
