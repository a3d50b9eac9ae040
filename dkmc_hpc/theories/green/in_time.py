"""The walk on site and energy, as a network with one state a site that also holds in time.

With the chance pi_mn that the core of site n is the next after that of m, and the mean time T_m
until then,

    k_mn = pi_mn / T_m

The first two moments of the way are kept too, so the network has the walk's steady drift and D.

A site's core is a window of energies about its level. A carrier meets it when a flight or a
scattering both begins and ends in that window, and then goes on as steady carriers do. A meeting is
its own reverse, so the fluxes between cores keep their balance, however few flights are followed.
A site next to a trap has no core at the trap's energy, so each trap counts once.

A flight's step is the difference of its sites' places, plus its winding round the supercell. The
places follow the busiest bonds, so the flights to and fro beside a trap wind nowhere, and cost no
digits. States are numbered as [bin, site].
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dkmc_hpc.arrays import Complexes, Flags, Floats, Ints
from dkmc_hpc.kernels import energy_walk
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.team import Team, as_needed
from dkmc_hpc.theories.green.energy_walk import Bins, EnergyWalk, SteadyWalk, relaxed_starts
from dkmc_hpc.theories.green.ordered_cell import CLOSED, DENSE_VELOCITY, OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum
from dkmc_hpc.theories.green.tilted_cell import TiltedCell
from dkmc_hpc.theories.network import DenseNetwork, Landing, Levels
from dkmc_hpc.units import HBAR

# In kT: with levels further apart, the chance to leave the lowest would underflow single precision.
SINGLE_PRECISION_RANGE = 55
# A block of flights is left out below this share of the tolerance, both of the steady current and
# of what leaves one site at the start.
NEGLIGIBLE_BLOCK = 0.02

# A core has the bins that come within this share of a mean phonon energy of its site's level, but
# within these meV. Chosen against the whole walk; see "In time" in docs/validation.md.
CORE_REACH, CORE_REACHES = 0.2, (12.0, 50.0)
# Where coupling puts over this share of a site's spectrum below its core, the core moves down.
LOWEST_SHARE = 0.02
# In fs. The walk keeps a carrier far down its sideband for much longer than a bath takes to relax,
# so one that starts there is put into its own core at the rate of one in this time.
RELAXATION_TIME = 30.0
# The walk is followed until this share of the tolerance is still under way, or for so many flights.
UNDER_WAY, MOST_FLIGHTS = 0.02, 200
# The share that is lost at each scattering, lest a bin that leads nowhere hold a carrier for ever.
LEAK = 1e-7
# So many cores are followed at once.
CORES_AT_ONCE = 128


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


class Cores:
    """Its methods take and give a row for each state of the walk, and a column for each source.

    emitted    [bin, site]: the flights that leave a site for each meeting with its core
    meetings   their thermal flux, by site
    ends       [bin, site]: the chance that a carrier which arrives there next meets that core
    flights    the most that had to be followed, and `under_way` the share that was then left
    """

    def __init__(self, walk: UnwrappedWalk, tolerance: float, team: Team) -> None:
        self.walk, self._tolerance, self._team = walk, tolerance, team
        self.flights, self.under_way, self.precision = 0, 0.0, walk.flights.values.dtype
        throughput, (bins, sites), inside = walk.throughput.T, walk.throughput.shape, _windows(walk)
        in_core = walk.scatterings * (inside[:, None] & inside[..., None])
        scatter = (walk.scatterings - in_core) * ((1 - LEAK) / throughput[..., None])
        stays = walk.stays.T / throughput
        self._stays, self._met = stays * ~inside, stays * inside
        self._leaving = (1 - stays).T.clip(0).ravel().astype(self.precision)
        # Its rows dominate, so no pivots are exchanged, and small chances keep their digits.
        again = np.linalg.inv((np.eye(bins) - scatter * self._stays[:, None]).mT).mT
        # [site, bin of arrival, bin of a flight]
        self._onward = again @ scatter
        ends = again @ (in_core.sum(axis=2) / throughput)[..., None]
        self.ends = (ends + self._onward @ self._met[..., None])[..., 0].T
        where = np.column_stack((np.arange(sites), np.arange(sites), np.full((sites, 2), bins)))
        values = np.ascontiguousarray(self._onward.mT, self.precision)
        self.on_sites = Blocks(values, where.astype(np.int32), sites)

        def emitted(departing: Floats, arriving: Floats) -> tuple[Floats, Floats]:
            stayed = (departing * walk.stays).T * inside
            scattered = (arriving.T[:, None] @ in_core)[:, 0]
            flux = (stayed + scattered).sum(axis=1).clip(1e-300)
            return (scattered + (stayed[:, None] @ self._onward)[:, 0]).T / flux, flux

        self.emitted, self.meetings = emitted(*np.ones((2, bins, sites)))
        if walk.steady is not None:
            self.emitted = emitted(*(each.clip(1e-200) for each in walk.steady))[0]

    @staticmethod
    def groups(sites: Ints) -> list[Ints]:
        return np.array_split(sites, -(-len(sites) // CORES_AT_ONCE))

    def of_sites(self, values: Floats, sites: Ints) -> Floats:
        """A column for each of these sites, with its values[bin, site] alone."""
        found = np.zeros((*values.shape, len(sites)), self.precision)
        found[:, sites, np.arange(len(sites))] = values[:, sites]
        return found.reshape(values.size, -1)

    def released(self, shares: Floats) -> tuple[Floats, Floats]:
        """For carriers that start on the sites in these shares: the flights from their own site, as
        one column; and by site, those that meet its core before they ever leave it."""
        waits = HBAR * self.walk.dwell / self.walk.throughput
        starts = (self.walk.starts * shares / (1 + waits / RELAXATION_TIME)).T
        flights = starts + ((starts * self._stays)[:, None] @ self._onward)[:, 0]
        return flights.T.reshape(-1, 1), shares + (flights * self._met - starts).sum(axis=1)

    def visits(self, first: Floats) -> tuple[Floats, Floats]:
        """Collective. These `first` flights and all that follow until a core is met; and the
        meetings away from the first site or on a return to it, as [column, site]."""
        total = np.array(first, self.precision)
        all_arrivals = arrivals = self.walk.flights.times(total)
        sent = np.ones_like(self._leaving) @ arrivals + np.finfo(self.precision).tiny
        for count in range(1, MOST_FLIGHTS + 1):
            self._team.share(None)
            total += (latest := self.on_sites.times(arrivals))
            left = float(np.max(self._leaving @ latest / sent))
            if left < UNDER_WAY * self._tolerance or count == MOST_FLIGHTS:
                break
            all_arrivals += (arrivals := self.walk.flights.times(latest))
        self.flights, self.under_way = max(self.flights, count), max(self.under_way, left)
        by_site = all_arrivals.reshape(*self.ends.shape, -1)
        return total, np.einsum("bsc,bs->cs", by_site, self.ends)

    def fates(self, values: Floats) -> Floats:
        """Collective. For a carrier that arrives in each state, the sum of these values over that
        arrival and its later ones, until a core is met."""
        latest = total = np.array(values, self.precision)
        for _ in range(self.flights - 1):
            self._team.share(None)
            total += (latest := self.on_sites.times(self.walk.flights.times(latest, True), True))
        return total

    def times(self, visits: Floats) -> Floats:
        """In fs, for each column."""
        waits = HBAR * (self.walk.dwell / self.walk.throughput).ravel()
        return np.asarray(np.einsum("s,sc->c", waits, visits).clip(1e-300))

    def levels(self, times: Floats) -> Floats:
        """Those whose Boltzmann factors are the cores' shares of the time, for these mean times."""
        spectrum = self.walk.spectrum
        weights = (self.meetings * times / HBAR).clip(1e-300)
        return np.asarray(-spectrum.kT * (np.log(weights) + spectrum.log_scale))

    @property
    def iprs(self) -> Floats:
        """The flights from each core for each that ends on its site."""
        walk, inside = self.walk, _windows(self.walk).T
        stays, all_flights = ((each * inside).sum(axis=0) for each in (walk.stays, walk.throughput))
        return np.asarray((all_flights / stays.clip(1e-300)).clip(1, len(stays)))


def _windows(walk: UnwrappedWalk) -> Flags:
    """[site, bin]"""
    centres, spectrum = walk.centres, walk.spectrum
    spectra = walk.dwell * np.exp((centres[:, None] - centres[-1]) / spectrum.kT)
    lowest = centres[(spectra.cumsum(axis=0) < LOWEST_SHARE * spectra.sum(axis=0)).sum(axis=0)]
    reach = np.clip(CORE_REACH * spectrum.baths[0].frame.mean_phonon_energy, *CORE_REACHES)
    middles = np.minimum(spectrum.cell.levels, lowest + reach)
    return np.asarray(np.abs(centres - middles[:, None]) < reach + np.diff(centres)[0] / 2)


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
