"""Supercells for a theory that takes periodic and antiperiodic ends alike.

Their interference then cancels to first order, and what is left follows from the gap between them.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.plan import Plan, ScannedSize
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.bias import bias_of_both_ends
from dkmc_hpc.planning.supercells.hopping import site_count
from dkmc_hpc.planning.supercells.size import correlated_sides, least_sides
from dkmc_hpc.planning.supercells.size_scan import (
    Scan,
    grown_supercell,
    scan_landscapes,
    with_paths,
)
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.theories.theory import Ends


def ends_for(problem: Problem) -> Ends:
    if problem.is_crystal or problem.medium.is_fixed:
        return "both" if problem.is_endless or problem.is_repeated else "as_given"
    return "in_turn"


def with_mixed_ends(
    draft: Plan, problem: Problem, scan: Scan, most_measured: int, team: Team
) -> Plan:
    """Collective. A morphology with drawn energies is measured up to `most_measured` sites."""
    medium, plan = problem.medium, replace(draft, ends=ends_for(problem))
    if medium.is_uniform:
        shape, size_scan = grown_supercell(problem, scan, team)
        plan = replace(
            plan, shape=list(shape), size_scan=size_scan, fixed_landscape=problem.is_crystal
        )
        # Z is local, and has settled one size before the conductance has.
        least = correlated_sides if problem.method.theory.folds_bonds else least_sides
        small = np.maximum(size_scan[max(len(size_scan) - 2, 0)].shape, least(problem))
        plan = plan.with_steady(small_shape=np.minimum(small, shape).tolist())
    elif plan.ends == "in_turn" and medium.geometry.site_count <= most_measured:
        plan = replace(plan, size_scan=[scan.measure(medium, False, team)[0]])
    return with_paths(replace(plan, window_sites=site_count(plan, problem)), problem, scan, team)


def bias_left(
    conductances: Callable[[Medium, Landscape, Team], Floats],
    medium: Medium,
    is_crystal: bool,
    team: Team,
    axis: int | None = None,
) -> tuple[ScannedSize, float]:
    """Collective. From the conductances with both ends, on one axis or on each."""
    axes = np.array([axis in (None, each) for each in range(medium.dimension)])

    def solve(job: int) -> list[float]:
        version, landscape = (
            medium.antiperiodic(job % 2 * axes),
            Landscape(CALIBRATION_SEED, job // 2),
        )
        return conductances(version, landscape, Alone(team.should_stop))[axes].tolist()

    found = np.array(share_out(team, solve, 2 * scan_landscapes(medium, is_crystal)))
    gaps = (found[::2] - found[1::2]) / (np.abs(found[::2]) + np.abs(found[1::2]) + 1e-300)
    # Rounded, so that another processor's last digits seldom change a plan.
    bias = round(bias_of_both_ends(math.sqrt(np.mean(gaps**2))), 3) + 0.0
    return ScannedSize(shape=[size or 1 for size in medium.geometry.shape], bias=bias), abs(bias)
