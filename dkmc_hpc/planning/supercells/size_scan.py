"""A coherent theory's supercell, grown until carriers no longer interfere with themselves round it.

A supercell and its antiperiodic copy, whose bonds change sign at the faces, differ only by that
interference, and err in opposite ways. Half their gap is the supercell's bias from it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.bulk.partition import own_partition
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.cost.model import coherent_bytes
from dkmc_hpc.planning.plan import Plan, ScannedSize
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.bias import allowed_bias
from dkmc_hpc.planning.supercells.lengths import with_measured_lengths
from dkmc_hpc.planning.supercells.pilot import run_pilot
from dkmc_hpc.planning.supercells.size import (
    NARROWEST,
    PATH_SPACING,
    USUAL_BIAS,
    least_sides,
    stretched,
)
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers.steady.coherent_conduction import coherent_conduction
from dkmc_hpc.team import Team, share_among_subteams
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.theory import Theory
from dkmc_hpc.units import CM2_S_PER_NM2_FS

# The sides that PTRE tries, by dimension. The cost goes as the cube of the sites.
SIDES = {1: (12, 24, 48, 96, 192, 384, 768), 2: (6, 8, 12, 16, 24, 32), 3: (4, 5, 6, 7, 8, 9, 10)}
# Shorter supercells are never picked, and longer ones only for a stricter goal than the usual one.
SHORTEST, USUALLY_LONGEST = {1: 48, 2: 12, 3: 6}, {1: 384, 2: 24, 3: 8}
# The share of the allowed bias that interference may take, and the line width as much.
SCANNED_SHARE = 0.5
# A side of this many spacings of the current's paths leaves about the usual bias. Measured on KMC,
# whose ratio to PTRE hardly changes with the supercell; see "Supercells" in docs/validation.md.
PATH_SPACINGS = 0.7
# Each size has as many landscapes as hold the first number of sites, up to the second number.
SCAN_SITES, SCAN_LANDSCAPES = 500, 4

Measured = tuple[ScannedSize, float]


@dataclass(frozen=True)
class Scan:
    """A theory's values of the constants above, its memory for so many sites, and how to `measure`.

    That is collective. For each of several media, which may be crystals, it also gives the size of
    the bias.
    """

    sides: Mapping[int, tuple[int, ...]]
    shortest: Mapping[int, int]
    usually_longest: Mapping[int, int]
    path_spacings: float
    bytes: Callable[[int], int]
    measure: Callable[[Sequence[Medium], bool, Team], list[Measured]]


def grown_supercell(
    problem: Problem, scan: Scan, team: Team
) -> tuple[list[int], list[ScannedSize]]:
    """Collective. The supercell's sides, and the sizes that were measured on the way to it."""
    if problem.held is not None and None not in problem.given_shape:
        return [size or 1 for size in problem.given_shape], problem.held.size_scan
    d, allowed = problem.medium.dimension, allowed_bias(problem.settings)
    pilot = run_pilot(problem.medium, StandardHopping(), 1, 1, team)
    if pilot is None:
        raise InputError(f"{problem.disorder_key}: no current crosses a supercell along some axis")
    longest = scan.sides[d][-1] if allowed < USUAL_BIAS else scan.usually_longest[d]
    while longest > scan.sides[d][0] and scan.bytes(longest**d) > problem.settings.budget_bytes:
        longest -= 1

    def shape(side: int) -> list[int]:
        return stretched(side, pilot) if side > NARROWEST else [side] * d

    def whole(side: int) -> list[int]:
        """A run's supercell must hold the longest bonds and correlations, but no scan's need."""
        return np.maximum(shape(side), least_sides(problem)).tolist()

    if None not in (given := problem.given_shape):
        sides = [size or 1 for size in given]
        within = [np.minimum(shape(side), sides).tolist() for side in scan.sides[d]]
        return sides, _scan(problem, scan, [*within, sides], team)
    tried = [side for side in scan.sides[d] if side <= longest]
    sizes = _scan(problem, scan, [*map(shape, tried), whole(tried[-1])], team)
    factor, exponent = PATH_SPACING[d]
    for_paths = factor * (problem.medium.energies.width / problem.medium.frame.kT) ** exponent
    for_paths *= scan.path_spacings * (USUAL_BIAS / allowed) ** (1 / d)
    side = max(scan.shortest[d], *tried[: len(sizes)], min(round(for_paths), tried[-1]))
    return whole(side), sizes


def allowed_in_a_scan(problem: Problem) -> float:
    """A crystal has no error bar to hide a bias, so it is held to the accuracy itself."""
    allowed = allowed_bias(problem.settings)
    if problem.is_crystal:
        allowed = min(allowed, 1 - problem.settings.accuracy)
    return SCANNED_SHARE * allowed


def with_paths(plan: Plan, problem: Problem, scan: Scan, team: Team) -> Plan:
    """Collective. For the current's paths, a supercell may grow to twice the usual sites."""
    most = 2 * scan.usually_longest[plan.dimension] ** plan.dimension

    def fits(sites: int) -> bool:
        return sites <= most and scan.bytes(sites) <= problem.settings.budget_bytes

    return with_measured_lengths(plan, problem, fits, team)


def _scan(problem: Problem, scan: Scan, shapes: list[list[int]], team: Team) -> list[ScannedSize]:
    """Collective. With a rank for each solve, the sizes up to the shortest that can be picked go
    together. A larger one is seldom needed, and then has all ranks to itself."""
    sizes, folded = list[ScannedSize](), problem.method.theory.folds_bonds
    media = [problem.medium.on_supercell(s, folded) for s in dict.fromkeys(map(tuple, shapes))]
    fewest = scan.shortest[problem.medium.dimension] ** problem.medium.dimension
    first = [each for each in media if each.geometry.site_count <= fewest]
    if team.size < 2 * sum(scan_landscapes(each, problem.is_crystal) for each in first):
        first = []
    for together in filter(None, [first, *([each] for each in media[len(first) :])]):
        for scanned, scatter in scan.measure(together, problem.is_crystal, team):
            sizes.append(scanned)
            is_too_short = problem.is_crystal and math.prod(scanned.shape) < fewest
            if scatter <= allowed_in_a_scan(problem) and not is_too_short:
                return sizes
    return sizes


def scan_landscapes(medium: Medium, is_crystal: bool) -> int:
    count = min(max(SCAN_SITES // medium.geometry.site_count, 1), SCAN_LANDSCAPES)
    return 1 if is_crystal else count


def with_both_ends(
    solve: Callable[[Medium, Landscape, Team], Floats],
    theory: Theory,
    media: Sequence[Medium],
    is_crystal: bool,
    team: Team,
    axes: Flags | int = 1,
) -> list[tuple[Floats, Floats]]:
    """Collective. For each medium, the values as [landscape, ...] of itself and of its copy that is
    antiperiodic on the `axes`."""
    counts = [2 * scan_landscapes(medium, is_crystal) for medium in media]
    jobs = [(medium, k) for medium, count in zip(media, counts, strict=True) for k in range(count)]

    def work(job: int, subteam: Team) -> Floats:
        medium, k = jobs[job]
        landscape = Landscape(CALIBRATION_SEED, k // 2)
        return solve(medium.antiperiodic(k % 2 * axes), landscape, subteam)

    widths = [theory.largest_team(m.geometry.site_count, bool(m.fluctuations)) for m, _ in jobs]
    found = np.split(np.array(share_among_subteams(team, work, widths)), np.cumsum(counts)[:-1])
    return [(each[::2], each[1::2]) for each in found]


def _ptre_diffusion(medium: Medium, landscape: Landscape, team: Team) -> Floats:
    found = Supercell(Redfield(), medium, WindowShape(1, 1), math.inf).states(landscape)
    conduction, occupation = coherent_conduction(found, team), own_partition(found.levels)
    mean = np.mean(conduction.tensor.diagonal() * medium.spacing_nm**2) / occupation.weight
    return np.asarray(mean * math.exp(conduction.log_scale - occupation.log_scale))


def _ptre_interference(media: Sequence[Medium], is_crystal: bool, team: Team) -> list[Measured]:
    """With the root mean square of the landscapes' biases, which deep traps give either sign."""
    found, solved = [], with_both_ends(_ptre_diffusion, Redfield(), media, is_crystal, team)
    for medium, (own, copy) in zip(media, solved, strict=True):
        biases = (own - copy) / (np.abs(own) + np.abs(copy) + 1e-300)
        # Rounded, so that another processor's last digits seldom change a plan.
        scanned = ScannedSize(
            shape=[size or 1 for size in medium.geometry.shape],
            bias=round(float(biases.mean()), 3) + 0.0,
            diffusion_cm2_s=float(f"{own[0] * CM2_S_PER_NM2_FS:.4g}") if is_crystal else None,
        )
        found.append((scanned, round(float(np.sqrt(np.mean(biases**2))), 3)))
    return found


# A repeated cell's interference is measured only on the size that it was given.
PTRE_SCAN = Scan(
    SIDES, SHORTEST, USUALLY_LONGEST, PATH_SPACINGS, coherent_bytes, _ptre_interference
)
