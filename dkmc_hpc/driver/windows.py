"""The window and the cutoffs of a point: given, calibrated for the result, or the paper's."""

import dataclasses
import math

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology import SiteCloud
from dkmc_hpc.solvers.hop_reach import HopReach, measure_reach
from dkmc_hpc.solvers.paper_cutoffs import calibrate_radii
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tiling import WindowShape
from dkmc_hpc.solvers.window_choice import (
    HOPELESS,
    LARGEST_WINDOW,
    best_core,
    choose_window,
    site_count,
    tile_peak_bytes,
)
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.units import FS_PER_S

KMC_CORES = {1: 128, 2: 24, 3: 10}
WORTH_THINNING = 900
# With one start, a chance resonance that a window's edge makes or breaks can move the MSD by a
# quarter. But then few tiles are needed, and they are built once.
ONE_START_MARGIN = 5000
# As a share of the polaron's coupling. Even in 1D, states then span some 10^5 sites.
NEGLIGIBLE_DISORDER = 0.01
EXTENDED = "even the lowest states outgrow the window, so they have no centres to hop between"
# The interpreter, its libraries and a batch of walkers.
BASE_BYTES = 160 * 2**20


def graph_budget(settings: Settings, plan: Plan) -> int:
    """What is left of a rank's memory budget for cached tiles."""
    building = 0 if settings.method == "kmc" else tile_peak_bytes(plan.window_sites or 0)
    spare = settings.budget_bytes - BASE_BYTES - building
    # The allocator does not give all of an evicted tile back at once.
    return max(int(0.85 * spare), settings.budget_bytes // 16)


def refuse_a_crystal(medium: Medium, disorder_key: str) -> None:
    negligible = medium.energies.width <= NEGLIGIBLE_DISORDER * medium.dressed_coupling
    if negligible and medium.couplings.strength and isinstance(medium.couplings, FixedCouplings):
        raise InputError(
            f"{disorder_key}: without disorder, or with next to none, every state extends over "
            "the whole crystal and has no centre to hop from, so this hopping theory gives no "
            "result; transport there is band-like. Use more disorder, or method: kmc"
        )


def check_window(settings: Settings, medium: Medium) -> None:
    if settings.buffer_sites == "low_lying" and (medium.dimension < 3 or not medium.is_uniform):
        raise InputError("buffer_sites: low_lying is for drawn energies on a 3D lattice")
    name, radius = "hamiltonian_radius", settings.hamiltonian_radius
    core = settings.core_size or 1
    if radius is None and settings.cutoffs == "paper":
        name, radius = (
            "hopping_radius",
            (settings.hopping_radius or 0) + (settings.overlap_radius or 0),
        )
    if settings.method != "dkmc" or not radius:
        return
    sites = np.prod(np.minimum(medium.geometry.sizes, 2 * radius + core))
    if sites > LARGEST_WINDOW:
        raise InputError(
            f"{name}: gives windows of about {sites:,.0f} sites, and the limit is "
            f"{LARGEST_WINDOW:,}"
        )


def plan_window(
    plan: Plan, settings: Settings, medium: Medium, team: Team, disorder_key: str, in_clusters: bool
) -> Plan:
    """`in_clusters` says that the bonds do not percolate, which no window can be blamed for."""
    geometry = medium.geometry
    if settings.method == "kmc":
        # A morphology's tiles follow its bonds, and need no buffer to hold them.
        reach = 1 if isinstance(geometry, SiteCloud) else geometry.longest_bond
        return _with_window(plan, WindowShape(KMC_CORES[medium.dimension], reach, False), medium)
    hop, overlap = settings.hopping_radius, settings.overlap_radius
    notes: list[str] = []
    if settings.cutoffs == "paper" and settings.method == "dkmc":
        hop, overlap, notes = calibrate_radii(medium, settings.accuracy, hop, overlap, team)
    plan = dataclasses.replace(plan, hopping_radius=hop, overlap_radius=overlap)
    if settings.method == "sptre":
        return dataclasses.replace(plan, window_sites=geometry.site_count)

    tails = measure_reach(medium, settings.end_time, team)
    window = _window(plan, settings, medium, tails)
    plan = _with_window(plan, window, medium)
    if in_clusters:
        return dataclasses.replace(plan, notes=plan.notes + notes)
    whole = plan.window_sites == geometry.site_count and plan.boundary != "periodic"
    shortfall = 0.0 if whole else tails.shortfall(window)
    insisted = settings.hamiltonian_radius or settings.landscape_iterations or hop
    if shortfall > HOPELESS and not insisted:
        raise InputError(
            f"{disorder_key}: the disorder is too weak beside the coupling: {EXTENDED}. Use "
            "method: kmc, or give hamiltonian_radius or landscape_iterations to run it all the same"
        )
    if shortfall > 1 - settings.accuracy and not (hop or overlap):
        notes.append(shortfall_note(settings, shortfall, plan))
    if window.thinned and (doubt := thinning_doubt(settings, medium)):
        notes.append(
            f"buffer_sites: low_lying is outside its measured range, because {doubt}; the result "
            "can be short by much more than window_bias says"
        )
    if hop or overlap:
        notes.append(
            "hopping_radius and overlap_radius cut the long hops that free carriers from traps, "
            "so the result falls short of the theory's by more than window_bias says"
        )
    return dataclasses.replace(plan, window_bias=0.0 - shortfall, notes=plan.notes + notes)


def _window(plan: Plan, settings: Settings, medium: Medium, tails: HopReach) -> WindowShape:
    thinned = settings.buffer_sites == "low_lying"
    if settings.core_size and settings.hamiltonian_radius:
        rounded = settings.cutoffs != "paper"
        return WindowShape(settings.core_size, settings.hamiltonian_radius, rounded, thinned)
    if settings.cutoffs == "paper":
        reach = math.ceil((plan.hopping_radius or 0) + (plan.overlap_radius or 0) - 1e-9)
        return WindowShape(1, settings.hamiltonian_radius or reach, False, thinned)
    if settings.hamiltonian_radius is not None:
        return best_core(settings.hamiltonian_radius, tails.dimension, thinned)
    widest = math.inf
    if plan.boundary == "periodic" and isinstance(medium.geometry, SiteCloud):
        # The cell is as large as the user's simulation made it, so the window must give way.
        widest = float(medium.geometry.sizes.min()) - 1
    accuracy = settings.accuracy
    if plan.has_one_start:
        accuracy = 1 - (1 - accuracy) / ONE_START_MARGIN
    window = choose_window(tails, accuracy, (thinned,), widest)
    large = site_count(window, tails.dimension) > WORTH_THINNING
    if settings.buffer_sites is None and large and not thinning_doubt(settings, medium):
        return choose_window(tails, settings.accuracy, (False, True))
    return window


def thinning_doubt(settings: Settings, medium: Medium) -> str | None:
    """Why thinned windows may be wrong here, if they may.

    Carriers must have sunk far below the sites that are left out, and have ways round them.
    """
    couplings, kT = medium.couplings, medium.bath.kT
    if medium.dimension < 3 or not medium.is_uniform or min(medium.geometry.sizes) <= 14:
        return "the sample is not a wide 3D lattice with drawn energies"
    if not isinstance(couplings, FixedCouplings) or np.ptp(np.abs(couplings.values)) > 0:
        return "the couplings are unequal, so a site that is left out can cut a stack"
    if not isinstance(medium.energies, GaussianEnergies) or medium.energies.width < 5 * kT:
        return "the disorder is not uncorrelated, Gaussian and at least 5 kT"
    if medium.force is not None and np.abs(medium.force).max() >= kT / 2:
        return "the field lifts carriers out of their traps"
    relaxation = float(medium.bath.table.rows[:, 0].max()) * couplings.strength**2
    if relaxation * settings.end_time * FS_PER_S <= 1000:
        return "carriers have too little time to sink"
    return None


def _with_window(plan: Plan, window: WindowShape, medium: Medium) -> Plan:
    sizes = medium.geometry.sizes
    width = window.core + 2 * int(window.buffer)
    sites = min(int(np.prod(np.minimum(sizes, width))), medium.geometry.site_count)
    if (sizes > width).any():
        sites = min(sites, site_count(window, medium.dimension))
    elif plan.boundary != "periodic":
        sites = medium.geometry.site_count
    return dataclasses.replace(
        plan,
        core=window.core,
        hamiltonian_radius=float(window.buffer),
        rounded_window=window.rounded,
        thinned_window=window.thinned,
        window_sites=sites,
    )


def shortfall_note(settings: Settings, shortfall: float, plan: Plan) -> str:
    if shortfall > HOPELESS:
        return f"{EXTENDED}. The result depends on the window, and is no property of the material"
    if settings.hamiltonian_radius is None and settings.cutoffs != "paper":
        cause = f"states outgrow the largest affordable window ({plan.window_sites} states)"
    else:
        cause = f"states outgrow a window of radius {plan.hamiltonian_radius:g}"
    # The estimate was fitted to small biases, and overstates large ones.
    size = "by a tenth or more" if shortfall > 0.3 else f"by about {shortfall:.1%}"
    return (
        f"{cause}, so accuracy: {settings.accuracy:g} is not met: the result is likely to be "
        f"short {size}. `dkmc converge` measures this, and hamiltonian_radius sets the window"
    )
