"""The steady walk on site and energy, as an ordinary network with one state a site.

    k_mn = (the steady flux of the flights from m to n) / (the share of the time that is m's)

These rates give dilute carriers the walk's own drift. As the field vanishes they become the probes'
network, so carriers that exclude one another do so as at zero field. They hold in the steady state
alone, since each site keeps the spread of energies that it has there.

A site next to a trap spends most of its time in the trap's tail, and must not count as a second
trap. So time belongs to the site whose core the carrier met last. It meets a core when a flight
begins and ends on that site, at an energy a little below its level.
"""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Region
from dkmc_hpc.theories.green.energy_walk import SteadyWalk
from dkmc_hpc.theories.network import DenseNetwork, Levels
from dkmc_hpc.units import HBAR

# In meV: a core reaches this far below its site's level.
CORE_DEPTH = 100.0
# To follow the walk from core to core, its bins are summed into those below, on and above a core.
GROUPS, CORE = 3, 1
# A pair that conducts this many times better than the whole supercell is a short circuit, and is
# held to that, lest rounding hide the current beside it.
SHORT_CIRCUIT = 1e7


def network_of(steady: SteadyWalk, medium: Medium, region: Region) -> DenseNetwork:
    """Its states are in the order of the region's sites."""
    walk, cell = steady.walk, steady.walk.cell
    shares, weights, iprs = _time_by_core(steady)
    energies = -walk.kT * (np.log(weights) + walk.log_scale) - cell.offsets

    most = SHORT_CIRCUIT * abs(steady.drift) * max(walk.kT / cell.tilt.drop, 1)
    to_and_fro = np.minimum(steady.between, steady.between.T)
    fluxes = steady.between / np.maximum(to_and_fro / (most or np.inf), 1)
    steps = cell.steps + cell.tilt.period[:, None, None] * (steady.further / fluxes.clip(1e-300))
    rates = fluxes / (HBAR * shares[:, None])

    order, sites = cell.of_given_sites, cell.flat.in_given_order(cell.flat.levels)
    states = Levels(medium, energies[order], iprs[order], sites, region.positions, steady.residual)
    rates, steps = rates[order[:, None], order], steps[:, order[:, None], order]
    return DenseNetwork(states, rates, steps, force=cell.tilt.pull, exact_balance=False)


def _time_by_core(steady: SteadyWalk) -> tuple[Floats, Floats, Floats]:
    """Each core's share of the time; the same in the thermal state, which is its Boltzmann weight;
    and the flights from the core for each that ends on its site, which counts a state's sites."""
    from scipy.linalg import lu_factor, lu_solve

    walk, excess = steady.walk, steady.excess
    sites, half = excess.shape[1], np.diff(walk.centres)[0] / 2
    edges = walk.cell.levels + half - np.array([[max(CORE_DEPTH, 2 * half)], [0]])
    kinds = (walk.centres[:, None, None] > edges).sum(axis=1)
    members = 1.0 * (kinds.T[..., None] == np.arange(GROUPS))

    def by_group(values: Floats) -> Floats:
        return np.asarray(np.einsum("bs,sbg->sg", values, members))

    # Each bin is weighted by its steady flux, so the groups have the walk's own steady state.
    arriving = (excess * walk.stays + walk.flights.arrivals(excess)) / walk.throughput
    scatter = (members * arriving.T[..., None]).mT @ walk.scatterings @ members
    scatter /= scatter.sum(axis=2, keepdims=True).clip(1e-300)
    groups = (kinds + GROUPS * np.arange(sites)).astype(np.int32)
    flights = walk.flights.between_groups(excess, groups, GROUPS * sites)
    stays, own = by_group(excess * walk.stays), np.diag_indices(GROUPS * sites)
    departures = (flights.sum(axis=1).reshape(stays.shape) + stays).clip(1e-300)
    meetings = stays[:, CORE].copy()
    stays[:, CORE] = 0
    flights[own] += stays.ravel()
    flights /= departures.reshape(-1, 1)

    # From one arrival to the next. The diagonal is a sum of all that leaves, so no digits are lost.
    matrix = (-scatter @ flights.reshape(sites, GROUPS, -1)).reshape(flights.shape)
    del flights
    matrix[own] = 0
    leaving = (scatter[..., CORE] * (meetings / departures[:, CORE])[:, None]).ravel()
    leaving -= matrix.sum(axis=1)
    matrix[own] = np.where(leaving > 0, leaving, 1)
    times = np.einsum("sag,sg->sa", scatter, by_group(excess * walk.dwell) / departures)
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    time = lu_solve(factors, times.ravel(), trans=1, check_finite=False)[CORE::GROUPS]
    thermal, through = (by_group(each)[:, CORE] for each in (walk.stays, walk.throughput))
    iprs = (through / thermal.clip(1e-300)).clip(1, sites)
    return (meetings * time).clip(1e-300), (thermal * time).clip(1e-300), iprs
