"""Check and plan one carrier's run: its sample, then its window, then its period and counts."""

import os

from dkmc_hpc.errors import InputError
from dkmc_hpc.kernels.eigen import MOST_SITES
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.carrier_windows import check_window, plan_window
from dkmc_hpc.planning.cost import whole_sample_bytes
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.sampling import (
    SolverMaker,
    boundary_and_start,
    check_period,
    choose_sampling,
    needs_whole_windows,
)
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.validity import FAR_FROM_EQUILIBRIUM
from dkmc_hpc.planning.windows import refuse_a_crystal
from dkmc_hpc.team import Team


def check_carrier(brief: Brief) -> None:
    medium, shape = brief.medium, brief.medium.geometry.shape
    boundary, start = boundary_and_start(brief)
    if brief.method.theory.delocalised and not brief.is_morphology:
        refuse_a_crystal(medium, brief.disorder_key)
    if brief.method.sample.whole:
        _check_fits(brief)
    if boundary == "periodic" and None in shape and any(shape):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    if boundary == "periodic" and brief.is_morphology and not brief.has_cell:
        raise InputError("cell: boundary: periodic needs the morphology's cell")
    if start == "anywhere" and boundary == "open" and None in shape:
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    check_window(brief)
    if boundary == "periodic" and None not in shape and needs_whole_windows(brief):
        check_period(brief, medium.geometry.sizes, brief.settings.hamiltonian_radius or 1)


def _check_fits(brief: Brief) -> None:
    geometry, budget = brief.medium.geometry, brief.settings.budget_bytes
    if None in geometry.shape:
        raise InputError(
            f"N: method: {brief.settings.method} diagonalises the whole lattice, so it needs "
            "its size"
        )
    start = f"{'morphology' if brief.is_morphology else 'N'}: {brief.method.label}"
    sites = geometry.site_count
    needed = whole_sample_bytes(sites)
    if sites > MOST_SITES and budget >= needed:
        raise InputError(f"{start} takes up to {MOST_SITES:,} sites, but has {sites:,}")
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > min(budget, installed):
        limit = "this machine's memory" if installed < budget else "memory_budget"
        raise InputError(
            f"{start} on {sites:,} sites needs about {needed / 2**30:.3g} GiB a rank, which "
            f"is more than {limit} ({min(budget, installed) / 2**30:.3g} GiB); "
            "use fewer sites, raise memory_budget, or use method: dkmc"
        )


def draft_plan(brief: Brief, distribution: str, attempt_coupling: float | None) -> Plan:
    """What follows from the input alone, for a `distribution` of site energies."""
    medium = brief.medium
    boundary, start = boundary_and_start(brief)
    heatings = (1, FAR_FROM_EQUILIBRIUM[distribution])
    return Plan(
        boundary=boundary,
        start=start,
        shape=list(medium.geometry.shape),
        spacing_nm=medium.spacing_nm.tolist(),
        kappa=medium.frame.kappa,
        fixed_landscape=medium.is_fixed,
        gaussian_width=medium.gaussian_width(hybridised=brief.method.theory.delocalised),
        attempt_coupling=attempt_coupling,
        thermal_energies=[medium.thermal_energy(heating) for heating in heatings],
        material=survey_medium(medium),
        notes=[],
    )


def plan_carrier(draft: Plan, brief: Brief, solver: SolverMaker, team: Team) -> Plan:
    """Collective. `solver` makes the solver of any plan, for a pilot run."""
    return choose_sampling(plan_window(draft, brief, team), brief, solver, team)
