"""Choose the boundary, the period and the number of trajectories where the user left them open."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.hop_reach import CALIBRATION_SEED
from dkmc_hpc.solvers.period import AMPLE_TRAPS, periods_for, trap_share
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.team import Alone, Team, share_out
from dkmc_hpc.solvers.tiling import WindowShape
from dkmc_hpc.solvers.trajectories import Solver
from dkmc_hpc.solvers.transport import STATE_PROPERTIES
from dkmc_hpc.solvers.window_choice import seconds_per_site
from dkmc_hpc.spec.materials import Solid
from dkmc_hpc.spec.study import Point
from dkmc_hpc.units import NM_PER_M

SHORTEST_PERIOD = {1: 256, 2: 32, 3: 15}
# A chosen period biases the result by at most this share of the target error.
PERIOD_BIAS_SHARE = 0.25
ERROR_WITHOUT_A_TARGET = 0.02
PILOT_PERIOD = {1: 256, 2: 32, 3: 12}
PILOT_BUFFER = {1: 8.0, 2: 4.0, 3: 2.0}
PILOT_LANDSCAPES, PILOT_TRAJECTORIES = 4, 256
# Smaller ratios between the axes' distances can be the pilot's noise.
ANISOTROPY_NOTICED = 1.3
TRAJECTORIES_FROM_ONE_SITE = 100
TRAJECTORIES_ON_A_GIVEN_SAMPLE = 5000


def check_period(sizes: Ints, window: WindowShape, key: str = "N") -> None:
    """A window that wrapped round would hold a site twice."""
    needed = _width(window)
    if sizes.min() < needed:
        remedy = "or leave N out" if key == "N" else "or boundary: open"
        raise InputError(
            f"{key}: a period of {sizes.min()} spacings is too small for windows that reach "
            f"{window.buffer:g}; use at least {needed}, {remedy}"
        )


def needs_whole_windows(point: Point[Solid]) -> bool:
    """KMC on a morphology follows the bonds instead, so its cell can have any size."""
    return point.settings.method != "kmc" or point.material.morphology is None


def _width(window: WindowShape) -> int:
    return window.core + 2 * int(window.buffer)


def boundary_and_start(point: Point[Solid], medium: Medium, has_cell: bool) -> tuple[str, str]:
    """Many starts on a periodic landscape are cheapest, unless the user's counts assume one."""
    settings = point.settings
    if settings.method == "sptre":
        return "open", settings.start or "centre"
    no_counts = settings.trajectory_iterations is None and (
        settings.landscape_iterations is None or settings.target_error is not None
    )
    many_starts = settings.start == "anywhere" or (settings.start is None and no_counts)
    unbounded = not any(medium.geometry.shape)
    periodic = has_cell or (unbounded and many_starts)
    boundary = settings.boundary or ("periodic" if periodic else "open")
    anywhere = boundary == "periodic" and (has_cell or (many_starts and medium.is_uniform))
    return boundary, settings.start or ("anywhere" if anywhere else "centre")


def choose_sampling(
    plan: Plan, point: Point[Solid], medium: Medium, solver: Callable[[Plan], Solver], team: Team
) -> Plan:
    settings = point.settings
    if settings.method == "sptre":
        return plan
    trajectories = settings.trajectory_iterations
    if not medium.is_uniform and (plan.fixed_landscape or plan.start == "anywhere"):
        trajectories = trajectories or TRAJECTORIES_ON_A_GIVEN_SAMPLE
    elif plan.start == "centre" or plan.boundary == "open":
        trajectories = trajectories or TRAJECTORIES_FROM_ONE_SITE
    if plan.boundary == "periodic":
        unbounded = not any(plan.shape)
        if not unbounded and needs_whole_windows(point):
            plan = _fit_core(plan, "N" if point.material.morphology is None else "cell")
        if unbounded or trajectories is None:
            distances, descent, hops = _pilot(plan, solver, team)
        if unbounded:
            correlation = point.material.correlation_length * NM_PER_M / medium.spacing_nm
            plan = _fit_period(plan, distances + 2 * correlation, descent, settings.goal)
        sites = math.prod(size or 1 for size in plan.shape)
        trajectories = trajectories or _balanced_trajectories(plan, settings.method, sites, hops)
    return dataclasses.replace(plan, trajectories=trajectories or 1)


def cheap_version(plan: Plan) -> Plan:
    """The plan on a small period, with small windows."""
    d = len(plan.shape)
    return dataclasses.replace(
        plan,
        shape=[PILOT_PERIOD[d]] * d,
        core=min(max(plan.core, 4), PILOT_PERIOD[d] // 3),
        hamiltonian_radius=min(plan.hamiltonian_radius or 1.0, PILOT_BUFFER[d]),
        rounded_window=True,
        thinned_window=False,
    )


def _pilot(plan: Plan, solver: Callable[[Plan], Solver], team: Team) -> tuple[Floats, float, float]:
    """A trajectory's rough rms displacement on each axis, its fall in energy, and its hops."""
    d = len(plan.shape)
    pilot = solver(
        dataclasses.replace(cheap_version(plan), start="anywhere", trajectories=PILOT_TRAJECTORIES)
    )
    tallies = share_out(
        team,
        lambda k: pilot.extend(Sample(CALIBRATION_SEED, k), Tally(), Alone(team.should_stop))[0],
        PILOT_LANDSCAPES,
    )
    total = sum(tallies, Tally())
    first, second = np.triu_indices(d)
    means = total.sums["moments"] / total.trajectories
    squares = means[-1, d + STATE_PROPERTIES :][first == second]
    hops = float(total.sums["hops"]) / total.trajectories
    return np.sqrt(squares), float(means[0, d] - means[-1, d]), hops


def _fit_period(plan: Plan, distances: Floats, descent: float, goal: float | None) -> Plan:
    d, error = len(plan.shape), goal or ERROR_WITHOUT_A_TARGET
    least = max(SHORTEST_PERIOD[d], _width(plan.window))
    least = max(least, (AMPLE_TRAPS / trap_share(descent, plan.gaussian_width)) ** (1 / d))
    if distances.max() < ANISOTROPY_NOTICED * distances.min():
        distances = np.full(d, distances.mean())
    wanted = np.maximum(periods_for(distances, PERIOD_BIAS_SHARE * max(error, 0.005)), least)
    periods = plan.core * np.ceil(np.minimum(wanted, 10**6) / plan.core)
    return dataclasses.replace(plan, shape=[int(period) for period in periods])


def _fit_core(plan: Plan, key: str) -> Plan:
    """On a given period, the core shrinks to fit; the buffer, which sets the accuracy, cannot."""
    sizes = np.array(plan.shape)
    check_period(sizes, WindowShape(1, plan.window.buffer), key)
    core = plan.core
    while core > 1 and any(
        -(-size // max(round(size / core), 1)) + 2 * int(plan.window.buffer) > size
        for size in sizes.tolist()
    ):
        core -= 1
    return dataclasses.replace(plan, core=core)


def _balanced_trajectories(plan: Plan, method: str, sites: int, hops: float) -> int:
    """The count that gives the least variance for the time, in a fixed model of both."""
    site_seconds = 1e-6 if method == "kmc" else seconds_per_site(plan.window, len(plan.shape))
    trajectory_seconds = 3e-6 + 1.2e-8 * hops
    per_site = math.sqrt(0.15 * site_seconds / trajectory_seconds)
    return min(max(int(sites * per_site), 500), 10**6)
