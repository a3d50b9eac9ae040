"""Estimate a point's time and memory on this machine, by running a short trial."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from dkmc_hpc.analysis.averages import mean_and_error
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.estimation.estimator import Drowned, Estimator
from dkmc_hpc.estimation.summarise import all_rows
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.cost import trial
from dkmc_hpc.planning.cost.model import BASE_BYTES
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.stopping import worst_error
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.spec.point import Point
from dkmc_hpc.team import Alone


@dataclass(frozen=True)
class Estimate:
    landscapes: int
    core_seconds: float
    bytes_per_rank: int
    time_is_lower_bound: bool
    relative_error: float | None = None
    warnings: tuple[str, ...] = ()


def estimate(point: Point, estimator: Estimator) -> Estimate:
    """Run a smaller version of the plan, and scale what it took. Good to a factor of about two."""
    settings, plan = point.settings, estimator.plan
    small = process_of(point).trial_version(point, plan)
    small = replace(small, trajectories=min(small.trajectories, trial.TRIAL_TRAJECTORIES))
    tallies, seconds = _trial(point, small)
    each = trial.scaled_cost(settings, plan, small, tallies, seconds)

    measured, drowned = len(tallies) >= trial.fewest_for_a_spread(plan), None
    spread = trial.assumed_spread(plan) * bool(tallies)
    if measured:
        rows = all_rows(
            estimator_for(estimator.stored_input, replace(plan, shape=small.shape)),
            tallies,
            Group(),
        )
        drowned, spread = estimator.drowned(rows, _means(rows)), _spread(estimator, rows)
    spread /= math.sqrt(each.volume)
    if drowned:
        # That scatter is the walk's own, and the trial walked fewer trajectories.
        spread = drowned.spread * math.sqrt(small.trajectories / plan.trajectories)

    landscapes = estimator.distinct_landscapes or trial.expected_landscapes(settings, plan, spread)
    built = 1 if plan.fixed_landscape else landscapes
    total = each.building_seconds * built + each.walking_seconds * landscapes
    memory = min(BASE_BYTES + each.bytes, settings.budget_bytes)
    cost = Estimate(landscapes, total, memory, not tallies, warnings=trial.caveats(plan, small))
    if not measured or estimator.distinct_landscapes:
        return cost
    error = spread / math.sqrt(landscapes)
    warnings = cost.warnings + _warnings(settings.goal, error, drowned)
    return replace(cost, relative_error=error, warnings=warnings)


def _trial(point: Point, plan: Plan) -> tuple[list[Tally], float]:
    """Tallies of as many landscapes as fit the trial's time, and the seconds that one took."""
    began = time.perf_counter()
    impatient = Alone(lambda: time.perf_counter() - began > trial.PATIENCE_SECONDS)
    tallies: list[Tally] = []
    while (
        len(tallies) < trial.TRIAL_LANDSCAPES and time.perf_counter() - began < trial.TRIAL_SECONDS
    ):
        landscape = Landscape(CALIBRATION_SEED, len(tallies))
        tally, complete = (
            process_of(point).solver(point, plan).extend(landscape, Tally(), impatient)
        )
        tallies += [tally] * complete
    return tallies, (time.perf_counter() - began) / max(len(tallies), 1)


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
    if not trial.falls_short(target, error):
        return ()
    size = f"{error:.0%} of" if error < 10 else f"{error:,.0f} times"
    missed = (
        "" if target is None else f"the target error of {100 * target:.3g}% cannot be reached: "
    )
    found = f"{missed}a trial suggests that the error will be about {size} the result"
    return (found, drowned.advice) if drowned else (found,)
