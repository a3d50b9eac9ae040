"""The master's record of one point: what is done, and what is still wanted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkmc_hpc.analysis import stopping
from dkmc_hpc.analysis.summarise import headline_rows
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.tally import Tally


@dataclass
class Ledger:
    """Tallies are by (seed, landscape). `held_by_workers` are those that workers will write."""

    keys: dict[str, Any]
    plan: Plan
    tallies: dict[tuple[int, int], Tally] = field(default_factory=dict)
    held_by_workers: set[tuple[int, int]] = field(default_factory=set)

    def record(self, landscape: int, tally: Tally, rank: int) -> None:
        name = self.keys["seed"], landscape
        self.tallies[name] = tally
        if rank != 0:
            self.held_by_workers.add(name)

    def earlier_work(self, landscape: int) -> Tally | None:
        return self.tallies.get((self.keys["seed"], landscape))

    def missing(self) -> list[int]:
        """The landscapes that the current round still needs; none once the point is finished."""
        return [number for number in self._numbers(self._wanted()) if not self._is_done(number)]

    def _numbers(self, count: int) -> range:
        return range(self.keys["first_landscape"], self.keys["first_landscape"] + count)

    def _is_done(self, landscape: int) -> bool:
        tally = self.earlier_work(landscape)
        return tally is not None and tally.trajectories >= self.plan.trajectories

    def _wanted(self) -> int:
        if self.keys["method"] == "sptre" and self.plan.fixed_landscape:
            return 1
        if self.keys["target_error"] is None:
            return int(self.keys["landscape_iterations"])
        return stopping.landscapes_wanted(
            self._first_rows,
            self.keys["target_error"],
            fewest_landscapes(self.plan),
            self.keys["landscape_iterations"],
        )

    def _first_rows(self, count: int) -> np.ndarray | None:
        if not all(map(self._is_done, self._numbers(count))):
            return None
        tallies = [self.tallies[self.keys["seed"], number] for number in self._numbers(count)]
        return headline_rows(self.keys, self.plan, tallies, Group())

    @property
    def example(self) -> Tally | None:
        """A tally with the shapes of this point's, and no hops."""
        for tally in self.tallies.values():
            return Tally(0, tally.sums, {name: rows[:0] for name, rows in tally.paths.items()})
        return None


def fewest_landscapes(plan: Plan) -> int:
    averaged = plan.start == "anywhere" or plan.fixed_landscape
    return stopping.FEWEST_AVERAGED_ROWS if averaged else stopping.FEWEST_SKEWED_ROWS
