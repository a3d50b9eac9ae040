"""Importance sampling of the traps that are too rare for a period, and hold most of its carriers.

A period counts the carriers on its shallower sites. Its twin, in which some sites are made deep
traps, counts the rest. Each trap's place and depth are drawn in proportion to a guess of how full
it would be, and its weight undoes that, so a poor guess adds noise and no bias.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import log_filled
from dkmc_hpc.model.network import clusters_of
from dkmc_hpc.model.site_cloud import pairs_within
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.theories.localised import Localised

# The sites, or volumes of correlation, for each trap that is drawn, by dimension. Traps bend the
# current round one another, the more so in a plane; see "Checks" in docs/devices.md.
SITES_A_TRAP = {1: 80, 2: 300, 3: 80}
# The twin takes over the count about this score, within this width.
HANDOVER_SCORE, HANDOVER_WIDTH = -2.3, 0.15
# The scores that a trap can have, and the bins for which one guess serves.
SCORE_STEP, BINS_A_GUESS = 0.1, 6
SCORES = np.arange(-30 + SCORE_STEP / 2, -1, SCORE_STEP)
# Scores that hold under exp(-this) of the most carriers in equilibrium are left out.
NEGLIGIBLE = 12
# The guess of a trap's potential is trusted only this far, and this share of draws ignores it.
TRUST, BLIND_SHARE = 0.8, 0.25
# In spacings: traps closer than this exchange carriers by the tails of their states.
TAIL_REACH = 2.3
# For the guess, tails are followed over three bonds if a site has at most this many.
FEW_NEIGHBOURS = 14
# A site whose score follows a planted one by more than this share is disturbed.
DISTURBED = 0.05


@dataclass(frozen=True, eq=False)
class Twin:
    """By site: its energy, its weight in the count, whether no trap disturbs it, and a guess of
    its potential."""

    energies: Floats
    weights: Floats
    is_calm: Floats
    potentials: Floats


def homes(sample: WholePeriod, states: Levels) -> Ints:
    """The site that each state belongs to, which is the nearest to its centre."""
    if not sample.theory.delocalised:
        return np.arange(len(states.energies))
    return sample.medium.geometry.enclosure.nearest(states.centres, sample.region.positions)


def natural_share(scores: Floats) -> Floats:
    """Of the carriers on a site, the share that the period itself counts."""
    return np.exp(log_filled((scores - HANDOVER_SCORE) / HANDOVER_WIDTH))


def draw_twin(
    sample: WholePeriod,
    landscape: Landscape,
    level: float,
    dilute: bool,
    driven: tuple[Levels, Floats] | None = None,
) -> Twin:
    """In a field, `driven` is the period's own states and their potentials."""
    energies, frame = sample.medium.energies, sample.medium.frame
    assert isinstance(energies, DrawnEnergies)
    natural = energies.scores(landscape, sample.region)
    sites, covariances = len(natural), energies.covariances(len(natural))
    covariances = covariances / covariances.flat[0]

    def log_held(scores: Floats, potentials: Floats | float) -> Floats:
        depths = (level - frame.shifted(energies.of_scores(scores))) / frame.kT + potentials
        ours = log_filled((HANDOVER_SCORE - scores) / HANDOVER_WIDTH) - scores**2 / 2
        return ours + (depths if dilute else log_filled(depths))

    logs = log_held(SCORES, 0.0)
    scores = SCORES[np.flatnonzero(logs > logs.max() - NEGLIGIBLE)[0] :]
    around: Floats = np.zeros(sites)
    guesses: Floats = np.zeros((sites, len(scores)))
    if driven is not None:
        levels, around = _by_site(sample, *driven)
        # Correlated neighbours follow a trap down, and then tell nothing of it.
        if np.count_nonzero(covariances) == 1:
            depths = frame.shifted(energies.of_scores(scores[::BINS_A_GUESS] + 0.25))
            guesses = _guesses(sample, landscape, levels, around, depths)
            guesses = np.repeat(guesses, BINS_A_GUESS, axis=1)[:, : len(scores)]
    logs = log_held(scores, TRUST * guesses + (1 - TRUST) * np.median(guesses, axis=0))
    odds = np.exp(logs - logs.max())
    odds = ((1 - BLIND_SHARE) * odds + BLIND_SHARE * odds.mean(axis=0)) / odds.sum()

    count = max(1, round(sites / (SITES_A_TRAP[sample.medium.dimension] * covariances.sum())))
    draws = landscape.uniforms(Stream.TWIN, np.arange(2 * count + 1))
    picks = np.searchsorted(np.cumsum(odds)[:-1], (np.arange(count) + draws[-1]) / count)
    places, bins = np.divmod(picks, len(scores))
    wanted = scores[bins] + SCORE_STEP * (draws[:count] - 0.5)
    in_nature = SCORE_STEP * np.exp(-(wanted**2) / 2) / np.sqrt(2 * np.pi) / sites
    weights = in_nature * (1 - natural_share(wanted)) / (count * odds[places, bins])
    weights *= _kept_apart(sample, places, covariances, draws[count:-1])

    by_site, moved = np.zeros((2, sites))
    for trap in np.flatnonzero(weights):
        site, axes = places[trap], tuple(range(covariances.ndim))
        follows = np.roll(covariances, np.unravel_index(site, covariances.shape), axes).ravel()
        natural = natural + (wanted[trap] - natural[site]) * follows
        moved += np.abs(follows)
        by_site[site], around[site] = weights[trap], guesses[site, bins[trap]]
    is_calm = moved <= max(DISTURBED, float(np.median(moved)))
    return Twin(energies.of_scores(natural), by_site, 1.0 * is_calm, around)


def _by_site(sample: WholePeriod, states: Levels, potentials: Floats) -> tuple[Floats, Floats]:
    """The energy and the potential of a state that belongs to each."""
    levels, found = states.site_energies.copy(), np.zeros(len(states.site_energies))
    places = homes(sample, states)
    levels[places], found[places] = states.energies, potentials
    return levels, found


def _guesses(
    sample: WholePeriod, landscape: Landscape, levels: Floats, potentials: Floats, traps: Floats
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
    rate, found = theory.rate if isinstance(theory, Localised) else site_rates.polaron, []
    for trap in traps:
        rates = rate(medium.frame, couplings, trap - levels[ends] + work)
        into, out = (np.bincount(starts, each, len(levels)) for each in (rates * pulls, rates))
        found.append(np.log((into + 1e-280) / (out + 1e-280)))
    return np.transpose(found)


def _kept_apart(sample: WholePeriod, places: Ints, covariances: Floats, draws: Floats) -> Floats:
    """Of traps that would disturb one another, one stays at random and counts for all."""
    geometry, positions = sample.medium.geometry, sample.region.positions
    reach = max(min(geometry.longest_bond, TAIL_REACH), TAIL_REACH * sample.theory.delocalised)
    followers = positions[covariances.ravel() > DISTURBED] - positions[0]
    reach = max(reach, float(np.linalg.norm(geometry.enclosure.shortest(followers), axis=1).max()))
    close = pairs_within(positions[places], geometry.enclosure, reach)
    groups = clusters_of(close, len(places))
    best = np.zeros(len(places))
    np.maximum.at(best, groups, draws)
    return np.asarray(np.bincount(groups)[groups] * (draws == best[groups]), float)
