"""Sites of several types, each Gaussian about its own mean energy and perhaps with its own bath.

The baths have one shape and unequal strengths, and a bond is dressed by the root of each end's
kappa. Site energies are those of relaxed carriers, so all keep the one shift of the mean bath.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.polaron_frame import Hamiltonian, PolaronFrame, thermal_frame
from dkmc_hpc.model.sites import Landscape, Region, Stream
from dkmc_hpc.model.spectral_density import SpectralDensity, SummedDensity

# In meV. A sharp level gets this width, so that each score has an energy of its own.
LEAST_WIDTH = 1e-4
# The table of scores reaches this many deviations from each mean, in steps of the second number.
REACH, STEP = 40, 0.005
# With more types than this, one coarser grid serves all.
FEW_TYPES, SHARED_POINTS = 12, 4000


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each type's share of the sites, and its mean and standard deviation in meV."""

    shares: Floats
    means: Floats
    widths: Floats

    @cached_property
    def _widths(self) -> Floats:
        return np.maximum(self.widths, LEAST_WIDTH)

    @cached_property
    def mean(self) -> float:
        return float(self.shares @ self.means)

    @cached_property
    def width(self) -> float:
        return float(np.sqrt(self.shares @ (self.widths**2 + (self.means - self.mean) ** 2)))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Rising energies, and the scores of the same quantiles."""
        from scipy.special import log_ndtr, logsumexp, ndtri_exp

        means, widths = self.means[:, None], self._widths[:, None]
        if len(means) <= FEW_TYPES:
            energies = np.unique(means + widths * np.arange(-REACH, REACH, STEP))
        else:
            ends = (means - REACH * widths).min(), (means + REACH * widths).max()
            energies = np.linspace(*ends, SHARED_POINTS)
        below, above = (
            logsumexp(log_ndtr(sign * (energies - means) / widths), 0, self.shares[:, None])
            for sign in (1, -1)
        )
        tail = ndtri_exp(np.minimum(below, above))
        return energies, np.maximum.accumulate(np.where(below < above, tail, -tail))

    def energies(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, *self._table[::-1]))

    def scores(self, energies: Floats) -> Floats:
        return np.asarray(np.interp(energies, *self._table))

    def log_weights(self, kT: float) -> Floats:
        """ln <exp(-E / kT)> of each type."""
        return (self.widths / kT) ** 2 / 2 - self.means / kT

    def chances(self, energies: Floats) -> Floats:
        """[energy, type]: that a site with this energy is of that type."""
        deviations = (energies[:, None] - self.means) / self._widths
        logs = np.log(self.shares / self._widths) - deviations**2 / 2
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def types_of(self, energies: Floats, uniforms: Floats) -> Ints:
        """A fair draw of each site's type, given its energy."""
        return np.asarray(
            (self.chances(energies).cumsum(axis=1)[:, :-1] < uniforms[:, None]).sum(1)
        )


@dataclass(frozen=True, eq=False)
class MixedEnergies(DrawnEnergies):
    """Each site draws its type. A score then stands for a quantile of the whole mixture."""

    mixture: Mixture

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", self.mixture.width)

    def of_scores(self, scores: Floats) -> Floats:
        return self.mixture.energies(scores)

    def thermal_mean(self, kT: float) -> float:
        mixture = self.mixture
        logs = np.log(mixture.shares) + mixture.log_weights(kT)
        sunk = mixture.means - mixture.widths**2 / kT
        return float(np.average(sunk, weights=np.exp(logs - logs.max())))

    def log_mean_weight(self, kT: float) -> float:
        return float(
            np.logaddexp.reduce(np.log(self.mixture.shares) + self.mixture.log_weights(kT))
        )


@dataclass(frozen=True, eq=False)
class TypedEnergies(MixedEnergies):
    """Each site of a morphology has a fixed type, and draws only its deviation."""

    types: Ints

    @property
    def _are_alike(self) -> bool:
        return not (np.ptp(self.mixture.means) or np.ptp(self.mixture.widths))

    def at(self, landscape: Landscape, region: Region) -> Floats:
        types, deviations = self.types[region.ids], landscape.normals(Stream.ENERGY, region.ids)
        return np.asarray(self.mixture.means[types] + self.mixture.widths[types] * deviations)

    def scores(self, landscape: Landscape, region: Region) -> Floats:
        if self._are_alike:
            return super().scores(landscape, region)
        types, deviations = self.types[region.ids], landscape.normals(Stream.ENERGY, region.ids)
        blurred = np.maximum(self.mixture.widths[types], LEAST_WIDTH) * deviations
        return self.mixture.scores(self.mixture.means[types] + blurred)

    def hosts(self, energies: Floats, region: Region) -> Floats | None:
        if self._are_alike:
            return None
        return np.asarray(
            (self.mixture.chances(energies) / self.mixture.shares).T[self.types[region.ids]]
        )

    def among(self, sites: Ints) -> "TypedEnergies":
        kinds, counts = np.unique(self.types[sites], return_counts=True)
        mixture = Mixture(
            counts / len(sites), self.mixture.means[kinds], self.mixture.widths[kinds]
        )
        return TypedEnergies(mixture, np.searchsorted(kinds, self.types))


@dataclass(frozen=True, eq=False)
class UnequalBaths:
    """Each type has `shape` times its factor. `types` are a morphology's, or else are drawn."""

    shape: SpectralDensity
    temperature: float
    factors: Floats
    types: Ints | Mixture

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        """The baths' factors, and the bath of each type."""
        return np.unique(self.factors, return_inverse=True)

    def at(self, landscape: Landscape, region: Region, energies: Floats) -> Ints:
        """The number of each site's bath. A drawn type follows its energy, even a planted one."""
        if isinstance(self.types, Mixture):
            types = self.types.types_of(energies, landscape.uniforms(Stream.TYPE, region.ids))
        else:
            types = self.types[region.ids]
        return self._distinct[1][types]

    def _frame(self, factor: float) -> PolaronFrame:
        return thermal_frame(SummedDensity((self.shape,), float(factor)), self.temperature)

    @cached_property
    def site_frames(self) -> list[PolaronFrame]:
        """Of half of each bath, so that K_2 and K_-2 are those of one site alone."""
        return [self._frame(factor / 2) for factor in self._distinct[0]]

    @cached_property
    def whole_frames(self) -> list[PolaronFrame]:
        return [self._frame(factor) for factor in self._distinct[0]]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self._distinct[0])), 2))

    @cached_property
    def pair_frames(self) -> list[PolaronFrame]:
        """A hop between two sites is as between two that both have their mean bath."""
        return [self._frame(self._distinct[0][list(pair)].mean()) for pair in self.pairs]

    def pair_numbers(self, hamiltonian: Hamiltonian) -> Ints:
        """For each bond, the place of its ends' baths in `pairs`."""
        assert hamiltonian.site_baths is not None
        low, high = np.sort(hamiltonian.site_baths[hamiltonian.bonds], axis=1).T
        return np.asarray(low * (2 * len(self._distinct[0]) - low - 1) // 2 + high)

    @cached_property
    def root_kappas(self) -> Floats:
        return np.array([frame.kappa for frame in self.site_frames])

    def dressing(self, hamiltonian: Hamiltonian, site_baths: Ints) -> Hamiltonian:
        kappas = self.root_kappas[site_baths[hamiltonian.bonds]].prod(axis=1)
        return replace(hamiltonian, kappa=kappas, site_baths=site_baths)
