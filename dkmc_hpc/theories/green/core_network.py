"""The walk on site and energy, as a network with one state a site that also holds in time.

With the chance pi_mn that core n is the next after m, and the mean time T_m until then,

    k_mn = pi_mn / T_m

The first two moments of the way are kept too, so the network has the walk's steady drift and D.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.theories.green.cores import Cores
from dkmc_hpc.theories.network import DenseNetwork, Landing, Levels


@dataclass(frozen=True, eq=False)
class CoreNetwork(DenseNetwork):
    """Its `steps` are between the states' places, and a hop may also wind round the supercell.

    windings  [axis, from, to]: the rate times the mean winding, even on the way to the same state
    squares   [pair of axes, state]: the sum of the rates times the mean product of two windings
    """

    windings: Floats
    squares: Floats

    @cached_property
    def flows(self) -> Floats:
        return self.rates * self.steps + self.windings

    @cached_property
    def spreading(self) -> Floats:
        pairs, steps = zip(*np.triu_indices(len(self.steps)), strict=True), self.steps
        return self.squares + [
            self.leaving(self.flows[i], steps[j]) + self.leaving(self.windings[j], steps[i])
            for i, j in pairs
        ]

    @cached_property
    def far(self) -> Flags:
        """None is cut short by the supercell."""
        return np.zeros(self.rates.shape, bool)


def core_network(cores: Cores, medium: Medium, centres: Floats, shares: Floats) -> CoreNetwork:
    """Collective. Carriers start on the sites in these `shares`. All are in the walk's order."""
    walk, sites = cores.walk, len(shares)
    places = (walk.places - walk.places.min(axis=0)).T
    # The start is one more source, and so is the start times each coordinate of its place.
    released, at_home = cores.released(shares)
    starts = released * np.tile(np.vstack((np.ones(sites), places)), len(walk.centres)).T
    count = sites + starts.shape[1]
    visits, chances = np.empty((len(starts), count), cores.precision), np.empty((count, sites))
    for own in cores.groups(np.arange(count)):
        emitted = cores.of_sites(cores.emitted, own[own < sites])
        first = np.hstack((emitted, starts[:, own[own >= sites] - sites]), dtype=cores.precision)
        visits[:, own[0] : own[-1] + 1], chances[own] = cores.visits(first)
    times, windings, squares = (
        cores.times(visits),
        _windings(cores, visits),
        _squares(cores, visits),
    )
    moments = chances[sites:], windings[:, sites:], squares[:, sites]
    landing = _landing(places, shares, at_home, *moments, float(times[sites]))

    times, energies = times[:sites], cores.levels(times[:sites])
    rates, windings = (each[..., :sites, :] / times[:, None] for each in (chances, windings))
    if walk.steady is None:
        # Rounding must leave no drift.
        ratios = np.exp((energies[:, None] - energies) / walk.spectrum.kT)
        rates, windings = (rates + rates.T * ratios) / 2, (windings - windings.mT * ratios) / 2
    np.fill_diagonal(rates, 0)
    levels, offsets = walk.spectrum.cell.levels, walk.spectrum.cell.offsets
    residual, at_rest = max(walk.residual, cores.under_way), replace(medium, force=None)
    states = Levels(at_rest, energies - offsets, cores.iprs, levels - offsets, centres, residual)
    moves = rates, places[:, None] - places[..., None], windings, squares[:, :sites] / times
    return CoreNetwork(states, *moves, force=medium.force, exact_balance=False, landing=landing)


def _windings(cores: Cores, visits: Floats) -> Floats:
    """[axis, source, core]: the chance of that way, times its mean winding."""
    walk, sites = cores.walk, len(cores.meetings)
    found = np.empty((len(walk.windings), visits.shape[1], sites))
    for own in cores.groups(np.arange(sites)):
        span = slice(own[0], own[-1] + 1)
        fates: Floats
        if walk.steady is None:
            # The ways into a core are those out of it, reversed.
            fates = visits[:, span] * cores.meetings[own] / walk.throughput.reshape(-1, 1)
        else:
            fates = cores.fates(cores.of_sites(cores.ends, own))
        fates = fates.astype(cores.precision)
        for axis, each in enumerate(walk.windings):
            found[axis, :, span] = visits.T @ each.times(fates, True)
    return found


def _squares(cores: Cores, visits: Floats) -> Floats:
    """[pair of axes, source]: each flight's own windings, and those times all that follow."""
    walk = cores.walk
    means = np.hstack([each.times(np.ones((len(visits), 1)), True) for each in walk.windings])
    ahead = cores.fates(cores.on_sites.times(means, True))
    later = np.array([each.times(ahead, True).T for each in walk.windings])
    i, j = np.triu_indices(len(later))
    return np.asarray(
        (walk.squares + later[i, j] + later[j, i]).astype(visits.dtype) @ visits, float
    )


def _landing(
    places: Floats,
    shares: Floats,
    at_home: Floats,
    chances: Floats,
    windings: Floats,
    squares: Floats,
    delay: float,
) -> Landing:
    """`chances` and `windings` are those of the start, and then of it times each coordinate.

    The way from a start on m to the core n is r_n - r_m plus its winding.
    """
    i, j = np.triu_indices(len(places))
    without_end = windings[:, 0] - chances[1:]
    displacements = chances[0] * places + without_end
    from_start = windings[:, 1:].sum(axis=2)
    products = (
        squares + (places[i] * places[j]) @ (shares - at_home) - (from_start + from_start.T)[i, j]
    )
    products += (displacements[i] * places[j] + without_end[j] * places[i]).sum(axis=1)
    populations = chances[0] + at_home
    return Landing(populations / populations.sum(), displacements, products, delay)
