"""Check and plan a theory that has a linear response and no network: PTRE, in either frame.

Such a theory gives the steady state of dilute carriers at zero field, on a supercell from the size
scan. PTRE also follows a carrier in time, on a few sites between walls.
"""

import math
from dataclasses import replace
from functools import partial

from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import DEFAULT_METHOD
from dkmc_hpc.planning.bias import USUAL_ACCURACY, steady_remedy
from dkmc_hpc.planning.cost import check_memory, coherent_bytes, coherent_dynamics_bytes
from dkmc_hpc.planning.green import green_remedy
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.size_scan import SizeScan, SmallSamples
from dkmc_hpc.solvers.responses import ByHops
from dkmc_hpc.team import Team
from dkmc_hpc.theories.localised import StandardHopping

# In time, the generator is a matrix of this many sites to the fourth power.
MOST_SITES_IN_TIME = 64
# In kT. Beyond it, rounding hides the current over the barriers that set a chain's resistance.
ROUGHEST_CHAIN = 6.5
# So many classes of sites err by under the usual 1 - accuracy, and that falls as their square.
# Measured; see "Against exact dynamics" in docs/validation.md.
USUAL_CLASSES, FEWEST_CLASSES, MOST_CLASSES = 6, 3, 24
# A scan needs only the gap between two ends, in which the classes' error largely cancels.
SCAN_CLASSES = 2
# Below this share of KMC's conductance, the variational frame is at fault.
BELOW_HOPPING = 0.9


def check_linear_response(problem: Problem, boundary: str) -> None:
    """What only this theory refuses. The steady state's own conditions are checked apart."""
    settings, medium = problem.settings, problem.medium
    name, otherwise = f"method: {settings.method}", f"method: {DEFAULT_METHOD}"
    disorder = medium.energies.width / medium.frame.kT
    if not settings.is_steady:
        _check_in_time(problem, boundary, name, otherwise)
    elif medium.force is not None:
        raise InputError(
            f"field: {name} has a steady state at zero field only, since a supercell has no states "
            f"in a field; leave the field out, or {green_remedy(problem)}"
        )
    elif problem.density:
        raise InputError(
            f"carrier_density: {name} is an equation for one carrier, with no exclusion; leave "
            f"the density out, or {steady_remedy()}"
        )
    elif problem.is_chain and disorder > ROUGHEST_CHAIN:
        raise InputError(
            f"{problem.disorder_key}: at {disorder:.3g} kT, rounding hides the current over an "
            f"endless chain's barriers from {name}, which takes up to {ROUGHEST_CHAIN} kT in 1D; "
            + steady_remedy()
        )
    if medium.baths is not None:
        raise InputError(
            f"{name} takes one bath for all sites; give the types one reorganisation energy, or "
            + steady_remedy()
        )


def _check_in_time(problem: Problem, boundary: str, name: str, otherwise: str) -> None:
    settings, geometry = problem.settings, problem.medium.geometry
    if problem.method.needs_a_supercell:
        raise InputError(f"end_time: {name} has only a steady state; give end_time: steady")
    is_small = None not in geometry.shape and geometry.site_count <= MOST_SITES_IN_TIME
    if boundary != "open" or not is_small:
        raise InputError(
            f"end_time: {name} follows a carrier in time only between walls, on up to "
            f"{MOST_SITES_IN_TIME} sites, since its cost goes as their sixth power. For a "
            f"material's mobility give end_time: steady, or use {otherwise}"
        )
    if settings.sampling_times != "even":
        raise InputError(f"sampling_times: {name} takes equal steps in time, so they must be even")
    if settings.start == "anywhere":
        raise InputError(f"start: in time, {name} starts its carrier on the middle site")
    sites, key = geometry.site_count, "morphology" if problem.is_morphology else "N"
    check_memory(problem, sites, coherent_dynamics_bytes(sites), key, f"use {otherwise}")


def site_classes(problem: Problem) -> int | None:
    """The most classes of sites that a frame which differs from site to site has spectra for.

    In time, samples are small enough for any number."""
    if not problem.method.theory.varies_its_frame:
        return None
    if not problem.settings.is_steady:
        return MOST_CLASSES
    if problem.is_crystal:
        return 1
    wanted = USUAL_CLASSES * math.sqrt((1 - USUAL_ACCURACY) / (1 - problem.settings.accuracy))
    # One site can set a chain's resistance, and a given chain has nothing to average its error.
    wanted *= 2 if problem.medium.is_fixed and problem.connected_dimension == 1 else 1
    return min(max(round(wanted), FEWEST_CLASSES), MOST_CLASSES)


def class_error(plan: Plan) -> float:
    """Relative, in a landscape's conductance."""
    if not 1 < (classes := plan.site_classes or 0) < (plan.window_sites or 0):
        return 0.0
    return (1 - USUAL_ACCURACY) * (USUAL_CLASSES / classes) ** 2


def check_linear_response_size(problem: Problem, sites: int, key: str) -> None:
    classes = site_classes(problem)
    remedy = f"lower accuracy, or {steady_remedy()}" if classes else f"use method: {DEFAULT_METHOD}"
    check_memory(problem, sites, coherent_bytes(sites, classes or 1), key, remedy)


def plan_linear_response(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective, for the steady state."""
    draft = replace(draft, double_precision=True)
    needed = partial(coherent_bytes, classes=draft.site_classes or 1)
    theory = replace(draft, site_classes=SCAN_CLASSES).theory(problem.settings)
    plan = SizeScan(problem, theory, needed).sized(draft, team)
    if problem.medium.is_uniform:
        check_linear_response_size(problem, plan.volume, "period")
    plan = plan.with_notes(*_below_hopping(plan, problem, team))
    return plan.foreseeing(needed_bytes=needed(plan.window_sites or 0))


def _below_hopping(plan: Plan, problem: Problem, team: Team) -> list[str]:
    """Collective. No disordered sample that was solved exactly is slower than by KMC."""
    if problem.held is not None or not (plan.site_classes and problem.medium.energies.width):
        return []
    samples = SmallSamples.of(problem, plan.steady.small_shape or [1] * plan.dimension)
    theory = replace(plan, ends="in_turn").theory(problem.settings)
    own = samples.log_conductances([theory], problem.method.response, team)
    excess = samples.mean_excess(*own, *samples.log_conductances([StandardHopping()], ByHops, team))
    if excess is None or math.exp(excess) > BELOW_HOPPING:
        return []
    return [
        f"the variational frame gives only {math.exp(excess):.2g} of KMC's conductance here, and "
        "is too low by at least as much. A deep trap's tail then sets the frame of its neighbours, "
        "and takes their polarons away; " + steady_remedy()
    ]
