"""Check, plan and solve the transport of one carrier."""

import dataclasses
import math
import os
from functools import partial

import numpy as np

from dkmc_hpc.analysis.einstein import FAR_FROM_EQUILIBRIUM
from dkmc_hpc.analysis.transport import lifetime_warnings
from dkmc_hpc.driver.clouds import cell_of
from dkmc_hpc.driver.media import attempt_coupling, medium_of
from dkmc_hpc.driver.notes import attempt_notes, bath_notes, material_notes, unused_settings
from dkmc_hpc.driver.plausibility import material_doubts, network_doubts
from dkmc_hpc.driver.sampling import (
    boundary_and_start,
    cheap_version,
    check_period,
    choose_sampling,
    needs_whole_windows,
)
from dkmc_hpc.driver.survey import survey_medium
from dkmc_hpc.driver.windows import check_window, graph_budget, plan_window, refuse_a_crystal
from dkmc_hpc.errors import InputError, noting
from dkmc_hpc.kernels.eigen import MOST_SITES
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.solvers import master_equation
from dkmc_hpc.solvers.cloud_tiling import tiling_of
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.polaron_tiles import PolaronTiles
from dkmc_hpc.solvers.site_tiles import SiteRate, SiteTiles
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tile import TileSource
from dkmc_hpc.solvers.tiling import WindowShape
from dkmc_hpc.solvers.trajectories import Solver, TrajectorySolver
from dkmc_hpc.solvers.transport import Transport
from dkmc_hpc.spec.materials import Solid
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.spec.settings import Settings, hops_by_attempts
from dkmc_hpc.spec.study import Point
from dkmc_hpc.units import FS_PER_S

TRIAL_SITES = 1000
# Walls this far apart are there only because dKMC.jl needs an N.
BULK_SIDE = 500


def draft_medium(point: Point[Solid]) -> Medium:
    """The medium before any period is chosen for it."""
    settings, has_cell = point.settings, cell_of(point.material) is not None
    wraps = has_cell and settings.method != "sptre" and settings.boundary != "open"
    return medium_of(point.material, None, wraps)


def _draft(point: Point[Solid]) -> tuple[Medium, str, str]:
    """That medium, the boundary and the start."""
    medium = draft_medium(point)
    return medium, *boundary_and_start(point, medium, cell_of(point.material) is not None)


def doubts_about(point: Point[Solid]) -> list[str]:
    material, facts = point.material, survey_medium(draft_medium(point))
    return material_doubts(material, point.settings, facts) + network_doubts(material, facts)


def check(point: Point[Solid]) -> None:
    # A material that cannot be built has no doubts to add to its refusal.
    draft_medium(point)
    with noting(lambda: doubts_about(point)):
        _check(point)


def _check(point: Point[Solid]) -> None:
    material, settings = point.material, point.settings
    medium, boundary, start = _draft(point)
    shape = medium.geometry.shape
    process = f"for process: {material.process}"
    forbid(settings, process, "exciton_hamiltonian_radius", "exciton_hopping_radius")
    if settings.method != "kmc" and not material.morphology:
        refuse_a_crystal(medium, material.disorder_key)
    if settings.method == "sptre":
        _check_fits(medium, settings, "morphology" if material.morphology else "N")
    if boundary == "periodic" and None in shape and any(shape):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    if boundary == "periodic" and material.morphology and cell_of(material) is None:
        raise InputError("cell: boundary: periodic needs the morphology's cell")
    if start == "anywhere" and boundary == "open" and None in shape:
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    check_window(settings, medium)
    if boundary == "periodic" and None not in shape and needs_whole_windows(point):
        window = WindowShape(1, settings.hamiltonian_radius or 1)
        check_period(medium.geometry.sizes, window, "cell" if material.morphology else "N")


def _check_fits(medium: Medium, settings: Settings, key: str) -> None:
    if None in medium.geometry.shape:
        raise InputError("N: method: sptre diagonalises the whole lattice, so it needs its size")
    sites = medium.geometry.site_count
    needed = master_equation.memory_needed(sites)
    if sites > MOST_SITES and settings.budget_bytes >= needed:
        raise InputError(f"{key}: sPTRE takes up to {MOST_SITES:,} sites, but has {sites:,}")
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > min(settings.budget_bytes, installed):
        limit = "this machine's memory" if installed < settings.budget_bytes else "memory_budget"
        raise InputError(
            f"{key}: sPTRE on {sites:,} sites needs about {needed / 2**30:.3g} GiB a rank, which "
            f"is more than {limit} ({min(settings.budget_bytes, installed) / 2**30:.3g} GiB); "
            "use fewer sites, raise memory_budget, or use method: dkmc"
        )


def plan(point: Point[Solid], team: Team) -> Plan:
    material, settings = point.material, point.settings
    medium, boundary, start = _draft(point)
    facts, doubts = survey_medium(medium), doubts_about(point)
    reference = attempt_coupling(material, medium) if hops_by_attempts(settings) else None
    heating = FAR_FROM_EQUILIBRIUM[material.disorder_distribution]
    draft = Plan(
        boundary=boundary,
        start=start,
        shape=list(medium.geometry.shape),
        spacing_nm=medium.spacing_nm.tolist(),
        kappa=medium.bath.kappa,
        fixed_landscape=medium.is_fixed,
        gaussian_width=medium.gaussian_width(hybridised=settings.method != "kmc"),
        attempt_coupling=reference,
        thermal_energies=[medium.thermal_energy(1), medium.thermal_energy(heating)],
        material=dataclasses.asdict(facts),
        notes=doubts
        + bath_notes(medium.bath, medium.couplings.strength)
        + material_notes(material)
        + attempt_notes(material, reference, facts.largest_coupling_meV)
        + lifetime_warnings(point.keys())
        + unused_settings(settings),
    )
    with noting(lambda: doubts):
        in_clusters = material.morphology is not None and not any(facts.percolates)
        draft = plan_window(draft, settings, medium, team, material.disorder_key, in_clusters)
        return choose_sampling(draft, point, medium, partial(solver, point), team)


def solver(point: Point[Solid], plan: Plan) -> Solver:
    settings = point.settings
    periodic = plan.boundary == "periodic"
    shape = None if point.material.morphology else tuple(plan.shape)
    medium = medium_of(point.material, shape, periodic)
    duration = settings.end_time * FS_PER_S
    times = np.linspace(0, duration, settings.number_of_sampling_times + 1)
    anywhere = plan.start == "anywhere"
    if settings.method == "sptre":
        spread = settings.position == "spread"
        return master_equation.MasterEquation(medium, times, plan.limits, anywhere, spread)
    tiling = tiling_of(medium.geometry, plan.window)
    source: TileSource = (
        SiteTiles(medium, tiling, _site_rate(settings, medium, plan), duration)
        if settings.method == "kmc"
        else PolaronTiles(medium, tiling, plan.limits, duration, plan.has_one_start)
    )
    experiment = Transport(medium, tiling, times, anywhere, settings.saved_trajectories)
    budget = graph_budget(settings, plan)
    return TrajectorySolver(source, experiment, plan.trajectories, budget, medium.is_fixed)


def _site_rate(settings: Settings, medium: Medium, plan: Plan) -> SiteRate:
    if settings.hopping_rate == "miller_abrahams":
        attempts = (settings.attempt_frequency or 0) / FS_PER_S
        return partial(
            site_rates.miller_abrahams, medium.bath, attempts, plan.attempt_coupling or 0
        )
    return partial(getattr(site_rates, settings.hopping_rate), medium.bath)


def trial_version(point: Point[Solid], plan: Plan) -> Plan:
    d = len(plan.shape)
    given = not draft_medium(point).is_uniform
    if point.settings.method == "sptre":
        if given or (plan.window_sites or 0) <= TRIAL_SITES:
            return plan
        shrink = (TRIAL_SITES / (plan.window_sites or 1)) ** (1 / d)
        shape = [math.ceil((size or 1) * shrink) for size in plan.shape]
        return dataclasses.replace(plan, shape=list(shape), window_sites=math.prod(shape))
    if (plan.window_sites or 0) <= 200 and plan.boundary == "open":
        return plan
    small = cheap_version(plan)
    sites = math.prod(size or 1 for size in small.shape)
    if plan.start != "anywhere" or plan.boundary == "open" or given:
        small = dataclasses.replace(small, shape=plan.shape)
    else:
        share = sites / math.prod(size or 1 for size in plan.shape)
        small = dataclasses.replace(small, trajectories=math.ceil(plan.trajectories * share))
    return dataclasses.replace(small, window_sites=small.window.site_count(d))


def with_many_starts(point: Point[Solid]) -> Point[Solid]:
    """In the bulk, starts from anywhere give the same answer as the centre, far sooner."""
    settings, medium = point.settings, draft_medium(point)
    if settings.boundary or settings.start or not medium.is_uniform:
        return point
    if any(size is not None and size < BULK_SIDE for size in medium.geometry.shape):
        return point
    bulk = Point(dataclasses.replace(point.material, N=None), settings)
    return bulk.with_settings(start="anywhere", trajectory_iterations=None)
