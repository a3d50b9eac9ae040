"""The steady state. Dilute and at zero field, D = S / Z, with S and Z averaged apart."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.planting import low_site_surplus
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Network
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.samples.stitched import StitchedPeriod
from dkmc_hpc.solvers import chains
from dkmc_hpc.solvers.conduction import Conduction, conduction_of
from dkmc_hpc.solvers.driven_sums import DrivenPeriod, own_drift
from dkmc_hpc.solvers.filling import Crowd, bulk_spectra, in_equilibrium, own_filling, site_surplus
from dkmc_hpc.solvers.moment_equations import MomentEquations, PeriodicRelaxation
from dkmc_hpc.solvers.occupation import Occupation, bulk_occupation, own_occupation
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.team import Interrupted, Team


class Equilibrium(PeriodicRelaxation, Protocol):
    @property
    def cluster(self) -> tuple[int, ...] | None:
        """The small period on which a drawn lattice's Z is found."""

    @property
    def barriers(self) -> tuple[tuple[int, float], ...]:
        """Those that are planted in a drawn chain."""

    @property
    def crowd(self) -> Crowd: ...


class SteadyState(Solver[WholePeriod, Equilibrium]):
    """`conductance` and `partition` are S and Z in one unit, which all landscapes share."""

    walks = False
    label = "the steady state"
    needs = (WholePeriod,)

    def extend(self, landscape: Landscape, tally: Tally, team: Team) -> tuple[Tally, bool]:
        try:
            return Tally(1, self._sums(landscape, team), tiles_built=1), True
        except Interrupted:
            return tally, False

    @cached_property
    def _cluster(self) -> WholePeriod:
        if (shape := self.experiment.cluster) is None:
            return self.sample
        folded = not self.sample.theory.in_polaron_frame
        return replace(self.sample, medium=self.sample.medium.on_period(shape, folded))

    @property
    def _drawn(self) -> DrawnEnergies | None:
        energies = self.sample.medium.energies
        return energies if isinstance(energies, DrawnEnergies) else None

    def _conduction(
        self, landscape: Landscape, team: Team, level: float | None = None
    ) -> tuple[Conduction, Network | None]:
        """At a Fermi level, if there is one. An endless chain has no one network."""
        sample, medium, drawn = self.sample, self.sample.medium, self._drawn
        if drawn is None or medium.dimension > 1 or not medium.is_uniform:
            network = sample.network(landscape)
            return conduction_of(network, team, level), network
        if chains.has_single_bonds(sample):
            return chains.bond_conduction(sample, drawn, landscape, level), None

        def solve(energies: Floats | None) -> Conduction:
            return conduction_of(sample.network(landscape, energies), team, level)

        return self._over_barriers(landscape, solve), None

    def _over_barriers(
        self, landscape: Landscape, solve: Callable[[Floats | None], Conduction]
    ) -> Conduction:
        """`solve` takes site energies, if any replace the landscape's: a chain's get barriers."""
        medium, barriers = self.sample.medium, self.experiment.barriers
        if self._drawn is not None and medium.dimension == 1 and medium.is_uniform:
            return chains.ring_conduction(self.sample, self._drawn, landscape, barriers, solve)
        return solve(None)

    def _sums(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        sample, drawn = self.sample, self._drawn
        team.share(None)
        conduction, network = self._conduction(landscape, team)
        if drawn is None:
            assert network is not None
            occupation = own_occupation(network.states)
        else:
            as_drawn = (lambda: network.states) if network and self._cluster is sample else None
            occupation = bulk_occupation(self._cluster, landscape, as_drawn)
        sums = named_sums(conduction, occupation)

        def rough_conductance(rough: Network) -> float:
            found = conduction_of(rough, team)
            return float(np.trace(found.tensor) * np.exp(found.log_scale - occupation.log_scale))

        companions = self.experiment.companions
        sums["rough_excess"] = companions.excess(sample, landscape, rough_conductance, team)
        if self.experiment.lifetime is not None:
            decay = MomentEquations(sample, self.experiment, self.effort)
            sums |= decay.sums_for(landscape, team, network)
        return sums


class CrowdedSteadyState(SteadyState):
    """At a finite density or in a field."""

    def _sums(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        sample, crowd = self.sample, self.experiment.crowd
        team.share(None)
        if self._drawn is None and sample.medium.force is not None:
            return own_drift(sample, landscape, crowd.density, team)
        if self._drawn is None:
            return _given_sums(sample.network(landscape), crowd.density, team)
        scores = self._drawn.scores(landscape, sample.region)
        sums = {"rough_excess": np.array(low_site_surplus(scores, sample.medium.dimension))}
        if (level := crowd.fermi_level) is not None:
            at_rest = replace(self._cluster.medium, force=None)
            cluster = WholePeriod(sample.theory, at_rest, sample.window, math.inf, sample.shelf)
            held = in_equilibrium(bulk_spectra(cluster, landscape, level), level)
            sums |= {"filling": held, "fermi_level": np.array(level)}
        if crowd.driven_level is None:
            return sums | conducting_sums(self._conduction(landscape, team, level)[0])
        plants = self.experiment.plants_traps
        if level is not None:
            sums["site_surplus"] = site_surplus(sample, landscape, level, plants)
        period = DrivenPeriod(sample, landscape, level is None, plants)
        return sums | period.sums(crowd.driven_level, team)


class StitchedSteadyState(Solver[StitchedPeriod, Equilibrium]):
    """Of a given sample, from its tiles."""

    walks = False
    label = "the steady state"
    needs = (StitchedPeriod,)

    def extend(self, landscape: Landscape, tally: Tally, team: Team) -> tuple[Tally, bool]:
        try:
            network = self.sample.network(landscape, team)
            sums = _given_sums(network, self.experiment.crowd.density, team)
        except Interrupted:
            return tally, False
        return Tally(1, sums | {"rough_excess": np.array(0.0)}), True


def _given_sums(network: Network, density: float | None, team: Team) -> dict[str, Floats]:
    if density is None:
        return named_sums(conduction_of(network, team), own_occupation(network.states))
    sums = own_filling(network.states, density)
    return sums | conducting_sums(conduction_of(network, team, float(sums["fermi_level"])))


def conducting_sums(conduction: Conduction) -> dict[str, Floats]:
    return {
        "conductance": conduction.tensor * np.exp(conduction.log_scale),
        "current_path": np.array([conduction.transport_energy, conduction.far_share]),
        "current_slope": np.array(conduction.slope),
    }


def named_sums(conduction: Conduction, occupation: Occupation) -> dict[str, Floats]:
    scale = np.exp(min(conduction.log_scale - occupation.log_scale, 600))
    return {
        "conductance": conduction.tensor * scale,
        "current_path": np.array([conduction.transport_energy, conduction.far_share]),
        "partition": np.array([occupation.weight, occupation.energy, occupation.ipr]),
    }
