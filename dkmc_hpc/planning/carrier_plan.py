"""Check and plan one carrier's run: its sample, then its window, then its period and counts."""

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.carrier_windows import check_window, plan_window
from dkmc_hpc.planning.coherent_plan import check_coherent
from dkmc_hpc.planning.cost import whole_sample_bytes
from dkmc_hpc.planning.green_plan import check_green
from dkmc_hpc.planning.memory import check_memory
from dkmc_hpc.planning.period import steady_remedy
from dkmc_hpc.planning.period_checks import check_steady, check_whole_period
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.routes import is_stitched, must_be_whole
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
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Theory


def check_carrier(brief: Brief, theory: Theory) -> None:
    settings = brief.settings
    check_period_key(brief)
    if not theory.in_polaron_frame:
        check_green(brief)
    if brief.density and not settings.is_steady:
        raise InputError(
            "carrier_density: a run in time follows one carrier at a time, so none can fill "
            "another's trap; give end_time: steady, or leave the density out"
        )
    shape, (boundary, start) = brief.given_shape, boundary_and_start(brief)
    if theory.coherent and theory.in_polaron_frame:
        check_coherent(brief, boundary)
    check_states(brief)
    if brief.method.sample.whole and boundary == "open" and not settings.is_steady:
        _check_fits(brief)
    if boundary == "periodic" and None in shape and any(shape):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    check_cell(brief, boundary)
    if settings.is_steady:
        check_steady(brief, boundary, theory)
    if start == "anywhere" and boundary == "open" and None in shape:
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    if must_be_whole(brief, boundary):
        check_whole_period(brief, boundary)
        if not is_stitched(brief):
            return
    check_window(brief)
    if boundary == "periodic" and None not in shape and needs_whole_windows(brief):
        sizes = brief.medium.geometry.sizes if brief.is_morphology else np.array(shape)
        check_period(brief, sizes, settings.hamiltonian_radius or 1)


def check_states(brief: Brief) -> None:
    """Refuse a material whose states or rates the theory cannot give."""
    medium, theory = brief.medium, brief.method.theory
    if medium.baths is not None and theory.coherent and theory.in_polaron_frame:
        raise InputError(
            f"method: {brief.settings.method} takes one bath for all sites; give the types one "
            f"reorganisation energy, or {steady_remedy()}"
        )
    if medium.baths is not None and theory.delocalised:
        forbid(brief.settings, "with unequal baths", "overlap_radius", "cutoffs")
    if theory.coherent or not theory.delocalised:
        return
    if brief.is_repeated and medium.is_fixed:
        raise InputError(
            "repeat: the copies are exactly alike, so every state extends over all of them and has "
            "no centre to hop from. Give disorder to draw on top, or method: kmc, or "
            + steady_remedy()
        )
    if brief.is_repeated or not brief.is_morphology:
        refuse_a_crystal(medium, brief.disorder_key)


def check_cell(brief: Brief, boundary: str | None) -> None:
    if boundary == "periodic" and brief.is_morphology and not brief.has_cell:
        raise InputError("cell: boundary: periodic needs the morphology's cell")


def check_period_key(brief: Brief) -> None:
    if (period := brief.settings.period) is None:
        return
    if not brief.is_endless or brief.settings.boundary == "open":
        raise InputError(
            "period: stands for an endless lattice with drawn energies, so it has no meaning "
            "beside N, a given sample or boundary: open"
        )
    if isinstance(period, tuple) and len(period) != (d := brief.medium.dimension):
        raise InputError(f"period: has {len(period)} values, but dimension is {d}")


def _check_fits(brief: Brief) -> None:
    geometry = brief.medium.geometry
    if None in geometry.shape:
        raise InputError(
            f"N: method: {brief.settings.method} diagonalises the whole lattice, so it needs "
            "its size"
        )
    key, sites = "morphology" if brief.is_morphology else "N", geometry.site_count
    check_memory(brief, sites, whole_sample_bytes(sites), key, "use method: dkmc")


def draft_plan(brief: Brief, distribution: str, attempt_coupling: float | None) -> Plan:
    """What follows from the input alone, for a `distribution` of site energies."""
    medium = brief.medium
    boundary, start = boundary_and_start(brief)
    heatings = (1, FAR_FROM_EQUILIBRIUM[distribution])
    return Plan(
        boundary=boundary,
        start=start,
        shape=brief.given_shape,
        bulk=brief.is_endless and boundary == "periodic",
        disorder_in_kT=brief.disorder_in_kT,
        spacing_nm=medium.spacing_nm.tolist(),
        kappa=medium.frame.kappa,
        fixed_landscape=medium.is_fixed and brief.frames == 1,
        frames=brief.frames,
        fixed_frames=medium.is_fixed and brief.frames > 1,
        gaussian_width=medium.gaussian_width(hybridised=brief.method.theory.delocalised),
        attempt_coupling=attempt_coupling,
        thermal_energies=[medium.thermal_energy(heating) for heating in heatings],
        material=survey_medium(medium),
        notes=[],
    )


def plan_on_tiles(draft: Plan, brief: Brief, solver: SolverMaker, team: Team) -> Plan:
    """Collective, by the method's usual sample. `solver` makes that of any plan, for a pilot."""
    return choose_sampling(plan_window(draft, brief, team), brief, solver, team)
