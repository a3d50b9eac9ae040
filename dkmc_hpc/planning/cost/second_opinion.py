"""What the variational frame would cost, where Green's functions are recommended.

Planning and trying it would take up to a minute, so this is a model. It is fitted to the runs of
"Speed" in docs/variational.md, and is good to a factor of about three.
"""

import math
from dataclasses import replace

from dkmc_hpc.analysis.wording import duration
from dkmc_hpc.planning.cost.model import coherent_bytes
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.stopping import FEWEST_AVERAGED_ROWS, FEWEST_SKEWED_ROWS, OVERSHOOT
from dkmc_hpc.planning.supercells.bias import variational_remedy
from dkmc_hpc.planning.supercells.size import least_sides
from dkmc_hpc.planning.supercells.variational import SHORTEST, USUALLY_LONGEST, site_classes
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.warnings.which_theory import has_weak_bath, is_too_slow, recommends_green
from dkmc_hpc.spec.settings import DEFAULT_TARGET_ERROR, as_second_opinion

# Seconds for one solve: its spectra, and then for each axis over the sites squared and cubed.
SPECTRA_SECONDS, SQUARE_SECONDS, CUBE_SECONDS = 0.04, 4e-6, 2.7e-8
# The supercell grows from its shortest to its usual longest between these values of J / kT.
GROWS_BETWEEN = (1.2, 2.0)
# A supercell's conductance scatters by this times sigma / kT, over the root of its sites.
SCATTER = 1.1
# The rings with planted barriers that one landscape of a chain takes.
RINGS = 10


def second_opinion(problem: Problem) -> str | None:
    theory = problem.method.theory
    if not recommends_green(problem) or (theory.in_polaron_frame and not theory.in_full_frame):
        return None
    if problem.medium.baths is not None:
        return "the variational frame cannot serve: it takes one bath for all sites"
    if is_too_slow(problem):
        return "the variational frame cannot serve: the bath is slow or not super-Ohmic"
    problem = replace(problem, settings=as_second_opinion(problem.settings))
    sites = _sites(problem)
    one = problem.medium.dimension * (SQUARE_SECONDS * sites**2 + CUBE_SECONDS * sites**3)
    seconds = _solves(problem, sites) * (
        SPECTRA_SECONDS + one * max(problem.neighbours / 6, 1) ** 0.5
    )
    text = f"{variational_remedy()}: roughly {duration(seconds)} on one core, by a fitted estimate"
    if (needed := coherent_bytes(sites, site_classes(problem))) > problem.settings.budget_bytes:
        text += f", with a memory_budget of {math.ceil(needed / 2**30)} GiB"
    text += ". For a bath this weak and fast it is the nearer of the two" * has_weak_bath(problem)
    return text + ". It is for dilute carriers" * bool(problem.density)


def _sites(problem: Problem) -> int:
    medium, d = problem.medium, problem.medium.dimension
    if not problem.is_endless:
        return medium.geometry.site_count
    coupling = survey_medium(medium).typical_coupling_meV[0] / medium.frame.kT
    grown = min(max((coupling - GROWS_BETWEEN[0]) / (GROWS_BETWEEN[1] - GROWS_BETWEEN[0]), 0), 1)
    side = round(SHORTEST[d] * (USUALLY_LONGEST[d] / SHORTEST[d]) ** grown)
    sides = zip(problem.given_shape, least_sides(problem), strict=True)
    return math.prod(given or max(side, least) for given, least in sides)


def _solves(problem: Problem, sites: int) -> float:
    """With the antiperiodic copies, and planning's own."""
    medium, settings = problem.medium, problem.settings
    if problem.is_crystal or medium.is_fixed:
        return 2 * problem.frames + 2 * problem.is_crystal
    spread = SCATTER * medium.energies.width / medium.frame.kT / math.sqrt(sites)
    needed = OVERSHOOT * (spread / (settings.goal or DEFAULT_TARGET_ERROR)) ** 2
    fewest = FEWEST_SKEWED_ROWS if problem.is_chain else FEWEST_AVERAGED_ROWS
    landscapes = settings.landscape_iterations if settings.goal is None else max(needed, fewest)
    return ((landscapes or 0) + 4) * (RINGS if problem.is_chain else 1)
