"""Plan Green's functions for carriers that are followed to an end time, or over their lifetime."""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.planning.bias import LINKED_EXCESS, allowed_bias
from dkmc_hpc.planning.fluctuations import with_snapshots
from dkmc_hpc.planning.green import bytes_in_time, needed_bytes, plan_green, scan_with, spectra_for
from dkmc_hpc.planning.hopping import duration_of, with_traps_in_time
from dkmc_hpc.planning.lengths import with_measured_lengths
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.size_scan import (
    MOST_SITES_MEASURED,
    SHORTEST,
    SIDES,
    USUALLY_LONGEST,
    SmallSamples,
)
from dkmc_hpc.planning.supercell import Pilot, ring_for, run_pilot
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.localised import StandardHopping

# So many small supercells give the conductance from which the depth of the traps is foreseen.
PILOT_LANDSCAPES = 4
# So many planes give the scatter of their conductances.
SCATTER_LANDSCAPES = 16
# The sides of a supercell that outgrows the memory are cut by this factor until it fits.
SHRINKING = 0.85
# A planted trap doubles a landscape's cost, and pays only where a supercell holds fewer of its own.
FEW_TRAPS = 0.3
# Excitons that go this many sides of the supercell are followed on the small one.
FAR_IN_SIDES = 4


def plan_in_time(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective."""
    plan = plan_green(draft, problem, team).with_steady(small_shape=None)
    if problem.settings.trajectory_iterations:
        plan = plan.with_notes("Green's functions have no walk, and ignore trajectory_iterations")
    return _followed(plan, problem, team)


def plan_with_lifetime(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective: the steady state, and any lifetime's average if the memory holds that too."""
    plan = plan_green(draft, problem, team)
    if problem.medium.fluctuations is not None:
        return with_snapshots(plan, problem, team)
    if problem.lifetime is None or _bytes(plan, problem) > problem.settings.budget_bytes:
        return plan
    return _followed(plan, problem, team)


def _bytes(plan: Plan, problem: Problem) -> int:
    sites = (plan.window_sites or 0) * plan.copies
    if problem.medium.force is None:
        return bytes_in_time(problem, sites)
    return needed_bytes(problem, sites, plan.spectra)


def _followed(plan: Plan, problem: Problem, team: Team) -> Plan:
    plan = replace(plan, over_lifetime=problem.lifetime is not None)
    if problem.medium.is_fixed and plan.boundary == "periodic":
        plan = _as_given(plan, problem, team)
    elif plan.bulk and not problem.is_crystal:
        plan = _with_traps(plan, problem, team)
    if plan.steady.decays_on_small:
        return plan
    return plan.foreseeing(needed_bytes=_bytes(plan, problem))


def _with_traps(plan: Plan, problem: Problem, team: Team) -> Plan:
    """Those that carriers find in time. A ring must hold its own, and planes must be alike."""
    settings, pilot, duration = problem.settings, _pilot(problem, team), duration_of(problem) or 0
    factor = 1.0
    if plan.dimension == 1 and not settings.period:
        factor = ring_for(problem, pilot, duration, allowed_bias(settings) / 2) / plan.volume
    elif plan.dimension == 2 and not settings.period:
        factor = _widening(plan, problem, team)
    while factor > 1:
        shape: list[int | None] = [round(factor * (side or 1)) for side in plan.shape]
        larger = replace(plan, shape=shape)
        larger = replace(larger, window_sites=larger.volume)
        if _bytes(larger, problem) <= settings.budget_bytes:
            plan, factor = larger, 1
        factor *= SHRINKING
    plan = with_traps_in_time(plan, problem, pilot, duration, 0, FEW_TRAPS)
    if settings.is_steady:
        return _decaying_on_small(plan, problem, pilot, duration)
    assert plan.spectra is not None
    return with_measured_lengths(plan, problem, scan_with(problem, plan.spectra).fits, team)


def _decaying_on_small(plan: Plan, problem: Problem, pilot: Pilot, duration: float) -> Plan:
    """Where carriers go far, the first steps that a small supercell misjudges hardly count."""
    goes_far = np.all(np.array(plan.foreseen.reach) >= FAR_IN_SIDES * np.array(plan.shape))
    if not (goes_far and plan.dimension > 2 and (shape := plan.steady.small_shape)):
        return plan
    small = replace(plan, shape=list(shape))
    traps = with_traps_in_time(small, problem, pilot, duration, 0, FEW_TRAPS).traps
    return replace(plan, traps=traps).with_steady(decays_on_small=True)


def _widening(plan: Plan, problem: Problem, team: Team) -> float:
    """Collective. Linked planes are too fast by the variance of their conductances, which falls as
    their sites grow. In 3D the next size would cost ten times as much, and a run warns instead."""
    logs = _log_conductances(problem, [side or 1 for side in plan.shape], SCATTER_LANDSCAPES, team)
    own = np.exp(logs - logs.max(axis=0))
    excess = LINKED_EXCESS * float(np.mean(own.var(axis=0) / own.mean(axis=0) ** 2)) / 2
    most = USUALLY_LONGEST[2] ** 2 / plan.volume
    return math.sqrt(min(excess / allowed_bias(problem.settings), most))


def _as_given(plan: Plan, problem: Problem, team: Team) -> Plan:
    """With its interference, which a steady state finds as it runs."""
    medium, sites = problem.medium, plan.window_sites or 1
    is_ring = medium.dimension == 1 and plan.ends == "as_given"
    if is_ring and medium.force is None and sites < SHORTEST[1]:
        copies = math.ceil(SHORTEST[1] / sites)
        note = f"in time, carriers cross {copies} copies of this ring, lest they interfere round it"
        return replace(plan, copies=copies, choices=[*plan.choices, note])
    if problem.settings.is_steady or problem.held or sites > MOST_SITES_MEASURED:
        return plan
    assert plan.spectra is not None
    ((scanned, _),) = scan_with(problem, plan.spectra).measured([medium], team)
    return replace(plan, size_scan=[scanned])


def _pilot(problem: Problem, team: Team) -> Pilot:
    """Collective: that of KMC, with this theory's conductance."""
    pilot, d = run_pilot(problem.medium, StandardHopping(), 1, 1, team), problem.medium.dimension
    assert pilot is not None
    logs = _log_conductances(problem, [SIDES[d][0]] * d, PILOT_LANDSCAPES, team).mean(axis=0)
    return replace(pilot, log_conductances=np.maximum(logs, pilot.log_conductances))


def _log_conductances(problem: Problem, shape: list[int], count: int, team: Team) -> Floats:
    """Collective. [landscape, axis], in the steady state at zero field."""
    samples = SmallSamples(problem.medium.on_supercell(shape, folded=True), count)
    theory = Green(spectra=spectra_for(problem))
    (found,) = samples.conductions([theory], problem.method.response, team)
    # Rounded, so that another processor's last digits seldom change a plan.
    return np.round([each.log_diagonal for each in found], 2)
