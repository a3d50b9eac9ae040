"""Plan PTRE in the variational frame: its classes of sites, and its supercell."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.cost.memory import check_memory
from dkmc_hpc.planning.cost.model import coherent_bytes
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.bias import USUAL_ACCURACY, steady_remedy
from dkmc_hpc.planning.supercells.comparisons import SmallSamples
from dkmc_hpc.planning.supercells.green import PATH_SPACINGS
from dkmc_hpc.planning.supercells.mixed_ends import bias_left, with_mixed_ends
from dkmc_hpc.planning.supercells.size_scan import Scan
from dkmc_hpc.solvers.steady.coherent_conduction import coherent_conduction
from dkmc_hpc.solvers.steady.responses import ByHops, InVariationalFrame
from dkmc_hpc.team import Team
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.variational.theory import Variational

# So many classes of sites err by under the usual 1 - accuracy, and that falls as their square.
# Measured; see "Against exact dynamics" in docs/validation.md.
USUAL_CLASSES, FEWEST_CLASSES, MOST_CLASSES = 6, 3, 24
# A scan needs only the gap between two ends, in which the classes' error cancels.
SCAN_CLASSES = 2
# The sides that are tried, by dimension.
SIDES = {1: (16, 32, 64, 128, 256, 512), 2: (6, 8, 12, 16, 20, 24, 32), 3: (4, 6, 7, 8, 9, 10)}
# Shorter supercells are never picked, and longer ones only for a stricter goal than the usual one.
SHORTEST, USUALLY_LONGEST = {1: 32, 2: 12, 3: 6}, {1: 256, 2: 24, 3: 8}
# Below this share of KMC's conductance, the frame is at fault.
BELOW_HOPPING = 0.9
# A morphology with drawn energies has its interference measured up to this many sites.
MOST_SITES_MEASURED = 1000


def site_classes(problem: Problem) -> int:
    """The most that the spectra are tabulated for. In time, samples are small enough for any."""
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


def check_variational_size(problem: Problem, sites: int, key: str) -> None:
    needed = coherent_bytes(sites, site_classes(problem))
    check_memory(problem, sites, needed, key, f"lower accuracy, or {steady_remedy()}")


def plan_variational(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective, for the steady state."""
    needed = partial(coherent_bytes, classes=site_classes(problem))
    measure = partial(bias_left, _conductances, Variational())
    scan = Scan(SIDES, SHORTEST, USUALLY_LONGEST, PATH_SPACINGS, needed, measure)
    draft = replace(draft, double_precision=True)
    plan = with_mixed_ends(draft, problem, scan, MOST_SITES_MEASURED, team)
    if problem.medium.is_uniform:
        check_variational_size(problem, plan.volume, "period")
    plan = plan.with_notes(*_below_hopping(plan, problem, team))
    return plan.costing(needed(plan.window_sites or 0), 3)


def _below_hopping(plan: Plan, problem: Problem, team: Team) -> list[str]:
    """Collective. No disordered sample that was solved exactly is slower than by KMC."""
    if problem.held is not None or not problem.medium.energies.width:
        return []
    samples = SmallSamples.of(problem, plan.steady.small_shape or [1] * plan.dimension)
    theory = Variational(site_classes=site_classes(problem), ends="in_turn")
    own = samples.log_conductances([theory], InVariationalFrame, team)
    excess = samples.mean_excess(*own, *samples.log_conductances([StandardHopping()], ByHops, team))
    if excess is None or math.exp(excess) > BELOW_HOPPING:
        return []
    return [
        f"the variational frame gives only {math.exp(excess):.2g} of KMC's conductance here, and "
        "is too low by at least as much. A deep trap's tail then sets the frame of its neighbours, "
        "and takes their polarons away; " + steady_remedy()
    ]


def _conductances(medium: Medium, landscape: Landscape, team: Team) -> Floats:
    theory = Variational(site_classes=SCAN_CLASSES)
    states = theory.carrier_states(medium, landscape, medium.geometry.period())
    found = coherent_conduction(states, team, is_rough=True)
    # Counted from the lowest site, which is the same with both ends.
    scale = found.log_scale + states.relaxed_energies.min() / medium.frame.kT
    return np.asarray(found.tensor.diagonal() * np.exp(min(scale, 300)))
