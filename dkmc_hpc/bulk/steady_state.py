"""The steady state of one landscape, for any theory, density, field and sample.

A sample whose energies are given is a material of its own, with its own carriers. Drawn supercells
are pieces of one material: each gives its current, and apart from that a count of the carriers
which includes the rare traps. `bulk.average` divides the one by the other.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk import chains
from dkmc_hpc.bulk.average import low_site_surplus, with_further_landscapes
from dkmc_hpc.bulk.carriers import (
    Partition,
    bulk_levels,
    bulk_partition,
    census_at,
    in_equilibrium,
    own_filling,
    own_occupations,
    own_partition,
)
from dkmc_hpc.bulk.clusters import Span, clusters_in, connected_dimension, is_chain, on_cluster
from dkmc_hpc.bulk.in_a_field import DrivenSupercell, drift_sums, own_drift, site_surplus
from dkmc_hpc.bulk.in_time import MomentEquations, PeriodicRelaxation
from dkmc_hpc.bulk.one_landscape import Flow, flow_of
from dkmc_hpc.bulk.planting import drawn_energies
from dkmc_hpc.bulk.sums import EnergyAxis, SteadySums, in_equilibrium_by_energy
from dkmc_hpc.cache import Cache
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.solvers.responses import Response
from dkmc_hpc.solvers.solver import Equations
from dkmc_hpc.team import ALONE, Team


@dataclass(frozen=True, kw_only=True)
class SteadyPlan:
    """clusters     those of a morphology that are solved apart; of several snapshots, the first's
    levels       for each: a Fermi level in meV that gives about the density, and in a field the
                 mean of the states' own Fermi levels that does
    small_shape  of the supercell on which a lattice's carriers are counted
    small_count  so many of those count the dilute carriers of one landscape
    barriers     the width and height of each that is planted in a chain
    energy_axis  that of the distributions over energy, if they are wanted

    If it `decays_on_small`, carriers are followed over their lifetime on the small supercell too.
    """

    clusters: list[Span] | None = None
    levels: list[list[float | None]] = field(default_factory=lambda: [[None, None]])
    small_shape: list[int] | None = None
    small_count: int = 1
    decays_on_small: bool = False
    barriers: list[list[float]] = field(default_factory=list)
    energy_axis: EnergyAxis | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyExperiment(PeriodicRelaxation):
    """`density` is in carriers a site, and None is dilute.

    If it `is_drawn`, supercells are pieces of one material, and not samples of their own. If it
    `is_pooled`, they are one sample with other snapshots of its couplings.
    """

    response: type[Response]
    steady: SteadyPlan
    density: float | None
    is_drawn: bool
    is_pooled: bool
    snapshots: int


def _by_cluster(parts: list[SteadySums]) -> SteadySums:
    return parts[0] if len(parts) == 1 else SteadySums.stacked(parts)


class SteadyState(Equations[Supercell, SteadyExperiment]):
    label = "the steady state"
    needs = (Supercell,)

    @property
    def response(self) -> type[Response]:
        return self.experiment.response

    def solve(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        if self.experiment.lifetime is None:
            return self.sums(landscape, team, self.sample.cache).stored()
        # The decay needs the same network as the steady state.
        sample = replace(self.sample, cache=self.sample.cache or Cache(4))
        followed = self._small(sample) if self.experiment.steady.decays_on_small else sample
        decay = MomentEquations(followed, self.experiment, self.effort).sums_for(landscape, team)
        sums = self.sums(landscape, team, sample.cache).stored()
        if "doubt" in decay:
            decay["doubt"] = np.maximum(sums["doubt"], decay["doubt"].max())
        return sums | decay

    @cached_property
    def _parts(self) -> list[Supercell]:
        clusters = clusters_in(self.sample.medium) if self.experiment.steady.clusters else []
        return [on_cluster(self.sample, each) for each in clusters] or [self.sample]

    def sums(self, landscape: Landscape, team: Team, cache: Cache | None = None) -> SteadySums:
        """Several drawn clusters are averaged apart, and so each keeps its own sums."""
        asked = self.experiment
        parts = [replace(part, cache=cache) if cache else part for part in self._parts]
        shares = [len(part.region.ids) / self.sample.medium.geometry.site_count for part in parts]
        if not asked.is_drawn:
            own = [self._given(self.response(part, landscape, team)) for part in parts]
            if asked.is_pooled:
                return _by_cluster(list(map(SteadySums.with_standing_carriers, own, shares)))
            if len(own) > 1:
                own = [SteadySums.mean([each.per_carrier() for each in own], shares)]
            return own[0].with_standing_carriers(sum(shares))
        if asked.snapshots > 1:
            # Their clusters cannot be matched, so all count as pieces of one material.
            draw = landscape.uniforms(Stream.CLUSTER, np.arange(1))[0] * sum(shares)
            parts, shares = [parts[np.searchsorted(np.cumsum(shares)[:-1], draw)]], [sum(shares)]
        found = [
            self._drawn(self.response(part, landscape, team), *levels).with_standing_carriers(share)
            for part, share, levels in zip(parts, shares, itertools.cycle(asked.steady.levels))
        ]
        return _by_cluster(found)

    def flow(self, landscape: Landscape, axis: int) -> Flow:
        """Of the landscape as a sample of its own. At zero field, the tilt is along `axis`."""
        responses = (self.response(part, landscape, ALONE) for part in self._parts)
        ends = [[each] if self.experiment.is_drawn else each.ends()[0] for each in responses]
        return flow_of(self.sample, landscape, ends, self.experiment.density, axis)

    def _given(self, response: Response) -> SteadySums:
        versions, interference = response.ends()
        sums = SteadySums.mean([self._with_own_carriers(each) for each in versions])
        return replace(sums, interference=None if interference is None else np.array(interference))

    def _with_own_carriers(self, response: Response) -> SteadySums:
        density, axis = self.experiment.density, self.experiment.steady.energy_axis
        level, filling = own_filling(response.levels(), density) if density else (None, None)
        if response.sample.medium.force is not None:
            drift, size = own_drift(response.network, density, response.team), response.network.size
            sums = drift_sums(response.sample, drift, np.full(size, 1 / size), axis)
        else:
            states = response.levels()
            partition = None if density else own_partition(states)
            census = [states.energies, np.ones(len(states.iprs)), own_occupations(states, level)]
            sums = self._at_rest(response.conduction(level), partition)
            sums = sums.with_states(axis, np.array(census))
        if (counts := sums.states_by_energy) is not None:
            # Samples with their own carriers weigh alike.
            sums = replace(sums, states_by_energy=counts / counts[:, -1:])
        return replace(sums.at_level(level, filling), dressing=response.dressing())

    def _drawn(self, response: Response, level: float | None, driven: float | None) -> SteadySums:
        sample, landscape = response.sample, response.landscape
        small, filling, residual = self._small(sample), None, 0.0
        axis, of_coupling = self.experiment.steady.energy_axis, None
        if level is not None:
            sets = bulk_levels(small, landscape, level, response.team)
            filling = in_equilibrium(sets, level)
            residual = max(levels.residual for levels, _ in sets)
            of_coupling = census_at(level, sets[1:]) if sets[1:] else None
        if driven is not None:
            plants = self.experiment.traps.planted
            cell = DrivenSupercell(sample, landscape, level is None, plants, axis)
            sums = cell.sums(driven, response.team)
            if level is not None:
                sums = replace(sums, site_surplus=site_surplus(sample, landscape, level, plants))
        elif level is not None:
            sums = self._at_rest(self._conduction(response, level), None, residual)
        else:
            as_drawn = response.levels if small is sample else None
            group = with_further_landscapes(landscape, self.experiment.steady.small_count - 1)
            counts = [bulk_partition(small, each, as_drawn, response.team) for each in group]
            partition = Partition.mean(counts)
            sums = self._at_rest(self._conduction(response), partition, partition.residual)
            of_coupling = partition.census
            if self.experiment.steady.decays_on_small:
                own = self._at_rest(replace(response, sample=small).conduction(), partition)
                sums = replace(sums, small_conductance=own.conductance)
        energies, frame = drawn_energies(sample), sample.medium.frame
        if axis is not None and driven is None:
            curves = in_equilibrium_by_energy(axis, energies, frame, level, of_coupling)
            sums = replace(sums, states_by_energy=curves)
        scores = energies.scores(landscape, sample.region)
        control = low_site_surplus(scores, connected_dimension(sample))
        sums = replace(sums, rough_excess=np.array(control), dressing=response.dressing())
        return sums.at_level(level, filling)

    def _small(self, sample: Supercell) -> Supercell:
        """Where carriers rest is a local matter, and is found at zero field."""
        if self._small_lattice is None and sample.medium.force is None:
            return sample
        at_rest = replace(self._small_lattice or sample.medium, force=None)
        return Supercell.of(sample.theory, at_rest, sample.cache, sample.cluster)

    @cached_property
    def _small_lattice(self) -> Medium | None:
        shape, folded = self.experiment.steady.small_shape, self.sample.theory.folds_bonds
        return None if shape is None else self.sample.medium.on_supercell(shape, folded)

    def _conduction(self, response: Response, level: float | None = None) -> Conduction:
        sample, landscape = response.sample, response.landscape
        if not is_chain(sample):
            return response.conduction(level)
        if chains.has_single_bonds(sample):
            return chains.bond_conduction(sample, landscape, level)

        def solve(energies: Floats | None) -> Conduction:
            version = response if energies is None else replace(response, energies=energies)
            return version.conduction(level)

        return chains.ring_conduction(sample, landscape, self.experiment.steady.barriers, solve)

    def _at_rest(
        self, found: Conduction, partition: Partition | None, residual: float = 0.0
    ) -> SteadySums:
        log_scale = found.log_scale - (partition.log_scale if partition else 0)
        path = np.array([found.transport_energy, found.far_share])
        has_path = self.response.has_path and self.sample.medium.fluctuations is None
        sums = SteadySums(
            conductance=found.tensor * np.exp(min(log_scale, 600)),
            partition=partition.columns if partition else None,
            current_path=path if has_path else None,
            current_slope=None if partition else np.array(found.slope),
            doubt=np.array(max(found.residual, residual)) if self.response.fails_when else None,
        )
        return sums.with_heat(self.experiment.steady.energy_axis, found.heat)
