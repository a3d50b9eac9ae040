"""Spectral densities S(E) in meV, normalised so that the integral of S/E is lambda."""

import math
from dataclasses import dataclass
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
