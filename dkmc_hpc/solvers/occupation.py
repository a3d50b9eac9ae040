"""The partition sum Z of a dilute carrier, for one site, with the carrier's mean energy and IPR.

In a drawn material Z is set by traps far rarer than one in a period. But it is a local quantity, so
a small period is drawn with a trap in it, in proportion to the sum of its sites' Boltzmann weights.
That sum has a known mean, and the states' own sum differs from it only a little.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.solvers.companions import Companions

# The control variate takes its mean over so many further clusters. It is bounded by adding this
# share of their median to the sites' weight.
COMPANIONS, LEAST_WEIGHT = 31, 0.2


@dataclass(frozen=True)
class Occupation:
    """Z is `weight` exp(`log_scale`), where the scale is the same on every landscape.

    Means are the sums over landscapes of `energy` and of `ipr`, over that of `weight`.
    """

    log_scale: float
    weight: float
    energy: float
    ipr: float
    residual: float = 0.0


def own_occupation(found: Levels) -> Occupation:
    """Of a sample whose site energies are given."""
    kT = found.medium.frame.kT
    log_scale = _boltzmann(found.site_energies, kT)[0]
    log_sum, shares = _boltzmann(found.energies, kT)
    weight = float(np.exp(log_sum - log_scale))
    energy, ipr = (weight * float(shares @ values) for values in (found.energies, found.iprs))
    return Occupation(log_scale, weight, energy, ipr)


def bulk_occupation(cluster: WholePeriod, landscape: Landscape) -> Occupation:
    energies = cluster.medium.energies
    assert isinstance(energies, DrawnEnergies)
    frame, kT = cluster.medium.frame, cluster.medium.frame.kT
    log_scale = energies.log_mean_weight(kT) + frame.shift / kT
    of_sites = frame.shifted(energies.thermal_mean(kT))
    if not cluster.theory.delocalised:
        return Occupation(log_scale, 1.0, of_sites, 1.0)
    found = Levels.of(cluster.states(landscape, _with_a_carrier(cluster, landscape)))
    own, diagonal = own_occupation(found), found.site_energies
    # The sites' own mean energy scatters widely about a known value, and the states' with it.
    noise = float(_boltzmann(diagonal, kT)[1] @ diagonal) - of_sites
    return Occupation(log_scale, own.weight, own.energy - noise, own.ipr, found.residual)


def shallow_excess(cluster: WholePeriod, landscape: Landscape) -> float:
    """A control variate for `bulk_occupation`, whose mean is zero.

    Extended states hold much the same weight in every cluster, so they count for more where the
    trap is shallow and the sites' own weight small.
    """
    kT = cluster.medium.frame.kT
    drawn = (_with_a_carrier(cluster, each) for each in Companions(COMPANIONS).around(landscape))
    logs = np.array([_boltzmann(each, kT)[0] for each in drawn])
    shallowness = np.exp(-np.logaddexp(logs - np.median(logs), np.log(LEAST_WEIGHT)))
    return float(shallowness[0] - shallowness.mean())


def _with_a_carrier(cluster: WholePeriod, landscape: Landscape) -> Floats:
    energies, kT = cluster.medium.energies, cluster.medium.frame.kT
    assert isinstance(energies, DrawnEnergies)
    site = 0 if cluster.medium.is_uniform else landscape.number % len(cluster.region.ids)
    return energies.with_a_carrier(landscape, cluster.region, site, kT)


def _boltzmann(energies: Floats, kT: float) -> tuple[float, Floats]:
    """The logarithm of the mean weight, and each level's share of it."""
    weights = np.exp((energies.min() - energies) / kT)
    return float(np.log(weights.mean()) - energies.min() / kT), weights / weights.sum()
