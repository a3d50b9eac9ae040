"""Supercells for a theory that takes periodic and antiperiodic ends alike.

Their interference then cancels to first order, and what is left follows from the gap between them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.plan import Plan, ScannedSize
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.bias import bias_of_both_ends
from dkmc_hpc.planning.supercells.hopping import site_count
from dkmc_hpc.planning.supercells.size import correlated_sides, least_sides
from dkmc_hpc.planning.supercells.size_scan import (
    Measured,
    Scan,
    grown_supercell,
    with_both_ends,
    with_paths,
)
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Ends, Theory

# Carriers are counted on the last size of the scan that has at most this share of the sites.
SMALL_SHARE = 0.6
# In a wide band the count scatters as much as the current, and costs far less. So a landscape has
# as many small supercells as hold this share of its sites.
COUNTED_SHARE = 0.5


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
        small = _small_shape(problem, size_scan, shape)
        count = max(int(COUNTED_SHARE * plan.volume / math.prod(small)), 1)
        plan = plan.with_steady(small_shape=small, small_count=count)
    elif plan.ends == "in_turn" and medium.geometry.site_count <= most_measured:
        sizes = [] if problem.held else [scan.measure([medium], False, team)[0][0]]
        plan = replace(plan, size_scan=sizes)
    return with_paths(replace(plan, window_sites=site_count(plan, problem)), problem, scan, team)


def _small_shape(problem: Problem, size_scan: list[ScannedSize], shape: list[int]) -> list[int]:
    """Z is local, and has settled well before the conductance has."""
    if problem.held is not None and problem.held.steady.small_shape:
        return problem.held.steady.small_shape
    most = SMALL_SHARE * math.prod(size_scan[-1].shape)
    small = [size_scan[0], *(size for size in size_scan if math.prod(size.shape) <= most)][-1]
    return within_reach(problem, small.shape, shape)


def within_reach(problem: Problem, small: list[int], shape: Sequence[int]) -> list[int]:
    """No shorter than the material allows, and no longer than the supercell's `shape`."""
    least = correlated_sides if problem.method.theory.folds_bonds else least_sides
    return list(map(int, np.minimum(np.maximum(small, least(problem)), shape)))


def bias_left(
    conductances: Callable[[Medium, Landscape, Team], Floats],
    theory: Theory,
    media: Sequence[Medium],
    is_crystal: bool,
    team: Team,
    axis: int | None = None,
) -> list[Measured]:
    """Collective. From the theory's conductances with both ends, on one axis or on each."""
    axes = np.array([axis in (None, each) for each in range(media[0].dimension)])
    found, solved = [], with_both_ends(conductances, theory, media, is_crystal, team, axes)
    for medium, (own, copy) in zip(media, solved, strict=True):
        gaps = ((own - copy) / (np.abs(own) + np.abs(copy) + 1e-300))[:, axes]
        # Rounded, so that another processor's last digits seldom change a plan.
        bias = round(bias_of_both_ends(math.sqrt(np.mean(gaps**2))), 3) + 0.0
        shape = [size or 1 for size in medium.geometry.shape]
        found.append((ScannedSize(shape=shape, bias=bias), abs(bias)))
    return found
