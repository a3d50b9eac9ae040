"""The sums of a steady state in a field.

A given sample holds exactly its carriers. Drawn supercells share a level instead, as pieces of one
material do: the mean of their states' own Fermi levels. Each tells how its sums grow with it.

Count the carriers in deep traps, in a field.
The count is a sum over sites, so it can be split by depth. The supercell as nature drew it counts
the carriers on its shallower sites. A biased sample of the same landscape, in which several sites
far apart are made deep traps, counts the rest.

A field fills some traps far more than others, so one planted trap would be too noisy. Instead
the traps' range is cut into bands of depth, and a site and a band are drawn in proportion to a
guess of how full such a trap would be there. Each trap's weight undoes that choice, so a poor
guess adds noise and no bias.
"""

from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.bulk.carriers import contents, own_filling
from dkmc_hpc.bulk.clusters import connected_dimension
from dkmc_hpc.bulk.planting import Feature, Quantiles, drawn_energies, normalised, table_of
from dkmc_hpc.bulk.sums import Census, EnergyAxis, SteadySums
from dkmc_hpc.model.energies import log_filled
from dkmc_hpc.model.site_cloud import clusters_of, pairs_within
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.drift import Drift, DrivenNetwork
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import Levels, Network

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
    driven: tuple[Levels, Floats],
) -> RareTraps:
    """`driven` is the natural supercell's states and their potentials."""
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

    levels, around = _by_site(sample, *driven)
    guesses: Floats = np.zeros((sites, len(bands)))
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


def own_drift(network: Network, density: float | None, team: Team) -> Drift:
    """Of a given sample, which is dilute unless it has a density."""
    states = network.states
    level = own_filling(states, density)[0] if density else float(states.energies.min())
    return DrivenNetwork.at(level, network, not density).solve(team)


@dataclass(eq=False)
class DrivenSupercell:
    """A drawn one, which `plants` its rare traps. Solved at another level, it keeps those."""

    sample: Supercell
    landscape: Landscape
    dilute: bool
    plants: bool
    axis: EnergyAxis | None = None
    biased: tuple[RareTraps, Network] | None = None
    _start: Floats | None = None

    def sums(self, level: float, team: Team) -> SteadySums:
        sample, network = self.sample, self.sample.network(self.landscape, None, team)
        drift = DrivenNetwork.at(level, network, self.dilute).solve(
            team, np.ones(network.size), self._start
        )
        self._start = drift.potentials
        if not self.plants:
            weights = np.full(network.size, 1 / len(sample.region.ids))
            return drift_sums(sample, drift, weights, self.axis)
        weights = natural_weights(sample, self.landscape)[homes(sample, network.states)]
        sums = drift_sums(sample, drift, weights, self.axis)
        solved = network.states, drift.potentials
        del network, drift  # The biased sample needs their memory.
        if self.biased is None:
            traps = with_rare_traps(sample, self.landscape, level, self.dilute, solved)
            self.biased = traps, sample.network(self.landscape, traps.energies, team)
        if sums.doubt is not None:
            sums = replace(sums, doubt=np.maximum(sums.doubt, self.biased[1].states.residual))
        held, census = self._in_traps(*self.biased, level, team)
        return replace(sums, driven_filling=sums.carriers + held).with_states(self.axis, census)

    def _in_traps(
        self, traps: RareTraps, network: Network, level: float, team: Team
    ) -> tuple[Floats, Census]:
        places = homes(self.sample, network.states)
        # A cluster of traps alone must still have a gauge.
        gauge, start = traps.is_calm[places] + 1e-9, traps.potentials[places]
        drift = DrivenNetwork.at(level, network, self.dilute).solve(team, gauge, start)
        return _held(drift, traps.weights[places])


def _held(drift: Drift, weights: Floats) -> tuple[Floats, Census]:
    states, (filled, empty) = (
        drift.driven.network.states,
        drift.driven.occupations(drift.potentials),
    )
    census = np.array([states.energies, weights, weights * filled])
    return contents(states, weights, filled, filled * empty * drift.responses), census


def driving_share(sample: Supercell, drift: Drift) -> float:
    """A network may hold just the part of the force that can drive a current."""
    held, force = drift.driven.tilt, np.asarray(sample.medium.force)
    return float((held / np.linalg.norm(held)) @ (force / np.linalg.norm(force)))


def drift_sums(
    sample: Supercell, drift: Drift, weights: Floats, axis: EnergyAxis | None
) -> SteadySums:
    """`weights` are the states' in the count of the carriers."""
    current, network = drift.current(), drift.driven.network
    held, census = _held(drift, weights)
    sums = SteadySums(
        flux=current.flux * driving_share(sample, drift),
        current_path=np.array([current.transport_energy, current.far_share]),
        current_slope=np.array(current.slope),
        driven_filling=held,
        doubt=np.array(network.states.residual) if sample.theory.tolerance else None,
    )
    return sums.with_states(axis, census).with_heat(axis, current.heat)


def site_surplus(sample: Supercell, landscape: Landscape, level: float, plants: bool) -> Floats:
    """The carriers that the uncoupled sites would count in equilibrium, less their mean."""
    energies, frame, table = drawn_energies(sample), sample.medium.frame, table_of(sample)

    def counted(scores: Floats) -> Floats:
        filled = np.exp(log_filled((level - frame.shifted(energies.of_scores(scores))) / frame.kT))
        return filled * natural_share(scores) if plants else filled

    mean = counted(table.scores) @ table.shares
    return np.array(counted(energies.scores(landscape, sample.region)).mean() - mean)
