"""Check, plan and solve the transport of one carrier."""

import dataclasses
import math
import os
from functools import partial

import numpy as np

from dkmc_hpc.driver.clouds import cell_of
from dkmc_hpc.driver.media import medium_of
from dkmc_hpc.driver.notes import bath_notes, material_notes, unused_settings
from dkmc_hpc.driver.sampling import (
    boundary_and_start,
    cheap_version,
    check_period,
    choose_sampling,
)
from dkmc_hpc.driver.windows import check_window, graph_budget, plan_window, refuse_a_crystal
from dkmc_hpc.errors import InputError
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
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.spec.study import Point
from dkmc_hpc.units import FS_PER_S

TRIAL_SITES = 1000
# Walls this far apart are there only because dKMC.jl needs an N.
BULK_SIDE = 500


def _draft(point: Point[Solid]) -> tuple[Medium, str, str]:
    """The medium before any period is chosen for it, the boundary and the start."""
    material = point.material
    has_cell = cell_of(material) is not None
    wraps = has_cell and point.settings.method != "sptre" and point.settings.boundary != "open"
    medium = medium_of(material, None, wraps)
    return medium, *boundary_and_start(point, medium, has_cell)


def check(point: Point[Solid]) -> None:
    material, settings = point.material, point.settings
    medium, boundary, start = _draft(point)
    shape = medium.geometry.shape
    process = f"for process: {material.process}"
    forbid(settings, process, "exciton_hamiltonian_radius", "exciton_hopping_radius")
    if settings.method != "kmc" and not material.morphology:
        name = "site_energies" if medium.is_fixed else material.prefix + "disorder"
        refuse_a_crystal(medium, name)
    if settings.method == "sptre":
        _check_fits(medium, settings)
    if boundary == "periodic" and None in shape and any(shape):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    if boundary == "periodic" and material.morphology and cell_of(material) is None:
        raise InputError("cell: boundary: periodic needs the morphology's cell")
    if start == "anywhere" and boundary == "open" and None in shape:
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    check_window(settings, medium)
    if boundary == "periodic" and None not in shape:
        window = WindowShape(1, settings.hamiltonian_radius or 1)
        check_period(medium.geometry.sizes, window, "cell" if material.morphology else "N")


def _check_fits(medium: Medium, settings: Settings) -> None:
    if None in medium.geometry.shape:
        raise InputError("N: method: sptre diagonalises the whole lattice, so it needs its size")
    sites = medium.geometry.site_count
    needed = master_equation.memory_needed(sites)
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > min(settings.budget_bytes, installed):
        limit = "this machine's memory" if installed < settings.budget_bytes else "memory_budget"
        raise InputError(
            f"N: sPTRE on {sites:,} sites needs about {needed / 2**30:.3g} GiB a rank, which is "
            f"more than {limit} ({min(settings.budget_bytes, installed) / 2**30:.3g} GiB); "
            "lower N, raise memory_budget, or use method: dkmc"
        )


def plan(point: Point[Solid], team: Team) -> Plan:
    medium, boundary, start = _draft(point)
    draft = Plan(
        boundary=boundary,
        start=start,
        shape=list(medium.geometry.shape),
        spacing_nm=medium.spacing_nm.tolist(),
        kappa=medium.bath.kappa,
        fixed_landscape=medium.is_fixed,
        gaussian_width=medium.gaussian_width(hybridised=point.settings.method != "kmc"),
        notes=bath_notes(medium.bath, medium.couplings.strength)
        + material_notes(point.material)
        + unused_settings(point.settings),
    )
    draft = plan_window(draft, point.settings, medium, team)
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
        SiteTiles(medium, tiling, _site_rate(settings, medium), duration)
        if settings.method == "kmc"
        else PolaronTiles(medium, tiling, plan.limits, duration, plan.has_one_start)
    )
    experiment = Transport(medium, tiling, times, anywhere, settings.saved_trajectories)
    budget = graph_budget(settings, plan)
    return TrajectorySolver(source, experiment, plan.trajectories, budget, medium.is_fixed)


def _site_rate(settings: Settings, medium: Medium) -> SiteRate:
    if settings.hopping_rate == "miller_abrahams":
        attempts = (settings.attempt_frequency or 0) / FS_PER_S
        return partial(site_rates.miller_abrahams, medium.bath, attempts, medium.couplings.strength)
    return partial(getattr(site_rates, settings.hopping_rate), medium.bath)


def trial_version(point: Point[Solid], plan: Plan) -> Plan:
    d = len(plan.shape)
    given = not _draft(point)[0].is_uniform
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
    settings, medium = point.settings, _draft(point)[0]
    if settings.boundary or settings.start or not medium.is_uniform:
        return point
    if any(size is not None and size < BULK_SIDE for size in medium.geometry.shape):
        return point
    bulk = Point(dataclasses.replace(point.material, N=None), settings)
    return bulk.with_settings(start="anywhere", trajectory_iterations=None)
