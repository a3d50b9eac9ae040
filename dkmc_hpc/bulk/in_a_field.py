"""The sums of a steady state in a field.

A given sample holds exactly its carriers. Drawn supercells share a level instead, as pieces of one
material do: the mean of their states' own Fermi levels. Each tells how its sums grow with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.carriers import contents, own_filling
from dkmc_hpc.bulk.planting import (
    RareTraps,
    drawn_energies,
    homes,
    natural_share,
    natural_weights,
    table_of,
    with_rare_traps,
)
from dkmc_hpc.bulk.sums import Census, EnergyAxis, SteadySums
from dkmc_hpc.model.energies import log_filled
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.drift import Drift, DrivenNetwork
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import Network


def own_drift(network: Network, density: float | None, team: Team) -> Drift:
    """Of a given sample, which is dilute unless it has a density."""
    states = network.states
    level = own_filling(states, density)[0] if density else float(states.energies.min())
    return DrivenNetwork.at(level, network, not density).solve(team)


@dataclass(eq=False)
class DrivenSupercell:
    """A drawn one, which `plants` its rare traps. Solved at another level, it keeps those."""

    sample: Supercell
    landscape: Landscape
    dilute: bool
    plants: bool
    axis: EnergyAxis | None = None
    biased: tuple[RareTraps, Network] | None = None
    _start: Floats | None = None

    def sums(self, level: float, team: Team) -> SteadySums:
        sample, network = self.sample, self.sample.network(self.landscape, None, team)
        drift = DrivenNetwork.at(level, network, self.dilute).solve(
            team, np.ones(network.size), self._start
        )
        self._start = drift.potentials
        if not self.plants:
            weights = np.full(network.size, 1 / len(sample.region.ids))
            return drift_sums(sample, drift, weights, self.axis)
        weights = natural_weights(sample, self.landscape)[homes(sample, network.states)]
        sums = drift_sums(sample, drift, weights, self.axis)
        solved = network.states, drift.potentials
        del network, drift  # The biased sample needs their memory.
        if self.biased is None:
            traps = with_rare_traps(sample, self.landscape, level, self.dilute, solved)
            self.biased = traps, sample.network(self.landscape, traps.energies, team)
        if sums.doubt is not None:
            sums = replace(sums, doubt=np.maximum(sums.doubt, self.biased[1].states.residual))
        held, census = self._in_traps(*self.biased, level, team)
        return replace(sums, driven_filling=sums.carriers + held).with_states(self.axis, census)

    def _in_traps(
        self, traps: RareTraps, network: Network, level: float, team: Team
    ) -> tuple[Floats, Census]:
        places = homes(self.sample, network.states)
        # A cluster of traps alone must still have a gauge.
        gauge, start = traps.is_calm[places] + 1e-9, traps.potentials[places]
        drift = DrivenNetwork.at(level, network, self.dilute).solve(team, gauge, start)
        return _held(drift, traps.weights[places])


def _held(drift: Drift, weights: Floats) -> tuple[Floats, Census]:
    states, (filled, empty) = (
        drift.driven.network.states,
        drift.driven.occupations(drift.potentials),
    )
    census = np.array([states.energies, weights, weights * filled])
    return contents(states, weights, filled, filled * empty * drift.responses), census


def driving_share(sample: Supercell, drift: Drift) -> float:
    """A network may hold just the part of the force that can drive a current."""
    held, force = drift.driven.tilt, np.asarray(sample.medium.force)
    return float((held / np.linalg.norm(held)) @ (force / np.linalg.norm(force)))


def drift_sums(
    sample: Supercell, drift: Drift, weights: Floats, axis: EnergyAxis | None
) -> SteadySums:
    """`weights` are the states' in the count of the carriers."""
    current, network = drift.current(), drift.driven.network
    held, census = _held(drift, weights)
    sums = SteadySums(
        flux=current.flux * driving_share(sample, drift),
        current_path=np.array([current.transport_energy, current.far_share]),
        current_slope=np.array(current.slope),
        driven_filling=held,
        doubt=np.array(network.states.residual) if sample.theory.tolerance else None,
    )
    return sums.with_states(axis, census).with_heat(axis, current.heat)


def site_surplus(sample: Supercell, landscape: Landscape, level: float, plants: bool) -> Floats:
    """The carriers that the uncoupled sites would count in equilibrium, less their mean."""
    energies, frame, table = drawn_energies(sample), sample.medium.frame, table_of(sample)

    def counted(scores: Floats) -> Floats:
        filled = np.exp(log_filled((level - frame.shifted(energies.of_scores(scores))) / frame.kT))
        return filled * natural_share(scores) if plants else filled

    mean = counted(table.scores) @ table.shares
    return np.array(counted(energies.scores(landscape, sample.region)).mean() - mean)
