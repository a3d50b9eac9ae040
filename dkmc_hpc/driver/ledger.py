"""The master's record of one point: what is done, what is still wanted, and what soon will be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, filterfalse, islice, repeat
from itertools import count as count_from

import numpy as np

from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.stopping import fewest_landscapes, landscapes_likely, landscapes_wanted
from dkmc_hpc.planning.trial import assumed_spread
from dkmc_hpc.results.estimator import Estimator, Tallies, summarise, sums_alone
from dkmc_hpc.results.result import Result
from dkmc_hpc.solvers.solver import Tally

# A landscape's seed and number.
Name = tuple[int, int]
# A row takes about so many bytes while it is worked on, apart from its sums.
ROW_BYTES = 1000


@dataclass
class Ledger:
    """The `tallies` count in the result. Those `ahead` of the round do not, until it reaches them.

    errors           the relative error of the first so many landscapes, for each finished round
    started          what has been queued, and `awaited` what the round still lacks
    held_by_workers  the tallies that other ranks keep too
    """

    estimator: Estimator
    tallies: dict[Name, Tally] = field(default_factory=dict)
    ahead: dict[Name, Tally] = field(default_factory=dict)
    errors: dict[int, float] = field(default_factory=dict)
    started: set[Name] = field(default_factory=set)
    awaited: set[Name] = field(default_factory=set)
    held_by_workers: set[Name] = field(default_factory=set)
    _looked_ahead: int = 0

    @property
    def plan(self) -> Plan:
        return self.estimator.plan

    def record(self, names: Sequence[Name], tallies: Sequence[Tally], is_kept: bool) -> int:
        """`is_kept` if the worker that sent them keeps them too. Returns how many were awaited."""
        awaited = len(self.awaited)
        for name, tally in zip(names, tallies, strict=True):
            (self.tallies if name in self.awaited else self.ahead)[name] = tally
            if tally.trajectories >= self.plan.trajectories:
                self.awaited.discard(name)
        if is_kept:
            self.held_by_workers.update(names)
        return awaited - len(self.awaited)

    def begin_round(self) -> list[Name]:
        """The landscapes to start, so that it will be complete.

        All that are held count in the result, so they too must have all their trajectories.
        """
        names, enough = self.first(self.wanted), self.plan.trajectories
        self.tallies |= {name: self.ahead.pop(name) for name in names if name in self.ahead}
        missing = [name for name, tally in self.tallies.items() if tally.trajectories < enough]
        missing += [name for name in names if name not in self.tallies]
        self.awaited = set(missing)
        new = list(filterfalse(self.started.__contains__, missing))
        self.started.update(new)
        return new

    def start_ahead(self, most: int) -> list[Name]:
        """Up to so many that a later round will probably need."""
        found: list[Name] = []
        likely = self.likely if self.awaited and self.estimator.settings.goal else 0
        while len(found) < most and self._looked_ahead < likely:
            self._looked_ahead += 1
            if (name := next(self._upcoming)) not in self.started and name not in self.tallies:
                found.append(name)
        self.started.update(found)
        return found

    @cached_property
    def _upcoming(self) -> Iterator[Name]:
        return self._names()

    def _names(self) -> Iterator[Name]:
        """Those that a merge pooled, and then the input's own series."""
        pooled = dict.fromkeys(
            (seed, first + k) for seed, first, length in self.plan.pooled for k in range(length)
        )
        settings = self.estimator.settings
        own = zip(repeat(settings.seed or 0), count_from(settings.first_landscape))
        return chain(pooled, filterfalse(pooled.__contains__, own))

    def first(self, count: int) -> list[Name]:
        return list(islice(self._names(), count))

    @cached_property
    def _bounds(self) -> tuple[int, int | None]:
        """The fewest landscapes and the most."""
        cap = self.estimator.settings.landscape_iterations
        if distinct := self.estimator.distinct_landscapes:
            cap = min(distinct, cap or distinct)
        if distinct or self.estimator.settings.goal is None:
            return cap or 0, cap or 0
        fewest = max(fewest_landscapes(self.plan), sum(run[2] for run in self.plan.pooled))
        return fewest, min(cap or fewest, fewest) if self.estimator.is_surely_zero else cap

    @property
    def wanted(self) -> int:
        """By the end of the current round."""
        return landscapes_wanted(self.errors.get, self.estimator.settings.goal or 1, *self._bounds)

    @property
    def likely(self) -> int:
        """By the end of the run."""
        goal, count = self.estimator.settings.goal or 1, self.wanted
        likely = landscapes_likely(self.errors, goal, assumed_spread(self.plan), count)
        return min(likely, self._bounds[1] or likely)

    @property
    def needs_its_error(self) -> bool:
        """Whether the round's error is still to decide if another follows."""
        return self.wanted != self._bounds[1] and self.wanted not in self.errors

    def masters_own(self) -> Tallies:
        return {name: self.tallies[name] for name in self.tallies.keys() - self.held_by_workers}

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
        return len(self.tallies) * (ROW_BYTES + sum(np.asarray(each).nbytes for each in arrays))

    def result(self, complete: bool) -> Result:
        """Of all that the master holds."""
        return summarise(self.estimator, self.tallies, self.example, complete, Group())

    def sums(self, complete: bool) -> Result:
        """Just enough to make that from."""
        return sums_alone(self.estimator, self.tallies, self.example, complete)
