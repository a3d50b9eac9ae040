"""One carrier's window and cutoffs: given, chosen for the result's accuracy, or the paper's.

The paper grows its hopping and overlap radii until a typical state's total rate has settled.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.cost import site_count
from dkmc_hpc.planning.hop_reach import (
    EXTENDED,
    HOPELESS,
    LARGEST_WINDOW,
    OVERSTATED,
    HopReach,
    best_core,
    choose_window,
    measure_reach,
    shortfall_note,
    with_bias,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem, probe_states, survey_medium
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.team import Team, share_out
from dkmc_hpc.theories.secular import HopLimits, PolaronStates
from dkmc_hpc.units import FS_PER_S

# Localised tiles need no buffer, so cores are just large enough to outweigh a tile's overhead.
LOCALISED_CORES = {1: 128, 2: 24, 3: 10}
# Thinning is tried for windows above this many sites; smaller ones are quick enough in full.
WORTH_THINNING = 900
# Thinning is trusted only with sigma of at least this many kT, on sides above this many sites,
# and with time for this many of the fastest hops.
THINNED_DISORDER, THINNED_SIDE, THINNED_HOPS = 5, 14, 1000
# With one start, a chance resonance that a window's edge makes or breaks can move the MSD by a
# quarter. But then few tiles are needed, and they are built once. See "Windows" in
# docs/validation.md.
ONE_START_MARGIN = 5000
# In seconds. The steady current takes about the same long hops as carriers do by this time.
STEADY_REACH = 1e-10

# The radii are means over this many landscapes: fewer where each costs more.
LANDSCAPES = {1: 200, 2: 48, 3: 16}
# How far a calibration box may reach each way. Radii still grow beyond it, inside that box.
WIDEST_REACH = {1: 100, 2: 16, 3: 5}


def check_window(problem: Problem) -> None:
    settings, medium = problem.settings, problem.medium
    if settings.buffer_sites == "low_lying" and (medium.dimension < 3 or not medium.is_uniform):
        raise InputError("buffer_sites: low_lying is for drawn energies on a 3D lattice")
    name, radius = "hamiltonian_radius", settings.hamiltonian_radius
    if radius is None and settings.cutoffs == "paper":
        name = "hopping_radius"
        radius = (settings.hopping_radius or 0) + (settings.overlap_radius or 0)
    if not (problem.method.has_windows and radius):
        return
    width = WindowShape(settings.core_size or 1, radius).width
    sites = np.prod(np.minimum(medium.geometry.sizes, width))
    if sites > LARGEST_WINDOW:
        raise InputError(
            f"{name}: gives windows of about {sites:,.0f} sites, and the limit is "
            f"{LARGEST_WINDOW:,}"
        )


def plan_window(plan: Plan, problem: Problem, team: Team) -> Plan:
    settings, medium = problem.settings, problem.medium
    hop, overlap = settings.hopping_radius, settings.overlap_radius
    if problem.method.sample.whole:
        sites = medium.geometry.site_count
        return replace(plan, window_sites=sites).with_windows(
            hopping_radius=hop, overlap_radius=overlap
        )
    if not problem.method.theory.delocalised:
        # A morphology's tiles follow its bonds, and need no buffer to hold them.
        reach = 1 if problem.is_morphology else medium.geometry.longest_bond
        window = WindowShape(LOCALISED_CORES[medium.dimension], reach, rounded=False)
        return _with_window(plan, window, medium)
    if settings.cutoffs == "paper":
        hop, overlap, notes = calibrate_radii(medium, settings.accuracy, hop, overlap, team)
        plan = plan.with_notes(*notes)
    plan = plan.with_windows(hopping_radius=hop, overlap_radius=overlap)
    tails = measure_reach(medium, STEADY_REACH if settings.is_steady else settings.seconds, team)
    plan = _with_window(plan, _window(plan, problem, tails), medium)
    if problem.is_morphology and not any(survey_medium(medium).percolates):
        # No window can be blamed for what carriers lose by staying in their clusters.
        return plan
    covers_all = plan.window_sites == medium.geometry.site_count and plan.boundary != "periodic"
    return _judged(plan, problem, 0.0 if covers_all else tails.shortfall(plan.window))


def _judged(plan: Plan, problem: Problem, shortfall: float) -> Plan:
    settings, notes = problem.settings, []
    insisted = (
        settings.hamiltonian_radius or settings.landscape_iterations or plan.windows.hopping_radius
    )
    if shortfall > HOPELESS and not insisted:
        raise InputError(
            f"{problem.disorder_key}: the disorder is too weak beside the coupling: {EXTENDED}. "
            f"For a result that converges, {plan.foreseen.remedy}. Or use method: kmc, or "
            "give hamiltonian_radius or landscape_iterations to run it all the same"
        )
    cuts_hops = plan.windows.hopping_radius or plan.windows.overlap_radius
    if shortfall > 1 - settings.accuracy and not cuts_hops:
        remedy = f". Or {plan.foreseen.remedy}" if shortfall > OVERSTATED else ""
        notes.append(shortfall_note(settings, shortfall, plan) + remedy)
    if plan.windows.thinned_window and (warning := thinning_warning(settings, problem.medium)):
        notes.append(
            f"buffer_sites: low_lying is outside its measured range, because {warning}; the result "
            "can be short by much more than window_bias says"
        )
    if cuts_hops:
        notes.append(
            "hopping_radius and overlap_radius cut the long hops that free carriers from traps, "
            "so the result falls short of the theory's by more than window_bias says"
        )
    return with_bias(plan, shortfall).with_notes(*notes)


def _window(plan: Plan, problem: Problem, tails: HopReach) -> WindowShape:
    settings, medium = problem.settings, problem.medium
    thinned = settings.buffer_sites == "low_lying"
    if settings.core_size and settings.hamiltonian_radius:
        rounded = settings.cutoffs != "paper"
        return WindowShape(settings.core_size, settings.hamiltonian_radius, rounded, thinned)
    if settings.cutoffs == "paper":
        reach = math.ceil(
            (plan.windows.hopping_radius or 0) + (plan.windows.overlap_radius or 0) - 1e-9
        )
        return WindowShape(1, settings.hamiltonian_radius or reach, False, thinned)
    if settings.hamiltonian_radius is not None:
        return best_core(settings.hamiltonian_radius, tails.dimension, thinned)
    widest = math.inf
    if plan.boundary == "periodic" and problem.is_morphology:
        # The cell is as large as the user's simulation made it, so the window must give way.
        widest = float(medium.geometry.sizes.min()) - 1
    accuracy = settings.accuracy
    if plan.has_one_start:
        accuracy = 1 - (1 - accuracy) / ONE_START_MARGIN
    window = choose_window(tails, accuracy, (thinned,), widest)
    large = site_count(window, tails.dimension) > WORTH_THINNING
    if settings.buffer_sites is None and large and not thinning_warning(settings, medium):
        return choose_window(tails, settings.accuracy, (False, True))
    return window


def thinning_warning(settings: Settings, medium: Medium) -> str | None:
    """Why thinned windows may be wrong here, if they may.

    Carriers must have sunk far below the sites that are left out, and have ways round them.
    """
    energies, couplings, kT = medium.energies, medium.couplings, medium.frame.kT
    if medium.dimension < 3 or not medium.is_uniform or min(medium.geometry.sizes) <= THINNED_SIDE:
        return "the sample is not a wide 3D lattice with drawn energies"
    if not isinstance(couplings, FixedCouplings) or np.ptp(np.abs(couplings.values)) > 0:
        return "the couplings are unequal, so a site that is left out can cut a stack"
    if not isinstance(energies, GaussianEnergies) or energies.width < THINNED_DISORDER * kT:
        return f"the disorder is not uncorrelated, Gaussian and at least {THINNED_DISORDER} kT"
    if medium.force is not None and np.abs(medium.force).max() >= kT / 2:
        return "the field lifts carriers out of their traps"
    relaxation = float(medium.frame.table.rows[:, 0].max()) * couplings.strength**2
    if relaxation * settings.seconds * FS_PER_S <= THINNED_HOPS:
        return "carriers have too little time to sink"
    return None


def _with_window(plan: Plan, window: WindowShape, medium: Medium) -> Plan:
    sizes = medium.geometry.sizes
    width = window.sites_across
    sites = min(int(np.prod(np.minimum(sizes, width))), medium.geometry.site_count)
    if (sizes > width).any():
        sites = min(sites, site_count(window, medium.dimension))
    elif plan.boundary != "periodic":
        sites = medium.geometry.site_count
    return replace(plan, window_sites=sites).with_windows(
        core=window.core,
        hamiltonian_radius=float(window.buffer),
        rounded_window=window.rounded,
        thinned_window=window.thinned,
    )


def calibrate_radii(
    medium: Medium, accuracy: float, hop: float | None, overlap: float | None, team: Team
) -> tuple[float, float, list[str]]:
    """The mean radii over landscapes, and any warnings. A radius that is given is kept."""
    if hop is not None and overlap is not None:
        return hop, overlap, []
    if not medium.couplings.strength:
        return hop or 1.0, overlap or 1.0, []
    d = medium.dimension
    radii = share_out(
        team, lambda k: grow_radii(_total_rate(medium, k), accuracy, d), LANDSCAPES[d]
    )
    mean_hop, mean_overlap = np.mean(radii, axis=0)
    notes = []
    if mean_hop + mean_overlap > WIDEST_REACH[d]:
        notes.append(
            f"the paper's radii outgrow its calibration box, which reaches {WIDEST_REACH[d]} "
            "spacings here; give hopping_radius and overlap_radius to match a published run"
        )
    return hop or float(mean_hop), overlap or float(mean_overlap), notes


def grow_radii(
    total: Callable[[int, int], float], accuracy: float, dimension: int
) -> tuple[int, int]:
    """Grow each radius until a step adds less than 1 - accuracy to the total; undo that step.

    The total is NaN where no state is within reach, so that only a longer hop can help.
    """
    limit = 2 * WIDEST_REACH[dimension]

    def settled(before: float, after: float) -> bool:
        return after > 0 and before / after >= accuracy

    hop = overlap = 0
    while hop < limit:
        hop += 1
        overlap += 1
        while overlap < limit and not settled(total(hop, overlap - 1), total(hop, overlap)):
            if math.isnan(total(hop, overlap)):
                break
            overlap += 1
        overlap -= 1
        if settled(total(hop - 1, overlap), total(hop, overlap)):
            return hop - 1, overlap
    return (hop, overlap) if total(hop, overlap) > 0 else (1, 1)


def _total_rate(medium: Medium, number: int) -> Callable[[int, int], float]:
    """The escape rate of the state nearest the middle, as a function of the two radii."""
    widest = WIDEST_REACH[medium.dimension]

    @cache
    def box_states(reach: int) -> PolaronStates:
        return probe_states(medium, number, 2 * reach + 1, widest=2 * widest + 1)

    @cache
    def total(hop: int, overlap: int) -> float:
        if hop == 0 or overlap == 0:
            return 0.0
        found = box_states(min(hop + overlap, widest))
        source = np.array([found.nearest(found.region.positions.mean(axis=0))])
        if (found.squared_distances(source) < hop**2).sum() < 2:
            return math.nan
        return float(found.rates(source, HopLimits(hop, overlap)).sum())

    return total
