"""Check and plan one carrier's run: its sample, then its window, then its supercell and counts."""

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.planning.cost.memory import check_memory
from dkmc_hpc.planning.cost.model import whole_sample_bytes
from dkmc_hpc.planning.plan import Foreseen, Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.routes import must_be_whole
from dkmc_hpc.planning.supercells.checks import check_steady, check_supercell
from dkmc_hpc.planning.supercells.green import green_remedy
from dkmc_hpc.planning.supercells.hopping import is_stitched
from dkmc_hpc.planning.supercells.linear_response import site_classes
from dkmc_hpc.planning.supercells.planners import planner_of
from dkmc_hpc.planning.warnings.validity import FAR_FROM_EQUILIBRIUM
from dkmc_hpc.planning.windows.carrier import check_window, plan_window
from dkmc_hpc.planning.windows.sampling import (
    SolverMaker,
    boundary_and_start,
    check_period,
    choose_sampling,
    needs_whole_windows,
)
from dkmc_hpc.planning.windows.search import refuse_a_crystal
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Theory


def check_carrier(problem: Problem, theory: Theory) -> None:
    settings = problem.settings
    check_period_key(problem)
    shape, (boundary, start) = problem.given_shape, boundary_and_start(problem)
    planner_of(problem).check(problem, boundary)
    if problem.density and not settings.is_steady:
        raise InputError(
            "carrier_density: a run in time follows one carrier at a time, so none can fill "
            "another's trap; give end_time: steady, or leave the density out"
        )
    check_states(problem)
    if problem.method.sample.whole and boundary == "open" and not settings.is_steady:
        _check_fits(problem)
    if boundary == "periodic" and None in shape and any(shape):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    check_cell(problem, boundary)
    if settings.is_steady:
        check_steady(problem, boundary, theory)
    if start == "anywhere" and boundary == "open" and None in shape:
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    if must_be_whole(problem, boundary):
        check_supercell(problem, boundary)
        if not is_stitched(problem):
            return
    check_window(problem)
    if boundary == "periodic" and None not in shape and needs_whole_windows(problem):
        sizes = problem.medium.geometry.sizes if problem.is_morphology else np.array(shape)
        check_period(problem, sizes, settings.hamiltonian_radius or 1)


def check_states(problem: Problem) -> None:
    """Refuse a material whose states or rates the theory cannot give."""
    medium, theory = problem.medium, problem.method.theory
    if medium.baths is not None and theory.delocalised:
        forbid(problem.settings, "with unequal baths", "overlap_radius", "cutoffs")
    if not problem.method.has_eigenstate_hops:
        return
    if problem.is_repeated and medium.is_fixed:
        raise InputError(
            "repeat: the copies are exactly alike, so every state extends over all of them and has "
            "no centre to hop from. Give disorder to draw on top, or method: kmc, or "
            + green_remedy(problem)
        )
    if problem.is_repeated or not problem.is_morphology:
        refuse_a_crystal(medium, problem.disorder_key, green_remedy(problem))


def check_cell(problem: Problem, boundary: str | None) -> None:
    if boundary == "periodic" and problem.is_morphology and not problem.has_cell:
        raise InputError("cell: boundary: periodic needs the morphology's cell")


def check_period_key(problem: Problem) -> None:
    if (period := problem.settings.period) is None:
        return
    if not problem.is_endless or problem.settings.boundary == "open":
        raise InputError(
            "period: stands for an endless lattice with drawn energies, so it is not supported "
            "beside N, a given sample or boundary: open"
        )
    if isinstance(period, tuple) and len(period) != (d := problem.medium.dimension):
        raise InputError(f"period: has {len(period)} values, but dimension is {d}")


def _check_fits(problem: Problem) -> None:
    geometry = problem.medium.geometry
    if None in geometry.shape:
        raise InputError(
            f"N: method: {problem.settings.method} solves the whole lattice, so it needs its size"
        )
    key, sites = "morphology" if problem.is_morphology else "N", geometry.site_count
    check_memory(problem, sites, whole_sample_bytes(sites), key, "use method: dkmc")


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
