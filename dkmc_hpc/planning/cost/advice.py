"""What would make a long run shorter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.stopping import fewest_landscapes
from dkmc_hpc.planning.supercells.size import least_sides
from dkmc_hpc.spec.settings import Settings, asks_for_windows

# In core-seconds: from here `check` gives advice.
LONG_RUN = 600
# A size is cut to about this share, and the accuracy's shortfall is raised by the second factor.
SMALLER, LOOSER = 0.75, 5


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
