"""Estimate a point's time and memory on this machine from a short trial."""

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.analysis import einstein
from dkmc_hpc.analysis.averages import mean_and_error
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.analysis.stopping import FEWEST_TO_GIVE_UP, MOST_UNASKED, OVERSHOOT, relative_error
from dkmc_hpc.analysis.summarise import Keys, all_rows, estimator
from dkmc_hpc.driver.ledger import fewest_landscapes
from dkmc_hpc.driver.processes import process_of
from dkmc_hpc.driver.resuming import resolved_keys
from dkmc_hpc.driver.windows import BASE_BYTES
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.solvers.hop_reach import CALIBRATION_SEED
from dkmc_hpc.solvers.master_equation import memory_needed
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.team import Alone
from dkmc_hpc.solvers.window_choice import tile_peak_bytes, tile_seconds
from dkmc_hpc.spec.study import Point

TRIAL_SECONDS = 3.0
# A trial landscape is abandoned after this long, and then gives only a lower bound.
PATIENCE_SECONDS = 15.0
TRIAL_LANDSCAPES = 200
TRIAL_TRAJECTORIES = 2000
# The relative spread of rows to assume when the trial is too short to measure it.
USUAL_SPREAD = 1.0
# With fixed counts, a relative error beyond this is worth a warning.
USELESS_ERROR = 0.5


@dataclass(frozen=True)
class Estimate:
    landscapes: int
    core_seconds: float
    bytes_per_rank: int
    time_is_lower_bound: bool
    relative_error: float | None = None
    warnings: tuple[str, ...] = ()


def estimate(point: Point, plan: Plan) -> Estimate:
    """Run a smaller version of the plan, and scale what it took. Good to a factor of about two."""
    keys = resolved_keys(point)
    small = process_of(point).trial_version(point, plan)
    small = dataclasses.replace(small, trajectories=min(small.trajectories, TRIAL_TRAJECTORIES))
    tallies, seconds = _trial(point, small)
    if not tallies:
        volume, building, walking, memory = 1.0, seconds, 0.0, point.settings.budget_bytes
    elif keys["method"] == "sptre":
        volume, sites = 1.0, plan.window_sites or 1
        building, walking = seconds * (sites / (small.window_sites or 1)) ** 3, 0.0
        memory = memory_needed(sites)
    else:
        periodic = plan.boundary == "periodic" and plan.start == "anywhere"
        volume = _volume(plan) / _volume(small) if periodic else 1.0
        building, walking, memory = _scaled_cost(
            keys["method"], plan, small, tallies, seconds, volume
        )

    rows = all_rows(keys, small, tallies, Group()) if len(tallies) > 3 else None
    means = _means(rows or {})
    drift_is_lost = einstein.drift_is_lost(keys, plan, means)
    if rows is None:
        spread = USUAL_SPREAD * bool(tallies) / math.sqrt(volume)
    elif drift_is_lost:
        # The mean is all noise, but the Einstein relation says roughly what it should be. The
        # scatter is the walk's own, and the trial walked fewer trajectories.
        spread = float(rows["drift_mobility_cm2_Vs"].std(ddof=1) / means["mobility_cm2_Vs"])
        spread *= math.sqrt(small.trajectories / plan.trajectories)
    else:
        spread = _spread(keys, plan, rows) / math.sqrt(volume)
    exact = keys["method"] == "sptre" and plan.fixed_landscape
    landscapes = 1 if exact else _landscapes(keys, plan, spread)
    total = building * (1 if plan.fixed_landscape else landscapes) + walking * landscapes
    memory = min(BASE_BYTES + memory, point.settings.budget_bytes)
    cost = Estimate(landscapes, total, memory, time_is_lower_bound=not tallies)
    if rows is None or exact:
        return cost
    error = spread / math.sqrt(landscapes)
    warnings = _warnings(keys["target_error"], error, drift_is_lost)
    return dataclasses.replace(cost, relative_error=error, warnings=tuple(warnings))


def _means(rows: Arrays) -> dict[str, Any]:
    """The trial's averages, of the quantities that are one number a landscape."""
    found: dict[str, Any] = {}
    for name, values in rows.items():
        if values.ndim == 1:
            found[name], found[error_name(name)] = mean_and_error(values, len(values), Group())
    return found


def _spread(keys: Keys, plan: Plan, rows: Arrays) -> float:
    """The scatter of one landscape's result, over the result."""
    if estimator(keys).is_surely_zero(plan):
        return 0.0
    headline = rows[estimator(keys).headline(keys)]
    return min(relative_error(headline), 1e6) * math.sqrt(len(headline))


def _landscapes(keys: Keys, plan: Plan, spread: float) -> int:
    """As many as the run will take, even if it then gives up."""
    cap = keys["landscape_iterations"]
    if keys["target_error"] is None:
        return int(cap)
    needed = math.ceil(OVERSHOOT * (spread / keys["target_error"]) ** 2)
    if cap is None and needed > MOST_UNASKED:
        return FEWEST_TO_GIVE_UP
    return int(min(cap or math.inf, max(needed, fewest_landscapes(plan))))


def falls_short(target: float | None, error: float) -> bool:
    """By more than a trial can misjudge."""
    return error > (USELESS_ERROR if target is None else 2 * target)


def _warnings(target: float | None, error: float, drift_is_lost: bool) -> list[str]:
    if not falls_short(target, error):
        return []
    size = f"{error:.0%} of" if error < 10 else f"{error:,.0f} times"
    missed = (
        "" if target is None else f"the target error of {100 * target:.3g}% cannot be reached: "
    )
    found = [f"{missed}a trial suggests that the error will be about {size} the result"]
    return found + [einstein.WEAK_FIELD] * drift_is_lost


def _volume(plan: Plan) -> int:
    return math.prod(size or 1 for size in plan.shape)


def _trial(point: Point, plan: Plan) -> tuple[list[Tally], float]:
    """Tallies of as many landscapes as fit the trial's time, and the seconds that one took."""
    began = time.perf_counter()
    impatient = Alone(lambda: time.perf_counter() - began > PATIENCE_SECONDS)
    tallies: list[Tally] = []
    while len(tallies) < TRIAL_LANDSCAPES and time.perf_counter() - began < TRIAL_SECONDS:
        sample = Sample(CALIBRATION_SEED, len(tallies))
        tally, complete = process_of(point).solver(point, plan).extend(sample, Tally(), impatient)
        tallies += [tally] * complete
    return tallies, (time.perf_counter() - began) / max(len(tallies), 1)


def _scaled_cost(
    method: str, plan: Plan, small: Plan, tallies: list[Tally], seconds: float, volume: float
) -> tuple[float, float, int]:
    """Seconds to build and to walk one landscape, and bytes for its graph."""
    small_tiles = float(np.mean([tally.tiles_built for tally in tallies]))
    hops = float(np.mean([tally.sums["hops"] for tally in tallies])) / small.trajectories
    tiles = small_tiles * volume * (small.core / plan.core) ** len(plan.shape)

    def modelled(version: Plan, count: float) -> tuple[float, float]:
        sites = version.window_sites or 1
        building = 2e-4 + 1e-6 * sites if method == "kmc" else tile_seconds(sites)
        return count * building, version.trajectories * (3e-6 + 1.2e-8 * hops)

    sites, nodes = plan.window_sites or 1, 1.5 * plan.core ** len(plan.shape)
    graph = tiles * sites * (200 if method == "kmc" else 500 + 8 * nodes)
    peak = 0 if method == "kmc" else tile_peak_bytes(sites)
    building, walking = modelled(plan, tiles)
    pace = seconds / sum(modelled(small, small_tiles))
    return pace * building, pace * walking, int(graph + peak)
