"""One rank's work: it plans, solves and judges, and keeps the tallies that it will write."""

import pickle
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from dkmc_hpc.cache import Cache
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.errors import InputError
from dkmc_hpc.estimation.estimator import Estimator
from dkmc_hpc.estimation.summarise import Tallies, all_rows
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.messages import Outcome
from dkmc_hpc.parallel.policy import Unit
from dkmc_hpc.planning.cost.model import cache_places
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.stopping import worst_error
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.solvers.tally import Tally, TallyStack
from dkmc_hpc.study import Study

# By point: landscapes, and their tallies.
Packed = dict[int, tuple[list[Name], TallyStack]]
# The task of making a point's plan.
PLANNING = "planning"


@dataclass(frozen=True)
class Judging:
    """The task of finding the error of the first `count` landscapes, from what the ranks keep."""

    count: int
    example: Tally


def error_of(estimator: Estimator, tallies: Tallies, like: Tally, ranks: Group) -> float:
    """Collective. The relative error that counts against the target."""
    rows = all_rows(estimator, list(tallies.values()), ranks, like)
    parts = ranks.gather_all({name: rows[name] for name in estimator.targets})
    # Sorted, so that the sums' last digits do not depend on who holds what.
    whole = {name: np.sort(np.concatenate([p[name] for p in parts])) for name in parts[0]}
    return worst_error(whole, estimator.targets)


class Worker:
    def __init__(self, study: Study) -> None:
        self._points, self._plans = study.points, dict[int, Plan]()
        self._solver, self._cache = Cache(1), Cache(1)
        self.tallies: list[Tallies] = [{} for _ in study.points]

    def __call__(self, unit: Unit, team: Group) -> tuple[object, bool]:
        point = self._points[unit.point]
        if unit.task == PLANNING:
            try:
                if point.holds is not None:
                    process_of(point).check(point)
                return process_of(point).plan(point, team), True
            except InputError as refusal:
                return refusal, True
        if unit.point not in self._plans:
            self._plans[unit.point] = pickle.loads(unit.plan)
        plan = self._plans[unit.point]
        if isinstance(task := unit.task, Judging):
            estimator = estimator_for(point.stored_input(), plan)
            kept = self.tallies[unit.point]
            own = {name: kept[name] for name in Ledger(estimator).first(task.count) if name in kept}
            return error_of(estimator, own, task.example, team), True
        # Each family starts with an empty cache.
        places = cache_places(point.settings, plan)
        cache = self._cache.get(unit.family, lambda: Cache(places) if unit.family else None)
        make = partial(process_of(point).solver, point, plan, cache)
        solver = self._solver.get((unit.point, cache), make)
        tally, complete = solver.extend(Landscape(*task), unit.earlier_work or Tally(), team)
        return tally if tally.trajectories else None, complete

    def keep(self, outcomes: list[Outcome]) -> None:
        for point, landscape, tally in outcomes:
            if isinstance(tally, Tally):
                self.tallies[point][landscape] = tally

    def pack(self, outcomes: list[Outcome]) -> Packed:
        """As the leader of a worker group, which keeps all of that group's."""
        self.keep(outcomes)
        by_point: dict[int, Tallies] = defaultdict(dict)
        for point, landscape, tally in outcomes:
            by_point[point][landscape] = tally
        return {
            point: (list(tallies), TallyStack.of(list(tallies.values())))
            for point, tallies in by_point.items()
        }
