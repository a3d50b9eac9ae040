"""A carrier's walk on site and energy, which holds away from equilibrium.

It flies from site m to the site n where it next scatters, at a fixed total energy. There the bath
takes it from E to E'. In the thermal state, whose flux through a site is r_n(E) = exp(-E / kT)
Gamma_n A_nn, these steps have the fluxes

    flight      exp(-E / kT) Gamma_m |G_mn|^2 Gamma_n,  over the time hbar sum_n |G_mn|^2 / A_mm
    scattering  K_n(E, E') = a_n(E) W(|E - E'|) a_n(E'),  with W(w) = S(w) / sinh(w / 2 kT)

and a_n is such that K_n adds up to r_n. K is this package's own step; see docs/green.md. Both fluxes
are symmetric, and stay so when summed over bins of energy, so the thermal state is exactly at rest.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import energy_walk
from dkmc_hpc.kernels.layers import FlightSums
from dkmc_hpc.model.lone_site import LoneSite
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.self_consistency import Spectrum
from dkmc_hpc.theories.green.tilted_cell import TiltedCell, TiltedGrid

# In kT: the step of the energies on which K is scaled.
SCATTERING_STEP = 0.5
# Sinkhorn's iteration ends when K adds up to r within this share, or after so many steps.
SCALED, MOST_SCALINGS = 3e-3, 200
# A flight is followed until it falls below this share of the tolerance, and past so many sites.
NEGLIGIBLE_FLIGHTS, FURTHEST_SITES = 0.02, 6000
# The search for the steady state ends when two cycles have each changed the drift by less than this
# share of the tolerance, or after so many.
SETTLED, MOST_CYCLES = 0.1, 200
# Every site leaks at this rate, and is refilled, so that cut-off ones keep what they have.
LEAK = 1e-250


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
    def steps(self) -> Floats:
        """[axis, from, to]: to the nearest image."""
        lattice, places = self.cell.tilt.lattice, self.cell.places
        offsets = places - places[:, None]
        return np.moveaxis(offsets - np.rint(offsets @ np.linalg.pinv(lattice)) @ lattice, -1, 0)

    @cached_property
    def flights(self) -> energy_walk.FlightBlocks:
        """A force that G could not hold favours the flights along it, as it would a hop."""
        work = np.tensordot(self.cell.tilt.sideways / (2 * self.kT), self.steps, 1)
        return energy_walk.FlightBlocks(
            self.blocks, self.ends, self.cell.starts, np.exp(-work), np.exp(work)
        )

    @cached_property
    def scales(self) -> Floats:
        """[block, way]: a flight back starts from the far layer's potential."""
        near, _, far, _, copies = self.ends.T
        fall = self.cell.fall_to(far + copies * self.cell.layer_count) - self.cell.falls[near]
        return np.column_stack((np.ones(len(fall)), np.exp(-fall * self.cell.unit / self.kT)))

    @cached_property
    def leaving(self) -> Floats:
        """[bin, site]: the flux of the flights that lead away, which is that of their reverses."""
        work = np.tensordot(self.cell.tilt.sideways / (2 * self.kT), self.steps, 1)
        reverses = energy_walk.FlightBlocks(
            self.blocks, self.ends, self.cell.starts, np.exp(work), np.exp(-work)
        )
        return reverses.arrivals(np.ones_like(self.stays), self.scales[:, ::-1].copy())[0]

    @cached_property
    def throughput(self) -> Floats:
        """r, but never zero."""
        return np.maximum(self.leaving + self.stays, 1e-300)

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
    cell, grid, kT = spectrum.cell, spectrum.grid, spectrum.kT
    assert isinstance(grid, TiltedGrid)
    parts = math.ceil(width / (SCATTERING_STEP * kT))
    points = np.floor((grid.energies + grid.ladder.coarse / 2) / width * parts + 1e-6).astype(int)
    first = points[0] // parts * parts
    points -= first
    bins, count = (points // parts).astype(np.int32), points[-1] // parts + 1
    boltzmann = np.exp(-grid.energies / kT - spectrum.log_scale) / (2 * np.pi)
    blocks, ends, dwell, local, was_cut = _flights(spectrum, boltzmann, bins, tolerance, team)

    widths = 2 * spectrum.diagonal.imag
    through = (grid.steps * boltzmann)[:, None] * widths
    stays, fluxes = np.zeros_like(dwell), np.zeros((count * parts, len(cell.levels)))
    np.add.at(stays, bins, through * (widths * np.abs(local) ** 2))
    np.add.at(fluxes, points, through * (-2 * local.imag).clip(0))
    centres = (first / parts + np.arange(count) + 0.5) * width - grid.ladder.coarse / 2
    walk = EnergyWalk(
        cell, kT, spectrum.log_scale, blocks, ends, stays, dwell, np.empty(0), centres, was_cut
    )

    scatterings = np.empty((len(cell.levels), count, count))
    by_bin = fluxes.T.reshape(-1, count, parts) + 1e-300
    by_bin *= walk.throughput.T[..., None] / by_bin.sum(axis=2, keepdims=True)
    for number, bath in enumerate(spectrum.baths):
        if (own := cell.site_baths == number).any():
            scatterings[own] = _scatterings(bath, by_bin[own], width / parts)
    return replace(walk, scatterings=scatterings)


def _flights(
    spectrum: Spectrum[TiltedCell], boltzmann: Floats, bins: Ints, tolerance: float, team: Team
) -> tuple[Floats, Ints, Floats, np.ndarray, bool]:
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
        found[:, row] = np.einsum(
            "sbp,sbp->sb", (factors[:, row] @ own).reshape(fluxes.shape), factors
        )
    # What the iteration leaves is put on the diagonal, so that no carrier is lost.
    wanted = fluxes.sum(axis=2)
    shrink = np.minimum(wanted / (found.sum(axis=2) + 1e-300), 1)
    found *= np.minimum(shrink[:, None], shrink[..., None])
    found[:, np.arange(bins), np.arange(bins)] += (wanted - found.sum(axis=2)).clip(0)
    return found


@dataclass(frozen=True, eq=False)
class SteadyWalk:
    """Of dilute carriers. `excess` is each [bin, site]'s departures over the thermal state's.

    `drift` is in copies of the supercell over hbar / meV, and `residual` is its likely error.
    """

    walk: EnergyWalk
    excess: Floats
    drift: float
    residual: float


def steady_walk(
    walk: EnergyWalk, tolerance: float, team: Team, guess: Floats | None = None
) -> SteadyWalk:
    """Collective. Two exact solutions take turns: that of the balance between the sites, for the
    spread of energies that each has; and that of each site's energies, for what arrives there."""
    throughput, sites = walk.throughput, walk.stays.shape[1]
    chances = walk.scatterings / throughput.T[..., None]
    on_site = chances * (walk.stays / throughput).T[..., None]
    energy_walk.factorise(on_site, np.ascontiguousarray((walk.leaving / throughput).T))
    excess, drifts = np.ones_like(throughput) if guess is None else guess.copy(), []
    for _ in range(MOST_CYCLES):
        team.share(None)
        between, factors = (
            walk.flights.between_sites(excess, walk.scales),
            np.full((1, sites), LEAK),
        )
        between = np.ascontiguousarray(between[None] / between.max())
        energy_walk.factorise(between, factors.copy())
        energy_walk.solve(between, factors)
        excess = excess * (factors / factors.max())
        excess /= np.vdot(excess, walk.dwell)
        arrivals, totals = walk.flights.arrivals(excess, walk.scales)
        drifts.append(_net_flux(walk, totals))
        changes = np.abs(np.diff(drifts[-3:])) / (abs(drifts[-1]) + 1e-300)
        if len(drifts) > 2 and changes.max() < SETTLED * tolerance:
            break
        departures = np.matmul(arrivals.T[:, None], chances)[:, 0].copy()
        energy_walk.solve(on_site, departures)
        excess = np.ascontiguousarray(departures.T / throughput)
    return SteadyWalk(walk, excess, drifts[-1], float(changes.max()))


def _net_flux(walk: EnergyWalk, totals: Floats) -> float:
    """It is the same between any two layers, and has most digits where least goes to and fro."""
    count, (near, _, far, _, copies) = walk.cell.layer_count, walk.ends.T
    pairs, numbers = np.unique((far + copies * count - near) * count + near, return_inverse=True)
    apart, near = np.divmod(pairs, count)
    crossings = (apart - (np.arange(count)[:, None] - near) % count + count - 1) // count
    onward, back = (crossings @ np.bincount(numbers, each) for each in totals.T)
    return float((onward - back)[np.argmin(onward + back)])
