"""The walk on site and energy as a chain of chances, with the way that each flight goes.

A flight's step is the difference of its sites' places, plus its winding round the supercell. The
places follow the busiest bonds, so the flights to and fro beside a trap wind nowhere, and cost no
digits. States are numbered as [bin, site].
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dkmc_hpc.arrays import Complexes, Flags, Floats, Ints
from dkmc_hpc.kernels import energy_walk
from dkmc_hpc.team import Team, as_needed
from dkmc_hpc.theories.green.bins import Bins, relaxed_starts
from dkmc_hpc.theories.green.energy_walk import EnergyWalk, SteadyWalk
from dkmc_hpc.theories.green.ordered_cell import CLOSED, DENSE_VELOCITY, OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum
from dkmc_hpc.theories.green.tilted_cell import TiltedCell

# In kT: with levels further apart, the chance to leave the lowest would underflow single precision.
SINGLE_PRECISION_RANGE = 55
# A block of flights is left out below this share of the tolerance, both of the steady current and
# of what leaves one site at the start.
NEGLIGIBLE_BLOCK = 0.02


@dataclass(frozen=True, eq=False)
class Blocks:
    """A matrix [to, from] of dense blocks, as `kernels.energy_walk.add_products` has them."""

    values: Floats
    places: Ints
    apart: int = 1

    def times(self, columns: Floats, backward: bool = False) -> Floats:
        columns = np.ascontiguousarray(columns, self.values.dtype)
        found = np.zeros_like(columns)
        energy_walk.add_products(self.values, self.places, self.apart, columns, found, backward)
        return found


@dataclass(frozen=True, eq=False)
class UnwrappedWalk:
    """Its sites are in its cell's order. Fluxes are [bin, site], as `EnergyWalk` has them.

    flights    the chances of those that lead away
    windings   for each axis, these times their mean winding
    squares    [pair of axes i <= j, state]: the sum of a state's chances times both windings
    starts     the chances of the bins, for a carrier that starts on each site
    residual   the estimated relative error of its numerics
    steady     in a field, the steady flux over the thermal one, where flights begin and end
    """

    spectrum: Spectrum[OrderedCell] | Spectrum[TiltedCell]
    places: Floats
    centres: Floats
    flights: Blocks
    windings: list[Blocks]
    squares: Floats
    throughput: Floats
    stays: Floats
    dwell: Floats
    scatterings: Floats
    starts: Floats
    residual: float
    steady: tuple[Floats, Floats] | None = None


def _precision(levels: Floats, kT: float) -> type[np.floating]:
    return np.float32 if np.ptp(levels) < SINGLE_PRECISION_RANGE * kT else np.float64


def walk_at_rest(spectrum: Spectrum[OrderedCell], width: float, team: Team) -> UnwrappedWalk:
    """Collective. Its bins are `width` meV wide.

    With V as in `green_conduction`, G V G is each path's amplitude times its winding. So a flight
    needs no nearest image, and the steady state is that of the probes.
    """
    cell, bins, kT = spectrum.cell, Bins(spectrum, width), spectrum.kT
    sites, d, count = len(cell.levels), cell.steps.shape[1], len(bins.centres)
    places, steps = cell.gauge(cell.bond_costs(-kT * np.log(spectrum.weights.clip(1e-300)), kT))
    crossings = [_crossings(cell, along) for along in steps.T]
    resolvent, diagonal = cell.resolvent(), spectrum.diagonal
    weights, widths = spectrum.grid.steps * bins.boltzmann, 2 * diagonal.imag

    chances = np.empty((1 + d, count, sites, sites), _precision(cell.levels, kT))
    sums, throughput = np.zeros((count, 1 + d * (d + 1) // 2, sites)), np.empty((count, sites))
    local, halves = np.empty_like(diagonal), np.empty((d, sites, sites), np.complex64)

    def of_bin(number: int) -> tuple[Floats, Floats, Floats, Complexes]:
        fluxes, stays = np.zeros((1 + d, sites, sites)), np.zeros(sites)
        for k in np.flatnonzero(own := bins.numbers == number):
            green = resolvent.whole(diagonal[k])
            local[k] = green.diagonal()
            stays += weights[k] * np.abs(widths[k] * local[k]) ** 2
            for half, (ends, bonds) in zip(halves, crossings, strict=True):
                beyond = (bonds @ green.view(float)).view(complex)
                np.matmul(_single(green[ends]).T, _single(beyond), out=half)
            energy_walk.add_flights(green, halves, widths[k], weights[k], fluxes, sums[number])
        fluxes[0] += fluxes[0].T
        fluxes[1:] -= fluxes[1:].mT
        through = np.maximum(fluxes[0].sum(axis=0) + stays, 1e-300)
        return (fluxes / through).astype(chances.dtype), through, sums[number], local[own]

    for k, found in enumerate(as_needed(team, of_bin, count)):
        chances[:, k], throughput[k], sums[k], local[bins.numbers == k] = found

    firsts = sites * np.arange(count)
    where = np.column_stack((firsts, firsts, np.full((count, 2), sites))).astype(np.int32)
    flights, *windings = (Blocks(each, where) for each in chances)
    squares = (sums[:, 1:] / throughput[:, None]).swapaxes(0, 1).reshape(-1, count * sites)
    on_sites = bins.stays(local), sums[:, 0], bins.scatterings(local, throughput)
    moves = flights, windings, squares, throughput
    starts = relaxed_starts(spectrum, bins.centres)
    return UnwrappedWalk(
        spectrum, places, bins.centres, *moves, *on_sites, starts, spectrum.residual
    )


def _single(amplitudes: Complexes) -> NDArray[np.complex64]:
    """Without those whose products would be subnormal, and slow."""
    found = amplitudes.astype(np.complex64, order="C")
    parts = found.view(np.float32)
    parts[np.abs(parts) < 1e-19] = 0
    return found


def _crossings(cell: OrderedCell, windings: Floats) -> tuple[Ints, Floats]:
    """Half of V: the sites at which bonds end that wind forward, and their rows."""
    from scipy.sparse import csr_array

    winds, sites = windings != 0, len(cell.levels)
    starts, ends = np.where(windings[winds, None] > 0, cell.bonds[winds], cell.bonds[winds, ::-1]).T
    used, rows = np.unique(ends, return_inverse=True)
    values = (cell.couplings * np.abs(windings))[winds]
    matrix = csr_array((values, (rows, starts)), (len(used), sites))
    return used, matrix.toarray() if matrix.nnz > DENSE_VELOCITY * len(used) * sites else matrix


def walk_in_a_field(
    spectrum: Spectrum[TiltedCell], steady: SteadyWalk, tolerance: float, with_windings: bool = True
) -> UnwrappedWalk:
    """Along the field its flights go between true images, and across it to the nearest."""
    walk, excess, places = steady.walk, steady.excess, steady.places
    starts = relaxed_starts(spectrum, walk.centres)
    kept = _used_blocks(steady, starts, NEGLIGIBLE_BLOCK * tolerance)
    cell, (near, near_bins, far, far_bins, copies) = walk.cell, walk.ends[kept].T
    sites, sizes = len(cell.levels), np.diff(cell.starts)
    first, second = _members(walk)[near][:, None, :], _members(walk)[far][:, :, None]
    onward, backward = walk.scales[kept].T[..., None, None] * walk.blocks[kept]
    onward /= walk.throughput[near_bins[:, None, None], first]
    backward /= walk.throughput[far_bins[:, None, None], second]
    if cell.tilt.obliqueness > CLOSED:
        onward *= walk.favours[0][second, first]
        backward *= walk.favours[1][second, first]
    precision = _precision(cell.levels, walk.kT)
    chances = np.concatenate((onward, backward.mT), dtype=precision, casting="same_kind")
    del onward, backward

    rows = far_bins * sites + cell.starts[far], near_bins * sites + cell.starts[near]
    where = np.column_stack((*rows, sizes[far], sizes[near]))
    flights = Blocks(chances, np.vstack((where, where[:, [1, 0, 3, 2]])).astype(np.int32))
    windings, squares = [], []
    if with_windings:
        further = copies[:, None, None] - cell.copies_crossed(cell.places)[first, second]
        ways = []
        for steps, own, length in zip(cell.steps, places.T, cell.tilt.period, strict=True):
            way = (steps - own + own[:, None])[first, second] + length * further
            way[np.abs(way) < CLOSED] = 0
            ways.append(np.concatenate((way, -way.mT), dtype=precision, casting="same_kind"))
        windings = [replace(flights, values=chances * way) for way in ways]
        for i, j in zip(*np.triu_indices(len(ways)), strict=True):
            both = replace(flights, values=windings[i].values * ways[j])
            squares.append(both.times(np.ones((excess.size, 1)), backward=True)[:, 0])

    arriving = (excess * walk.stays + walk.flights.arrivals(excess)) / walk.throughput
    moves = flights, windings, np.array(squares, float), walk.throughput
    on_sites = walk.stays, walk.dwell, walk.scatterings, starts
    state = steady.residual, (excess, arriving)
    return UnwrappedWalk(spectrum, places, walk.centres, *moves, *on_sites, *state)


def _members(walk: EnergyWalk) -> Ints:
    """[layer, place]: its sites. Those that only fill up a block have no flights."""
    starts = walk.cell.starts
    return np.asarray(
        np.minimum(starts[:-1, None] + np.arange(walk.blocks.shape[1]), starts[-1] - 1)
    )


def _used_blocks(steady: SteadyWalk, starts: Floats, least: float) -> Flags:
    """Each is kept or left out with its reverse, so the rest keep their balance."""
    walk, cell = steady.walk, steady.walk.cell
    near, near_bins, far, far_bins, copies = walk.ends.T
    # In a weak field, the flux each way is so much more than the net one.
    current = abs(steady.drift) * max(walk.kT / cell.tilt.drop, 1)
    hot = starts * (walk.leaving > 0) / walk.throughput
    hot /= (hot * walk.leaving).sum(axis=0).clip(1e-30)
    weights, members = hot + steady.excess / max(current, 1e-300), _members(walk)
    onward = np.vecdot(walk.blocks.sum(axis=1), weights[near_bins[:, None], members[near]])
    backward = np.vecdot(walk.blocks.sum(axis=2), weights[far_bins[:, None], members[far]])
    layers = far + copies * cell.layer_count - near
    return np.asarray((onward + backward * walk.scales[:, 1]) * (1 + layers**2) > least)
