"""The sums of the steady state at a finite density or in a field, with mean-field exclusion.

A given sample holds exactly its carriers. Drawn periods share a level instead, as pieces of one
material do, and each also tells how its sums grow with that level.
"""

from collections.abc import Sequence

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.fermi import level_for
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Levels, Network
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.solvers.drift import Drift, DrivenNetwork
from dkmc_hpc.solvers.filling import Twins, contents, equilibrium_contents
from dkmc_hpc.team import Team


def own_filling(states: Levels, density: float) -> tuple[float, Floats]:
    """The Fermi level of a given sample, and the `contents` of one site."""
    shares = np.full(len(states.energies), 1 / len(states.energies))
    level = level_for(density, states.energies, shares, states.medium.frame.kT)
    return level, equilibrium_contents(states, shares, level)


def conducting_sums(conduction: Conduction) -> dict[str, Floats]:
    return {
        "conductance": conduction.tensor * np.exp(conduction.log_scale),
        "current_path": np.array([conduction.transport_energy, conduction.far_share]),
        "current_slope": np.array(conduction.slope),
    }


def driven_sums(drift: Drift, held: Floats) -> dict[str, Floats]:
    return {
        "flux": drift.flux,
        "current_path": np.array([drift.transport_energy, drift.far_share]),
        "current_slope": np.array(drift.slope),
        "driven_filling": held,
    }


def own_drift(
    sample: WholePeriod, landscape: Landscape, density: float | None, team: Team
) -> dict[str, Floats]:
    """The sums of a given sample in a field."""
    network, sums = sample.network(landscape), {}
    level = float(network.states.energies.min())
    if density is not None:
        level, held = own_filling(network.states, density)
        sums = {"filling": held, "fermi_level": np.array(level)}
    driven = _driven(sample, network, level, density is None)
    drift = driven.solve(team)
    return sums | driven_sums(drift, _held(driven, drift, np.full(network.size, 1 / network.size)))


def twins_drift(
    twins: Twins, level: float, dilute: bool, team: Team, earlier: Sequence[Drift] = ()
) -> tuple[list[Drift], Floats]:
    """Each twin's steady state, and the `contents` of one site. `earlier` ones give a start."""
    sample, drifts, held = twins.sample, [], np.zeros((2, 3))
    for member, energies in enumerate(twins.members):
        network = sample.network(twins.landscape, energies)
        weights, gauge = twins.weights(member, network.states)
        driven = _driven(sample, network, level, dilute)
        drifts.append(driven.solve(team, gauge, earlier[member].potentials if earlier else None))
        held += _held(driven, drifts[-1], weights)
    return drifts, held


def _driven(sample: WholePeriod, network: Network, level: float, dilute: bool) -> DrivenNetwork:
    kT, force = sample.medium.frame.kT, np.asarray(sample.medium.force)
    depths = (level - network.states.energies) / kT
    return DrivenNetwork(network, force / kT, depths, dilute, sample.exact_balance)


def _held(driven: DrivenNetwork, drift: Drift, weights: Floats) -> Floats:
    filled, empty = driven.occupations(drift.potentials)
    return contents(driven.network.states, weights, filled, filled * empty * drift.responses)
