"""The plan of a run on a whole period: its size, its variance reduction, and its notes."""

from dataclasses import replace

import numpy as np

from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.period import NO_LIMIT, far_hop_shortfall
from dkmc_hpc.planning.period_choice import (
    barriers_for,
    choose_period,
    cluster_within,
    is_dense,
    with_companions,
)
from dkmc_hpc.planning.period_pilot import PeriodPilot
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.validity import field_in_rates_doubt
from dkmc_hpc.registry.methods import (
    MOMENTS,
    OPENED_MOMENTS,
    STEADY_STATE,
)
from dkmc_hpc.units import FS_PER_S

# The equations miss the ripple of carriers that circle a period in a field. It is negligible up to
# these drops across the period, in kT: for a ring or one start, and otherwise. See "In a field" in
# docs/periods.md.
PULSE_DROP, EVEN_DROP = 6, 150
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


def follows_in_time(brief: Brief, sites: int) -> bool:
    """Whether the moment equations of so many sites are affordable."""
    return is_dense(brief) or sites <= MOST_FACTORISED[brief.medium.dimension]


def circles(plan: Plan, brief: Brief) -> bool:
    """Whether a field drives a pulse of carriers round the period faster than it spreads."""
    if (force := brief.medium.force) is None:
        return False
    drop = np.abs(force * np.array(plan.shape, float)).max() / brief.medium.frame.kT
    is_pulse = plan.dimension == 1 or plan.start == "centre"
    return bool(drop > (PULSE_DROP if is_pulse else EVEN_DROP))


def opens_its_period(plan: Plan, brief: Brief) -> bool:
    """Whether the field is put in the Hamiltonian of a period that stands for the bulk."""
    has_states = brief.method.theory.delocalised
    return plan.bulk and has_states and field_in_rates_doubt(brief.medium) is not None


def needs_double(brief: Brief) -> bool:
    medium = brief.medium
    return (
        medium.dimension < 3 or medium.energies.width > SINGLE_PRECISION_DISORDER * medium.frame.kT
    )


def site_count(plan: Plan, brief: Brief) -> int:
    return brief.medium.geometry.site_count if brief.is_morphology else plan.volume


def on_a_period(draft: Plan, brief: Brief, pilot: PeriodPilot | None) -> Plan:
    settings, plan = brief.settings, draft
    seconds = brief.lifetime if settings.is_steady else settings.seconds
    duration = None if seconds is None else seconds * FS_PER_S
    if pilot is not None and None in plan.shape:
        sides = choose_period(brief, pilot, duration, opens_its_period(plan, brief))
        plan = replace(plan, shape=list(sides))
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
    is_plain = settings.is_steady or not (plan.planted or opens_its_period(plan, brief))
    if pilot is not None and plan.bulk and is_plain and not brief.is_crowded:
        plan = with_companions(plan, brief, pilot)
    return replace(
        plan,
        window_sites=site_count(plan, brief),
        window_bias=0.0 if brief.method.has_windows else None,
        far_share=None if far is None else round(far, 3),
        double_precision=brief.medium.is_fixed or needs_double(brief),
    )


def for_moments(plan: Plan, brief: Brief) -> Plan:
    is_opened = opens_its_period(plan, brief)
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
        *filter(None, (doubt, ripple * circles(plan, brief), untested * (disorder > ROUGHEST)))
    )


def for_the_steady_state(plan: Plan, brief: Brief) -> Plan:
    over_lifetime = brief.lifetime is not None and follows_in_time(brief, plan.window_sites or 0)
    plan = replace(plan, route=STEADY_STATE, over_lifetime=over_lifetime)
    if brief.settings.hamiltonian_radius and brief.method.has_windows:
        plan = plan.with_notes("the steady state of drawn energies ignores hamiltonian_radius")
    if not brief.medium.is_uniform:
        return plan
    shape = [size or 1 for size in plan.shape]
    barriers = barriers_for(brief) if plan.dimension == 1 and brief.medium.force is None else []
    return replace(plan, cluster=cluster_within(brief, shape), barriers=barriers)
