"""Check and plan a run of PTRE, which keeps the coherences in the polaron frame."""

import math
from dataclasses import replace

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.coherent_period import PTRE_SCAN, grown_period
from dkmc_hpc.planning.cost import coherent_bytes, coherent_dynamics_bytes
from dkmc_hpc.planning.memory import check_memory
from dkmc_hpc.planning.period import steady_remedy
from dkmc_hpc.planning.period_choice import barriers_for
from dkmc_hpc.planning.period_plan import site_count
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.registry.methods import COHERENT_STEADY_STATE, DEFAULT_METHOD
from dkmc_hpc.team import Team

# In time, the generator is a matrix of this many sites to the fourth power.
MOST_SITES_IN_TIME = 64
# In kT. Beyond it, rounding hides the current over the barriers that set a chain's resistance.
ROUGHEST_CHAIN = 6.5
# Companions leave a sixteenth of the variance that they follow, for a tenth more time or less.
COMPANIONS = 15
# From this disorder in kT, the secular theory follows PTRE's scatter better than KMC does.
SECULAR_COMPANIONS = 4.7


def check_coherent(brief: Brief, boundary: str) -> None:
    """What only this theory refuses. The steady state's own conditions are checked apart."""
    settings, medium = brief.settings, brief.medium
    name, otherwise = f"method: {settings.method}", f"method: {DEFAULT_METHOD}"
    disorder = medium.energies.width / medium.frame.kT
    if not settings.is_steady:
        _check_in_time(brief, boundary, name, otherwise)
    elif medium.force is not None:
        raise InputError(
            f"field: {name} has a steady state at zero field only, since a period has no states "
            f"in a field; leave the field out, or use {otherwise}"
        )
    elif brief.density:
        raise InputError(
            f"carrier_density: {name} is an equation for one carrier, with no exclusion; leave "
            f"the density out, or {steady_remedy()}"
        )
    elif medium.dimension == 1 and medium.is_uniform and disorder > ROUGHEST_CHAIN:
        raise InputError(
            f"{brief.disorder_key}: at {disorder:.3g} kT, rounding hides the current over an "
            f"endless chain's barriers from {name}, which takes up to {ROUGHEST_CHAIN} kT in 1D; "
            + steady_remedy()
        )


def _check_in_time(brief: Brief, boundary: str, name: str, otherwise: str) -> None:
    settings, geometry = brief.settings, brief.medium.geometry
    is_small = None not in geometry.shape and geometry.site_count <= MOST_SITES_IN_TIME
    if boundary != "open" or not is_small:
        raise InputError(
            f"end_time: {name} follows a carrier in time only between walls, on up to "
            f"{MOST_SITES_IN_TIME} sites, since its cost goes as their sixth power. For a "
            f"material's mobility give end_time: steady, or use {otherwise}"
        )
    if settings.sampling_times != "even":
        raise InputError(f"sampling_times: {name} takes equal steps in time, so they must be even")
    if settings.start == "anywhere":
        raise InputError(f"start: in time, {name} starts its carrier on the middle site")
    sites, key = geometry.site_count, "morphology" if brief.is_morphology else "N"
    check_memory(brief, sites, coherent_dynamics_bytes(sites), key, f"use {otherwise}")


def plan_coherent(draft: Plan, brief: Brief, team: Team) -> Plan:
    """Collective, for the steady state."""
    medium = brief.medium
    plan = replace(draft, route=COHERENT_STEADY_STATE, double_precision=True)
    if medium.is_uniform:
        shape, ladder = grown_period(brief, PTRE_SCAN, team)
        sites = math.prod(shape)
        check_memory(brief, sites, coherent_bytes(sites), "period", "give a shorter period", False)
        plan = replace(plan, shape=list(shape), ladder=ladder, fixed_landscape=brief.is_crystal)
        if plan.dimension == 1:
            plan = replace(plan, barriers=barriers_for(brief))
    elif brief.is_repeated:
        plan = replace(plan, ladder=[PTRE_SCAN.rung(medium, medium.is_fixed, team)[0]])
    is_drawn = isinstance(medium.energies, DrawnEnergies) and not plan.fixed_landscape
    if plan.dimension > 1 and is_drawn:
        is_rough = medium.energies.width > SECULAR_COMPANIONS * medium.frame.kT
        localised = brief.is_dipolar or not is_rough
        plan = replace(plan, companions=COMPANIONS, localised_companions=localised)
    return replace(plan, window_sites=site_count(plan, brief))
