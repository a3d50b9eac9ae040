"""The Redfield equation in the variational frame, where a polaron forms only as far as it pays.

Site n displaces a share F of each mode of its bath, which follows from its binding w_n, the energy
that a carrier there owes to its bonds. With g the bath's one-phonon spectrum,

    F_n(E) = 1 / [1 + (w_n / E) coth(E / 2kT)]      phi_n(t) = int dE g(E) F_n^2 exp(-iEt / hbar)
    H~_mn = J_mn exp(-phi_m(0) / 2 - phi_n(0) / 2)
    H~_nn = relaxed level + int dE S(E) (1 - F_n)^2 / E
    w_n = max(0, -sum_{m != n} H~_nm rho_mn / rho_nn),    rho = exp(-H~ / kT)

w = 0 is the full polaron frame, and an infinite w is no transformation. A solution is a minimum of
the free energy -kT ln Tr rho, which bounds the true one from above.

Sites of about one w form a class, and share their spectra. The Hamiltonian keeps each site's own
dressing and level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels import eigen
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import (
    FFT_NOISE,
    POINTS_PER_FEATURE,
    Hamiltonian,
    energy_grid,
    one_phonon_spectrum,
    true_centre,
)
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.model.spectral_density import SpectralDensity, localises
from dkmc_hpc.theories.bond_sums import BondSpectra, SiteClasses
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.secular import Eigenstates
from dkmc_hpc.theories.theory import MixingEnds
from dkmc_hpc.units import HBAR

# ln(w / meV). The first stands for no binding, and the last for an infinite one.
LOG_BINDINGS = np.linspace(-18, 18, 217)

# The iteration ends once no site's dressing, or level in kT, moves by more than this.
TOLERANCE, MOST_STEPS = 5e-4, 200
# A site that two frames dress or shift within this of each other is the same in both.
SAME_SITE = 0.03
# A state's share of a site below this is rounding, which a deep trap's weight would blow up.
NO_SHARE = 1e-28

# Sites that lie nearer than this in the clustering need no two classes.
ALIKE = 1e-3
# Beside the error of sharing, a grid this coarse adds nothing: linear interpolation errs by 1e-4.
COARSEST = 32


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
        """The terms in psi of docs/ptre.md are folded into those of the bonds and the site.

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


@dataclass(frozen=True, eq=False)
class VariationalFrame:
    """`full` is the Hamiltonian in the full frame, and `bindings` are in meV."""

    bath: PartialPolaron
    full: Hamiltonian
    bindings: Floats

    @cached_property
    def _sites(self) -> Floats:
        return self.bath.dressing_and_shift(self.bindings)

    @property
    def dressings(self) -> Floats:
        """Of the sites. A bond's is the product of its ends'."""
        return np.asarray(self._sites[0])

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        kappa = self.dressings[self.full.bonds].prod(axis=1)
        return replace(self.full, diagonal=self.full.diagonal + self._sites[1], kappa=kappa)

    @cached_property
    def states(self) -> tuple[Floats, Floats]:
        hamiltonian = self.hamiltonian
        return eigen.diagonalise(hamiltonian.diagonal, hamiltonian.bonds, hamiltonian.dressed)

    @property
    def free_energy(self) -> float:
        energies, kT = self.states[0], self.bath.kT
        return float(energies[0] - kT * np.log(np.exp((energies[0] - energies) / kT).sum()))

    def improved(self) -> "VariationalFrame":
        """The sum in w is the site's level, less the mean energy of a carrier found there."""
        energies, vectors = self.states
        weights = np.exp(((energies[0] - energies) / self.bath.kT).clip(-600))
        shares = vectors**2
        shares[shares < NO_SHARE] = 0
        bindings = self.hamiltonian.diagonal - shares @ (weights * energies) / (shares @ weights)
        # Rounded, so that sites which a symmetry makes alike stay so to the last bit.
        return replace(self, bindings=bindings.clip(0).astype(np.float32).astype(float))

    def gaps_to(self, other: "VariationalFrame") -> Floats:
        return np.asarray((np.abs(self._sites - other._sites) / [[1], [self.bath.kT]]).max(axis=0))


def best_frame(bath: PartialPolaron, full: Hamiltonian) -> tuple[VariationalFrame, float]:
    """The better of the solutions that are reached from the full frame and from none.

    It comes with the share of the sites that differ between the two.
    """
    first, second = (
        VariationalFrame(bath, full, np.full(len(full.diagonal), binding))
        for binding in (0, np.inf)
    )
    first = _settled(first)
    second = _settled(second, first)
    best = min(first, second, key=lambda frame: frame.free_energy)
    return best, float(np.mean(first.gaps_to(second) > SAME_SITE))


def _settled(frame: VariationalFrame, known: VariationalFrame | None = None) -> VariationalFrame:
    """Or the `known` solution, as soon as the iteration is seen to lead there."""
    for _ in range(MOST_STEPS):
        frame, before = frame.improved(), frame
        if known is not None and frame.gaps_to(known).max() <= SAME_SITE:
            return known
        if frame.gaps_to(before).max() <= TOLERANCE:
            break
    return frame


def classes_of(frame: VariationalFrame, most: int) -> Ints:
    """By Ward's clustering of the sites' dressings and shifts."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    if len(frame.bindings) == 1:
        return np.zeros(1, int)
    dressings, shifts = frame.bath.dressing_and_shift(frame.bindings)
    reorganisation = frame.bath.dressing_and_shift(np.array([np.inf]))[1]
    # The root spreads out the weakly bound sites, which are few and carry much of the current.
    spread = (shifts / reorganisation).clip(0) ** 0.25
    merges = linkage(pdist(np.column_stack((dressings, spread))), "ward")
    height = merges[: max(len(dressings) - most, 0), 2].max(initial=ALIKE)
    return np.unique(fcluster(merges, height, "distance"), return_inverse=True)[1]


def class_spectra(frame: VariationalFrame, most_classes: int, span: float) -> BondSpectra:
    """Up to a released energy of `span`."""
    classes = SiteClasses(classes_of(frame, most_classes), frame.dressings, has_projectors=True)
    fineness = max(POINTS_PER_FEATURE // 2 ** (classes.count - 1), COARSEST)
    bath = partial_polaron(frame.bath.density, frame.bath.kT, fineness)
    kept = slice(min(int(span / bath.step) + 3, len(bath.energies) // 2))
    sites = [
        bath.site_bath(_typical(frame, classes.of_site == each)) for each in range(classes.count)
    ]

    def transformed(correlations: np.ndarray, one_phonon: Floats | float = 0) -> Floats:
        spectra = np.fft.irfft(correlations)[:, : len(bath.energies) // 2] / bath.step + one_phonon
        return np.asarray(spectra[:, kept] * (spectra[0, kept] > FFT_NOISE * spectra[0].max()))

    both_ends = [
        transformed(sites[first].correlations * sites[second].correlations)
        for first, second in zip(*np.tril_indices(classes.count), strict=True)
    ]
    one_end = [transformed(site.correlations, site.one_phonon) for site in sites]
    on_site = [site.on_site[kept] for site in sites]
    rows = np.vstack((*np.swapaxes(both_ends, 0, 1), *np.swapaxes(one_end, 0, 1), on_site))
    rows[:, -1] = 0
    return BondSpectra(2 * np.pi / HBAR * rows, bath.step, bath.kT, classes)


def _typical(frame: VariationalFrame, members: Flags) -> float:
    """The binding at which the members' mean dressing lies, among their own."""
    order = np.argsort(frame.bindings[members])
    dressings, bindings = frame.dressings[members][order], frame.bindings[members][order]
    if not np.ptp(dressings):
        return float(bindings[0])
    return float(np.interp(dressings.mean(), dressings, bindings))


@dataclass(frozen=True, eq=False, kw_only=True)
class VariationalStates(Eigenstates):
    """`undecided` is the share of the sites that differ in a second solution for the frame."""

    frame: VariationalFrame
    undecided: float
    most_classes: int

    @property
    def relaxed_energies(self) -> Floats:
        return self.frame.full.diagonal

    @property
    def dressing(self) -> Floats:
        """The bonds' mean, weighted by J^2, and `undecided`."""
        squares, kappa = self.hamiltonian.couplings**2, self.hamiltonian.kappa
        mean = np.average(kappa, weights=squares) if squares.any() else self.medium.frame.kappa
        return np.array([mean, self.undecided])

    def bond_spectra(self) -> BondSpectra:
        return class_spectra(self.frame, self.most_classes, float(np.ptp(self.energies)))


@dataclass(frozen=True, kw_only=True)
class Variational(Redfield, MixingEnds):
    """At most `site_classes` of the sites' frames get spectra of their own."""

    in_full_frame = False
    varies_its_frame = True

    site_classes: int = 1

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> VariationalStates:
        medium = medium.antiperiodic(self.flipped_axes(medium, landscape))
        bath = partial_polaron(medium.frame.density, medium.frame.kT)
        frame, undecided = best_frame(bath, medium.hamiltonian(landscape, region))
        own: dict[str, Any] = {"undecided": undecided, "most_classes": self.site_classes}
        return VariationalStates.of(
            *frame.states, medium, region, frame.hamiltonian, *site_values, frame=frame, **own
        )
