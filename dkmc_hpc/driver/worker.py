"""One rank's work: it does units, and keeps the tallies that it will write."""

from collections import defaultdict
from functools import partial

from dkmc_hpc.cache import Cache
from dkmc_hpc.driver.ledger import Name
from dkmc_hpc.driver.sweep_groups import sweep_groups
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.messages import Outcome
from dkmc_hpc.parallel.policy import Unit
from dkmc_hpc.planning.cost.model import cache_places
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.solvers.tally import Tally, TallyStack
from dkmc_hpc.study import Study

# By point: landscapes, and their tallies.
Packed = dict[int, tuple[list[Name], TallyStack]]


class Worker:
    """Unless it `keeps_its_own`, it keeps only those of a worker group that it leads."""

    def __init__(self, study: Study, plans: list[Plan], keeps_its_own: bool) -> None:
        self._points, self._plans, self._keeps_its_own = study.points, plans, keeps_its_own
        self._groups = sweep_groups(study.points, plans)
        self._solver, self._cache = Cache(1), Cache(1)
        self.tallies: list[dict[Name, Tally]] = [{} for _ in plans]

    def __call__(self, unit: Unit, team: Group) -> tuple[Tally | None, bool]:
        point, plan = self._points[unit.point], self._plans[unit.point]
        # Each landscape of each sweep group starts with an empty cache.
        group, places = self._groups[unit.point], cache_places(point.settings, plan)
        cache = self._cache.get((group, unit.landscape), lambda: Cache(places) if group else None)
        make = partial(process_of(point).solver, point, plan, cache)
        solver = self._solver.get((unit.point, cache), make)
        tally, complete = solver.extend(
            Landscape(*unit.landscape), unit.earlier_work or Tally(), team
        )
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
