"""Count the carriers of a material in equilibrium, with their mean energy and IPR.

    Z = <exp(-E / kT)>                      for one dilute carrier, a site
    c = <1 / (1 + exp((E - E_F) / kT))>     at a Fermi level

Both are local quantities, so a small supercell serves. The sum over its uncoupled sites has a known
mean, and only what the coupling adds to it is sampled. Rare traps set that sum, so one is planted.
Strong couplings give extended states, which need no trap, so then the supercell is also solved as
nature drew it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.clusters import is_chain
from dkmc_hpc.bulk.planting import (
    Feature,
    Version,
    drawn_energies,
    homes,
    natural_weights,
    normalised,
    quantiles_of,
    table_of,
    versions,
    with_rare_traps,
)
from dkmc_hpc.bulk.sums import Census
from dkmc_hpc.model.energies import DrawnEnergies, level_for, log_empty, log_filled
from dkmc_hpc.model.polaron_frame import PolaronFrame
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.network import Levels

# In a chain a carrier's state can be of any size, since it shrinks smoothly as its trap deepens.
# So wells of these many sites are planted too.
WELL_WIDTHS = (2, 4, 8)

# With fewer carriers a site than this, a small supercell needs traps planted in it.
RARE_CARRIERS = 0.03
# Sets of levels, each with the weights of its states in the count for one site.
WeightedLevels = list[tuple[Levels, Floats]]


@dataclass(frozen=True, eq=False)
class Partition:
    """Z is `weight` exp(`log_scale`), where the scale is the same on every drawn landscape.

    Means are the sums over landscapes of `energy` and of `ipr`, over that of `weight`.
    A drawn supercell has a `census` of what the coupling adds, if anything.
    """

    log_scale: float
    weight: float
    energy: float
    ipr: float
    residual: float = 0.0
    census: Census | None = None

    @property
    def columns(self) -> Floats:
        return np.array([self.weight, self.energy, self.ipr])

    @classmethod
    def mean(cls, parts: Sequence["Partition"]) -> "Partition":
        """Of drawn supercells."""
        weight, energy, ipr = np.mean([part.columns for part in parts], axis=0).tolist()
        counted = [part.census for part in parts if part.census is not None]
        census = np.hstack(counted) / [[1], [len(parts)], [len(parts)]] if counted else None
        residual = max(part.residual for part in parts)
        return cls(parts[0].log_scale, weight, energy, ipr, residual, census)


def own_partition(found: Levels) -> Partition:
    """Of a sample whose site energies are given."""
    kT = found.medium.frame.kT
    log_scale = _boltzmann(found.site_energies, kT)[0]
    log_sum, shares = _boltzmann(found.energies, kT)
    weight = float(np.exp(log_sum - log_scale))
    energy, ipr = (weight * float(shares @ values) for values in (found.energies, found.iprs))
    return Partition(log_scale, weight, energy, ipr)


def bulk_partition(
    sample: Supercell,
    landscape: Landscape,
    as_drawn: Callable[[], Levels] | None = None,
    team: Team = ALONE,
) -> Partition:
    """Collective. `as_drawn` gives the levels with nothing planted, if those are known already."""
    energies, frame, kT = drawn_energies(sample), sample.medium.frame, sample.medium.frame.kT
    log_scale = energies.log_mean_weight(kT) + frame.shift / kT
    of_sites = frame.shifted(energies.thermal_mean(kT))
    if not sample.theory.delocalised:
        return Partition(log_scale, 1.0, of_sites, 1.0)
    sums, residual, census = np.array([1.0, of_sites, 1.0]), 0.0, []
    for version in with_traps(sample, landscape):
        if as_drawn and version.energies is None:
            found = as_drawn()
        else:
            found = sample.states(landscape, version.energies, team).levels
        own, sites = own_partition(found), found.site_energies
        uncoupled = 1.0, float(_boltzmann(sites, kT)[1] @ sites), 1.0
        share = np.exp(version.log_weight + own.log_scale - log_scale)
        sums += share * (own.columns - uncoupled)
        residual = max(residual, found.residual)
        for levels, sign in ((found.energies, 1), (sites, -1)):
            logs = version.log_weight - np.array([0 * levels, levels / kT + log_scale])
            census.append(np.vstack((levels, sign * np.exp(logs) / len(sites))))
    weight, energy, ipr = sums.tolist()
    return Partition(log_scale, weight, energy, ipr, residual, np.hstack(census))


def with_traps(sample: Supercell, landscape: Landscape) -> list[Version]:
    """Below an rms bandwidth of kT, coupling raises no Z by much more than exp(1/2)."""
    medium, table, kT = sample.medium, table_of(sample), sample.medium.frame.kT
    couplings = sample.theory.dressed(medium.frame, medium.couplings.on(landscape, sample.region))
    is_wide = bool(2 * (couplings**2).sum() / len(sample.region.ids) >= kT**2)
    features = [Feature.of(table, -table.energies / kT)]
    if is_wide and is_chain(sample):
        # A carrier that is spread evenly over a row of sites lowers their mean score by so much.
        depth = medium.energies.width / kT
        features += [Feature.shifted(table, -depth / width**0.5, width) for width in WELL_WIDTHS]
    return versions(sample, landscape, features, with_natural=is_wide)


def _boltzmann(energies: Floats, kT: float) -> tuple[float, Floats]:
    """The logarithm of the mean weight, and each level's share of it."""
    weights = np.exp((energies.min() - energies) / kT)
    return float(np.log(weights.mean()) - energies.min() / kT), weights / weights.sum()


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
        sites = len(sample.region.ids)
        members: list[tuple[Floats | None, Floats]] = [(None, np.full(sites, 1 / sites))]
        if in_equilibrium(sets, level)[0, 0] < RARE_CARRIERS:
            traps = with_rare_traps(sample, landscape, level, False)
            members = [(None, natural_weights(sample, landscape)), (traps.energies, traps.weights)]
        for energies, weights in members:
            states = sample.states(landscape, energies, team).levels
            sets.append((states, weights[homes(sample, states)]))
            sets.append((uncoupled(states.site_energies), -weights))
    return sets
