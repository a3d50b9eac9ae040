"""How many carriers a sample holds at a Fermi level, and their mean energy and IPR."""

from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.by_energy import Census
from dkmc_hpc.bulk.planting import Feature, drawn_energies, table_of, versions
from dkmc_hpc.bulk.quantiles import normalised, quantiles_of
from dkmc_hpc.bulk.rare_traps import natural_share
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import level_for, log_empty, log_filled
from dkmc_hpc.model.polaron_frame import PolaronFrame
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.network import Levels

# With fewer carriers a site than this, a small supercell needs traps planted in it.
RARE_CARRIERS = 0.03
# Sets of levels, each with the weights of its states in the count for one site.
WeightedLevels = list[tuple[Levels, Floats]]


def contents(states: Levels, weights: Floats, filled: Floats, growth: Floats) -> Floats:
    """Carriers, and their sums of energy and IPR; then the same of d f / d(level / kT)."""
    values = np.array([np.ones(len(filled)), states.energies, states.iprs])
    return np.asarray((weights * np.array([filled, growth])) @ values.T)


def in_equilibrium(sets: WeightedLevels, level: float) -> Floats:
    """The `contents` of one site."""
    total = np.zeros((2, 3))
    for states, weights in sets:
        depths = (level - states.energies) / states.medium.frame.kT
        filled = np.exp(log_filled(depths))
        total += contents(states, weights, filled, filled * np.exp(log_empty(depths)))
    return total


def census_at(level: float, sets: WeightedLevels) -> Census:
    return np.hstack([[s.energies, w, w * own_occupations(s, level)] for s, w in sets])


def own_occupations(states: Levels, level: float | None) -> Floats:
    """At a Fermi level, or else those of one dilute carrier."""
    kT = states.medium.frame.kT
    if level is None:
        return np.exp(normalised(-states.energies / kT))
    return np.exp(log_filled((level - states.energies) / kT))


def own_filling(states: Levels, density: float) -> tuple[float, Floats]:
    """The Fermi level of a given sample, and its `contents` there."""
    shares = np.full(len(states.energies), 1 / len(states.energies))
    level = level_for(density, states.energies, shares, states.medium.frame.kT)
    return level, in_equilibrium([(states, shares)], level)


def uncoupled_fermi_level(energies: DrawnEnergies, frame: PolaronFrame, density: float) -> float:
    table = quantiles_of(energies, frame.kT)
    return level_for(density, frame.shifted(table.energies), table.shares, frame.kT)


def site_surplus(sample: Supercell, landscape: Landscape, level: float, plants: bool) -> Floats:
    """The carriers that the uncoupled sites would count in equilibrium, less their mean."""
    energies, frame, table = drawn_energies(sample), sample.medium.frame, table_of(sample)

    def counted(scores: Floats) -> Floats:
        filled = np.exp(log_filled((level - frame.shifted(energies.of_scores(scores))) / frame.kT))
        return filled * natural_share(scores) if plants else filled

    mean = counted(table.scores) @ table.shares
    return np.array(counted(energies.scores(landscape, sample.region)).mean() - mean)


def bulk_levels(
    sample: Supercell, landscape: Landscape, level: float, team: Team = ALONE
) -> WeightedLevels:
    """Collective. The first set integrates over uncoupled sites, and the rest sample what coupling
    changes, for about `level`."""
    medium, table = replace(sample.medium, force=None), table_of(sample)

    def uncoupled(energies: Floats) -> Levels:
        return Levels(medium, energies, np.ones(len(energies)), energies, np.empty(0))

    sets = [(uncoupled(medium.frame.shifted(table.energies)), table.shares)]
    if sample.theory.delocalised:
        sites, features = len(sample.region.ids), []
        if in_equilibrium(sets, level)[0, 0] < RARE_CARRIERS:
            depths = (level - medium.frame.shifted(table.energies)) / medium.frame.kT
            features.append(Feature.of(table, log_filled(depths)))
        for version in versions(sample, landscape, features):
            states = sample.states(landscape, version.energies, team).levels
            weights = np.full(sites, np.exp(version.log_weight) / sites)
            sets += [(states, weights), (uncoupled(states.site_energies), -weights)]
    return sets
