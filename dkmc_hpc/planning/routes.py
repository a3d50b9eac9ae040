"""Choose between tiles and a supercell, and between the walk and the equations that it samples.

A run keeps the tiles and the walk if its input speaks of windows or trajectories, or if they are
the cheaper way.
"""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.inputs.settings import asks_for_windows
from dkmc_hpc.methods import MOMENTS, PERIOD_WALK
from dkmc_hpc.model.site_types import MixedEnergies
from dkmc_hpc.planning.bias import NOT_CONVERGING, field_in_rates_warning
from dkmc_hpc.planning.cost import BASE_BYTES, supercell_bytes
from dkmc_hpc.planning.green import green_remedy
from dkmc_hpc.planning.hopping import (
    ENOUGH_TRAPS,
    ROUGHEST,
    circles,
    follows_in_time,
    for_moments,
    on_a_supercell,
    pilot_for,
    required_supercell,
    site_count,
    with_hopping_paths,
)
from dkmc_hpc.planning.linear_response import site_classes
from dkmc_hpc.planning.plan import Foreseen, Plan
from dkmc_hpc.planning.planners import planner_of
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.refusals import must_be_whole
from dkmc_hpc.planning.steady import plan_steady
from dkmc_hpc.planning.supercell import Pilot, is_dense, least_sides, longest_side
from dkmc_hpc.planning.walk import (
    TRAJECTORIES_ON_A_GIVEN_SAMPLE,
    SolverMaker,
    boundary_and_start,
    choose_sampling,
)
from dkmc_hpc.planning.windows import plan_window
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S

# From this many hops a trajectory, the moment equations are quicker than the walk.
LONG_WALK = 5000
# Carriers that circle a supercell in a field are left to the walk, up to this many hops.
ENDLESS_WALK = 10**6
# From this share of far hops in the pilot, a plane's windows are as large as a supercell.
WIDE_WINDOWS = 0.15

# The carriers' temperature over T at about that ratio. Fitted to 1D dKMC and 3D KMC from 77 to
# 300 K; see "The Einstein relation" in docs/validation.md.
FAR_FROM_EQUILIBRIUM = {"gaussian": 5.5, "exponential": 12.0}


def plan_route(draft: Plan, problem: Problem, team: Team) -> Plan | None:
    """Collective. None leaves the run to the method's usual sample and solver."""
    if problem.settings.is_steady:
        return plan_steady(draft, problem, team)
    if (in_time := planner_of(problem).in_time) is not None:
        return for_moments(in_time(draft, problem, team), problem)
    if not problem.method.has_hops:
        return None
    plan = None
    if must_be_whole(problem, draft.boundary):
        plan = for_moments(required_supercell(draft, problem, team), problem)
    elif _may_be_whole(draft, problem):
        plan = _if_cheaper(draft, problem, pilot_for(draft, problem, team))
    return with_hopping_paths(plan, problem, team) if plan and plan.route == MOMENTS else plan


def _if_cheaper(draft: Plan, problem: Problem, pilot: Pilot | None) -> Plan | None:
    """A given sample has no pilot, and one solution replaces all of its trajectories."""
    if pilot is None and problem.medium.is_uniform:
        return None
    plan = on_a_supercell(draft, problem, pilot)
    needed = supercell_bytes(plan.window_sites or 0, is_dense(problem), problem.neighbours)
    if needed > problem.settings.budget_bytes - BASE_BYTES:
        return None
    if _wants_trajectories(plan, problem):
        return _for_the_walk(plan, problem, pilot)
    is_right = not circles(plan, problem) or _walk_is_long(problem, pilot, ENDLESS_WALK)
    is_cheaper = (
        _tiles_are_dear(plan, problem, pilot)
        or pilot is None
        or _has_trapping_types(problem)
        or _walk_is_long(problem, pilot, LONG_WALK)
    )
    return for_moments(plan, problem) if is_right and (is_cheaper or problem.lifetime) else None


def _for_the_walk(plan: Plan, problem: Problem, pilot: Pilot | None) -> Plan | None:
    if not _tiles_are_dear(plan, problem, pilot) or problem.medium.force is not None:
        return None
    if pilot is not None and plan.bulk and problem.settings.period is None:
        # A walk cannot pass between supercells, so each must hold its own traps.
        share = pilot.trap_share(problem.settings.seconds * FS_PER_S)
        side = math.ceil(min(ENOUGH_TRAPS / max(share, 1e-30), 1e12) ** (1 / plan.dimension))
        shape = [max(size or 1, side) for size in plan.shape]
        if math.prod(shape) > longest_side(problem) ** plan.dimension:
            return None
        plan = replace(plan, shape=list(shape), window_sites=math.prod(shape))
    count = problem.settings.trajectory_iterations or TRAJECTORIES_ON_A_GIVEN_SAMPLE
    return replace(plan, route=PERIOD_WALK, trajectories=count).with_traps(
        linked=False, planted=False, rough_landscapes=0
    )


def _may_be_whole(draft: Plan, problem: Problem) -> bool:
    medium, delocalised = problem.medium, problem.method.theory.delocalised
    if draft.boundary != "periodic" or asks_for_windows(problem.settings):
        return False
    if delocalised and field_in_rates_warning(medium) and not draft.bulk:
        return False
    if medium.energies.width > ROUGHEST * medium.frame.kT:
        return False
    longest = longest_side(problem)
    if None in draft.shape:
        return draft.start == "anywhere" and max(least_sides(problem)) <= longest
    if problem.is_morphology:
        fits = medium.geometry.enclosure.wraps.all()
    else:
        fits = (np.array(draft.shape) > 2 * int(medium.geometry.longest_bond)).all()
    sites = site_count(draft, problem)
    small = sites <= longest**medium.dimension or draft.bulk and problem.settings.period is not None
    return bool(fits and small and follows_in_time(problem, sites))


def _wants_trajectories(plan: Plan, problem: Problem) -> bool:
    """On one fixed landscape, landscape_iterations count batches of trajectories."""
    settings = problem.settings
    batches = plan.fixed_landscape and settings.landscape_iterations
    return bool(settings.trajectory_iterations or settings.saved_trajectories or batches)


def _tiles_are_dear(plan: Plan, problem: Problem, pilot: Pilot | None) -> bool:
    """Overlapping windows diagonalise each site many times over."""
    if not problem.method.theory.delocalised:
        return False
    if pilot is None or problem.settings.period:
        return True
    if plan.dimension == 3 and problem.medium.geometry.longest_bond == 1:
        return True
    is_wide = pilot.far_share > (WIDE_WINDOWS if plan.dimension == 2 else NOT_CONVERGING[0])
    return plan.dimension > 1 and is_wide


def _has_trapping_types(problem: Problem) -> bool:
    """Tiles would need a supercell that holds many such traps, and as many more trajectories."""
    if not isinstance(energies := problem.medium.energies, MixedEnergies):
        return False
    return bool(
        np.ptp(energies.mixture.means) + energies.mixture.widths.max() > problem.medium.frame.kT
    )


def _walk_is_long(problem: Problem, pilot: Pilot | None, hops: float) -> bool:
    return pilot is not None and pilot.hops(problem.settings.seconds * FS_PER_S) > hops


def draft_plan(problem: Problem, distribution: str, attempt_coupling: float | None) -> Plan:
    """What follows from the input alone, for a `distribution` of site energies."""
    medium = problem.medium
    boundary, start = boundary_and_start(problem)
    heatings = (1, FAR_FROM_EQUILIBRIUM[distribution])
    return Plan(
        boundary=boundary,
        start=start,
        shape=problem.given_shape,
        bulk=problem.is_endless and boundary == "periodic",
        spacing_nm=medium.spacing_nm.tolist(),
        kappa=medium.frame.kappa,
        fixed_landscape=medium.is_fixed and problem.frames == 1,
        frames=problem.frames,
        fixed_means=medium.has_fixed_means,
        fixed_frames=medium.is_fixed and problem.frames > 1,
        attempt_coupling=attempt_coupling,
        site_classes=site_classes(problem),
        foreseen=Foreseen(
            gaussian_width=medium.gaussian_width(hybridised=problem.method.theory.delocalised),
            thermal_energies=[medium.thermal_energy(heating) for heating in heatings],
            disorder_in_kT=problem.disorder_in_kT,
            remedy=green_remedy(problem) if problem.method.has_eigenstate_hops else None,
        ),
        notes=[],
    )


def plan_on_tiles(draft: Plan, problem: Problem, solver: SolverMaker, team: Team) -> Plan:
    """Collective, by the method's usual sample. `solver` makes that of any plan, for a pilot."""
    return choose_sampling(plan_window(draft, problem, team), problem, solver, team)
