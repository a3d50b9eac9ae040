"""Estimate a run's cost from a short trial on this machine, and say what would shorten a long one.

A sample that is solved whole is timed as it is. One landscape on tiles can take hours, so there the
trial has small windows and few carriers, and its time is scaled up by the tiles and the hops.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dkmc_hpc.bulk.average import FEWEST_ROWS
from dkmc_hpc.inputs.settings import Settings, asks_for_windows, method_of
from dkmc_hpc.planning.cost import (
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
from dkmc_hpc.planning.stopping import FEWEST_TO_GIVE_UP, MOST_UNASKED, OVERSHOOT, fewest_landscapes
from dkmc_hpc.planning.supercell import least_sides
from dkmc_hpc.planning.walk import cheap_version
from dkmc_hpc.solvers.factors import DENSE_SHARE
from dkmc_hpc.solvers.solver import Tally

# A point's trial ends after this many core-seconds, or this many landscapes.
TRIAL_SECONDS, TRIAL_LANDSCAPES = 2.0, 200
# Until it has enough landscapes for their spread it goes on, for up to this many times as long in
# all. The points of a sweep share that time, since their errors average out.
EXTENSION = 8
# Enough for control variates to set in on supercells, and for the skewed costs of walks.
ENOUGH_SUPERCELLS, ENOUGH_WALKS = FEWEST_ROWS, 48
# The sites of a window that takes under a second a landscape.
QUICK_WINDOW = 200
# Where a trial has too few supercells to measure their spread, it is taken to be this.
SUPERCELL_SPREAD = 0.22
# And this as that of films, each of which averages over its whole volume.
FILM_SPREAD = 0.2
# And this as that of walks.
USUAL_SPREAD = 1.0
# Each round is sized from a noisy error, and so runs end on more landscapes than they need. Fitted
# to the examples of docs/performance.md.
ROUNDS_EXCESS = 1.2
# With fixed counts, a relative error beyond this is worth a warning.
USELESS_ERROR = 0.5

# A size is cut to about this share, and the accuracy's shortfall is raised by the second factor.
SMALLER, LOOSER = 0.75, 5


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


@dataclass(frozen=True)
class Shortcut:
    """Keys with new values, or None to leave one out. They are checked before they are offered."""

    keys: Mapping[str, Any]
    effect: str

    def __str__(self) -> str:
        dropped = [name for name, value in self.keys.items() if value is None]
        parts = [f"without {', '.join(dropped)}"] if dropped else []
        for name, value in self.keys.items():
            if isinstance(value, float):
                parts.append(f"with {name}: {value:.6g}")
            elif value is not None:
                parts.append(f"with {name}: {value}")
        return ", ".join([*parts, self.effect])


def general_shortcuts(settings: Settings, plan: Plan, landscapes: int) -> list[Shortcut]:
    """Those that serve any process."""
    found = []
    if settings.goal is None and landscapes > 1:
        effect = "the time halves, and the error is 1.4 times as large"
        found.append(Shortcut({"landscape_iterations": landscapes // 2}, effect))
    elif settings.goal is not None and landscapes > 2 * fewest_landscapes(plan):
        effect = "as few as a quarter of the landscapes are needed"
        found.append(Shortcut({"target_error": 2 * settings.goal}, effect))
    if plan.method(settings).has_windows:
        keys: dict[str, Any] = {"accuracy": 1 - LOOSER * (1 - settings.accuracy)}
        if plan.windows.window_states:
            keys = {"window_states": plan.windows.window_states // 2}
        elif settings.hamiltonian_radius:
            keys = {"hamiltonian_radius": round(SMALLER * settings.hamiltonian_radius, 1)}
        found.append(Shortcut(keys, "windows are smaller, and cost the cube of their sites"))
    if landscapes > 1:
        found.append(
            Shortcut({}, f"ranks share the {landscapes:,} landscapes: use -n, or `dkmc job`")
        )
    return found


def carrier_shortcuts(problem: Problem, plan: Plan, dipole_range: float | None) -> list[Shortcut]:
    is_whole = plan.route is not None or problem.method.sample.whole
    found = _smaller_samples(problem, plan) if is_whole else _shorter_walks(problem, plan)
    if dipole_range and dipole_range > 2:
        effect = "sites have fewer bonds and supercells can be smaller, but D is lower"
        found.append(Shortcut({"dipole_range": max(round(dipole_range * SMALLER**2), 2)}, effect))
    return found


def _smaller_samples(problem: Problem, plan: Plan) -> list[Shortcut]:
    effect = "the cost falls steeply with the sites"
    if not plan.bulk:
        return [Shortcut({}, f"in a smaller sample {effect}")]
    shape = [size or 1 for size in plan.shape]
    sides = [
        max(int(SMALLER * size), n) for size, n in zip(shape, least_sides(problem), strict=True)
    ]
    period = sides[0] if len(set(sides)) == 1 else sides
    if sides != shape:
        return [Shortcut({"period": period}, f"{effect}, and the bias grows")]
    return []


def _shorter_walks(problem: Problem, plan: Plan) -> list[Shortcut]:
    found = [Shortcut({"end_time": problem.settings.seconds / 10}, "carriers make fewer hops")]
    if keys := _keys_that_need_the_walk(problem, plan):
        found.insert(0, Shortcut(dict.fromkeys(keys), "a supercell can be solved with no walk"))
    return found


def _keys_that_need_the_walk(problem: Problem, plan: Plan) -> list[str]:
    settings, keys = problem.settings, ["trajectory_iterations", "saved_trajectories"]
    if plan.boundary == "open":
        keys.append("boundary")
    if plan.start == "centre":
        keys.append("start")
    if asks_for_windows(settings):
        keys += [
            "hamiltonian_radius",
            "core_size",
            "buffer_sites",
            "hopping_radius",
            "overlap_radius",
        ]
    if settings.cutoffs == "paper":
        keys.append("cutoffs")
    given = [key for key in keys if getattr(settings, key)]
    if plan.boundary == "open" and not plan.fixed_landscape:
        if any(plan.shape):
            given.append("N")
        if settings.goal is None:
            given.append("landscape_iterations")
    if not given and problem.medium.force is not None:
        return ["field"]
    return given
