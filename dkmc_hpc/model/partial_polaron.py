"""A site that displaces only a share F of each mode of its bath.

    F(E) = 1 / [1 + (w / E) coth(E / 2kT)]        phi(t) = int dE g(E) F(E)^2 exp(-iEt / hbar)

w is the site's binding: the energy that a carrier there owes to its bonds. w = 0 is the full
polaron frame, and an infinite w is no transformation. g is the one-phonon spectrum of `bath`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.bath import POINTS_PER_FEATURE, energy_grid, one_phonon_spectrum, true_centre
from dkmc_hpc.model.spectral_density import SpectralDensity, localises

# ln(w / meV). The first stands for no binding, and the last for an infinite one.
LOG_BINDINGS = np.linspace(-18, 18, 217)


@dataclass(frozen=True, eq=False)
class SiteBath:
    """What one site gives the Redfield equation. Pairs are [along, against], and hold kappa.

    correlations  kappa [exp(+-phi) - 1], at the times of the grid's transform
    one_phonon    what the rest of the bath adds to their spectra, from zero energy up
    on_site       the spectrum that couples through the site's projector
    """

    correlations: np.ndarray
    one_phonon: Floats
    on_site: Floats


@dataclass(frozen=True, eq=False)
class PartialPolaron:
    """`energies` are in FFT order, and `spectrum` is g on them."""

    density: SpectralDensity
    kT: float
    energies: Floats
    spectrum: Floats

    @property
    def step(self) -> float:
        return float(self.energies[1])

    def share(self, binding: float) -> Floats:
        return np.asarray(self._half_binding / (self._half_binding + binding))

    @cached_property
    def _sizes(self) -> Floats:
        """The point at zero stands for the energies round it."""
        return np.abs(self.energies).clip(self.step / 2)

    @cached_property
    def _half_binding(self) -> Floats:
        """The w at which F is a half."""
        return np.asarray(self._sizes * np.tanh(self._sizes / (2 * self.kT)))

    def _kappa(self, binding: float, phi0: float) -> float:
        return 0.0 if binding == 0 and localises(self.density) else float(np.exp(-phi0))

    def dressing_and_shift(self, bindings: Floats) -> Floats:
        """exp(-phi(0) / 2), and how far the level lies above the relaxed one, for each binding."""
        return self._curves(np.log(bindings.clip(*np.exp(LOG_BINDINGS[[0, -1]]))))

    @cached_property
    def _curves(self) -> Callable[[Floats], Floats]:
        from scipy.interpolate import PchipInterpolator

        weights = self.spectrum * self.step
        reorganising, values = weights * self.energies, []
        for binding in (0, *np.exp(LOG_BINDINGS[1:-1]), np.inf):
            share = self.share(binding)
            kappa = self._kappa(binding, float(weights @ share**2))
            values.append((kappa**0.5, reorganising @ (1 - share) ** 2))
        with np.errstate(over="ignore"):
            return PchipInterpolator(LOG_BINDINGS, np.transpose(values), axis=1)

    def site_bath(self, binding: float) -> SiteBath:
        """The terms in psi of docs/variational.md are folded into those of the bonds and the site.

        That is exact, because between eigenstates a site's bonds add up to its projector times the
        energy that is released.
        """
        share, half = self.share(binding), len(self.energies) // 2
        displaced = self.spectrum * share**2
        phi = np.fft.rfft(displaced) * self.step
        phi0, signs = phi[0].real, np.array([[1], [-1]])
        kappa = self._kappa(binding, phi0)
        if kappa > 1e-80:
            correlations = kappa * np.expm1(signs * phi)
        else:
            correlations = np.array([np.exp(phi - phi0), 0 * phi])
        released, share = self._sizes[:half], share[:half]
        on_site = (1 - share) * self.density(released) / -np.expm1(-released / self.kT)
        on_site[0] *= np.exp(-released[0] / (2 * self.kT))
        one_phonon = on_site * share / released**2
        one_phonon[0] += (true_centre(self.spectrum) - self.spectrum[0]) * share[0] ** 2
        return SiteBath(correlations, kappa * signs * one_phonon, on_site)


@lru_cache(maxsize=8)
def partial_polaron(
    density: SpectralDensity, kT: float, fineness: int = POINTS_PER_FEATURE
) -> PartialPolaron:
    energies = energy_grid(density, kT, fineness)
    return PartialPolaron(density, kT, energies, one_phonon_spectrum(density, energies, kT))
