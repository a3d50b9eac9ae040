"""Choose between tiles and a whole period, and between the walk and the equations that it samples.

A run keeps the tiles and the walk if its input speaks of windows or trajectories, or if they are
the cheaper way.
"""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.carrier_windows import plan_window
from dkmc_hpc.planning.cost import BASE_BYTES, period_bytes
from dkmc_hpc.planning.memory import check_memory
from dkmc_hpc.planning.period import NO_LIMIT, far_hop_shortfall
from dkmc_hpc.planning.period_choice import (
    barriers_for,
    choose_period,
    cluster_within,
    correlated_sides,
    is_dense,
    least_sides,
    longest_side,
    with_companions,
)
from dkmc_hpc.planning.period_pilot import PeriodPilot, period_pilot
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.sampling import TRAJECTORIES_ON_A_GIVEN_SAMPLE, fit_core
from dkmc_hpc.planning.validity import field_in_rates_doubt
from dkmc_hpc.registry.methods import (
    MOMENTS,
    OPENED_MOMENTS,
    PERIOD_WALK,
    STEADY_STATE,
    STITCHED_STEADY_STATE,
)
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Theory, always_double
from dkmc_hpc.units import FS_PER_S

# From this many hops a trajectory, the moment equations are quicker than the walk.
LONG_WALK = 5000
# The equations miss the ripple of carriers that circle a period in a field. It is negligible up to
# these drops across the period, in kT: for a ring or one start, and otherwise. Beyond them the walk
# is used, unless it takes more hops than the third number. See "In a field" in docs/periods.md.
PULSE_DROP, EVEN_DROP, ENDLESS_WALK = 6, 150, 10**6
# From this share of far hops in the pilot, a plane's windows are as large as a whole period.
WIDE_WINDOWS = 0.15
# Of the traps that hold carriers up: a period with fewer than the first number needs them planted,
# and one with the second can stand alone, though that raises its result by some per cent.
SOME_TRAPS, ENOUGH_TRAPS = 2, 6
# It does so where the period lowers the result by this much in cutting hops, and the two offset.
OFFSETTING_SHORTFALL = 0.03
# Rounding invents slow hops between distant states. They count in 1D and 2D, where periods are long
# and barriers hard to pass, and in 3D beyond this disorder in kT.
SINGLE_PRECISION_DISORDER = 7
# In kT. The equations are tested up to this disorder. Beyond it carriers make few hops anyway.
ROUGHEST = 25
# The most states whose sparse factors take seconds, by dimension.
MOST_FACTORISED = {1: 10**5, 2: 70_000, 3: 14_000}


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


def follows_in_time(brief: Brief, sites: int) -> bool:
    """Whether the moment equations of so many sites are affordable."""
    return is_dense(brief) or sites <= MOST_FACTORISED[brief.medium.dimension]


def plan_route(draft: Plan, brief: Brief, theory: Theory, team: Team) -> Plan | None:
    """Collective. None leaves the run to the method's usual sample and solver."""
    if is_stitched(brief):
        plan = fit_core(plan_window(draft, brief, team), brief)
        plan = replace(plan, route=STITCHED_STEADY_STATE, double_precision=_needs_double(brief))
        return plan.with_notes(
            "the network is stitched from windows, which has moved results by up to 4% beyond "
            "window_bias; without hamiltonian_radius, a sample that fits memory_budget is exact"
        )
    forced = must_be_whole(brief, draft.boundary)
    if not (forced or _may_be_whole(draft, brief)):
        return None
    pilot = None
    if brief.medium.is_uniform and (draft.bulk or not forced):
        least = min(max(correlated_sides(brief)), longest_side(brief))
        exact = replace(theory, single_precision=always_double) if _needs_double(brief) else theory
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
    plan = _on_a_period(draft, brief, pilot)
    if forced:
        if None in draft.shape:
            needed = period_bytes(plan.volume, is_dense(brief), brief.neighbours)
            check_memory(brief, plan.volume, needed, "period", "give a shorter period", False)
        return _steady(plan, brief) if brief.settings.is_steady else _moments(plan, brief)
    spare = brief.settings.budget_bytes - BASE_BYTES
    if period_bytes(plan.window_sites or 0, is_dense(brief), brief.neighbours) > spare:
        return None
    if not _wants_trajectories(plan, brief):
        if _circles(plan, brief) and not _walk_is_long(brief, pilot, ENDLESS_WALK):
            return None
        # A given sample has no pilot, and one solution replaces all of its trajectories.
        cheaper = (
            _tiles_are_dear(plan, brief, pilot)
            or pilot is None
            or _walk_is_long(brief, pilot, LONG_WALK)
        )
        return _moments(plan, brief) if cheaper or brief.lifetime else None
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
    sites = _sites(draft, brief)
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
    if pilot is None or (plan.dimension == 3 and brief.medium.geometry.longest_bond == 1):
        return True
    is_wide = pilot.far_share > (WIDE_WINDOWS if plan.dimension == 2 else NO_LIMIT[0])
    return plan.dimension > 1 and is_wide


def _walk_is_long(brief: Brief, pilot: PeriodPilot | None, hops: float) -> bool:
    return pilot is not None and pilot.hops(brief.settings.seconds * FS_PER_S) > hops


def _circles(plan: Plan, brief: Brief) -> bool:
    """Whether a field drives a pulse of carriers round the period faster than it spreads."""
    if (force := brief.medium.force) is None:
        return False
    drop = np.abs(force * np.array(plan.shape, float)).max() / brief.medium.frame.kT
    is_pulse = plan.dimension == 1 or plan.start == "centre"
    return bool(drop > (PULSE_DROP if is_pulse else EVEN_DROP))


def _is_opened(plan: Plan, brief: Brief) -> bool:
    """Whether the field is put in the Hamiltonian of a period that stands for the bulk."""
    has_states = brief.method.theory.delocalised
    return plan.bulk and has_states and field_in_rates_doubt(brief.medium) is not None


def _needs_double(brief: Brief) -> bool:
    medium = brief.medium
    return (
        medium.dimension < 3 or medium.energies.width > SINGLE_PRECISION_DISORDER * medium.frame.kT
    )


def _sites(plan: Plan, brief: Brief) -> int:
    return brief.medium.geometry.site_count if brief.is_morphology else plan.volume


def _on_a_period(draft: Plan, brief: Brief, pilot: PeriodPilot | None) -> Plan:
    settings, plan = brief.settings, draft
    seconds = brief.lifetime if settings.is_steady else settings.seconds
    duration = None if seconds is None else seconds * FS_PER_S
    if pilot is not None and None in plan.shape:
        sides = np.array(choose_period(brief, pilot, duration))
        if _is_opened(plan, brief) and plan.dimension > 1:
            # Each half then has as wide a margin as a hop can be long on the usual period.
            sides[np.asarray(brief.medium.force) != 0] *= 2
        plan = replace(plan, shape=sides.tolist())
    far = None
    if pilot is not None and plan.boundary == "periodic":
        stays = pilot.far_share > NO_LIMIT[1]
        far = pilot.far_share if stays else pilot.far_share_at(plan.volume ** (1 / plan.dimension))
    if pilot is not None and plan.bulk and duration is not None:
        traps = plan.volume * pilot.trap_share(max(duration, (brief.lifetime or 0) * FS_PER_S))
        stands_alone = traps >= ENOUGH_TRAPS and far_hop_shortfall(far or 0) >= OFFSETTING_SHORTFALL
        plan = replace(
            plan,
            trap_energy=pilot.trap_energy(duration),
            linked=plan.dimension > 1 and not stands_alone,
            planted=plan.dimension > 1 and traps < SOME_TRAPS,
        )
    is_plain = settings.is_steady or not (plan.planted or _is_opened(plan, brief))
    if pilot is not None and plan.bulk and is_plain:
        plan = with_companions(plan, brief, pilot)
    return replace(
        plan,
        window_sites=_sites(plan, brief),
        window_bias=0.0 if brief.method.has_windows else None,
        far_share=None if far is None else round(far, 3),
        double_precision=plan.fixed_landscape or _needs_double(brief),
    )


def _moments(plan: Plan, brief: Brief) -> Plan:
    is_opened = _is_opened(plan, brief)
    in_rates = brief.method.theory.delocalised and plan.boundary == "periodic" and not is_opened
    doubt = field_in_rates_doubt(brief.medium) if in_rates else None
    ripple = (
        "the field drives carriers across the sample faster than they spread, and the moment "
        "equations miss that ripple: over the first crossings the drift can be off by 5%, D by 12% "
        "and the energy by 20 meV. The walk has no such error"
    )
    disorder = brief.medium.energies.width / brief.medium.frame.kT
    untested = f"the moment equations are tested up to a disorder of {ROUGHEST} kT only"
    limits = brief.settings.hopping_radius, brief.settings.overlap_radius
    return replace(
        plan,
        route=OPENED_MOMENTS if is_opened else MOMENTS,
        over_lifetime=brief.lifetime is not None,
        hopping_radius=limits[0],
        overlap_radius=limits[1],
    ).with_notes(
        *filter(None, (doubt, ripple * _circles(plan, brief), untested * (disorder > ROUGHEST)))
    )


def _steady(plan: Plan, brief: Brief) -> Plan:
    over_lifetime = brief.lifetime is not None and follows_in_time(brief, plan.window_sites or 0)
    plan = replace(plan, route=STEADY_STATE, over_lifetime=over_lifetime)
    if brief.settings.hamiltonian_radius and brief.method.has_windows:
        plan = plan.with_notes("the steady state of drawn energies ignores hamiltonian_radius")
    if not brief.medium.is_uniform:
        return plan
    shape = [size or 1 for size in plan.shape]
    barriers = barriers_for(brief) if plan.dimension == 1 else []
    return replace(plan, cluster=cluster_within(brief, shape), barriers=barriers)
