"""Check, plan and solve the transport of one carrier."""

import dataclasses
import math
import os
from functools import partial

import numpy as np

from dkmc_hpc.driver.media import medium_of
from dkmc_hpc.driver.sampling import cheap_version, check_period, choose_sampling
from dkmc_hpc.driver.windows import check_window, graph_budget, plan_window
from dkmc_hpc.errors import InputError
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.bath import Bath
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.solvers import master_equation
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.polaron_tiles import PolaronTiles
from dkmc_hpc.solvers.site_tiles import SiteRate, SiteTiles
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tile import TileSource
from dkmc_hpc.solvers.tiling import LatticeTiling, WindowShape
from dkmc_hpc.solvers.trajectories import Solver, TrajectorySolver
from dkmc_hpc.solvers.transport import Transport
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.spec.study import Point
from dkmc_hpc.units import FS_PER_S

TRIAL_SITES = 1000
# Walls this far apart are there only because dKMC.jl needs an N.
BULK_SIDE = 500


def check(point: Point) -> None:
    settings = point.settings
    medium = medium_of(point.material)
    shape = medium.geometry.shape
    if settings.method != "kmc" and medium.energies.width == 0 and medium.couplings.strength:
        raise InputError(
            f"{'site_energies' if medium.is_fixed else 'disorder'}: without disorder every state "
            "extends over the whole crystal and has no centre to hop from, so this hopping theory "
            "gives no mobility; transport there is band-like. Use some disorder, or method: kmc"
        )
    if settings.method == "sptre":
        _check_fits(medium, settings)
    if None in shape and any(shape) and "open" not in (settings.boundary or "open"):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    if (
        settings.start == "anywhere"
        and None in shape
        and (settings.boundary == "open" or any(shape))
    ):
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    check_window(settings, medium)
    if settings.boundary == "periodic" and None not in shape:
        check_period(medium.geometry.sizes, WindowShape(1, settings.hamiltonian_radius or 1))


def _check_fits(medium: Medium, settings: Settings) -> None:
    if None in medium.geometry.shape:
        raise InputError("N: method: sptre diagonalises the whole lattice, so it needs its size")
    sites = medium.geometry.site_count
    needed = master_equation.memory_needed(sites)
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > min(settings.budget_bytes, installed):
        limit = "this machine's memory" if needed > installed else "memory_budget"
        raise InputError(
            f"N: sPTRE on {sites:,} sites needs about {needed / 2**30:.3g} GiB a rank, which is "
            f"more than {limit} ({min(settings.budget_bytes, installed) / 2**30:.3g} GiB); "
            "lower N, raise memory_budget, or use method: dkmc"
        )


def plan(point: Point, team: Team) -> Plan:
    medium = medium_of(point.material)
    draft = Plan(
        shape=list(medium.geometry.shape),
        spacing_nm=medium.spacing_nm.tolist(),
        kappa=medium.bath.kappa,
        fixed_landscape=medium.is_fixed,
        notes=bath_notes(medium.bath, medium.couplings.strength) + _ignored_keys(point),
    )
    draft = plan_window(draft, point.settings, medium, team)
    return choose_sampling(draft, point, partial(solver, point), team)


def bath_notes(bath: Bath, coupling: float) -> list[str]:
    """The polaron frame needs a bath that is strong, or fast, beside the coupling."""
    cutoff = bath.mean_phonon_energy / 3
    if cutoff < coupling and bath.reorganisation < coupling / 2:
        return [
            f"the bath is outside the theory's range: it is both weak (reorganisation energy "
            f"{bath.reorganisation:.3g} meV) and slow (cutoff {cutoff:.3g} meV) beside the "
            f"coupling ({coupling:.3g} meV), where the full polaron transformation is poor"
        ]
    if cutoff < coupling / 4:
        return [
            f"the bath is outside the theory's range: it is too slow (cutoff {cutoff:.3g} meV) to "
            f"follow a carrier with a coupling of {coupling:.3g} meV, so the full polaron "
            "transformation overstates the localisation"
        ]
    return []


def _ignored_keys(point: Point) -> list[str]:
    """Keys that a sweep may need for its other points, and so are not refused."""
    material, settings = point.material, point.settings
    notes = []
    if material.site_energies is not None and material.disorder is not None:
        notes.append("disorder is not used, because site_energies is given")
    if settings.method != "kmc" and settings.hopping_rate != "polaron":
        notes.append("hopping_rate is used only by method: kmc")
    if settings.hopping_rate != "miller_abrahams" and settings.attempt_frequency:
        notes.append("attempt_frequency is used only by hopping_rate: miller_abrahams")
    if settings.method == "kmc" and (settings.hopping_radius or settings.overlap_radius):
        notes.append("hopping_radius and overlap_radius are not used by method: kmc")
    return notes


def solver(point: Point, plan: Plan) -> Solver:
    settings = point.settings
    periodic = plan.boundary == "periodic"
    medium = medium_of(point.material, tuple(plan.shape), periodic, plan.stratified)
    duration = settings.end_time * FS_PER_S
    times = np.linspace(0, duration, settings.number_of_sampling_times + 1)
    anywhere = plan.start == "anywhere"
    if settings.method == "sptre":
        spread = settings.position == "spread"
        return master_equation.MasterEquation(medium, times, plan.limits, anywhere, spread)
    tiling = LatticeTiling(medium.geometry, plan.window)
    source: TileSource = (
        SiteTiles(medium, tiling, _site_rate(settings, medium), duration)
        if settings.method == "kmc"
        else PolaronTiles(medium, tiling, plan.limits, duration)
    )
    experiment = Transport(medium, tiling, times, anywhere, settings.saved_trajectories)
    budget = graph_budget(settings, plan)
    return TrajectorySolver(source, experiment, plan.trajectories, budget, medium.is_fixed)


def _site_rate(settings: Settings, medium: Medium) -> SiteRate:
    if settings.hopping_rate == "miller_abrahams":
        attempts = (settings.attempt_frequency or 0) / FS_PER_S
        return partial(site_rates.miller_abrahams, medium.bath, attempts, medium.couplings.strength)
    return partial(getattr(site_rates, settings.hopping_rate), medium.bath)


def trial_version(point: Point, plan: Plan) -> Plan:
    d = len(plan.shape)
    if point.settings.method == "sptre":
        if plan.fixed_landscape or (plan.window_sites or 0) <= TRIAL_SITES:
            return plan
        shrink = (TRIAL_SITES / (plan.window_sites or 1)) ** (1 / d)
        shape = [math.ceil((size or 1) * shrink) for size in plan.shape]
        return dataclasses.replace(plan, shape=list(shape), window_sites=math.prod(shape))
    if (plan.window_sites or 0) <= 200 and plan.boundary == "open":
        return plan
    small = cheap_version(plan)
    sites = math.prod(size or 1 for size in small.shape)
    if plan.start != "anywhere" or plan.boundary == "open" or plan.fixed_landscape:
        small = dataclasses.replace(small, shape=plan.shape, stratified=plan.stratified)
    else:
        share = sites / math.prod(size or 1 for size in plan.shape)
        small = dataclasses.replace(small, trajectories=math.ceil(plan.trajectories * share))
    return dataclasses.replace(small, window_sites=small.window.site_count(d))


def with_many_starts(point: Point) -> Point:
    """In the bulk, starts from anywhere give the same answer as the centre, far sooner."""
    settings, medium = point.settings, medium_of(point.material)
    if settings.boundary or settings.start or medium.is_fixed:
        return point
    if any(size is not None and size < BULK_SIDE for size in medium.geometry.shape):
        return point
    bulk = Point(dataclasses.replace(point.material, N=None), settings)
    return bulk.with_settings(start="anywhere", trajectory_iterations=None)
