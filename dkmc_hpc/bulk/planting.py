"""Importance sampling of the traps and barriers that are too rare for a supercell to hold.

A rare site is planted by drawing its score z from a biased density q(z) = p(z) w(z) / <w>, in place
of the natural Gaussian p(z). The weight w says what matters: exp(-E / kT) for the traps that hold
carriers, and exp(E / kT) for the barriers that block a chain. The site could have been anywhere, so
a whole supercell comes about mean(q / p) times as often as in nature. These are its odds.

Several versions of one landscape are solved, and each counts with the weight 1 / (sum of its odds
under every way of drawing it). So a poor choice of w adds noise, and never a bias.

A distribution of drawn site energies as a table, over which every average is taken.
Each site has a Gaussian score z, and its energy E(z) rises with the score. So z names a quantile of
any distribution. The table's cells are narrow in z, and are halved until they are narrow in energy
too. The step up from a sharp trap then falls on an edge, however rare the trap is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.supercell import Supercell

# Beyond this score a Gaussian's density underflows.
FURTHEST_SCORE = 38
# A cell spans at most the first step in the score, and is not halved below the second.
WIDEST_CELL, NARROWEST_CELL = 0.02, 1e-10
# It spans at most the first share of kT in energy, or the second of the disorder if that is more.
SHARE_OF_KT, SHARE_OF_DISORDER = 0.25, 0.005


def log_gaussian(scores: Floats) -> Floats:
    return np.asarray(-(scores**2) / 2 - np.log(2 * np.pi) / 2)


def normalised(logs: Floats) -> Floats:
    return np.asarray(logs - np.logaddexp.reduce(logs))


@dataclass(frozen=True, eq=False)
class Quantiles:
    """The cells' `edges` in the score; and the score, energy in meV and share of sites in each."""

    edges: Floats
    scores: Floats
    energies: Floats
    log_shares: Floats

    @property
    def shares(self) -> Floats:
        return np.exp(self.log_shares)

    def log_mean(self, logs: Floats) -> float:
        """ln <exp(logs)>"""
        return float(np.logaddexp.reduce(self.log_shares + logs))


@lru_cache(maxsize=16)
def quantiles_of(energies: DrawnEnergies, kT: float) -> Quantiles:
    edges = np.arange(-FURTHEST_SCORE, FURTHEST_SCORE, WIDEST_CELL)
    widest = max(SHARE_OF_KT * kT, SHARE_OF_DISORDER * energies.width)
    while True:
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        too_wide = (np.diff(energies.of_scores(edges)) > widest) & (widths > NARROWEST_CELL)
        if not too_wide.any():
            logs = normalised(log_gaussian(middles) + np.log(widths))
            return Quantiles(edges, middles, energies.of_scores(middles), logs)
        edges = np.sort(np.append(edges, middles[too_wide]))


@dataclass(frozen=True, eq=False)
class Feature:
    """A trap or barrier of `width` sites in a row: q in each cell, for their mean score.

    That mean is counted in its own standard deviations.
    """

    edges: Floats
    log_shares: Floats
    width: int = 1

    @classmethod
    def of(cls, table: Quantiles, log_weights: Floats, width: int = 1) -> "Feature":
        return cls(table.edges, normalised(table.log_shares + log_weights), width)

    @classmethod
    def shifted(cls, table: Quantiles, height: float, width: int) -> "Feature":
        """The natural distribution, raised by so many standard deviations."""
        return cls.of(table, height * table.scores, width)

    @cached_property
    def _below(self) -> Floats:
        return np.append(0, np.exp(self.log_shares).cumsum())

    def score(self, quantile: float) -> float:
        return float(np.interp(quantile * self._below[-1], self._below, self.edges))

    def log_odds(self, scores: Floats) -> Floats:
        """ln(q / p)"""
        cells = np.searchsorted(self.edges[1:-1], scores)
        logs = self.log_shares[cells] - np.log(self.edges[cells + 1] - self.edges[cells])
        is_inside = (self.edges[0] <= scores) & (scores <= self.edges[-1])
        return np.where(is_inside, logs - log_gaussian(scores), -np.inf)


@dataclass(frozen=True, eq=False)
class Version:
    """Of a landscape. Its `energies` are None where nothing was planted."""

    scores: Floats
    energies: Floats | None
    log_weight: float


def drawn_energies(sample: Supercell) -> DrawnEnergies:
    assert isinstance(sample.medium.energies, DrawnEnergies)
    return sample.medium.energies


def table_of(sample: Supercell) -> Quantiles:
    return quantiles_of(drawn_energies(sample), sample.medium.frame.kT)


def versions(
    sample: Supercell,
    landscape: Landscape,
    features: Sequence[Feature],
    with_natural: bool = True,
    from_own_score: bool = True,
) -> list[Version]:
    """The landscape as nature drew it, and once more with each feature planted.

    A lattice's feature takes the quantile of the score that it replaces, if `from_own_score`.
    """
    from scipy.special import logsumexp, ndtr

    energies, region = drawn_energies(sample), sample.region
    natural = energies.scores(landscape, region)
    count = len(natural)
    if sample.medium.is_polar_film or energies.hosts(np.zeros(1), region) is not None:
        # The mean score of several sites then differs in its distribution from place to place.
        features = [feature for feature in features if feature.width == 1]
    features = [feature for feature in features if feature.width <= count]
    along = np.arange(count)
    if sample.cluster is not None:
        along = np.argsort(region.positions @ sample.cluster.directions[0], kind="stable")
    # By width: the sites of the row that starts at each place, and the deviation of their sum.
    rows = {
        f.width: along[(np.arange(count)[:, None] + np.arange(f.width)) % count] for f in features
    }
    spread = {
        n: np.sqrt(energies.covariances(region, row[0])[row[0]].sum()) for n, row in rows.items()
    }

    draws = landscape.uniforms(Stream.PLANTING, np.arange(2 * len(features))).reshape(-1, 2)
    found = [natural] if with_natural else []
    for number, (feature, (quantile, where)) in enumerate(zip(features, draws, strict=True)):
        places, scale = rows[feature.width], spread[feature.width]
        if sample.medium.is_uniform:
            # Each has a place of its own, so that they share little of their noise.
            sites = places[number * count // len(features)]
            score = feature.score(
                ndtr(natural[sites].sum() / scale) if from_own_score else quantile
            )
        else:
            score = feature.score(quantile)
            hosts = energies.hosts(energies.of_scores(np.array([score])), region)
            running = np.cumsum(np.ones(count) if hosts is None else hosts[along, 0])
            sites = places[np.searchsorted(running[:-1], where * running[-1])]
        rise = (score - natural[sites].sum() / scale) / scale
        found.append(natural + rise * energies.covariances(region, sites))

    def version(scores: Floats) -> Version:
        means = {n: scores[row].sum(axis=1) / spread[n] for n, row in rows.items()}
        logs = [each.log_odds(means[each.width]) - np.log(count) for each in features]
        log_odds = logsumexp(np.concatenate([np.zeros(int(with_natural)), *logs]))
        return Version(scores, None if scores is natural else energies.of_scores(scores), -log_odds)

    return [version(scores) for scores in found]
