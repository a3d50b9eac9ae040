"""The theory of Green's functions: the lattice is exact, and each bath is a local self-energy.

It has no polaron frame and no eigenstates, so any bath will do. At rest it gives a supercell's
linear response. In a field or in time it gives the network of a walk on site and energy.

Couplings that fluctuate are drawn in snapshots, each with a statistical weight.
Carriers gather on the few bonds that happen to be strongest. So every second snapshot has such a
bond planted: one is chosen by the Boltzmann weight of a carrier that rests on it, and the
couplings there are drawn as that carrier would find them. The weights undo the choice.

The snapshots come in two independent halves. Within each, every bond takes one value from each of
as many equal shares of its Gaussian, which steadies its mean of J^2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.couplings import means_of
from dkmc_hpc.model.energies import level_for
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Region, Stream
from dkmc_hpc.team import Alone, Team, summed
from dkmc_hpc.theories.green.energy_walk import SCATTERING_STEP, SteadyWalk, bins_at_rest
from dkmc_hpc.theories.green.in_a_field import network_of, settled_walk, tilted_spectrum
from dkmc_hpc.theories.green.in_time import (
    Cores,
    UnwrappedWalk,
    core_network,
    walk_at_rest,
    walk_in_a_field,
)
from dkmc_hpc.theories.green.lone_site import LoneSite, lone_site
from dkmc_hpc.theories.green.ordered_cell import OrderedCell, graded_grid
from dkmc_hpc.theories.green.self_consistency import (
    Spectrum,
    of_lone_sites,
    parts_for,
    resolution,
    settled,
    shifted_levels,
)
from dkmc_hpc.theories.green.tilted_cell import TiltedCell
from dkmc_hpc.theories.network import Network
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.theory import CarrierStates, Kinetic, MixingEnds

FEWEST_SNAPSHOTS = 2

# In kT: lines are resolved at least this far above the percolation level and the Fermi level.
ABOVE_PERCOLATION, ABOVE_FERMI_LEVEL = 1.5, 5
# A quick grid's step on the lines is this many times the usual one.
COARSENING = 2


@dataclass(frozen=True, eq=False)
class CouplingSnapshots:
    """`cell` has the root mean square couplings, and `spreads` their sigma_J in meV.

    `kinds` number its sites, in its own order, if translations make some alike. `name` tells it
    from the landscape's other cells.
    """

    cell: OrderedCell
    spreads: Floats
    kinds: Ints | None
    renewal_rate: float
    kT: float
    count: int
    landscape: Landscape
    name: int

    def __getitem__(self, number: int) -> tuple[OrderedCell, float]:
        shifts, log_chances = self._strong_bonds
        deviations = self._deviations[number].copy()
        if number % 2:
            running = np.exp(log_chances).cumsum()
            drawn = self._uniforms(Stream.STRONG_BOND, self.count)[number] * running[-1]
            deviations += shifts[[np.searchsorted(running[:-1], drawn)]].toarray()[0]
        log_odds = np.logaddexp.reduce(
            log_chances + shifts @ deviations - (shifts**2).sum(axis=1) / 2
        )
        couplings = self._means + np.copysign(self.spreads, self.cell.couplings) * deviations
        return replace(self.cell, couplings=couplings), float(2 / np.exp(np.logaddexp(0, log_odds)))

    @cached_property
    def _means(self) -> Floats:
        return means_of(self.cell.couplings, self.spreads)

    def _uniforms(self, stream: int, count: int) -> Floats:
        # Wrapping multiplication by an odd constant keeps the cells' numbers apart.
        first = np.array([self.name], np.int64) * np.int64(0x1E3779B97F4A7C15)
        return self.landscape.uniforms(stream, first + np.arange(count))

    @cached_property
    def _deviations(self) -> Floats:
        """[snapshot, bond], in sigma_J and away from zero."""
        from scipy.special import ndtri

        draws = self._uniforms(Stream.SNAPSHOT, 2 * self.count * len(self.spreads))
        order, within = draws.reshape(2, 2, self.count // 2, -1)
        quantiles = (order.argsort(axis=1) + within) / (self.count // 2)
        return np.asarray(ndtri(quantiles.clip(1e-16, 1 - 1e-16)).reshape(self.count, -1))

    @cached_property
    def _strong_bonds(self) -> tuple[Any, Floats]:
        """For each sign of each bond: the sparse shifts of all deviations, and ln of its chance.

        A carrier in the state psi shifts the bond m-n by 2 psi_m psi_n sigma_J / kT. Here psi is
        the lower state of the planted bond's two sites, with first-order tails on their neighbours.
        """
        from scipy.sparse import csr_array, diags_array, vstack

        bonds, levels, means = self.cell.bonds, self.cell.levels, np.abs(self._means)
        count, half_gap = len(bonds), np.diff(levels[bonds])[:, 0] / 2
        strength = np.abs(self.cell.couplings) + self.spreads**2 / self.kT
        splitting = np.hypot(half_gap, strength)
        shares = (1 + np.outer(half_gap / splitting, (1, -1))) / 2

        # Ends of bonds that meet on a site: one of the planted bond, and one of a tail's.
        ends = csr_array((np.ones(bonds.size), (np.arange(bonds.size), bonds.ravel())))
        own, other = (ends @ ends.T).nonzero()
        own, other = own[own // 2 != other // 2], other[own // 2 != other // 2]
        planted, tail, beyond = own // 2, other // 2, levels[bonds.ravel()[other ^ 1]]
        gaps = beyond - (levels[bonds].mean(axis=1) - splitting)[planted]
        ratios = means[tail] / np.maximum(gaps, np.abs(self.cell.couplings[tail]))
        products = shares.ravel()[own] * ratios
        norms = 1 + np.bincount(planted, products * ratios, count)
        in_tails = np.bincount(planted, products * (ratios * beyond - 2 * means[tail]), count)
        on_sites = (shares * levels[bonds]).sum(axis=1) + in_tails

        signs, sharing = (1, -1), strength / splitting
        energies = np.concatenate([(on_sites - sign * sharing * means) / norms for sign in signs])
        tails = csr_array((2 * products / norms[planted], (planted, tail)), (count, count))
        shifts = vstack([tails + diags_array(sign * sharing / norms) for sign in signs])
        shifts = csr_array(shifts * (self.spreads / self.kT))
        logs = (shifts**2).sum(axis=1) / 2 - energies / self.kT
        return shifts, logs - np.logaddexp.reduce(logs)


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """How Green's functions are to be found.

    line_width    the rms width that the zero-phonon line is given, in meV
    tolerance     the relative error that the grid of energies, its bins and the iteration may leave
    density       carriers a site; at zero field, lines are resolved as far up as these fill them
    quick_passes  if given, the current is found on a coarser grid, in at most so many passes
    """

    line_width: float = 2.0
    tolerance: float = 0.01
    density: float | None = None
    quick_passes: int | None = None


@dataclass(frozen=True, eq=False)
class SolvedSnapshots:
    """Each member of a team has the spectra and weights of its `own` snapshots, by number."""

    snapshots: CouplingSnapshots
    own: dict[int, tuple[Spectrum[OrderedCell], float]]
    team_for_one: Team
    residual: float

    def levels(self, team: Team) -> tuple[Floats, Floats]:
        """Collective. As `shifted_levels`, with each site's mean Boltzmann weight."""
        snapshots, lowest = self.snapshots, self.snapshots.cell.levels.min()

        def weighted(number: int) -> list[Floats]:
            spectrum, weight = self.own[number]
            levels, iprs = shifted_levels(spectrum, self.team_for_one)
            weights = weight * np.exp((lowest - levels) / snapshots.kT) / snapshots.count
            return [weights, weights * iprs]

        sums = summed(team, weighted, snapshots.count)
        if (kinds := snapshots.kinds) is not None:
            sums = [(np.bincount(kinds, each) / np.bincount(kinds))[kinds] for each in sums]
        weights = sums[0].clip(1e-300)
        return lowest - snapshots.kT * np.log(weights), (sums[1] / weights).clip(1)


@dataclass(frozen=True, kw_only=True)
class Green(MixingEnds, Kinetic):
    """Carriers that are followed in time have a `start`. A ring is then so many `copies` long.

    Couplings that fluctuate are solved in so many `coupling_snapshots` on each landscape.
    """

    folds_bonds = takes_snapshots = True
    in_polaron_frame = in_full_frame = False
    unsupported_keys = Redfield.unsupported_keys
    scope = "Green's functions follow one kind of carrier"

    spectra: Spectra = Spectra()
    start: str | None = None
    copies: int = 1
    coupling_snapshots: int = FEWEST_SNAPSHOTS

    @property
    def tolerance(self) -> float:
        return self.spectra.tolerance

    def baths(self, medium: Medium) -> list[LoneSite]:
        frames = [medium.frame] if medium.baths is None else medium.baths.whole_frames
        return [lone_site(frame, self.spectra.line_width) for frame in frames]

    def supercell(self, medium: Medium, landscape: Landscape, region: Region) -> OrderedCell:
        return OrderedCell.of(
            medium.antiperiodic(self.flipped_axes(medium, landscape)), landscape, region
        )

    def spectrum(
        self, medium: Medium, cell: OrderedCell, team: Team, conducts: bool
    ) -> Spectrum[OrderedCell]:
        """Collective. It resolves the lines that hold carriers, or also those that conduct."""
        kT, tolerance, levels = medium.frame.kT, self.tolerance, np.sort(cell.levels)
        baths = self.baths(medium)
        beyond = np.cumsum(np.exp((levels[0] - levels[::-1]) / kT))
        ceiling = levels[np.count_nonzero(beyond > tolerance * beyond[-1]) - 1]
        if density := self.spectra.density:
            fermi_level = level_for(density, levels, np.full(len(levels), 1 / len(levels)), kT)
            ceiling = max(ceiling, fermi_level + ABOVE_FERMI_LEVEL * kT)
        if conducts or density:
            ceiling = max(ceiling, cell.percolation_level(kT) + _above_the_current(baths))
        depth, fine, coarse = resolution(baths, tolerance)
        if quick_passes := self.spectra.quick_passes if conducts else None:
            fine = min(COARSENING * fine, coarse)
        grid = graded_grid(cell.lines, float(ceiling), depth, fine, coarse, kT)
        return settled(of_lone_sites(cell, baths, grid), tolerance, team, quick_passes)

    def snapshots(self, medium: Medium, landscape: Landscape, region: Region) -> CouplingSnapshots:
        fluctuations, cell = medium.fluctuations, self.supercell(medium, landscape, region)
        assert fluctuations is not None
        is_coupled, kinds = (
            medium.couplings.on(landscape, region) != 0,
            fluctuations.kinds_of(region),
        )
        return CouplingSnapshots(
            cell=cell,
            spreads=fluctuations.spreads[region.bond_kinds[is_coupled]],
            kinds=None if kinds is None else kinds[cell.elimination.order],
            renewal_rate=fluctuations.renewal_rate,
            kT=medium.frame.kT,
            count=self.coupling_snapshots,
            landscape=landscape,
            name=int(region.ids[0]),
        )

    def solved(
        self, medium: Medium, landscape: Landscape, region: Region, team: Team, conducts: bool
    ) -> Spectrum[OrderedCell] | SolvedSnapshots:
        """Collective. A team shares the energies, or else the snapshots."""
        if medium.fluctuations is None:
            return self.spectrum(medium, self.supercell(medium, landscape, region), team, conducts)
        snapshots = self.snapshots(medium, landscape, region)
        # Members of a team can stop only together.
        for_one, own = team if team.size == 1 else Alone(), {}
        for number in range(team.rank, snapshots.count, team.size):
            version, weight = snapshots[number]
            own[number] = self.spectrum(medium, version, for_one, conducts), weight
        worst = max((spectrum.residual for spectrum, _ in own.values()), default=0.0)
        return SolvedSnapshots(snapshots, own, for_one, max(team.share(worst)))

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> CarrierStates:
        return self.shared_states(medium, landscape, region, Alone())

    def shared_states(
        self, medium: Medium, landscape: Landscape, region: Region, team: Team
    ) -> CarrierStates:
        solved = self.solved(medium, landscape, region, team, False)
        return site_levels(solved, medium, landscape, region, team)

    def largest_team(self, sites: int, fluctuates: bool) -> int:
        return self.coupling_snapshots if fluctuates else parts_for(sites)

    def network(
        self,
        medium: Medium,
        landscape: Landscape,
        region: Region,
        states: Callable[[], CarrierStates],
        team: Team,
    ) -> Network:
        """Without a `start` it needs a field, and serves every density up to half filling."""
        cell, vectors = self.supercell(medium, landscape, region), medium.geometry.enclosure.vectors
        if self.start is None:
            return network_of(self._driven(medium, cell, vectors, team)[1], medium, region)
        order: Ints
        if medium.force is None:
            if self.copies > 1:
                cell = cell.repeated(cell.crossings(region.positions, 1 / vectors[0]), self.copies)
            walk, order = self._at_rest(medium, cell, team), cell.elimination.order
        else:
            spectrum, steady = self._driven(medium, cell, vectors, team)
            walk = walk_in_a_field(spectrum, steady, self.tolerance)
            order = np.argsort(spectrum.cell.of_given_sites)
            del steady
        sites, starts = order % len(region.ids), np.ones(len(order), bool)
        if self.start == "centre":
            origin = np.zeros_like(region.positions[:1])
            starts = sites == medium.geometry.enclosure.nearest(origin, region.positions)
        cores = Cores(walk, self.tolerance, team)
        return core_network(cores, medium, region.positions[sites], starts / starts.sum())

    def rates_from(
        self, medium: Medium, cell: OrderedCell, vectors: Floats, sources: Ints
    ) -> tuple[Floats, float]:
        """[source, site] in 1/fs, in the given order of a cell that repeats along the force; and
        their estimated relative error."""
        spectrum, steady = self._driven(medium, cell, vectors, Alone())
        walk = walk_in_a_field(spectrum, steady, self.tolerance, with_windings=False)
        del steady
        cores, numbers, found = (
            Cores(walk, self.tolerance, Alone()),
            spectrum.cell.of_given_sites,
            [],
        )
        for own in cores.groups(numbers[sources]):
            visits, chances = cores.visits(cores.of_sites(cores.emitted, own))
            chances[np.arange(len(own)), own] = 0
            found.append(chances[:, numbers] / cores.times(visits)[:, None])
        return np.ascontiguousarray(np.concatenate(found)), max(walk.residual, cores.under_way)

    def _at_rest(self, medium: Medium, cell: OrderedCell, team: Team) -> UnwrappedWalk:
        """Carriers start on every line, so all are resolved."""
        kT, tolerance, baths = medium.frame.kT, self.tolerance, self.baths(medium)
        depth, fine, coarse = resolution(baths, tolerance)
        steps = fine, min(coarse, SCATTERING_STEP * kT)
        grid = graded_grid(cell.lines, float(cell.lines.max()), depth, *steps, kT)
        spectrum = settled(of_lone_sites(cell, baths, grid), tolerance, team)
        return walk_at_rest(spectrum, bins_at_rest(kT, tolerance, len(cell.levels)), team)

    def _driven(
        self, medium: Medium, cell: OrderedCell, vectors: Floats, team: Team
    ) -> tuple[Spectrum[TiltedCell], SteadyWalk]:
        """Collective. The cell, which has these `vectors`, repeats along the medium's force."""
        assert medium.force is not None
        baths, ceiling = self.baths(medium), float(cell.lines.max())
        if self.start is None:
            ceiling = max(cell.percolation_level(medium.frame.kT), float(np.median(cell.levels)))
            ceiling += _above_the_current(baths)
        found = tilted_spectrum(cell, vectors, medium.force, baths, ceiling, self.tolerance, team)
        return found, settled_walk(found, self.tolerance, team)


def _above_the_current(baths: list[LoneSite]) -> float:
    """The sharper a line, the more a coarse step can misjudge it."""
    kT = baths[0].frame.kT
    return max(ABOVE_PERCOLATION, math.log(2 * kT / min(bath.line_step for bath in baths))) * kT


def site_levels(
    solved: Spectrum[OrderedCell] | SolvedSnapshots,
    medium: Medium,
    landscape: Landscape,
    region: Region,
    team: Team,
) -> CarrierStates:
    """Collective. They say where carriers rest, as any theory's states do."""
    if isinstance(solved, SolvedSnapshots):
        energies, iprs = map(solved.snapshots.cell.in_given_order, solved.levels(team))
    else:
        energies, iprs = map(solved.cell.in_given_order, shifted_levels(solved, team))
    return CarrierStates(
        energies=energies,
        vectors=None,
        iprs=iprs,
        weights=np.empty((0, len(iprs))),
        medium=medium,
        region=region,
        hamiltonian=medium.hamiltonian(landscape, region),
        centres=region.positions,
        residual=solved.residual,
    )
