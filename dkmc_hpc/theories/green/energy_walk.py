"""A carrier's walk on site and energy, which holds away from equilibrium.

It flies from site m to the site n where it next scatters, at a fixed total energy. There the bath
takes it from E to E'. In the thermal state, whose flux through a site is r_n(E) = exp(-E / kT)
Gamma_n A_nn, these steps have the fluxes

    flight      exp(-E / kT) Gamma_m |G_mn|^2 Gamma_n,  over the time hbar sum_n |G_mn|^2 / A_mm
    scattering  K_n(E, E') = a_n(E) W(|E - E'|) a_n(E'),  with W(w) = S(w) / sinh(w / 2 kT)

and a_n is such that K_n adds up to r_n. K is this package's own step; see docs/green.md. Both are
symmetric, and stay so when summed over bins of energy, so the thermal state is exactly at rest.
Every flux here is that of the thermal state, as [bin, site].
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats, Ints
from dkmc_hpc.kernels import energy_walk
from dkmc_hpc.kernels.energy_walk import FlightBlocks
from dkmc_hpc.kernels.layers import FlightSums
from dkmc_hpc.model.energies import log_filled
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.lone_site import LoneSite
from dkmc_hpc.theories.green.self_consistency import USUAL_TOLERANCE, Spectrum
from dkmc_hpc.theories.green.tilted_cell import TiltedCell, TiltedGrid

# In kT: the first width of the bins at the usual tolerance. It goes as the root of the tolerance.
BIN_WIDTH = 1.0
# In sites.
LARGE_SAMPLE = 600
# In kT: the step of the energies on which K is scaled.
SCATTERING_STEP = 0.5
# Sinkhorn's iteration ends when K adds up to r within this share, or after so many steps.
SCALED, MOST_SCALINGS = 3e-3, 200

# A flight is followed until it falls below this share of the tolerance, or passes so many sites.
NEGLIGIBLE_FLIGHTS, FURTHEST_SITES = 0.02, 6000
# The search for the steady state ends when two cycles have each changed the drift by less than this
# share of the tolerance, and the last no site's carriers by more than all of it; or after so many.
SETTLED, MOST_CYCLES = 0.1, 200
# A state is a tail of a site to which more of its flights lead than to its own. This many meV below
# its own level, that share of them is enough for a lower site. It is followed for 2 to the last
# power flights. These only speed the search.
TAIL_DEPTH, TAIL_SHARE, TAIL_JUMPS = 150.0, 0.05, 3
# Every site leaks at this rate, and is refilled, so that cut-off ones keep what they have.
LEAK = 1e-250


def first_bins(kT: float, tolerance: float) -> float:
    return BIN_WIDTH * kT * math.sqrt(tolerance / USUAL_TOLERANCE)


def bins_at_rest(kT: float, tolerance: float, sites: int) -> float:
    """Their width matters little without a field, and a large sample needs the memory."""
    return first_bins(kT, tolerance * (2 if sites > LARGE_SAMPLE else 1))


@dataclass(frozen=True, eq=False)
class Bins:
    """Of a spectrum's energies. They are `width` meV wide, and one begins at -`offset`."""

    spectrum: Spectrum[Any]
    width: float
    offset: float = 0.0

    @property
    def _parts(self) -> int:
        """Those of a bin on which K is scaled."""
        return math.ceil(self.width / (SCATTERING_STEP * self.spectrum.kT))

    @cached_property
    def _points(self) -> Ints:
        """The part that each energy is in, counted from -offset."""
        places = (self.spectrum.grid.energies + self.offset) / self.width * self._parts
        return np.floor(places + 1e-6).astype(int)

    @cached_property
    def numbers(self) -> Ints:
        """The bin of each energy."""
        return np.asarray(self._points // self._parts - self._points[0] // self._parts, np.int32)

    @cached_property
    def centres(self) -> Floats:
        numbers = self._points[0] // self._parts + np.arange(self.numbers[-1] + 1)
        return np.asarray((numbers + 0.5) * self.width - self.offset)

    @cached_property
    def boltzmann(self) -> Floats:
        """exp(-E / kT) / 2 pi, at each energy."""
        own = self.spectrum
        return np.asarray(np.exp(-own.grid.energies / own.kT - own.log_scale) / (2 * np.pi))

    def _summed(self, chances: Floats, numbers: Ints, count: int) -> Floats:
        """Of exp(-E / kT) Gamma times these."""
        found, own = np.zeros((count, chances.shape[1])), self.spectrum
        through = (own.grid.steps * self.boltzmann)[:, None] * (2 * own.diagonal.imag)
        np.add.at(found, numbers, through * chances)
        return found

    def stays(self, local: Complexes) -> Floats:
        """The flights that end where they began, from G_nn."""
        chances = 2 * self.spectrum.diagonal.imag * np.abs(local) ** 2
        return self._summed(chances, self.numbers, len(self.centres))

    def scatterings(self, local: Complexes, throughput: Floats) -> Floats:
        """K as [site, bin, bin]. It adds up to the `throughput` of the flights that were kept."""
        count, parts = len(self.centres), self._parts
        points = self._points - self._points[0] // parts * parts
        fluxes = self._summed((-2 * local.imag).clip(0), points, count * parts)
        by_bin = fluxes.T.reshape(-1, count, parts) + 1e-300
        by_bin *= throughput.T[..., None] / by_bin.sum(axis=2, keepdims=True)
        found = np.empty((len(by_bin), count, count))
        for number, bath in enumerate(self.spectrum.baths):
            if (own := self.spectrum.cell.site_baths == number).any():
                found[own] = _scatterings(bath, by_bin[own], self.width / parts)
        return found


def relaxed_starts(spectrum: Spectrum[Any], centres: Floats) -> Floats:
    """The chances of the bins, for a carrier that starts on each site with its bath relaxed."""
    above = (centres[1:] + centres[:-1])[:, None] / 2 - spectrum.cell.levels
    below = np.empty_like(above)
    for number, bath in enumerate(spectrum.baths):
        own = spectrum.cell.site_baths == number
        below[:, own] = bath.share_above(-above[:, own])
    return np.asarray(np.diff(below, axis=0, prepend=0, append=1).clip(0))


def _scatterings(bath: LoneSite, fluxes: Floats, step: float) -> Floats:
    """K as [site, bin, bin], from r as [site, bin, part of the bin]. Parts are `step` meV apart."""
    from scipy.linalg import toeplitz

    sites, bins, parts = fluxes.shape
    kernel, wanted = toeplitz(bath.exchanges(step, bins * parts)), fluxes.reshape(sites, -1)
    factors = np.sqrt(wanted)
    for _ in range(MOST_SCALINGS):
        misses = wanted / (factors * (factors @ kernel) + 1e-300)
        factors *= np.sqrt(misses)
        if np.max((wanted * np.abs(misses - 1)).sum(axis=1) / wanted.sum(axis=1)) < SCALED:
            break
    factors, found = factors.reshape(fluxes.shape), np.empty((sites, bins, bins))
    for row, own in enumerate(kernel.reshape(bins, parts, -1)):
        reached = (factors[:, row] @ own).reshape(fluxes.shape)
        found[:, row] = np.einsum("sbp,sbp->sb", reached, factors)
    # What the iteration leaves is put on the diagonal, so that no carrier is lost.
    wanted = fluxes.sum(axis=2)
    shrink = np.minimum(wanted / (found.sum(axis=2) + 1e-300), 1)
    found *= np.minimum(shrink[:, None], shrink[..., None])
    found[:, np.arange(bins), np.arange(bins)] += (wanted - found.sum(axis=2)).clip(0)
    return found


@dataclass(frozen=True, eq=False)
class EnergyWalk:
    """Fluxes are those of the thermal state, with energies counted from each layer's potential.

    log_scale     that by which all Boltzmann factors are divided
    blocks, ends  the flights to other sites or copies, as kernels.energy_walk has them
    stays         [bin, site]: the flights that end where they began
    dwell         [bin, site]: the carriers on all flights, which is hbar times flux times time
    scatterings   [site, bin, bin]: K
    centres       of the bins, in meV
    was_cut       whether some flights went further than they could be followed
    """

    cell: TiltedCell
    kT: float
    log_scale: float
    blocks: Floats
    ends: Ints
    stays: Floats
    dwell: Floats
    scatterings: Floats
    centres: Floats
    was_cut: bool

    @cached_property
    def scales(self) -> Floats:
        """[block, way]: a flight back starts from the far layer's potential."""
        cell, (near, _, far, _, copies) = self.cell, self.ends.T
        fall = (cell.fall_to(far + copies * cell.layer_count) - cell.falls[near]) * cell.unit
        return np.column_stack((np.ones(len(fall)), np.exp(-fall / self.kT)))

    @cached_property
    def favours(self) -> list[Floats]:
        """[way][far site, near site]. Any sideways force, which G cannot hold, favours the flights
        along it by 2 / (1 + exp(-work / kT)), which keeps their balance."""
        work = np.tensordot(self.cell.tilt.sideways / self.kT, self.cell.steps, 1)
        return [2 * np.exp(log_filled(sign * work)) for sign in (-1, 1)]

    @cached_property
    def flights(self) -> FlightBlocks:
        return FlightBlocks(self.blocks, self.ends, self.cell.starts, self.scales, *self.favours)

    @cached_property
    def leaving(self) -> Floats:
        """[bin, site]: the flux of the flights that lead away, which the reverse ones bring."""
        ways = self.scales[:, ::-1].copy(), *self.favours[::-1]
        reverse = FlightBlocks(self.blocks, self.ends, self.cell.starts, *ways)
        return reverse.arrivals(np.ones_like(self.stays))

    @cached_property
    def throughput(self) -> Floats:
        """r, but never zero."""
        return np.maximum(self.leaving + self.stays, 1e-300)

    @cached_property
    def owners(self) -> Ints:
        """[bin, site]: the site whose state it is, or in whose tail it lies."""
        (most, targets), levels = self.flights.busiest(len(self.centres)), self.cell.levels
        is_lower = levels[targets % len(levels)] < levels
        is_sunk = is_lower & (self.centres[:, None] < levels - TAIL_DEPTH)
        is_tail = most > self.stays * np.where(is_sunk, TAIL_SHARE, 1)
        ends = np.where(is_tail, targets, np.arange(most.size, dtype=np.int32).reshape(most.shape))
        # The far end of a tail can lead to a nearer part of it.
        for _ in range(TAIL_JUMPS):
            ends = ends.ravel()[ends]
        return ends % len(levels)

    def with_wider_bins(self) -> "EnergyWalk":
        """Twice as wide."""
        pairs, ends = np.arange(0, len(self.centres), 2), self.ends.copy()
        ends[:, [1, 3]] //= 2
        stays, dwell = (np.add.reduceat(each, pairs) for each in (self.stays, self.dwell))
        scatterings = np.add.reduceat(np.add.reduceat(self.scatterings, pairs, 1), pairs, 2)
        wider = replace(self, ends=ends, stays=stays, dwell=dwell, scatterings=scatterings)
        return replace(wider, centres=self.centres[pairs] + np.diff(self.centres)[0] / 2)


def walk_of(
    spectrum: Spectrum[TiltedCell], width: float, tolerance: float, team: Team
) -> EnergyWalk:
    """Collective. Its bins are `width` meV wide."""
    cell, grid = spectrum.cell, spectrum.grid
    assert isinstance(grid, TiltedGrid)
    bins = Bins(spectrum, width, grid.ladder.coarse / 2)
    blocks, ends, dwell, local, was_cut = _flights(
        spectrum, bins.boltzmann, bins.numbers, tolerance, team
    )
    scatterings = np.empty((len(cell.levels), len(dwell), len(dwell)))
    parts = blocks, ends, bins.stays(local), dwell, scatterings, bins.centres, was_cut
    walk = EnergyWalk(cell, spectrum.kT, spectrum.log_scale, *parts)
    scatterings[:] = bins.scatterings(local, walk.throughput)
    return walk


def _flights(
    spectrum: Spectrum[TiltedCell], boltzmann: Floats, bins: Ints, tolerance: float, team: Team
) -> tuple[Floats, Ints, Floats, Complexes, bool]:
    """Collective. The blocks, their ends, the dwell, G_nn, and whether any flight was cut."""
    cell, grid, diagonal = spectrum.cell, spectrum.grid, spectrum.diagonal
    layers, rows, local = cell.layers(), list(cell.rows(grid)), np.zeros_like(diagonal)
    longest = max(FURTHEST_SITES * cell.layer_count // len(cell.levels), 16)
    sums = FlightSums(layers, grid.steps, boltzmann, bins, NEGLIGIBLE_FLIGHTS * tolerance, longest)
    for row in rows:
        layers.sweep(diagonal, *row, local, sums, lambda: team.share(None))
    blocks, (near, apart, own_bins, far_bins) = sums.take()
    own = np.arange(blocks.shape[1])
    blocks[np.flatnonzero(apart == 0)[:, None], own, own] = 0
    copies, far = np.divmod(near + apart, cell.layer_count)
    ends = np.column_stack((near, own_bins, far, far_bins, copies)).astype(np.int32)
    return blocks, ends, np.asarray(sums.dwell), local, sums.were_cut


@dataclass(frozen=True, eq=False)
class SteadyWalk:
    """Of one carrier. Fluxes are in meV, which is hbar times a rate.

    excess    [bin, site]: the departures, over those of the thermal state
    between   [from, to]: the flux of the flights between the sites
    further   that times the copies of the supercell that they cross beyond the nearest image
    places    the sites', along the busiest bonds, so that flights to and fro cost no digits
    drift     the net flux from each copy to the next, and `residual` its likely relative error
    """

    walk: EnergyWalk
    excess: Floats
    between: Floats
    further: Floats
    places: Floats
    drift: float
    residual: float


def steady_walk(
    walk: EnergyWalk, tolerance: float, team: Team, guess: Floats | None = None
) -> SteadyWalk:
    """Collective. Three exact solutions take turns: that of the balance between the sites, for the
    spread of energies that each has; the same with each trap's tails counted as the trap, which
    would else fill too slowly; and that of each site's energies, for what arrives there."""
    cell, throughput = walk.cell, walk.throughput
    chances = walk.scatterings / throughput.T[..., None]
    on_site = chances * (walk.stays / throughput).T[..., None]
    energy_walk.factorise(on_site, np.ascontiguousarray((walk.leaving / throughput).T))
    nearest, drifts = -cell.copies_crossed(cell.places), list[float]()
    excess, held = np.ones_like(throughput) if guess is None else guess, np.zeros(len(nearest))
    while True:
        team.share(None)
        between, further = walk.flights.between_sites(np.ascontiguousarray(excess), nearest)
        factors = _balancing_factors(between)
        factors /= np.einsum("bs,bs,s", excess, walk.dwell, factors)
        excess = np.ascontiguousarray(excess * factors)
        between *= factors[:, None]
        further *= factors[:, None]
        if not drifts:
            costs = -np.minimum(between, between.T)[tuple(cell.bonds.T)]
            places = cell.flat.gauge(costs)[0][cell.order]
            windings = cell.copies_crossed(places)
        drifts.append(float(np.vdot(between, windings) + further.sum()))
        change = np.abs(np.diff([np.inf, *drifts[-3:]])[-2:]).max() / (abs(drifts[-1]) + 1e-300)
        before, held = held, np.log(np.einsum("bs,bs->s", excess, walk.dwell).clip(1e-300))
        change = max(change, SETTLED * np.abs(held - before).max())
        if not change > SETTLED * tolerance or len(drifts) == MOST_CYCLES:
            return SteadyWalk(walk, excess, between, further, places, drifts[-1], float(change))
        excess = excess * _balancing_factors(_between_owners(walk, excess, chances))[walk.owners]
        departures = np.matmul(walk.flights.arrivals(excess).T[:, None], chances)[:, 0].copy()
        energy_walk.solve(on_site, departures)
        excess = departures.T / throughput


def _between_owners(walk: EnergyWalk, excess: Floats, chances: Floats) -> Floats:
    """The flux as [from, to], of the flights and of the scatterings that have these chances."""
    between = walk.flights.between_groups(excess, walk.owners, excess.shape[1])
    arriving = excess * walk.stays + walk.flights.arrivals(excess)
    energy_walk.add_scatterings(between, walk.owners, arriving, chances)
    return between


def _balancing_factors(between: Floats) -> Floats:
    """Those of each site's departures with which as many carriers arrive there."""
    hops = np.ascontiguousarray(between[None] / between.max())
    factors = np.full((1, len(between)), LEAK)
    energy_walk.factorise(hops, factors.copy())
    energy_walk.solve(hops, factors)
    return np.asarray(factors[0] / factors.max())
