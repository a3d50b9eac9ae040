"""Check and plan a time of flight: the film's width, its tiles or slabs, and its carriers."""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import DefaultTime
from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.methods import DEFAULT_METHOD, SLABS, SOUNDEST
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.planning.green import (
    check_green,
    check_green_size,
    needed_bytes,
    spectra_for,
    with_line_width,
    with_supercell,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem, survey_medium
from dkmc_hpc.planning.refusals import check_states
from dkmc_hpc.planning.size_scan import SHORTEST, ends_for
from dkmc_hpc.planning.supercell import AMPLE_CORRELATIONS, least_sides
from dkmc_hpc.planning.walk import (
    PILOT_PERIOD,
    cheap_version,
    check_period,
    fit_core,
    needs_whole_windows,
)
from dkmc_hpc.planning.windows import check_window, plan_window
from dkmc_hpc.samples.film import Faces, slab_copies
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.in_a_field import least_drop
from dkmc_hpc.units import MEV_PER_EV, NM_PER_M

# In spacings.
THINNEST, THICKEST = 5, 100_000
# In spacings: in 3D, Green's functions take about an hour of one core for so many.
THICKEST_FOR_AUTO = 1000
# A film repeats sideways. Its width is so many times kT/qF, the way that carriers diffuse against
# the field, but from the first to the second number of sites. See "Time of flight" in
# docs/devices.md.
WIDTH_IN_DIFFUSION_LENGTHS, WIDTHS = 6, {1: (1, 1), 2: (48, 144), 3: (16, 32)}
# Carriers on each landscape. A chain has one start, and delocalised tiles cost more than the walk.
CARRIERS, CARRIERS_IN_A_CHAIN, CARRIERS_ON_DEAR_TILES = 1000, 200, 4000
# Diffusion raises the mean of L/(F t) by about this many kT/qFL, which may be up to the second.
DIFFUSION_FACTOR, DIFFUSION_SHARE = 3, 0.1
# The most spacings of a trial's film with localised and with delocalised states, and its carriers.
TRIAL_THICKNESS, TRIAL_CARRIERS = {False: 1000, True: 48}, 200

# A slab's buffer is this share of the side within which carriers interfere with themselves, and its
# core so many buffers. See "Time of flight" in docs/validation.md.
BUFFER_OF_SIDE, CORE_IN_BUFFERS = 0.5, 4
# By dimension: the least width of a film, and that from which its sides no longer show. They show
# from this disorder in kT.
NARROWEST, AMPLE_WIDTH, ROUGH = {1: 1, 2: 32, 3: 6}, {1: 1, 2: 32, 3: 12}, 3.0


def is_bulk_film(problem: Problem) -> bool:
    return problem.is_endless or problem.stands_for_the_bulk


def _is_periodic(problem: Problem) -> bool:
    return is_bulk_film(problem) or bool(problem.medium.geometry.enclosure.wraps.any())


def thickness_in_spacings(problem: Problem, thickness_nm: float) -> float:
    return round(thickness_nm / float(problem.medium.spacing_nm[Faces(problem.medium).axis]), 9)


def check_film(problem: Problem, thickness_nm: float) -> None:
    """`problem` has its medium periodic, if the input says so."""
    medium, settings = problem.medium, problem.settings
    if medium.force is None or np.count_nonzero(medium.force) > 1:
        raise InputError("field: film_thickness needs a field along one axis, to cross the film")
    if settings.is_steady:
        raise InputError(
            "end_time: a time of flight is a transient, and has no steady state; leave out "
            "end_time, or film_thickness for the steady drift"
        )
    if problem.density:
        raise InputError(
            "carrier_density: a time of flight follows one carrier at a time, with no space "
            "charge; leave out the density, or film_thickness for the steady drift"
        )
    faces, sites = Faces(medium), thickness_in_spacings(problem, thickness_nm)
    if not THINNEST <= sites <= THICKEST:
        raise InputError(
            f"film_thickness: is {sites:,.3g} site spacings, but must be from {THINNEST} to "
            f"{THICKEST:,}; a bare number is in metres"
        )
    if None in medium.geometry.shape and (
        any(medium.geometry.shape) or settings.boundary == "open"
    ):
        raise InputError("N: a film with walls at its sides needs a size on every axis")
    if len(faces.crossing_vectors) > 1:
        raise InputError("field: must be at right angles to all but one of the cell's vectors")
    has_starts = not problem.is_morphology or faces.first_layer[1].any()
    if not (has_starts and survey_medium(medium).percolates[faces.axis]):
        raise InputError("field: no path of bonds crosses the sample along it")
    wraps = is_bulk_film(problem) or medium.geometry.enclosure.wraps[faces.vector]
    if not wraps and sites > abs(faces.height) - 0.5 + 1e-6:
        span = (abs(faces.height) - 1) * medium.spacing_nm[faces.axis]
        raise InputError(
            f"film_thickness: is {thickness_nm:g} nm, but the sample's sites span {span:.4g} nm "
            "along the field; make it periodic, and it is repeated to fill the film"
        )
    check_states(problem)
    if not problem.method.has_hops:
        check_slabs(problem, "periodic" if _is_periodic(problem) else "open")
        return
    check_window(problem)
    if _is_periodic(problem) and not is_bulk_film(problem) and needs_whole_windows(problem):
        check_period(problem, medium.geometry.sizes, settings.hamiltonian_radius or 1)


def plan_film(draft: Plan, problem: Problem, thickness_nm: float, team: Team) -> Plan:
    """Collective."""
    sites = thickness_in_spacings(problem, thickness_nm)
    boundary = "periodic" if _is_periodic(problem) else "open"
    plan = replace(draft, boundary=boundary, start="anywhere", bulk=False, film_sites=sites)
    if (seconds := problem.settings.seconds) == Settings.end_time and not isinstance(
        seconds, DefaultTime
    ):
        plan = replace(plan, flight_seconds=seconds)
    plan = (_in_tiles if problem.method.has_hops else plan_slabs)(plan, problem, team)
    carriers = CARRIERS_IN_A_CHAIN if plan.dimension == 1 else CARRIERS
    if problem.method.has_eigenstate_hops and plan.dimension > 1 and not plan.fixed_landscape:
        carriers = CARRIERS_ON_DEAR_TILES
    plan = replace(plan, trajectories=problem.settings.trajectory_iterations or carriers)
    return plan.with_notes(*_notes(problem, sites))


def _in_tiles(plan: Plan, problem: Problem, team: Team) -> Plan:
    plan = plan_window(plan, problem, team)
    if is_bulk_film(problem):
        plan = replace(plan, shape=list(_shape(plan, problem, plan.film_sites or 0)))
    is_whole = plan.boundary == "periodic" and needs_whole_windows(problem)
    return fit_core(plan, problem) if is_whole else plan


def too_thick_for_auto(problem: Problem, thickness_nm: float) -> str | None:
    """Why Green's functions would take too long, if they would. A cell is solved only once."""
    medium = problem.medium
    if medium.force is None or not is_bulk_film(problem) or medium.dimension < 3:
        return None
    if (sites := thickness_in_spacings(problem, thickness_nm)) <= THICKEST_FOR_AUTO:
        return None
    return f"would take hours on {sites:,.0f} layers, though method: {SOUNDEST} runs them"


def _diffusion_length(problem: Problem) -> float:
    return problem.medium.frame.kT / float(np.abs(np.asarray(problem.medium.force)).max())


def _shape(plan: Plan, problem: Problem, sites: float) -> list[int]:
    least = plan.windows.core * math.ceil(plan.window.sites_across / plan.windows.core)
    width = np.clip(
        WIDTH_IN_DIFFUSION_LENGTHS * _diffusion_length(problem), *WIDTHS[plan.dimension]
    )
    width = max(width, least, AMPLE_CORRELATIONS * problem.correlation.max())
    usual = plan.windows.core * math.ceil(width / plan.windows.core)
    shape = [given if given and problem.settings.period else usual for given in problem.given_shape]
    shape[Faces(problem.medium).axis] = plan.windows.core * math.ceil(
        max(sites, width) / plan.windows.core
    )
    return shape


def _notes(problem: Problem, sites: float) -> list[str]:
    notes, excess = [], DIFFUSION_FACTOR * _diffusion_length(problem) / sites
    if excess > DIFFUSION_SHARE:
        notes.append(
            f"the voltage across the film is only {DIFFUSION_FACTOR / excess:.2g} kT/q, so "
            "diffusion carries charges across too, and the transit mobility is too high by "
            + (f"about {excess:.0%}" if excess < 1 else "a large factor")
        )
    if problem.is_morphology and not (lead_across := Faces(problem.medium).first_layer[1]).all():
        notes.append(
            f"no path leads across the film from {np.count_nonzero(~lead_across):,} of the "
            f"{len(lead_across):,} sites at its front; no carrier starts on those"
        )
    copies = sites / abs(Faces(problem.medium).height)
    if copies > 1 + 1e-6 and not is_bulk_film(problem):
        is_drawn = isinstance(problem.medium.energies, DrawnEnergies)
        remedy = "; a longer sample, as from `repeat`, has more" if is_drawn else ""
        notes.append(
            f"the film is {copies:.3g} copies of one cell, so carriers meet the same traps again "
            f"and no deeper ones, which makes the flight less dispersive{remedy}"
        )
    return notes


def trial_film(plan: Plan, problem: Problem) -> Plan:
    """Narrow, with small windows, and thinner only if it must be: deep traps need the distance."""
    if plan.route == SLABS:
        sites = min(plan.film_sites or 0, plan.windows.core) if is_bulk_film(problem) else None
        return replace(plan, film_sites=sites or plan.film_sites)
    delocalised = problem.method.theory.delocalised
    sites = min(plan.film_sites or 0, TRIAL_THICKNESS[delocalised] * 4 ** (3 - plan.dimension))
    small = replace(cheap_version(plan), shape=plan.shape) if delocalised else plan
    if is_bulk_film(problem) and delocalised:
        small = replace(small, shape=[PILOT_PERIOD[plan.dimension]] * plan.dimension)
        small.shape[Faces(problem.medium).axis] = max(
            math.ceil(sites), PILOT_PERIOD[plan.dimension]
        )
    return replace(
        small,
        film_sites=sites,
        window_sites=small.window.site_count(plan.dimension) if delocalised else plan.window_sites,
        trajectories=min(plan.trajectories, TRIAL_CARRIERS),
    )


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
