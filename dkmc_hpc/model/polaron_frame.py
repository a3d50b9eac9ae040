"""The polaron frame, in which each site's bath has relaxed around the carrier.

H~ = sum_m (E_m - lambda) |m><m| + sum_mn kappa J_mn |m><n|

Energies are shifted, and couplings dressed, here and nowhere else. Rates take the bare J, because
the frame's tables already hold kappa^2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.bath import (
    RateTable,
    energy_grid,
    golden_rule_table,
    one_phonon_spectrum,
    rate_table,
)
from dkmc_hpc.model.spectral_density import GeometricMean, SpectralDensity, SuperOhmic, localises
from dkmc_hpc.units import BOLTZMANN

Values = TypeVar("Values", float, Floats)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H~ has `diagonal` on its diagonal and `dressed` on its bonds. `couplings` are the bare J.

    `site_baths` has the number of each site's bath, where they are unequal.
    """

    diagonal: Floats
    bonds: Ints
    couplings: Floats
    kappa: float | Floats
    site_baths: Ints | None = None

    @property
    def dressed(self) -> Floats:
        return self.kappa * self.couplings


@dataclass(frozen=True, eq=False)
class PolaronFrame:
    """Of one spectral density at one temperature. Energies are in meV.

    `reorganisation` is lambda as integrated on the tables' grid, and `shift` the lambda in H~.
    """

    kT: float
    reorganisation: float
    shift: float
    mean_phonon_energy: float
    phi0: float
    table: RateTable
    density: SpectralDensity

    @cached_property
    def kappa(self) -> float:
        return float(np.exp(-self.phi0))

    def shifted(self, energies: Values) -> Values:
        return energies - self.shift

    def unshifted(self, energies: Floats) -> Floats:
        return energies + self.shift

    def dressed(self, coupling: float) -> float:
        return self.kappa * coupling

    def hamiltonian(
        self, energies: Floats, bonds: Ints, couplings: Floats, potential: Floats | None = None
    ) -> Hamiltonian:
        diagonal = self.shifted(energies)
        if potential is not None:
            diagonal += potential
        return Hamiltonian(diagonal, bonds, couplings, self.kappa)


def channel_hamiltonian(
    frames: Sequence[PolaronFrame], channels: Ints, diagonal: Floats, bonds: Ints, couplings: Floats
) -> Hamiltonian:
    """For several particles: a bond is dressed by the frame of the one that moves along it."""
    kappas = np.array([frame.kappa for frame in frames])
    return Hamiltonian(diagonal, bonds, couplings, kappas[channels])


@lru_cache(maxsize=16)
def thermal_frame(density: SpectralDensity, temperature: float) -> PolaronFrame:
    kT = BOLTZMANN * temperature
    energies = energy_grid(density, kT)
    spectrum = one_phonon_spectrum(density, energies, kT)
    step = float(energies[1])
    phi0 = np.inf if localises(density) else float(spectrum.sum() * step)
    reorganisation = float(spectrum @ energies * step)
    positive = energies[energies > 0]
    return PolaronFrame(
        kT=kT,
        reorganisation=reorganisation,
        shift=reorganisation,
        mean_phonon_energy=float(density(positive).sum() * step / reorganisation),
        phi0=phi0,
        density=density,
        table=golden_rule_table(spectrum, step, kT)
        if localises(density)
        else rate_table(spectrum, step, kT, 2 * phi0),
    )


def cross_table(first: SpectralDensity, second: SpectralDensity, temperature: float) -> RateTable:
    """For two channels on one bath: (2 kappa kappa' / hbar^2) K_s of the density sqrt(S S')."""
    if first == second:
        return thermal_frame(first, temperature).table
    mean: SpectralDensity = GeometricMean(first, second)
    if isinstance(first, SuperOhmic) and isinstance(second, SuperOhmic):
        cutoff = 2 / (1 / first.cutoff + 1 / second.cutoff)
        strength = np.sqrt(first.reorganisation * second.reorganisation)
        strength *= cutoff**3 / (first.cutoff * second.cutoff) ** 1.5
        mean = SuperOhmic(float(strength), cutoff)
    mixed = thermal_frame(mean, temperature)
    damping = sum(thermal_frame(density, temperature).phi0 for density in (first, second))
    return replace(mixed.table, rows=mixed.table.rows * np.exp(2 * mixed.phi0 - damping))
