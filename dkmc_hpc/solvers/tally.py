"""What a work unit returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the first `trajectories` trajectories of one landscape.

    The sums are exact, so tallies of blocks add up to the same bits in any order.
    `paths` holds the columns of any trajectories kept hop by hop.
    """

    trajectories: int = 0
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    paths: dict[str, np.ndarray] = field(default_factory=dict)
    tiles_built: int = 0

    def __add__(self, later: "Tally") -> "Tally":
        paths = self.paths or later.paths
        if self.paths and later.paths:
            paths = {name: np.concatenate((paths[name], later.paths[name])) for name in paths}
        sums = self.sums or later.sums
        if self.sums and later.sums:
            sums = {name: sums[name] + later.sums[name] for name in sums}
        return Tally(
            self.trajectories + later.trajectories,
            sums,
            paths,
            self.tiles_built + later.tiles_built,
        )
