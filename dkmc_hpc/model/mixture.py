"""Site energies of several types, each Gaussian about its own mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.sites import Landscape, Region, Stream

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
