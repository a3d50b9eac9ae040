"""The window and the cutoffs of a point: given, calibrated for the result, or the paper's."""

import dataclasses
import math

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.solvers.hop_reach import HopReach, measure_reach
from dkmc_hpc.solvers.paper_cutoffs import calibrate_radii
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tiling import WindowShape
from dkmc_hpc.solvers.window_choice import (
    LARGEST_WINDOW,
    best_core,
    choose_window,
    site_count,
    tile_peak_bytes,
)
from dkmc_hpc.spec.settings import Settings

KMC_CORES = {1: 128, 2: 24, 3: 10}
# The interpreter, its libraries and a batch of walkers.
BASE_BYTES = 160 * 2**20


def graph_budget(settings: Settings, plan: Plan) -> int:
    """What is left of a rank's memory budget for cached tiles."""
    building = 0 if settings.method == "kmc" else tile_peak_bytes(plan.window_sites or 0)
    spare = settings.budget_bytes - BASE_BYTES - building
    # The allocator does not give all of an evicted tile back at once.
    return max(int(0.85 * spare), settings.budget_bytes // 16)


def check_window(settings: Settings, medium: Medium) -> None:
    name, radius = "hamiltonian_radius", settings.hamiltonian_radius
    if radius is None and settings.cutoffs == "paper":
        name, radius = (
            "hopping_radius",
            (settings.hopping_radius or 0) + (settings.overlap_radius or 0),
        )
    if settings.method != "dkmc" or not radius:
        return
    sites = np.prod(np.minimum(medium.geometry.sizes, 2 * radius + 1))
    if sites > LARGEST_WINDOW:
        raise InputError(
            f"{name}: gives windows of about {sites:,.0f} sites, and the limit is "
            f"{LARGEST_WINDOW:,}"
        )


def plan_window(plan: Plan, settings: Settings, medium: Medium, team: Team) -> Plan:
    if settings.method == "kmc":
        reach = float(np.linalg.norm(medium.geometry.offsets, axis=1).max())
        return _with_window(plan, WindowShape(KMC_CORES[medium.dimension], reach), medium)
    hop, overlap = settings.hopping_radius, settings.overlap_radius
    notes: list[str] = []
    if settings.cutoffs == "paper" and settings.method == "dkmc":
        hop, overlap, notes = calibrate_radii(medium, settings.accuracy, hop, overlap, team)
    plan = dataclasses.replace(plan, hopping_radius=hop, overlap_radius=overlap)
    if settings.method == "sptre":
        return dataclasses.replace(plan, window_sites=medium.geometry.site_count)

    tails = measure_reach(medium, settings.end_time, team)
    window = _window(settings, tails, hop, overlap)
    plan = _with_window(plan, window, medium)
    whole = plan.window_sites == medium.geometry.site_count and settings.boundary != "periodic"
    shortfall = 0.0 if whole else tails.shortfall(window)
    if shortfall > 1 - settings.accuracy:
        notes.append(_shortfall_note(settings, shortfall, plan))
    if hop or overlap:
        notes.append(
            "hopping_radius and overlap_radius cut the long hops that free carriers from traps, "
            "so the result falls short of the theory's by more than window_bias says"
        )
    return dataclasses.replace(plan, window_bias=0.0 - shortfall, notes=plan.notes + notes)


def _window(
    settings: Settings, tails: HopReach, hop: float | None, overlap: float | None
) -> WindowShape:
    if settings.cutoffs == "paper":
        buffer = settings.hamiltonian_radius or math.ceil((hop or 0) + (overlap or 0) - 1e-9)
        return WindowShape(1, buffer, rounded=False)
    if settings.hamiltonian_radius is not None:
        return best_core(settings.hamiltonian_radius, tails.dimension)
    return choose_window(tails, settings.accuracy)


def _with_window(plan: Plan, window: WindowShape, medium: Medium) -> Plan:
    sizes = medium.geometry.sizes
    width = window.core + 2 * int(window.buffer)
    sites = int(np.prod(np.minimum(sizes, width)))
    if (sizes > width).all():
        sites = site_count(window, medium.dimension)
    return dataclasses.replace(
        plan,
        core=window.core,
        hamiltonian_radius=float(window.buffer),
        rounded_window=window.rounded,
        window_sites=sites,
    )


def _shortfall_note(settings: Settings, shortfall: float, plan: Plan) -> str:
    if settings.hamiltonian_radius is None and settings.cutoffs != "paper":
        cause = f"states outgrow the largest affordable window ({plan.window_sites} sites)"
    else:
        cause = f"states outgrow a window of radius {plan.hamiltonian_radius:g}"
    size = "by half or more" if shortfall > 0.5 else f"by about {shortfall:.1%}"
    return (
        f"{cause}, so accuracy: {settings.accuracy:g} is not met: the result is likely to be "
        f"short {size}. `dkmc converge` measures this, and hamiltonian_radius sets the window"
    )
