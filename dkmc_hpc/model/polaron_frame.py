"""A thermal bath, and the polaron frame in which each site's bath has relaxed around the carrier.

    phi(t) = int dE S(E)/E^2 [coth(E/2kT) cos(Et/hbar) - i sin(Et/hbar)],  kappa = exp(-phi(0))
    K_s(D) = Re int_0^inf dt exp(iDt/hbar) [exp(s phi(t)) - 1]
    H~ = sum_m (E_m - lambda) |m><m| + sum_mn kappa J_mn |m><n|

The spectra K_s enter every rate. Energies are shifted, and couplings dressed, here and nowhere
else. Rates take the bare J, because the frame's tables already hold kappa^2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.spectral_density import GeometricMean, SpectralDensity, SuperOhmic, localises
from dkmc_hpc.units import BOLTZMANN, HBAR

ORDERS = (2, 1, -1, -2)
# Linear interpolation then errs by about 2e-6.
POINTS_PER_FEATURE = 256
MOST_POINTS = 2**20
# What is left of a spectrum below this share of its peak is rounding.
FFT_NOISE = 1e-14

Values = TypeVar("Values", float, Floats)


@dataclass(frozen=True, eq=False)
class RateTable:
    """rows[i] = (2 kappa^2 / hbar^2) K_s(i step) for s in ORDERS, in 1 / (meV^2 fs).

    It reaches to where K vanishes, so it covers the spectrum of any Hamiltonian.
    Holding kappa^2 K keeps it finite for slow baths, where kappa alone underflows.
    """

    rows: Floats
    step: float
    kT: float

    def at(self, released: Floats) -> Floats:
        """The four columns at any released energies; uphill by K(-D) = exp(-D/kT) K(D)."""
        position = np.minimum(np.abs(released) / self.step, len(self.rows) - 1)
        index = np.minimum(position.astype(np.int64), len(self.rows) - 2)
        below, above = self.rows[index], self.rows[index + 1]
        downhill = below + (position - index)[..., None] * (above - below)
        return downhill * np.exp(np.minimum(released, 0) / self.kT)[..., None]


def energy_grid(density: SpectralDensity, kT: float, fineness: int = POINTS_PER_FEATURE) -> Floats:
    """Energies in FFT order that span the many-phonon spectrum and resolve S and kT."""
    coarse = np.linspace(0, density.highest_energy, 8193)[1:]
    weights = density(coarse) * coarse[0]
    mean = 2 * np.sum(weights / coarse)
    variance = 2 * np.sum(weights / np.tanh(coarse / (2 * kT)))
    reach = density.highest_energy + mean + 12 * np.sqrt(variance) + 6 * variance / mean
    step = min(density.finest_feature, kT) / fineness
    if localises(density):
        # Pure dephasing then gives the line at zero energy a width, which must be resolved too.
        step = min(step, kT * float(density(np.array([step]))[0]) / step)
    points = min(MOST_POINTS, 2 ** int(np.ceil(np.log2(2 * reach / step))))
    return np.fft.fftfreq(points, 1 / (2 * reach))


def one_phonon_spectrum(density: SpectralDensity, energies: Floats, kT: float) -> Floats:
    """g(E) = S(|E|)/E^2 |n(E) + 1|, whose Fourier transform is phi(t)."""
    size, step = np.abs(energies), energies[1]

    def emission(energy: Floats) -> Floats:
        return density(energy) / energy**2 / -np.expm1(-energy / kT)

    spectrum = np.zeros(len(energies))
    spectrum[1:] = emission(size[1:]) * np.exp(np.minimum(energies[1:], 0) / kT)
    if localises(density):
        from scipy.special import zeta

        # Only phi(t) - phi(0) is finite. The points beside the pole stand in for its share of that.
        spectrum[[1, -1]] *= 1 - zeta(1 - density.exponent)
        return spectrum
    # g has a kink or a pole at zero. Its value there is set to make sums over the grid exact.
    fine = step * np.exp(np.arange(-150, 6, 0.05))
    both_signs = emission(fine) * (1 + np.exp(-fine / kT))
    near_zero = 0.05 * np.sum(both_signs * fine * np.exp(-((fine / (32 * step)) ** 2))) / step
    spectrum[0] = near_zero - spectrum @ np.exp(-((size / (32 * step)) ** 2))
    return spectrum


def rate_table(spectrum: Floats, step: float, kT: float, damping: float) -> RateTable:
    """Tabulate (2 / hbar^2) exp(-damping) K_s from the one-phonon spectrum.

    Working on an energy grid makes phi periodic in time, so its slow tail is never cut off.
    """
    points = len(spectrum)
    phi = np.fft.rfft(spectrum) * step
    rows = np.empty((points // 2, len(ORDERS)))
    for column, s in enumerate(ORDERS):
        if damping < 200:
            correlation = np.expm1(s * phi) * np.exp(-damping)
        else:
            correlation = np.exp(s * phi - damping)
        rows[:, column] = np.fft.irfft(correlation, points)[: points // 2]
    # Undo the shift of g(0), which serves the integrals but not K(0) itself.
    rows[0] += np.array(ORDERS) * (true_centre(spectrum) - spectrum[0]) * step * np.exp(-damping)
    return _trimmed(rows, step, kT)


def true_centre(spectrum: Floats) -> float:
    """g(0), extrapolated from above."""
    return max(float(3 * (spectrum[1] - spectrum[2]) + spectrum[3]), 0.0)


def golden_rule_table(spectrum: Floats, step: float, kT: float) -> RateTable:
    """Where kappa is zero, kappa^2 K_2 is still the transform of exp(2 phi(t) - 2 phi(0)).

    The other three spectra vanish with kappa.
    """
    points, phi = len(spectrum), np.fft.rfft(spectrum) * step
    rows = np.zeros((points // 2, len(ORDERS)))
    rows[:, 0] = np.fft.irfft(np.exp(2 * (phi - phi[0])), points)[: points // 2]
    return _trimmed(rows, step, kT)


def _trimmed(rows: Floats, step: float, kT: float) -> RateTable:
    rows *= 2 * np.pi / (HBAR * step)
    significant = np.flatnonzero(rows[:, 0] > FFT_NOISE * rows[:, 0].max())
    rows = rows[: significant[-1] + 2]
    rows[-1] = 0
    return RateTable(rows, step, kT)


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
