"""Estimate a run's cost from a short trial on this machine.

A sample that is solved whole is timed as it is. One landscape on tiles can take hours, so there the
trial has small windows and few carriers, and its time is scaled up by the tiles and the hops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.bulk.control_variates import FEWEST_ROWS
from dkmc_hpc.planning.cost.model import (
    STITCHED_HOPS,
    building_bytes,
    coherent_dynamics_bytes,
    seconds_per_site,
    stored_tile_bytes,
    supercell_bytes,
    tile_seconds,
    trajectory_seconds,
    whole_sample_bytes,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.stopping import (
    FEWEST_TO_GIVE_UP,
    MOST_UNASKED,
    OVERSHOOT,
    fewest_landscapes,
)
from dkmc_hpc.planning.windows.sampling import cheap_version
from dkmc_hpc.solvers.factors import DENSE_SHARE
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.spec.settings import Settings, method_of

# A point's trial ends after this many core-seconds, or this many landscapes.
TRIAL_SECONDS, TRIAL_LANDSCAPES = 2.0, 200
# Until it has enough landscapes for their spread it goes on, for up to this many times as long in
# all. The points of a sweep share that time, since their errors average out.
EXTENSION = 8
# Enough for control variates to set in on supercells, and for the skewed costs of walks.
ENOUGH_SUPERCELLS, ENOUGH_WALKS = FEWEST_ROWS, 48
# A trial landscape is abandoned after this long, and then gives only a lower bound.
PATIENCE_SECONDS = 30.0
# Trajectories, and the sites of a window, that take under a second.
TRIAL_TRAJECTORIES, QUICK_WINDOW = 2000, 200
# Where a trial has too few supercells to measure their spread, it is taken to be this.
SUPERCELL_SPREAD = 0.22
# And this as that of films, each of which averages over its whole volume.
FILM_SPREAD = 0.2
# With fewer trial landscapes than the first, the second is taken as their relative spread.
FEWEST_FOR_A_SPREAD, USUAL_SPREAD = 4, 1.0
# Each round is sized from a noisy error, and so runs end on more landscapes than they need. Fitted
# to the examples of docs/performance.md.
ROUNDS_EXCESS = 1.2
# With fixed counts, a relative error beyond this is worth a warning.
USELESS_ERROR = 0.5


def smaller_carrier_plan(plan: Plan, problem: Problem) -> Plan:
    """On tiles, a plan that takes about a second a landscape."""
    d, given = plan.dimension, not problem.medium.is_uniform
    if plan.method(problem.settings).sample.whole:
        return plan
    if (plan.window_sites or 0) <= QUICK_WINDOW and plan.boundary == "open":
        return plan
    small = cheap_version(plan)
    if plan.start != "anywhere" or plan.boundary == "open" or given:
        small = replace(small, shape=plan.shape)
    else:
        share = small.volume / plan.volume
        small = replace(small, trajectories=math.ceil(plan.trajectories * share))
    return replace(small, window_sites=small.window.site_count(d))


@dataclass(frozen=True)
class LandscapeCost:
    """Of one landscape of the full plan, which averages over `volume` times the trial's sites."""

    building_seconds: float
    walking_seconds: float
    bytes: int
    volume: float = 1.0


def scaled_cost(
    settings: Settings, plan: Plan, small: Plan, tallies: Sequence[Tally], seconds: float
) -> LandscapeCost:
    """From the trial's `tallies` of the `small` plan, each of which took `seconds`."""
    method, sites = method_of(settings), plan.window_sites or 1
    # A trial's film can be thinner, and then has fewer tiles and hops in proportion.
    thicker = (plan.film_sites or 1) / (small.film_sites or 1)
    if plan.foreseen.needed_bytes:
        return LandscapeCost(seconds * thicker, 0.0, plan.foreseen.needed_bytes, thicker)
    if method.theory.coherent:
        return LandscapeCost(seconds, 0.0, coherent_dynamics_bytes(sites))
    if not tallies:
        return LandscapeCost(seconds, 0.0, settings.budget_bytes)
    if not plan.method(settings).sample.whole and plan.route is not None:
        states = math.prod(size or 1 for size in (plan.material.sites if plan.material else ()))
        each = [seconds_per_site(p.window, p.dimension, True) for p in (plan, small)]
        return LandscapeCost(
            seconds * each[0] / each[1], 0.0, supercell_bytes(states, False, STITCHED_HOPS)
        )
    if plan.route is not None:
        neighbours = plan.material.neighbours if plan.material else 0
        dense = method.theory.delocalised or neighbours > DENSE_SHARE * sites
        walking = 0.0
        if "hops" in tallies[0].sums:
            hops = float(np.mean([tally.sums["hops"] for tally in tallies])) / small.trajectories
            walking = plan.trajectories * trajectory_seconds(hops)
        return LandscapeCost(seconds, walking, supercell_bytes(sites, dense, neighbours))
    if method.sample.whole:
        return LandscapeCost(seconds, 0.0, whole_sample_bytes(sites))
    delocalised = method.theory.delocalised
    covered = plan.boundary == "periodic" and plan.start == "anywhere"
    volume = plan.volume / small.volume if covered else 1.0
    if plan.shape == small.shape:
        volume = thicker
    small_tiles = float(np.mean([tally.tiles_built for tally in tallies]))
    tiles = small_tiles * volume * (small.windows.core / plan.windows.core) ** plan.dimension
    hops = float(np.mean([tally.sums["hops"] for tally in tallies])) / small.trajectories

    def modelled(version: Plan, count: float, hops: float) -> tuple[float, float]:
        building = count * tile_seconds(version.window_sites or 1, delocalised)
        return building, version.trajectories * trajectory_seconds(hops)

    building, walking = modelled(plan, tiles, hops * thicker)
    pace = seconds / sum(modelled(small, small_tiles, hops))
    memory = tiles * stored_tile_bytes(plan, delocalised) + building_bytes(sites, delocalised)
    return LandscapeCost(pace * building, pace * walking, int(memory), volume)


def caveats(plan: Plan, small: Plan) -> tuple[str, ...]:
    if (plan.film_sites or 0) <= 2 * (small.film_sites or 0):
        return ()
    return (
        f"the time is scaled up from a film of {small.film_sites:g} spacings. In a thicker one "
        "carriers find deeper traps and hop more in them, so the run can take many times longer",
    )


def assumed_spread(plan: Plan) -> float:
    if plan.film_sites is not None:
        return FILM_SPREAD
    return SUPERCELL_SPREAD if plan.route else USUAL_SPREAD


def controlled_share(plan: Plan, landscapes: int) -> float:
    """What rough landscapes will leave of the spread of a trial that is too short to use them."""
    return 1 / math.sqrt(1 + plan.traps.rough_landscapes) if landscapes < FEWEST_ROWS else 1.0


def is_over(plan: Plan, landscapes: int, seconds_a_point: float, points: int) -> bool:
    """For a sweep of so many `points`."""
    enough = ENOUGH_WALKS if plan.route is None else ENOUGH_SUPERCELLS
    factor = 1 if landscapes >= enough else max(EXTENSION / points, 1)
    return landscapes >= TRIAL_LANDSCAPES or seconds_a_point >= factor * TRIAL_SECONDS


def expected_landscapes(settings: Settings, plan: Plan, spread: float) -> int:
    """As many as the run will take, even if it then gives up."""
    cap = settings.landscape_iterations
    if settings.goal is None:
        return cap or 0
    needed = math.ceil(ROUNDS_EXCESS * OVERSHOOT * (spread / settings.goal) ** 2)
    if cap is None and needed > MOST_UNASKED:
        return FEWEST_TO_GIVE_UP
    return int(min(cap or math.inf, max(needed, fewest_landscapes(plan))))


def falls_short(target: float | None, error: float) -> bool:
    """By more than a trial can misjudge."""
    return error > (USELESS_ERROR if target is None else 2 * target)
