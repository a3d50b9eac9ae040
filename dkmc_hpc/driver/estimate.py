"""Estimate a point's time and memory on this machine, by running a short trial."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dkmc_hpc.averages import mean_and_error
from dkmc_hpc.cache import Cache
from dkmc_hpc.driver.rounds import field_of, is_driven
from dkmc_hpc.inputs.settings import Point
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.policy import UNSHARED
from dkmc_hpc.planning.cost import BASE_BYTES, cache_places
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED
from dkmc_hpc.planning.stopping import worst_error
from dkmc_hpc.planning.trial import (
    ENOUGH_SUPERCELLS,
    assumed_spread,
    caveats,
    controlled_share,
    expected_landscapes,
    falls_short,
    is_over,
    scaled_cost,
)
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.results.estimator import Drowned, Estimator, all_rows
from dkmc_hpc.results.result import Arrays, error_name
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.team import Alone

# Fewer landscapes tell nothing of their spread.
FEWEST_FOR_A_SPREAD = 4
# So many trajectories take under a second.
TRIAL_TRAJECTORIES = 2000
# A trial landscape is abandoned after this long, and then gives only a lower bound.
PATIENCE_SECONDS = 30.0
# Ranks take about this long to meet, hand out work and finish; and in a field a team divides all
# but this share of a supercell's work. Both are fitted to the replays of docs/performance.md.
MEETING_SECONDS, UNSHARED_IN_A_FIELD = 0.35, 0.75


@dataclass(frozen=True)
class Estimate:
    """`useful_ranks` is the most that keep half of their efficiency, and `wall_seconds` the time
    on that many."""

    landscapes: int
    core_seconds: float
    bytes_per_rank: int
    time_is_lower_bound: bool
    relative_error: float | None = None
    warnings: tuple[str, ...] = ()
    useful_ranks: int = 1
    wall_seconds: float = 0.0


@dataclass(eq=False)
class Trial:
    """Landscapes of a `small` version of a point's plan, and the core time that each took."""

    point: Point
    small: Plan
    tallies: list[Tally] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, point: Point, plan: Plan) -> "Trial":
        small = process_of(point).trial_version(point, plan)
        return cls(point, replace(small, trajectories=min(small.trajectories, TRIAL_TRAJECTORIES)))

    def extend(self, cache: Cache | None) -> None:
        """By one landscape. Processor time does not count what else the machine is doing."""
        began = time.process_time()
        impatient = Alone(lambda: time.process_time() - began > PATIENCE_SECONDS)
        solver = process_of(self.point).solver(self.point, self.small, cache)
        landscape = Landscape(CALIBRATION_SEED, len(self.seconds))
        tally, complete = solver.extend(landscape, Tally(), impatient)
        if complete:
            self.tallies.append(tally)
        self.seconds.append(time.process_time() - began)


def run_trials(group: Sequence[Trial], points_in_all: int) -> None:
    """The points of one sweep group share their states, as they will in the run."""
    first, ordered = group[0], sorted(group, key=lambda each: field_of(each.point))
    while True:
        cache = Cache(cache_places(first.point.settings, first.small)) if len(group) > 1 else None
        for each in ordered:
            each.extend(cache)
        spent = sum(sum(each.seconds) for each in group) / len(group)
        gave_up = any(len(each.tallies) < len(each.seconds) for each in group)
        if gave_up or is_over(first.small, len(first.seconds), spent, points_in_all):
            return


@dataclass(frozen=True)
class Workload:
    """In seconds: the `work` that ranks can share, the longest chain of it that they cannot, and
    the start-up of each. Brent's bound then gives the wall time."""

    work: float
    chain: float
    start_up: float

    @classmethod
    def together(cls, points: Sequence["Workload"]) -> "Workload":
        work, chain = sum(each.work for each in points), max(each.chain for each in points)
        return cls(work, chain, points[0].start_up)

    @property
    def useful_ranks(self) -> int:
        return max(int(self.work / self.chain), 1)

    def wall_seconds(self, ranks: int) -> float:
        return self.start_up + self.chain + max(self.work - self.chain, 0) / ranks


def estimate(
    tried: Trial, estimator: Estimator, planning: float, start_up: float, points: int
) -> tuple[Estimate, Workload]:
    """Scale up what the trial took, and add the seconds of planning. Those of start-up are shared
    among so many `points`."""
    settings, plan, small, tallies = (
        tried.point.settings,
        estimator.plan,
        tried.small,
        tried.tallies,
    )
    seconds = sum(tried.seconds) / max(len(tallies), 1)
    each = scaled_cost(settings, plan, small, tallies, seconds)

    measured, drowned = len(tallies) >= FEWEST_FOR_A_SPREAD, None
    spread = assumed_spread(plan) * bool(tallies)
    if measured:
        rows = all_rows(
            estimator_for(estimator.stored_input, replace(plan, shape=small.shape)),
            tallies,
            Group(),
        )
        drowned, spread = estimator.drowned(rows, _means(rows)), _spread(estimator, rows)
    spread *= controlled_share(plan, len(tallies)) / math.sqrt(each.volume)
    if drowned:
        # That scatter is the walk's own, and the trial walked fewer trajectories.
        spread = drowned.spread * math.sqrt(small.trajectories / plan.trajectories)

    landscapes = estimator.distinct_landscapes or expected_landscapes(settings, plan, spread)
    built = 1 if plan.fixed_landscape else landscapes
    solving = each.building_seconds * built + each.walking_seconds * landscapes
    chain = _chain_of_landscapes(tried.point, plan, solving, landscapes)
    if tallies:
        # Beside a solve that outlasted the trial, these are small.
        chain += MEETING_SECONDS + UNSHARED * planning
    load = Workload(planning + solving, chain, start_up)
    memory = min(BASE_BYTES + each.bytes, settings.budget_bytes)
    cost = Estimate(
        landscapes=landscapes,
        core_seconds=load.work + start_up / points,
        bytes_per_rank=memory,
        time_is_lower_bound=not tallies,
        warnings=caveats(plan, small),
        useful_ranks=load.useful_ranks,
        wall_seconds=load.wall_seconds(load.useful_ranks),
    )
    # On supercells, a few rows without their control variates are no ground for a warning.
    is_rough = plan.route is not None and len(tallies) < ENOUGH_SUPERCELLS
    if not measured or is_rough or estimator.distinct_landscapes:
        return cost, load
    error = spread / math.sqrt(landscapes)
    warnings = cost.warnings + _warnings(settings.goal, error, drowned)
    return replace(cost, relative_error=error, warnings=warnings), load


def _chain_of_landscapes(point: Point, plan: Plan, seconds: float, count: int) -> float:
    """Idle ranks work ahead, but a round's error can still call for more than was foreseen."""
    waves = 2 if point.settings.goal and count > 1 else 1
    unshared = 1 / plan.largest_team(point.settings)
    if is_driven(point) and not plan.method(point.settings).solver.walks:
        unshared = max(unshared, UNSHARED_IN_A_FIELD)
    return waves * unshared * seconds / count


def _means(rows: Arrays) -> dict[str, Any]:
    """The trial's averages, of the quantities that are one number a landscape."""
    found: dict[str, Any] = {}
    for name, values in rows.items():
        if values.ndim == 1:
            found[name], found[error_name(name)] = mean_and_error(values, len(values), Group())
    return found


def _spread(estimator: Estimator, rows: Arrays) -> float:
    """The scatter of one landscape's result, over the result."""
    if estimator.is_surely_zero:
        return 0.0
    count = len(rows[estimator.headline])
    return min(worst_error(rows, estimator.targets), 1e6) * math.sqrt(count)


def _warnings(target: float | None, error: float, drowned: Drowned | None) -> tuple[str, ...]:
    if not falls_short(target, error):
        return ()
    size = f"{error:.0%} of" if error < 10 else f"{error:,.0f} times"
    missed = (
        "" if target is None else f"the target error of {100 * target:.3g}% cannot be reached: "
    )
    found = f"{missed}a trial suggests that the error will be about {size} the result"
    return (found, drowned.advice) if drowned else (found,)
