"""Check and plan a time of flight: the film's width, its window and its carriers."""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import SLABS, SOUNDEST
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.planning.carrier import check_states
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.green_film import check_slabs, plan_slabs
from dkmc_hpc.planning.supercells.size import AMPLE_CORRELATIONS
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.windows.carrier import check_window, plan_window
from dkmc_hpc.planning.windows.sampling import (
    PILOT_PERIOD,
    cheap_version,
    check_period,
    fit_core,
    needs_whole_windows,
)
from dkmc_hpc.samples.film import Faces
from dkmc_hpc.spec.rules import DefaultTime
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.team import Team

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
