"""The sums of a steady state in a field.

A given sample holds exactly its carriers. Drawn periods share a level instead, as pieces of one
material do: the mean of their states' own Fermi levels. Each tells how its sums grow with it.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Network
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.solvers.drift import Drift, DrivenNetwork
from dkmc_hpc.solvers.filling import contents, natural_weights, own_filling
from dkmc_hpc.solvers.trap_twin import Twin, draw_twin, homes
from dkmc_hpc.team import Team


def own_drift(
    sample: WholePeriod, landscape: Landscape, density: float | None, team: Team
) -> dict[str, Floats]:
    network = sample.network(landscape)
    sums = {} if density is None else own_filling(network.states, density)
    level = float(sums.get("fermi_level", network.states.energies.min()))
    drift = _driven(sample, network, level, density is None).solve(team)
    return sums | _named(drift, _held(drift, np.full(network.size, 1 / network.size)))


@dataclass(eq=False)
class DrivenPeriod:
    """A drawn period, which `plants` a twin for its traps. Solved again, it keeps that twin."""

    sample: WholePeriod
    landscape: Landscape
    dilute: bool
    plants: bool
    twin: tuple[Twin, Network] | None = None
    _start: Floats | None = None

    def sums(self, level: float, team: Team) -> dict[str, Floats]:
        sample, network = self.sample, self.sample.network(self.landscape)
        driven = _driven(sample, network, level, self.dilute)
        drift = driven.solve(team, np.ones(network.size), self._start)
        self._start = drift.potentials
        if not self.plants:
            return _named(drift, _held(drift, np.full(network.size, 1 / len(sample.region.ids))))
        weights = natural_weights(sample, self.landscape)[homes(sample, network.states)]
        sums, solved = _named(drift, _held(drift, weights)), (network.states, drift.potentials)
        del network, driven, drift  # The twin needs their memory.
        if self.twin is None:
            twin = draw_twin(sample, self.landscape, level, self.dilute, solved)
            self.twin = twin, sample.network(self.landscape, twin.energies)
        sums["driven_filling"] += self._in_traps(*self.twin, level, team)
        return sums

    def _in_traps(self, twin: Twin, network: Network, level: float, team: Team) -> Floats:
        places = homes(self.sample, network.states)
        # A cluster of traps alone must still have a gauge.
        gauge, start = twin.is_calm[places] + 1e-9, twin.potentials[places]
        drift = _driven(self.sample, network, level, self.dilute).solve(team, gauge, start)
        return _held(drift, twin.weights[places])


def _driven(sample: WholePeriod, network: Network, level: float, dilute: bool) -> DrivenNetwork:
    kT, force = sample.medium.frame.kT, np.asarray(sample.medium.force)
    depths = (level - network.states.energies) / kT
    return DrivenNetwork(network, force / kT, depths, dilute, sample.exact_balance)


def _held(drift: Drift, weights: Floats) -> Floats:
    filled, empty = drift.driven.occupations(drift.potentials)
    return contents(drift.driven.network.states, weights, filled, filled * empty * drift.responses)


def _named(drift: Drift, held: Floats) -> dict[str, Floats]:
    current = drift.current()
    return {
        "flux": current.flux,
        "current_path": np.array([current.transport_energy, current.far_share]),
        "current_slope": np.array(current.slope),
        "driven_filling": held,
    }
