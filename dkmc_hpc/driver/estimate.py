"""Estimate a point's time and memory on this machine from a short trial."""

import dataclasses
import math
import time
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.analysis.stopping import OVERSHOOT, relative_error
from dkmc_hpc.analysis.summarise import headline_rows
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


@dataclass(frozen=True)
class Estimate:
    landscapes: int
    core_seconds: float
    bytes_per_rank: int
    time_is_lower_bound: bool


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

    landscapes = keys["landscape_iterations"] or 10**9
    if keys["method"] == "sptre" and plan.fixed_landscape:
        landscapes = 1
    elif keys["target_error"] is not None:
        spread = USUAL_SPREAD if tallies else 0.0
        if len(tallies) > 3:
            rows = headline_rows(keys, small, tallies, Group())
            spread = min(relative_error(rows) * math.sqrt(len(rows)), 10)
        needed = OVERSHOOT * spread**2 / volume / keys["target_error"] ** 2
        landscapes = min(landscapes, max(math.ceil(needed), fewest_landscapes(plan)))
    total = building * (1 if plan.fixed_landscape else landscapes) + walking * landscapes
    memory = min(BASE_BYTES + memory, point.settings.budget_bytes)
    return Estimate(landscapes, total, memory, time_is_lower_bound=not tallies)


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
