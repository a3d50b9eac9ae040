"""Cheap stand-ins for further landscapes, from which a result's scatter is reduced without bias.

The lowest states alone follow a landscape's late transport closely. A landscape's rough result,
less the mean of that and its companions' results, has a mean of zero and most of its noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Network
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.team import Team


@dataclass(frozen=True)
class Companions:
    """Each landscape has `count` of them, which are solved with this share of their states.

    Beside a costlier theory they have all their states, or are `localised`.
    """

    count: int = 0
    share: float | None = None
    localised: bool = False

    def around(self, landscape: Landscape) -> list[Landscape]:
        """The landscape, then its companions, which have its number and far-off seeds."""
        seeds = ((landscape.seed + k * 0x1E3779B97F4A7C15) % 2**63 for k in range(self.count + 1))
        return [Landscape(seed, landscape.number) for seed in seeds]

    def excess(
        self,
        sample: WholePeriod,
        landscape: Landscape,
        measure: Callable[[Network], float],
        team: Team,
    ) -> Floats:
        """The landscape's rough result, less the mean of that and its companions'."""
        if not self.count:
            return np.array(0.0)
        rough, found = replace(sample, theory=replace(sample.theory, rough_share=self.share)), []
        for each in self.around(landscape):
            team.share(None)
            found.append(measure(rough.network(each)))
        return np.array(found[0] - np.mean(found))
