"""Check and plan a time of flight by Green's functions: the film's width, and its slabs."""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import DEFAULT_METHOD, SLABS
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.green import (
    check_green,
    check_green_size,
    needed_bytes,
    spectra_for,
    with_line_width,
    with_supercell,
)
from dkmc_hpc.planning.supercells.size import least_sides
from dkmc_hpc.planning.supercells.size_scan import SHORTEST, ends_for
from dkmc_hpc.samples.film import Faces
from dkmc_hpc.samples.slabs import slab_copies
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.in_a_field import least_drop
from dkmc_hpc.units import MEV_PER_EV, NM_PER_M

# A slab's buffer is this share of the side within which carriers interfere with themselves, and its
# core so many buffers. See "Time of flight" in docs/validation.md.
BUFFER_OF_SIDE, CORE_IN_BUFFERS = 0.5, 4
# By dimension: the least width of a film, and that from which its sides no longer show. They show
# from this disorder in kT.
NARROWEST, AMPLE_WIDTH, ROUGH = {1: 1, 2: 32, 3: 6}, {1: 1, 2: 32, 3: 12}, 3.0


def _buffer(problem: Problem, side: int) -> int:
    return max(math.ceil(BUFFER_OF_SIDE * side), math.ceil(problem.medium.geometry.longest_bond))


def _slab(problem: Problem, shape: list[int], core: int, buffer: int) -> tuple[int, float]:
    """Its sites and its length."""
    faces, geometry = Faces(problem.medium), problem.medium.geometry
    if not isinstance(geometry, Lattice):
        copies = slab_copies(abs(faces.height), buffer)
        return copies * geometry.site_count, copies * abs(faces.height)
    length = min(core, shape[faces.axis]) + 2 * buffer
    return math.prod(shape) // shape[faces.axis] * length, length


def check_slabs(problem: Problem, boundary: str) -> None:
    medium, side = problem.medium, SHORTEST[problem.medium.dimension]
    check_green(problem, boundary)
    sides = zip(problem.given_shape, least_sides(problem), strict=True)
    shape = [given if given and not problem.is_endless else max(n, side) for given, n in sides]
    if problem.settings.period:
        shape = [size or 1 for size in problem.given_shape]
    sites, length = _slab(problem, shape, *[_buffer(problem, side)] * 2)
    key = "morphology" if problem.is_morphology else "period" if problem.is_endless else "N"
    check_green_size(problem, sites, key)
    weakest = least_drop(medium.frame.kT, spectra_for(problem).tolerance) / length
    if np.abs(np.asarray(medium.force)).max() < weakest:
        field = weakest / medium.spacing_nm[Faces(medium).axis] * NM_PER_M / MEV_PER_EV
        raise InputError(
            f"field: method: {problem.settings.method} resolves a film's field from about "
            f"{field:.2g} V/m; use a stronger one, raise accuracy, or use method: {DEFAULT_METHOD}"
        )


def plan_slabs(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective. A film is at least as wide as a supercell of the steady state."""
    axis, side = Faces(problem.medium).axis, SHORTEST[draft.dimension]
    plan = replace(draft, spectra=spectra_for(problem), ends=ends_for(problem), route=SLABS)
    if problem.is_endless:
        found = with_supercell(draft, problem, team)
        side = max(side, found.size_scan[-1].shape[axis])
        least = 1 if problem.settings.period else NARROWEST[plan.dimension]
        sides: list[int | None] = [max(size or 1, least) for size in found.shape]
        plan = replace(plan, shape=sides, ends="in_turn", fixed_landscape=False)
        plan = replace(plan, spectra=found.spectra, notes=found.notes)
        plan = plan.foreseeing(line_width_bias=found.foreseen.line_width_bias)
    else:
        plan = with_line_width(plan, problem, team)
    shape, buffer = [size or 1 for size in plan.shape], _buffer(problem, side)
    if problem.is_endless:
        shape[axis] = max(math.ceil(plan.film_sites or 0), *least_sides(problem)) + 2 * buffer
    core = CORE_IN_BUFFERS * buffer
    while core > buffer and (
        needed_bytes(problem, _slab(problem, shape, core, buffer)[0], plan.spectra)
        > problem.settings.budget_bytes
    ):
        core -= buffer
    sites = _slab(problem, shape, core, buffer)[0]
    check_green_size(problem, sites, "period")
    plan = replace(plan, shape=list(shape), window_sites=sites)
    plan = plan.with_windows(core=core, hamiltonian_radius=float(buffer))
    needed = needed_bytes(problem, sites, plan.spectra)
    return plan.with_notes(*_narrowness(plan, problem)).foreseeing(needed_bytes=needed)


def _narrowness(plan: Plan, problem: Problem) -> list[str]:
    medium, axis = problem.medium, Faces(problem.medium).axis
    width = min((size or 1 for k, size in enumerate(plan.shape) if k != axis), default=1)
    is_rough = problem.is_endless and medium.energies.width > ROUGH * medium.frame.kT
    if not is_rough or width >= AMPLE_WIDTH[plan.dimension]:
        return []
    return [
        f"the film repeats sideways after only {width} sites. At such disorder, that has made "
        "flights by KMC up to 15% faster than in a wide film; a longer period widens it"
    ]
