"""How many carriers a sample holds at a Fermi level, and their mean energy and IPR."""

from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import SCORES, drawn_levels, level_for, log_empty, log_filled
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.solvers.trap_twin import draw_twin, homes, natural_share

# With fewer carriers a site than this, a small period needs a twin for its traps.
RARE_CARRIERS = 0.03
# Sets of levels, each with the weights of its states in the count for one site.
Spectra = list[tuple[Levels, Floats]]


@dataclass(frozen=True)
class Crowd:
    """The carriers of a steady state. Levels are in meV, and are those of drawn energies.

    density       carriers a site; None is dilute
    fermi_level   gives about that density in equilibrium
    driven_level  the mean of the states' own Fermi levels that gives about it in the field
    """

    density: float | None = None
    fermi_level: float | None = None
    driven_level: float | None = None


def contents(states: Levels, weights: Floats, filled: Floats, growth: Floats) -> Floats:
    """Carriers, and their sums of energy and IPR; then the same of d f / d(level / kT)."""
    values = np.array([np.ones(len(filled)), states.energies, states.iprs])
    return np.asarray((weights * np.array([filled, growth])) @ values.T)


def in_equilibrium(spectra: Spectra, level: float) -> Floats:
    """The `contents` of one site."""
    total = np.zeros((2, 3))
    for states, weights in spectra:
        depths = (level - states.energies) / states.medium.frame.kT
        filled = np.exp(log_filled(depths))
        total += contents(states, weights, filled, filled * np.exp(log_empty(depths)))
    return total


def own_filling(states: Levels, density: float) -> dict[str, Floats]:
    """The sums of a given sample."""
    shares = np.full(len(states.energies), 1 / len(states.energies))
    level = level_for(density, states.energies, shares, states.medium.frame.kT)
    return {"filling": in_equilibrium([(states, shares)], level), "fermi_level": np.array(level)}


def natural_weights(sample: WholePeriod, landscape: Landscape) -> Floats:
    """By site, for a period that has a twin."""
    assert isinstance(energies := sample.medium.energies, DrawnEnergies)
    scores = energies.scores(landscape, sample.region)
    return natural_share(scores) / len(scores)


def site_surplus(sample: WholePeriod, landscape: Landscape, level: float, has_twin: bool) -> Floats:
    """The carriers that a period's uncoupled sites would count in equilibrium, less their mean."""
    energies, frame = sample.medium.energies, sample.medium.frame
    assert isinstance(energies, DrawnEnergies)

    def counted(scores: Floats) -> Floats:
        filled = np.exp(log_filled((level - frame.shifted(energies.of_scores(scores))) / frame.kT))
        return filled * natural_share(scores) if has_twin else filled

    mean = counted(SCORES) @ drawn_levels(energies, frame)[1]
    return np.array(counted(energies.scores(landscape, sample.region)).mean() - mean)


def bulk_spectra(cluster: WholePeriod, landscape: Landscape, level: float) -> Spectra:
    """Uncoupled sites are integrated over. What coupling changes is sampled, for about `level`."""
    medium = replace(cluster.medium, force=None)
    assert isinstance(medium.energies, DrawnEnergies)

    def uncoupled(energies: Floats) -> Levels:
        return Levels(medium, energies, np.ones(len(energies)), energies, np.empty(0))

    levels, shares = drawn_levels(medium.energies, medium.frame)
    spectra = [(uncoupled(levels), shares)]
    if cluster.theory.delocalised:
        sites = len(cluster.region.ids)
        members: list[tuple[Floats | None, Floats]] = [(None, np.full(sites, 1 / sites))]
        are_rare = in_equilibrium(spectra, level)[0, 0] < RARE_CARRIERS
        if are_rare and medium.energies.is_alike_everywhere:
            twin = draw_twin(cluster, landscape, level, False)
            members = [(None, natural_weights(cluster, landscape)), (twin.energies, twin.weights)]
        for energies, weights in members:
            states = Levels.of(cluster.states(landscape, energies))
            spectra.append((states, weights[homes(cluster, states)]))
            spectra.append((uncoupled(states.site_energies), -weights))
    return spectra
