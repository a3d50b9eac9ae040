"""The partition sum Z of a dilute carrier, for one site, with the carrier's mean energy and IPR.

In a drawn material Z is a local quantity, so a small period serves. The Boltzmann sum W of its
uncoupled sites has a known mean, and only what the coupling adds to it is sampled. Traps far rarer
than one in a period set W, so one is planted, which draws periods in proportion to W. Strong
couplings give extended states, which need no trap, so then the period is also solved as nature drew
it. Each draw is divided by the summed odds of all the ways in which it could have come about.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.planting import BarrierDraws
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.samples.period import WholePeriod

# In a chain a carrier's state can be of any size, since it shrinks smoothly as its trap deepens.
# So wells of these many sites are planted too.
WELL_WIDTHS = (2, 4, 8)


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


def bulk_occupation(
    cluster: WholePeriod, landscape: Landscape, as_drawn: Callable[[], Levels] | None = None
) -> Occupation:
    """`as_drawn` gives the levels of the unplanted cluster, if that has been solved already."""
    energies = cluster.medium.energies
    assert isinstance(energies, DrawnEnergies)
    frame, kT = cluster.medium.frame, cluster.medium.frame.kT
    log_scale = energies.log_mean_weight(kT) + frame.shift / kT
    of_sites = frame.shifted(energies.thermal_mean(kT))
    if not cluster.theory.delocalised:
        return Occupation(log_scale, 1.0, of_sites, 1.0)
    sums, residual = np.array([1.0, of_sites, 1.0]), 0.0
    for site_energies, other_odds in _draws(cluster, energies, landscape):
        if as_drawn and site_energies is None:
            found = as_drawn()
        else:
            found = Levels.of(cluster.states(landscape, site_energies))
        own, sites = own_occupation(found), found.site_energies
        uncoupled = 1.0, float(_boltzmann(sites, kT)[1] @ sites), 1.0
        share = 1 / (1 + other_odds * np.exp(min(log_scale - own.log_scale, 600)))
        sums += share * np.subtract((own.weight, own.energy, own.ipr), uncoupled)
        residual = max(residual, found.residual)
    weight, energy, ipr = sums.tolist()
    return Occupation(log_scale, weight, energy, ipr, residual)


def _draws(
    cluster: WholePeriod, energies: DrawnEnergies, landscape: Landscape
) -> list[tuple[Floats | None, float]]:
    """Site energies, or None for the landscape's own, each with its odds by ways other than W's."""
    medium, region, kT = cluster.medium, cluster.region, cluster.medium.frame.kT
    site = 0 if medium.is_uniform else landscape.number % len(region.ids)
    with_a_trap = energies.with_a_carrier(landscape, region, site, kT)
    if _rms_bandwidth(cluster, landscape) < kT:
        return [(with_a_trap, 0.0)]
    if medium.dimension > 1 or not medium.is_uniform:
        return [(None, 1.0), (with_a_trap, 1.0)]
    scores = energies.scores(landscape, region)
    # A carrier that is spread evenly over a stretch lowers its mean score by so many deviations.
    shapes = tuple((width, -energies.width / kT / width**0.5) for width in WELL_WIDTHS)
    wells = BarrierDraws(shapes, energies.covariances(len(scores)))
    places = np.linspace(0, len(scores), len(shapes) + 1, endpoint=False).astype(int)[1:]
    planted = [energies.with_a_first_carrier(scores, kT)] + [
        scores + np.roll(shift, place) for shift, place in zip(wells.shifts, places, strict=True)
    ]
    return [(None, 1 + wells.odds(scores))] + [
        (energies.of_scores(each), 1 + wells.odds(each)) for each in planted
    ]


def _rms_bandwidth(cluster: WholePeriod, landscape: Landscape) -> float:
    """Below kT, the coupling raises no period's Z by much more than a factor of exp(1/2)."""
    medium, region = cluster.medium, cluster.region
    dressing = medium.frame.kappa if cluster.theory.in_polaron_frame else 1
    couplings = dressing * medium.couplings.on(landscape, region)
    return float(np.sqrt(2 * (couplings**2).sum() / len(region.ids)))


def _boltzmann(energies: Floats, kT: float) -> tuple[float, Floats]:
    """The logarithm of the mean weight, and each level's share of it."""
    weights = np.exp((energies.min() - energies) / kT)
    return float(np.log(weights.mean()) - energies.min() / kT), weights / weights.sum()
