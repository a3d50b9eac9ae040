"""Spectral densities S(E) in meV, normalised so that the integral of S/E is lambda."""

from dataclasses import dataclass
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
