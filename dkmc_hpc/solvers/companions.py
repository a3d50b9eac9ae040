"""Cheap stand-ins for further landscapes, from which a result's scatter is reduced without bias.

The lowest states alone follow a landscape's late transport closely. A landscape's rough result,
less the mean of that and its companions' results, has a mean of zero and most of its noise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Network
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.team import Team

# With this share of the states, a landscape takes a sixth of the time and correlates to 0.99.
ROUGH_SHARE = 0.3


def with_companions(landscape: Landscape, count: int) -> list[Landscape]:
    """The companions have the landscape's number, and seeds far from its own."""
    seeds = ((landscape.seed + k * 0x1E3779B97F4A7C15) % 2**63 for k in range(count + 1))
    return [Landscape(seed, landscape.number) for seed in seeds]


def rough_excess(
    sample: WholePeriod,
    landscape: Landscape,
    count: int,
    measure: Callable[[Network], float],
    team: Team,
) -> Floats:
    """The landscape's rough result, less the mean of it and its `count` companions'."""
    if not count:
        return np.array(0.0)
    rough, found = replace(sample, theory=replace(sample.theory, rough_share=ROUGH_SHARE)), []
    for each in with_companions(landscape, count):
        team.share(None)
        found.append(measure(rough.network(each)))
    return np.array(found[0] - np.mean(found))
