"""One rank's work: it does units, and keeps the tallies that it will write."""

from collections import defaultdict
from typing import Any

from dkmc_hpc.driver.ledger import Name
from dkmc_hpc.driver.sweep_groups import Caches
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.messages import Outcome
from dkmc_hpc.parallel.policy import Unit
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.tally import Tally, TallyStack
from dkmc_hpc.study import Study

# By point: landscapes, and their tallies.
Packed = dict[int, tuple[list[Name], TallyStack]]


class Worker:
    """Unless it `keeps_its_own`, it keeps only those of a worker group that it leads."""

    def __init__(self, study: Study, plans: list[Plan], keeps_its_own: bool) -> None:
        self._points, self._plans, self._keeps_its_own = study.points, plans, keeps_its_own
        self._current: tuple[int, Solver[Any, Any]] | None = None
        self._caches = Caches(study.points, plans)
        self.tallies: list[dict[Name, Tally]] = [{} for _ in plans]

    def __call__(self, unit: Unit, team: Group) -> tuple[Tally | None, bool]:
        point = self._points[unit.point]
        if self._current is None or self._current[0] != unit.point:
            self._current = unit.point, process_of(point).solver(point, self._plans[unit.point])
        self._caches.lend(unit, self._current[1])
        landscape = Landscape(*unit.landscape)
        tally, complete = self._current[1].extend(landscape, unit.earlier_work or Tally(), team)
        if team.is_root and self._keeps_its_own:
            self._keep(unit.point, {unit.landscape: tally})
        return tally if tally.trajectories else None, complete

    def pack(self, outcomes: list[Outcome]) -> Packed:
        by_point: dict[int, dict[Name, Tally]] = defaultdict(dict)
        for point, landscape, tally in outcomes:
            by_point[point][landscape] = tally
        for point, tallies in by_point.items():
            self._keep(point, tallies)
        return {
            point: (list(tallies), TallyStack.of(list(tallies.values())))
            for point, tallies in by_point.items()
        }

    def _keep(self, point: int, tallies: dict[Name, Tally]) -> None:
        if not self._plans[point].is_summed_by_the_master:
            self.tallies[point] |= tallies
