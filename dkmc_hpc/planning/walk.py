"""Choose the boundary, the supercell and the trajectories where the user left them open."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import (
    AMPLE_TRAPS,
    ERROR_WITHOUT_A_TARGET,
    fair_sample_bias,
    periods_for,
    trap_share,
)
from dkmc_hpc.planning.cost import seconds_per_site, trajectory_seconds
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem, stays_open
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers.solver import AnySolver, Moments, Tally
from dkmc_hpc.team import Team, share_among_subteams

# No supercell is sized for a smaller error than this.
FINEST_ERROR = 0.005
# Chosen supercells are never shorter. Around these,
# "Supercells" in docs/validation.md shows no bias.
SHORTEST_PERIOD = {1: 256, 2: 32, 3: 15}
# A chosen supercell biases the result by at most this share of the target error.
PERIOD_BIAS_SHARE = 0.25
# The pilot need only give rough distances, so its supercell and windows are small.
PILOT_PERIOD, PILOT_BUFFER = {1: 256, 2: 32, 3: 12}, {1: 8.0, 2: 4.0, 3: 2.0}
# Several landscapes, so that no one deep trap sets the supercell.
PILOT_LANDSCAPES, PILOT_TRAJECTORIES = 4, 256
# In 3D each has this many tiles, so more ranks could not help with it.
PILOT_SUBTEAM = 27
# Smaller ratios between the axes' distances can be the pilot's noise.
ANISOTROPY_NOTICED = 1.3
# From one site, landscapes scatter far more than this many trajectories do.
TRAJECTORIES_FROM_ONE_SITE = 100
# On a given sample only the walk is noisy, and its tiles are built once.
TRAJECTORIES_ON_A_GIVEN_SAMPLE = 5000
# A trajectory's variance over that which one site's disorder adds; a guess for strong disorder.
# Being wrong about it costs time, never accuracy.
VARIANCE_RATIO = 0.15
# Balanced counts stay within these, so that a landscape is neither trivial nor endless.
FEWEST_TRAJECTORIES, MOST_TRAJECTORIES = 500, 10**6
SolverMaker = Callable[[Plan], AnySolver]


def check_period(problem: Problem, sizes: Ints, buffer: float) -> None:
    """A window that wrapped round would hold a site twice."""
    needed = WindowShape(1, buffer).sites_across
    if sizes.min() < needed:
        if problem.is_morphology:
            nm = float(problem.medium.spacing_nm[0])
            raise InputError(
                f"cell: is {problem.medium.geometry.enclosure.heights.min() * nm:.3g} nm across, "
                f"which is too small for windows that reach {buffer * nm:.3g} nm; it needs "
                f"{needed * nm:.3g} nm. Give `repeat`, or boundary: open, or method: kmc"
            )
        raise InputError(
            f"N: a supercell of {sizes.min()} spacings is too small for windows that reach "
            f"{buffer:g}; use at least {needed}, or leave N out"
        )


def needs_whole_windows(problem: Problem) -> bool:
    """Localised hops on a morphology follow the bonds instead, so its cell can have any size."""
    return problem.method.theory.delocalised or not problem.is_morphology


def boundary_and_start(problem: Problem) -> tuple[str, str]:
    """Many starts on a periodic landscape are cheapest, unless the user's counts assume one."""
    settings, medium = problem.settings, problem.medium
    if stays_open(settings):
        return "open", settings.start or "centre"
    no_counts = settings.trajectory_iterations is None and settings.goal is not None
    many_starts = settings.start == "anywhere" or (settings.start is None and no_counts)
    if settings.is_steady or settings.period or problem.method.sample.whole:
        many_starts = settings.start != "centre" or settings.is_steady
    periodic = problem.has_cell or settings.period or (problem.is_endless and many_starts)
    boundary = settings.boundary or ("periodic" if periodic else "open")
    anywhere = boundary == "periodic" and (problem.has_cell or (many_starts and medium.is_uniform))
    if settings.is_steady and boundary == "periodic":
        return boundary, "anywhere"
    return boundary, settings.start or ("anywhere" if anywhere else "centre")


def choose_sampling(plan: Plan, problem: Problem, solver: SolverMaker, team: Team) -> Plan:
    if not problem.method.solver.walks:
        return plan
    trajectories = problem.settings.trajectory_iterations
    if not problem.medium.is_uniform and plan.averages_starts:
        trajectories = trajectories or TRAJECTORIES_ON_A_GIVEN_SAMPLE
    elif plan.start == "centre" or plan.boundary == "open":
        trajectories = trajectories or TRAJECTORIES_FROM_ONE_SITE
    if plan.boundary == "periodic":
        unbounded = not any(plan.shape)
        if not unbounded and needs_whole_windows(problem):
            plan = fit_core(plan, problem)
        if unbounded or trajectories is None:
            pilot = _pilot(plan, solver, team)
        if unbounded:
            plan = _fit_period(plan, problem, pilot)
        trajectories = trajectories or _balanced_trajectories(plan, problem, pilot)
    return replace(plan, trajectories=trajectories or 1)


def cheap_version(plan: Plan) -> Plan:
    """The plan on a small supercell, with small windows."""
    d = plan.dimension
    return replace(plan, shape=[PILOT_PERIOD[d]] * d).with_windows(
        core=min(max(plan.windows.core, 4), PILOT_PERIOD[d] // 3),
        hamiltonian_radius=min(plan.windows.hamiltonian_radius or 1.0, PILOT_BUFFER[d]),
        rounded_window=True,
        thinned_window=False,
    )


@dataclass(frozen=True, eq=False)
class _Pilot:
    """A trajectory's rough rms displacement on each axis, its fall in energy, and its hops."""

    distances: Floats
    descent: float
    hops: float


def _pilot(plan: Plan, solver: SolverMaker, team: Team) -> _Pilot:
    # In single precision, another processor's rounding would send trajectories another way.
    exact = replace(cheap_version(plan), double_precision=True)
    cheap = solver(replace(exact, start="anywhere", trajectories=PILOT_TRAJECTORIES))

    def walk(number: int, subteam: Team) -> Tally:
        return cheap.extend(Landscape(CALIBRATION_SEED, number), Tally(), subteam)[0]

    total = sum(share_among_subteams(team, walk, [PILOT_SUBTEAM] * PILOT_LANDSCAPES), Tally())
    means = Moments.from_columns(total.sums["moments"] / total.trajectories, plan.dimension)
    return _Pilot(
        distances=np.sqrt(means.squares[:, -1]),
        descent=float(means.energy[0] - means.energy[-1]),
        hops=float(total.sums["hops"]) / total.trajectories,
    )


def _fit_period(plan: Plan, problem: Problem, pilot: _Pilot) -> Plan:
    d, error = plan.dimension, max(problem.settings.goal or ERROR_WITHOUT_A_TARGET, FINEST_ERROR)
    for_traps = (AMPLE_TRAPS / trap_share(pilot.descent, plan.foreseen.gaussian_width)) ** (1 / d)
    least = max(SHORTEST_PERIOD[d], plan.window.sites_across, for_traps)
    distances = pilot.distances + 2 * problem.correlation
    if distances.max() < ANISOTROPY_NOTICED * distances.min():
        distances = np.full(d, distances.mean())
    wanted = np.maximum(periods_for(distances, PERIOD_BIAS_SHARE * error), least)
    # Once a supercell is a fair sample of the material, it need not exceed the distance travelled.
    while (shorter := np.maximum(wanted * 0.9, least)).max() < wanted.max():
        sides = np.ceil(shorter).astype(int).tolist()
        if fair_sample_bias(problem.disorder_in_kT, sides) > PERIOD_BIAS_SHARE * error:
            break
        wanted = shorter
    periods = plan.windows.core * np.ceil(np.minimum(wanted, 10**6) / plan.windows.core)
    return replace(plan, shape=[int(period) for period in periods])


def fit_core(plan: Plan, problem: Problem) -> Plan:
    """The core shrinks to fit a given supercell. The buffer sets the accuracy, and cannot."""
    sizes, buffer = np.array(plan.shape), plan.window.buffer
    check_period(problem, sizes, buffer)

    def fits(core: int, size: int) -> bool:
        widest_core = math.ceil(size / max(round(size / core), 1))
        return WindowShape(widest_core, buffer).sites_across <= size

    core = plan.windows.core
    while core > 1 and not all(fits(core, size) for size in sizes.tolist()):
        core -= 1
    return plan.with_windows(core=core)


def _balanced_trajectories(plan: Plan, problem: Problem, pilot: _Pilot) -> int:
    """The count that gives the least variance for the time, in a fixed model of both."""
    site = seconds_per_site(plan.window, plan.dimension, problem.method.theory.delocalised)
    per_site = math.sqrt(VARIANCE_RATIO * site / trajectory_seconds(pilot.hops))
    return min(max(int(plan.volume * per_site), FEWEST_TRAJECTORIES), MOST_TRAJECTORIES)
