"""The master's record of one point: what is done, and what is still wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, filterfalse, islice, repeat
from itertools import count as count_from

import numpy as np

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.estimation.estimator import Estimator
from dkmc_hpc.estimation.summarise import all_rows, summarise
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.stopping import fewest_landscapes, landscapes_wanted, worst_error
from dkmc_hpc.solvers.tally import Tally

# A landscape's seed and number.
Name = tuple[int, int]


@dataclass
class Ledger:
    """`held_by_workers` are the tallies that workers will write."""

    estimator: Estimator
    tallies: dict[Name, Tally] = field(default_factory=dict)
    held_by_workers: set[Name] = field(default_factory=set)

    @property
    def plan(self) -> Plan:
        return self.estimator.plan

    def record(self, names: Sequence[Name], tallies: Sequence[Tally], is_kept: bool) -> None:
        """`is_kept` if the worker that sent them keeps them too."""
        self.tallies.update(zip(names, tallies, strict=True))
        if is_kept and not self.plan.is_summed_by_the_master:
            self.held_by_workers.update(names)

    def missing(self) -> list[Name]:
        """The landscapes that the current round still needs; none once the point is finished.

        All that are held count in the result, so they too must have all their trajectories.
        """
        enough = self.plan.trajectories
        short = [name for name, tally in self.tallies.items() if tally.trajectories < enough]
        return short + [name for name in self._first(self._wanted()) if name not in self.tallies]

    def _first(self, count: int) -> list[Name]:
        """Those that a merge pooled, and then the input's own series."""
        pooled = dict.fromkeys(
            (seed, first + k) for seed, first, length in self.plan.pooled for k in range(length)
        )
        settings = self.estimator.settings
        own = zip(repeat(settings.seed or 0), count_from(settings.first_landscape))
        return list(islice(chain(pooled, filterfalse(pooled.__contains__, own)), count))

    def _is_done(self, landscape: Name) -> bool:
        tally = self.tallies.get(landscape)
        return tally is not None and tally.trajectories >= self.plan.trajectories

    def _wanted(self) -> int:
        target, cap = self.estimator.settings.goal, self.estimator.settings.landscape_iterations
        if distinct := self.estimator.distinct_landscapes:
            return min(distinct, cap or distinct)
        if target is None:
            return cap or 0
        fewest = max(fewest_landscapes(self.plan), sum(run[2] for run in self.plan.pooled))
        if self.estimator.is_surely_zero:
            cap = min(cap or fewest, fewest)
        return landscapes_wanted(self._error_of, target, fewest, cap)

    def _error_of(self, count: int) -> float | None:
        if not all(map(self._is_done, first := self._first(count))):
            return None
        rows = all_rows(self.estimator, [self.tallies[name] for name in first], Group())
        return worst_error(rows, self.estimator.targets)

    @property
    def example(self) -> Tally | None:
        """A tally with the shapes of this point's, and no hops."""
        for tally in self.tallies.values():
            return Tally(0, tally.sums, {name: rows[:0] for name, rows in tally.paths.items()})
        return None

    @property
    def nbytes(self) -> int:
        """Roughly, if all tallies are like the first."""
        first = next(iter(self.tallies.values()), Tally())
        arrays = (*first.sums.values(), *first.paths.values())
        return len(self.tallies) * sum(np.asarray(each).nbytes for each in arrays)

    def result(self, complete: bool) -> Result:
        """Of all that the master holds."""
        return summarise(self.estimator, self.tallies, self.example, complete, Group())
