"""Choose between tiles and a whole period, and between the walk and the equations that it samples.

A run keeps the tiles and the walk if its input speaks of windows or trajectories, or if they are
the cheaper way.
"""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.model.mixture import MixedEnergies
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.carrier_windows import plan_window
from dkmc_hpc.planning.coherent_plan import plan_coherent
from dkmc_hpc.planning.cost import BASE_BYTES, period_bytes
from dkmc_hpc.planning.crowd_plan import density_notes, for_a_crowd
from dkmc_hpc.planning.green_plan import plan_green
from dkmc_hpc.planning.memory import check_memory
from dkmc_hpc.planning.period import NO_LIMIT
from dkmc_hpc.planning.period_choice import (
    correlated_sides,
    is_dense,
    least_sides,
    longest_side,
)
from dkmc_hpc.planning.period_pilot import PeriodPilot, period_pilot
from dkmc_hpc.planning.period_plan import (
    ENOUGH_TRAPS,
    ROUGHEST,
    circles,
    follows_in_time,
    for_moments,
    for_the_steady_state,
    needs_double,
    on_a_period,
    site_count,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.sampling import TRAJECTORIES_ON_A_GIVEN_SAMPLE, fit_core
from dkmc_hpc.planning.validity import field_in_rates_doubt
from dkmc_hpc.registry.methods import (
    PERIOD_WALK,
    STITCHED_STEADY_STATE,
)
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Theory, always_double
from dkmc_hpc.units import FS_PER_S

# From this many hops a trajectory, the moment equations are quicker than the walk.
LONG_WALK = 5000
# Carriers that circle a period in a field are left to the walk, up to this many hops.
ENDLESS_WALK = 10**6
# From this share of far hops in the pilot, a plane's windows are as large as a whole period.
WIDE_WINDOWS = 0.15


def asks_for_windows(settings: Settings) -> bool:
    return bool(settings.hamiltonian_radius or settings.buffer_sites or cuts_hops(settings))


def cuts_hops(settings: Settings) -> bool:
    return bool(settings.hopping_radius or settings.overlap_radius or settings.cutoffs == "paper")


def must_be_whole(brief: Brief, boundary: str) -> bool:
    """Whether only a whole period's equations can give what the input asks for."""
    settings = brief.settings
    beyond_the_propagator = boundary == "periodic" or settings.sampling_times != "even"
    return settings.is_steady or (brief.method.sample.whole and beyond_the_propagator)


def is_stitched(brief: Brief) -> bool:
    """Whether a given sample's steady state comes from tiles: it is large, or windows are asked."""
    medium, settings = brief.medium, brief.settings
    if not (settings.is_steady and brief.method.has_windows):
        return False
    needed = period_bytes(medium.geometry.site_count, True, 0)
    is_large = needed > settings.budget_bytes - BASE_BYTES
    return isinstance(medium.energies, GivenEnergies) and bool(
        is_large or settings.hamiltonian_radius
    )


def plan_route(draft: Plan, brief: Brief, theory: Theory, team: Team) -> Plan | None:
    """Collective. None leaves the run to the method's usual sample and solver."""
    if not theory.in_polaron_frame:
        return plan_green(draft, brief, team)
    if theory.coherent:
        return plan_coherent(draft, brief, team) if brief.settings.is_steady else None
    if is_stitched(brief):
        plan = fit_core(plan_window(draft, brief, team), brief)
        plan = replace(plan, route=STITCHED_STEADY_STATE, double_precision=needs_double(brief))
        return plan.with_notes(
            "the network is stitched from windows, which has moved results by about 4% beyond "
            "window_bias; without hamiltonian_radius, a sample that fits memory_budget is exact",
            *density_notes(brief),
        )
    # So that no pilot's outcome hinges on a processor's rounding.
    exact = replace(theory, single_precision=always_double)
    forced = must_be_whole(brief, draft.boundary)
    if not (forced or _may_be_whole(draft, brief)):
        return None
    pilot = None
    if brief.medium.is_uniform and (draft.bulk or not forced):
        least = min(max(correlated_sides(brief)), longest_side(brief))
        most = max(side or 10**6 for side in draft.shape)
        pilot = period_pilot(brief.medium, exact, least, most, team)
    if pilot is None and brief.medium.is_uniform:
        if not forced:
            return None
        if None in draft.shape:
            raise InputError(
                f"{brief.disorder_key}: no current crosses a small period along some axis, so "
                "there is no size to choose for it; give N, or use a lower dimension"
            )
    plan = on_a_period(draft, brief, pilot)
    if forced:
        if None in draft.shape:
            needed = period_bytes(plan.volume, is_dense(brief), brief.neighbours)
            check_memory(brief, plan.volume, needed, "period", "give a shorter period", False)
        if not brief.settings.is_steady:
            return for_moments(plan, brief)
        plan = for_the_steady_state(plan, brief)
        return for_a_crowd(plan, brief, exact, team) if brief.is_crowded else plan
    spare = brief.settings.budget_bytes - BASE_BYTES
    if period_bytes(plan.window_sites or 0, is_dense(brief), brief.neighbours) > spare:
        return None
    if not _wants_trajectories(plan, brief):
        if circles(plan, brief) and not _walk_is_long(brief, pilot, ENDLESS_WALK):
            return None
        # A given sample has no pilot, and one solution replaces all of its trajectories.
        cheaper = (
            _tiles_are_dear(plan, brief, pilot)
            or pilot is None
            or _has_trapping_types(brief)
            or _walk_is_long(brief, pilot, LONG_WALK)
        )
        return for_moments(plan, brief) if cheaper or brief.lifetime else None
    return _for_the_walk(plan, brief, pilot)


def _for_the_walk(plan: Plan, brief: Brief, pilot: PeriodPilot | None) -> Plan | None:
    if not _tiles_are_dear(plan, brief, pilot) or brief.medium.force is not None:
        return None
    if pilot is not None and plan.bulk and brief.settings.period is None:
        # A walk cannot pass between periods, so each must hold its own traps.
        share = pilot.trap_share(brief.settings.seconds * FS_PER_S)
        side = math.ceil(min(ENOUGH_TRAPS / max(share, 1e-30), 1e12) ** (1 / plan.dimension))
        shape = [max(size or 1, side) for size in plan.shape]
        if math.prod(shape) > longest_side(brief) ** plan.dimension:
            return None
        plan = replace(plan, shape=list(shape), window_sites=math.prod(shape))
    count = brief.settings.trajectory_iterations or TRAJECTORIES_ON_A_GIVEN_SAMPLE
    return replace(
        plan, route=PERIOD_WALK, trajectories=count, linked=False, planted=False, companions=0
    )


def _may_be_whole(draft: Plan, brief: Brief) -> bool:
    medium, delocalised = brief.medium, brief.method.theory.delocalised
    if draft.boundary != "periodic" or asks_for_windows(brief.settings):
        return False
    if delocalised and field_in_rates_doubt(medium) and not draft.bulk:
        return False
    if medium.energies.width > ROUGHEST * medium.frame.kT:
        return False
    longest = longest_side(brief)
    if None in draft.shape:
        return draft.start == "anywhere" and max(least_sides(brief)) <= longest
    if brief.is_morphology:
        fits = medium.geometry.enclosure.wraps.all()
    else:
        fits = (np.array(draft.shape) > 2 * int(medium.geometry.longest_bond)).all()
    sites = site_count(draft, brief)
    small = sites <= longest**medium.dimension or draft.bulk and brief.settings.period is not None
    return bool(fits and small and follows_in_time(brief, sites))


def _wants_trajectories(plan: Plan, brief: Brief) -> bool:
    """On one fixed landscape, landscape_iterations count batches of trajectories."""
    settings = brief.settings
    batches = plan.fixed_landscape and settings.landscape_iterations
    return bool(settings.trajectory_iterations or settings.saved_trajectories or batches)


def _tiles_are_dear(plan: Plan, brief: Brief, pilot: PeriodPilot | None) -> bool:
    """Overlapping windows diagonalise each site many times over."""
    if not brief.method.theory.delocalised:
        return False
    if pilot is None or brief.settings.period:
        return True
    if plan.dimension == 3 and brief.medium.geometry.longest_bond == 1:
        return True
    is_wide = pilot.far_share > (WIDE_WINDOWS if plan.dimension == 2 else NO_LIMIT[0])
    return plan.dimension > 1 and is_wide


def _has_trapping_types(brief: Brief) -> bool:
    """Tiles would need a period that holds many such traps, and as many more trajectories."""
    energies, kT = brief.medium.energies, brief.medium.frame.kT
    return isinstance(energies, MixedEnergies) and energies.has_traps(kT)


def _walk_is_long(brief: Brief, pilot: PeriodPilot | None, hops: float) -> bool:
    return pilot is not None and pilot.hops(brief.settings.seconds * FS_PER_S) > hops
