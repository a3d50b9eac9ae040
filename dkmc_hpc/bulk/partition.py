"""The partition sum Z of a dilute carrier, for one site, with the carrier's mean energy and IPR.

In a drawn material Z is a local quantity, so a small supercell serves. The Boltzmann sum W of its
uncoupled sites has a known mean, and only what the coupling adds to it is sampled. Rare traps set
W, so one is planted. Strong couplings give extended states, which need no trap, so then the
supercell is also solved as nature drew it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.by_energy import Census
from dkmc_hpc.bulk.clusters import is_chain
from dkmc_hpc.bulk.planting import Feature, Version, drawn_energies, table_of, versions
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.network import Levels

# In a chain a carrier's state can be of any size, since it shrinks smoothly as its trap deepens.
# So wells of these many sites are planted too.
WELL_WIDTHS = (2, 4, 8)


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
