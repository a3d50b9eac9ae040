"""What a work unit returns."""

from collections.abc import Sequence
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


def stacked_sums(tallies: Sequence[Tally], like: Tally) -> dict[str, np.ndarray]:
    """With a row for each tally. `like` gives the shapes, even if there is none.

    An earlier release stored some control variates that were all zero, and lacked others.
    """
    return {
        name: np.array([tally.sums.get(name, 0 * example) for tally in tallies]).reshape(
            -1, *np.shape(example)
        )
        for name, example in like.sums.items()
    }


@dataclass(frozen=True, eq=False)
class TallyStack:
    """Tallies of one point as a few arrays, which travel far faster than many small ones."""

    trajectories: list[int]
    sums: dict[str, np.ndarray]
    paths: list[dict[str, np.ndarray]]
    tiles_built: int

    @classmethod
    def of(cls, tallies: Sequence[Tally]) -> "TallyStack":
        return cls(
            [tally.trajectories for tally in tallies],
            stacked_sums(tallies, tallies[0]),
            [tally.paths for tally in tallies],
            sum(tally.tiles_built for tally in tallies),
        )

    def tallies(self) -> list[Tally]:
        rows = (
            dict(zip(self.sums, row, strict=True)) for row in zip(*self.sums.values(), strict=True)
        )
        return list(map(Tally, self.trajectories, rows, self.paths))
