"""Importance sampling of the traps and barriers that are too rare for a supercell to hold.

A rare site is planted by drawing its score z from a biased density q(z) = p(z) w(z) / <w>, in place
of the natural Gaussian p(z). The weight w says what matters: exp(-E / kT) for the traps that hold
carriers, and exp(E / kT) for the barriers that block a chain. The site could have been anywhere, so
a whole supercell comes about mean(q / p) times as often as in nature. These are its odds.

For dilute carriers at zero field and in time, several `versions` of one landscape are solved. Each
counts with the weight 1 / (sum of its odds under every way of drawing it). So a poor choice of w
adds noise, and never a bias.

A field fills some traps far more than others, and one planted trap would leave ten times the noise.
So there, and at a density, the count of the carriers is split by depth. The supercell as nature
drew it counts those on its shallower sites, and one `with_rare_traps` counts the rest. That has
several traps far apart, each drawn where a guess says that it would be fullest.

Every distribution of energies is a table of `Quantiles` of the score. Its cells are halved until
they are narrow in energy too, so the step up from a sharp trap falls on an edge.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.bulk.clusters import connected_dimension
from dkmc_hpc.model.energies import DrawnEnergies, log_filled
from dkmc_hpc.model.site_cloud import clusters_of, pairs_within
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.theories.network import Levels

# Beyond this score a Gaussian's density underflows.
FURTHEST_SCORE = 38
# A cell spans at most the first step in the score, and is not halved below the second.
WIDEST_CELL, NARROWEST_CELL = 0.02, 1e-10
# It spans at most the first share of kT in energy, or the second of the disorder if that is more.
SHARE_OF_KT, SHARE_OF_DISORDER = 0.25, 0.005

# The sites, or volumes of correlation, for each trap that is drawn, by dimension. Traps bend the
# current round one another, the more so in a plane.
SITES_A_TRAP = {1: 80, 2: 300, 3: 80}
# The biased sample takes over the count about this score, within this width, and has no trap above
# the third.
HANDOVER_SCORE, HANDOVER_WIDTH, SHALLOWEST = -2.3, 0.15, -1
# A band spans at most the first number in the score, and the second in kT.
BAND_SCORES, BAND_ENERGIES = 0.6, 6
# Traps that together hold under exp(-this) of the carriers in equilibrium are left out.
NEGLIGIBLE = 12
# The guess of a trap's potential is trusted only this far, and this share of draws ignores it.
TRUST, BLIND_SHARE = 0.8, 0.25
# In spacings: traps closer than this exchange carriers by the tails of their states.
TAIL_REACH = 2.3
# For the guess, tails are followed over three bonds if a site has at most this many.
FEW_NEIGHBOURS = 14
# A site whose score follows a planted one by more than this share is disturbed.
DISTURBED = 0.05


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


@dataclass(frozen=True, eq=False)
class RareTraps:
    """The biased sample, by site: its energy, its weight in the count, whether no trap disturbs
    it, and a guess of how far its own Fermi level is above the common one, in kT."""

    energies: Floats
    weights: Floats
    is_calm: Floats
    potentials: Floats


def homes(sample: Supercell, states: Levels) -> Ints:
    """The site that each state belongs to, which is the nearest to its centre."""
    if not sample.theory.delocalised:
        return np.arange(len(states.energies))
    return sample.medium.geometry.enclosure.nearest(states.centres, sample.region.positions)


def natural_share(scores: Floats) -> Floats:
    """Of the carriers on a site, the share that the natural supercell counts."""
    return np.exp(log_filled((scores - HANDOVER_SCORE) / HANDOVER_WIDTH))


def natural_weights(sample: Supercell, landscape: Landscape) -> Floats:
    """Its sites' weights in the count."""
    scores = drawn_energies(sample).scores(landscape, sample.region)
    return natural_share(scores) / len(scores)


def _bands(table: Quantiles, log_held: Floats, kT: float) -> list[Ints]:
    """The table's cells in each."""
    is_kept = np.logaddexp.accumulate(normalised(log_held)) > -NEGLIGIBLE
    cells = np.flatnonzero(is_kept & (table.scores < SHALLOWEST))
    names = table.scores[cells] // BAND_SCORES + table.energies[cells] // (BAND_ENERGIES * kT)
    return np.split(cells, np.flatnonzero(np.diff(names)) + 1)


def with_rare_traps(
    sample: Supercell,
    landscape: Landscape,
    level: float,
    dilute: bool,
    driven: tuple[Levels, Floats] | None = None,
) -> RareTraps:
    """In a field, `driven` is the natural supercell's states and their potentials."""
    energies, frame, table = drawn_energies(sample), sample.medium.frame, table_of(sample)
    scores = energies.scores(landscape, sample.region)
    sites, covariances = len(scores), energies.covariances(sample.region, np.arange(1))
    variance, covariances = covariances[0], covariances / covariances[0]

    def log_occupation(site_energies: Floats, potentials: Floats | float = 0.0) -> Floats:
        depths = (level - frame.shifted(site_energies)) / frame.kT + potentials
        return depths if dilute else log_filled(depths)

    held = table.log_shares + log_occupation(table.energies)
    held += log_filled((HANDOVER_SCORE - table.scores) / HANDOVER_WIDTH)
    bands = _bands(table, held, frame.kT)
    features = [Feature(table.edges[b[0] : b[-1] + 2], normalised(held[b])) for b in bands]
    typical = energies.of_scores(np.array([feature.score(0.5) for feature in features]))

    around: Floats = np.zeros(sites)
    guesses: Floats = np.zeros((sites, len(bands)))
    if driven is not None:
        levels, around = _by_site(sample, *driven)
        # Correlated neighbours follow a trap down, and then tell nothing of it.
        if np.count_nonzero(covariances) == 1:
            guesses = _guesses(sample, landscape, levels, around, frame.shifted(typical))
    trusted = TRUST * guesses + (1 - TRUST) * np.median(guesses, axis=0)
    logs = log_occupation(typical, trusted) - log_occupation(typical)
    logs += [np.logaddexp.reduce(held[band]) for band in bands]
    odds = np.exp(logs - logs.max())
    if (hosts := energies.hosts(typical, sample.region)) is not None:
        odds *= hosts
    odds = ((1 - BLIND_SHARE) * odds + BLIND_SHARE * odds.mean(axis=0)) / odds.sum()

    volume = sites if sample.medium.is_polar else covariances.sum()
    count = max(1, round(sites / (SITES_A_TRAP[connected_dimension(sample)] * volume)))
    draws = landscape.uniforms(Stream.RARE_TRAPS, np.arange(2 * count + 1))
    picks = np.searchsorted(np.cumsum(odds)[:-1], (np.arange(count) + draws[-1]) / count)
    places, chosen = np.divmod(picks, len(bands))
    counts_for = _kept_apart(sample, places, covariances, draws[count:-1])

    weights, disturbance = np.zeros((2, sites))
    for trap in np.flatnonzero(counts_for):
        site, band = places[trap], chosen[trap]
        score = np.array([features[band].score(draws[trap])])
        in_nature = (1 - natural_share(score)) * np.exp(-features[band].log_odds(score)) / sites
        if (hosts := energies.hosts(energies.of_scores(score), sample.region)) is not None:
            in_nature *= hosts[site]
        weights[site] = counts_for[trap] * in_nature[0] / (count * odds[site, band])
        follows = energies.covariances(sample.region, places[[trap]]) / variance
        scores = scores + (score - scores[site]) * follows
        disturbance += np.abs(follows)
        around[site] = guesses[site, band]
    is_calm = disturbance <= max(DISTURBED, float(np.median(disturbance)))
    # No site is beyond such a trap's reach, so its gauge is that of the natural supercell.
    is_calm |= sample.medium.is_polar
    return RareTraps(energies.of_scores(scores), weights, 1.0 * is_calm, around)


def _by_site(sample: Supercell, states: Levels, potentials: Floats) -> tuple[Floats, Floats]:
    """The energy and the potential of a state that belongs to each."""
    levels, found = states.site_energies.copy(), np.zeros(len(states.site_energies))
    places = homes(sample, states)
    levels[places], found[places] = states.energies, potentials
    return levels, found


def _guesses(
    sample: Supercell, landscape: Landscape, levels: Floats, potentials: Floats, traps: Floats
) -> Floats:
    """[site, trap energy]: the potential of a trap that did not disturb its neighbours."""
    from scipy.sparse import csr_array

    medium, region, theory = sample.medium, sample.region, sample.theory
    squares = medium.couplings.on(landscape, region) ** 2
    bonds = csr_array((squares, tuple(region.bonds.T)), shape=(len(levels),) * 2)
    links = bonds = bonds + bonds.T
    if theory.delocalised and bonds.nnz <= FEW_NEIGHBOURS * len(levels):
        detuning = 2 * medium.energies.width**2 + 10 * medium.dressed_coupling**2
        tail = bonds * (medium.frame.kappa**2 / detuning)
        links = bonds + tail @ (bonds + tail @ bonds)
    links = links.tocoo()
    apart = links.row != links.col
    starts, ends, couplings = links.row[apart], links.col[apart], np.sqrt(links.data[apart])
    steps = medium.geometry.enclosure.shortest(region.positions[ends] - region.positions[starts])
    work = steps @ np.asarray(medium.force)
    pulls = np.exp((potentials[ends] - work / medium.frame.kT).clip(-100, 100))
    found = []
    for trap in traps:
        rates = theory.rate(medium.frame, couplings, trap - levels[ends] + work)
        into, out = (np.bincount(starts, each, len(levels)) for each in (rates * pulls, rates))
        found.append(np.log((into + 1e-280) / (out + 1e-280)))
    return np.transpose(found)


def _kept_apart(sample: Supercell, places: Ints, covariances: Floats, draws: Floats) -> Floats:
    """Of traps that would disturb one another, one stays at random and counts for all."""
    if len(places) == 1:
        return np.ones(1)
    geometry, positions = sample.medium.geometry, sample.region.positions
    reach = max(min(geometry.longest_bond, TAIL_REACH), TAIL_REACH * sample.theory.delocalised)
    followers = positions[covariances.ravel() > DISTURBED] - positions[0]
    reach = max(reach, float(np.linalg.norm(geometry.enclosure.shortest(followers), axis=1).max()))
    close = pairs_within(positions[places], geometry.enclosure, reach)
    groups = clusters_of(close, len(places))
    best = np.zeros(len(places))
    np.maximum.at(best, groups, draws)
    return np.asarray(np.bincount(groups)[groups] * (draws == best[groups]), float)
