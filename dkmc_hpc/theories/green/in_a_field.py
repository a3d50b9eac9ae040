"""A supercell in a field, from its Hamiltonian to the network of its steady walk.

The tolerance sets a first grid of energies and a first width of the bins. Each is then measured on
the supercell itself, and made finer until its error is within the tolerance.

The steady walk on site and energy then becomes an ordinary network, with one state a site:

    k_mn = (the steady flux of the flights from m to n) / (the share of the time that is m's)

These rates give dilute carriers the walk's own drift. As the field vanishes they become the probes'
network, so carriers that exclude one another do so as at zero field. They hold in the steady state
alone, since each site keeps the spread of energies that it has there.

A site next to a trap spends most of its time in the trap's tail, and must not count as a second
trap. So time belongs to the site whose core the carrier met last. It meets a core when a flight
begins and ends on that site, at an energy a little below its level.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Region
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.energy_walk import (
    SCATTERING_STEP,
    SteadyWalk,
    first_bins,
    steady_walk,
    walk_of,
)
from dkmc_hpc.theories.green.lone_site import LoneSite
from dkmc_hpc.theories.green.ordered_cell import HEADROOM, OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum, of_lone_sites, resolution, settled
from dkmc_hpc.theories.green.tilted_cell import Ladder, Tilt, TiltedCell, TiltedGrid
from dkmc_hpc.theories.network import DenseNetwork, Levels
from dkmc_hpc.units import HBAR

# The grid's step is at most the drop across the supercell. So a weaker field is solved as one whose
# drop is this many kT times the tolerance, where the response is still linear.
LEAST_DROP = 10
# Bins are halved at most so often, and only while the walk then takes under so many bytes and the
# last halving has left under this share of the error.
MOST_HALVINGS, MOST_HALVED_BYTES, LEAST_GAIN = 3, 1.5 * 2**30, 0.9
# Bins err by under this share of the change from doubling them, since the error grows at least as
# their width to the power 1.6.
BIN_ERROR = 0.5
# The factor by which their first guess favours the highest energies over the lowest.
TOO_HOT = 30
# A field spreads each line over the layers around it, and heats carriers. In drops across a layer:
# how far the fine energies reach beyond the lines, and the whole grid beyond its usual top.
LINE_SPREAD, HEATING = 2, 3
# The rows of the fine energies go on for this many layers beyond those that count.
MARGIN = 3
# In kT: Boltzmann factors judge the grid only down to this far below the lowest line. Further down
# they would magnify the tails of states that lie downhill, which few carriers are in.
FLOOR = 2

# In meV: a core reaches this far below its site's level.
CORE_DEPTH = 100.0
# To follow the walk from core to core, its bins are summed into those below, on and above a core.
GROUPS, CORE = 3, 1
# A pair that conducts this many times better than the whole supercell is a short circuit, and is
# held to that, lest rounding hide the current beside it.
SHORT_CIRCUIT = 1e7


def least_drop(kT: float, tolerance: float) -> float:
    return LEAST_DROP * tolerance * kT


def tilted_spectrum(
    flat: OrderedCell,
    vectors: Floats,
    force: Floats,
    baths: Sequence[LoneSite],
    ceiling: float,
    tolerance: float,
    team: Team,
) -> Spectrum[TiltedCell]:
    """Collective. Without the field, lines would be resolved up to the `ceiling`."""
    kT, tilt = baths[0].frame.kT, Tilt.of(flat, vectors, force)
    across, tilt = force - tilt.pull, tilt.at_least(least_drop(kT, tolerance))
    # Where the layers' potentials are whole bins apart, a flight's ends have one pair of bins.
    cell = TiltedCell.of(flat, tilt, across, max(round(tilt.drop / first_bins(kT, tolerance)), 1))
    depth, fine, coarse = resolution(baths, tolerance)
    coarse = cell.unit / math.ceil(cell.unit / min(coarse, SCATTERING_STEP * kT))
    fall, shifts = tilt.drop / cell.layer_count, cell.levels - flat.levels[cell.order]
    low, high = flat.lines.min() + shifts.min(), flat.lines.max() + shifts.max()
    ladder = Ladder(
        bottom=low - depth,
        top=high + min(HEADROOM * kT + HEATING * fall, max(depth, HEADROOM * kT)),
        lines=(low - LINE_SPREAD * fall, min(ceiling + shifts.max(), high) + LINE_SPREAD * fall),
        margin=MARGIN * fall,
        coarse=coarse,
        ratio=math.ceil(coarse / fine),
    )
    grid = TiltedGrid.of(ladder, low - FLOOR * kT)
    return settled(of_lone_sites(cell, baths, grid), tolerance, team)


def settled_walk(spectrum: Spectrum[TiltedCell], tolerance: float, team: Team) -> SteadyWalk:
    """Collective. Its residual is the largest of all the errors that were measured."""
    unit, width = spectrum.cell.unit, first_bins(spectrum.kT, tolerance)
    width = unit if unit > 2 / 3 * width else width
    narrowest, error = width / 2**MOST_HALVINGS, math.inf
    while True:
        walk = walk_of(spectrum, width, tolerance, team)
        steady = steady_walk(walk, tolerance, team)
        # Wider bins start too hot, so that a search which stalls shows in the error too.
        guess = steady.excess[::2] * np.geomspace(1, TOO_HOT, len(walk.centres))[::2, None]
        rough = steady_walk(walk.with_wider_bins(), tolerance, team, guess).drift
        before, error = error, BIN_ERROR * abs(rough - steady.drift) / (abs(steady.drift) + 1e-300)
        halved_bytes = 2 * walk.blocks.nbytes + 16 * walk.scatterings.nbytes
        can_halve = width > narrowest and halved_bytes <= MOST_HALVED_BYTES
        if not (can_halve and tolerance < error < LEAST_GAIN * before):
            errors = error, steady.residual, spectrum.residual, float(walk.was_cut)
            return replace(steady, residual=float(np.max(errors)))
        width /= 2
        del walk, steady  # The next walk needs their memory.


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
