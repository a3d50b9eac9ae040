"""The walk on site and energy, as a network with one state a site.

A carrier meets a site's core when a flight begins and ends on that site, at an energy a little below
its level. Follow the walk from a core until it meets any core. With the chance pi_mn, the mean time
T_m and the mean step, the rates k_mn = pi_mn / T_m give the walk's own steady drift.

Such a flight is its own reverse, so these rates obey detailed balance, and carriers that exclude one
another stay at rest without a field. A site next to a trap seldom has such a flight at the trap's
energy, so the weights count each trap once.

The walk is first summed over groups of bins, each weighted by its steady occupation. That leaves the
drift of dilute carriers as it is, whatever the groups.
"""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Region
from dkmc_hpc.theories.green.energy_walk import SteadyWalk
from dkmc_hpc.theories.green.ordered_cell import CLOSED
from dkmc_hpc.theories.network import DenseNetwork, Levels
from dkmc_hpc.units import HBAR

# In meV: a core reaches this far below its site's level. The groups lie below, on and above it.
CORE_DEPTH = 100.0
GROUPS, CORE = 3, 1


def core_network(steady: SteadyWalk, medium: Medium, region: Region) -> DenseNetwork:
    """Its states are in the order of the region's sites."""
    walk, cell = steady.walk, steady.walk.cell
    rates, steps, weights, iprs = _core_hops(steady)
    energies = -walk.kT * (np.log(weights.clip(1e-300)) + walk.log_scale) - cell.offsets
    order = cell.of_given_sites
    sites = cell.flat.in_given_order(cell.flat.levels)
    states = Levels(medium, energies[order], iprs[order], sites, region.positions, steady.residual)
    rates, steps = rates[order[:, None], order], steps[:, order[:, None], order]
    return DenseNetwork(states, rates, steps, force=cell.tilt.pull, exact_balance=False)


def _core_hops(steady: SteadyWalk) -> tuple[Floats, Floats, Floats, Floats]:
    """The rates in 1/fs and the steps as [axis, from, to]; each state's Boltzmann weight, in the
    unit of the walk's fluxes; and the number of sites over which its time is spread."""
    from scipy.linalg import lu_factor, lu_solve

    walk, excess = steady.walk, steady.excess
    cell, sites = walk.cell, len(walk.cell.levels)
    half = np.diff(walk.centres)[0] / 2
    edges = cell.levels + np.array([[-max(CORE_DEPTH, 2 * half)], [0]]) + half
    kinds = (walk.centres[:, None, None] > edges).sum(axis=1)
    members = (kinds[..., None] == np.arange(GROUPS)).astype(float)

    def by_group(values: Floats) -> Floats:
        return np.einsum("bs,bsg->sg", values, members)

    groups = (kinds + GROUPS * np.arange(sites)).astype(np.int32)
    offsets = np.moveaxis(cell.places - cell.places[:, None], -1, 0)
    nearest = np.rint(np.tensordot(cell.tilt.crossings, walk.steps - offsets, 1))
    flights, further = walk.flights.between_groups(
        excess, walk.scales, groups, np.ascontiguousarray(nearest.T, np.int32), GROUPS * sites
    )
    places = _places(steady, flights)
    windings = walk.steps - np.moveaxis(places - places[:, None], -1, 0)
    windings[np.abs(windings) < CLOSED] = 0

    # Each row becomes the chances of a flight, and then of the scattering that follows it.
    stays = by_group(excess * walk.stays)
    departures = (flights.sum(axis=1) + stays.ravel()).clip(1e-300)
    arrivals = excess * walk.stays + walk.flights.arrivals(excess, walk.scales)[0]
    by_site = members.transpose(1, 0, 2)
    weighted = by_site * (arrivals / walk.throughput).T[..., None]
    scatter = weighted.mT @ walk.scatterings @ by_site
    scatter /= scatter.sum(axis=2, keepdims=True).clip(1e-300)
    flights /= departures[:, None]
    further /= departures[:, None]
    stays /= departures.reshape(sites, GROUPS)
    times = by_group(excess * walk.dwell) / departures.reshape(sites, GROUPS)
    meetings, own = stays[:, CORE].copy(), np.arange(sites)
    stays[:, CORE] = 0

    def scattered(arriving: Floats) -> Floats:
        """Times the matrix of all scatterings, from the left."""
        return (scatter @ arriving.reshape(sites, GROUPS, -1)).reshape(GROUPS * sites, -1)

    # With states taken on arrival, a step is a scattering and then a flight.
    diagonal = np.arange(len(flights))
    flights[diagonal, diagonal] += stays.ravel()
    matrix = scattered(flights)
    ending = scatter[..., CORE] * meetings[:, None]
    matrix[diagonal, diagonal] = 0
    leaving = matrix.sum(axis=1) + ending.ravel()
    np.negative(matrix, out=matrix)
    matrix[diagonal, diagonal] = np.where(leaving > 0, leaving, 1)
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    ends, starts = np.zeros((2, sites, sites, GROUPS))
    ends[own, own], starts[own, own, CORE] = ending, 1
    fates = lu_solve(factors, ends.reshape(sites, -1).T, 1, True, False)
    visits = lu_solve(factors, starts.reshape(sites, -1).T, 0, True, False)
    visits = (scatter.mT @ visits.reshape(sites, GROUPS, sites)).reshape(-1, sites).T

    chances, spent = fates[CORE::GROUPS].clip(0), (visits * times.ravel()).clip(0)
    spent = spent.reshape(sites, sites, GROUPS).sum(axis=2)
    time = spent.sum(axis=1).clip(1e-300)
    steps = np.moveaxis(places - places[:, None], -1, 0).copy()
    by_sites = flights.reshape(sites, GROUPS, sites, GROUPS)
    for step, winding, length in zip(steps, windings, cell.tilt.period, strict=True):
        moves = (by_sites * winding[:, None, :, None]).reshape(flights.shape) + length * further
        step += visits @ (moves @ fates) / chances.clip(1e-300)
    weights = by_group(walk.stays)[:, CORE] * time
    iprs = 1 / ((spent / time[:, None]) ** 2).sum(axis=1).clip(1 / sites)
    return chances / (HBAR * time[:, None]), steps, weights, iprs


def _places(steady: SteadyWalk, flights: Floats) -> Floats:
    """The sites' places along the busiest bonds. Only flights that lead round the supercell then
    add to a step, and those to and fro beside a trap cost no digits."""
    cell = steady.walk.cell
    sites = len(cell.levels)
    between = flights.reshape(sites, GROUPS, sites, GROUPS).sum(axis=(1, 3))
    costs = -np.minimum(between, between.T)[tuple(cell.bonds.T)]
    return np.asarray(cell.flat.gauge(costs)[0][cell.order])
