"""What the variational frame would cost, where Green's functions are recommended.

Planning and trying it would take up to a minute, so this is a model. It is fitted to the runs of
docs/performance.md, and is good to a factor of about three.
"""

import math
from dataclasses import replace

from dkmc_hpc.analysis.wording import duration
from dkmc_hpc.planning.cost.model import coherent_bytes
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.stopping import FEWEST_AVERAGED_ROWS, FEWEST_SKEWED_ROWS, OVERSHOOT
from dkmc_hpc.planning.supercells.bias import variational_remedy
from dkmc_hpc.planning.supercells.ptre import ROUGHEST_CHAIN
from dkmc_hpc.planning.supercells.size import least_sides
from dkmc_hpc.planning.supercells.variational import SHORTEST, USUALLY_LONGEST, site_classes
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.warnings.which_theory import has_weak_bath, is_too_slow, recommends_green
from dkmc_hpc.spec.settings import DEFAULT_TARGET_ERROR, as_second_opinion

# Seconds for one solve: its spectra, and then for each axis over the sites squared and cubed.
SPECTRA_SECONDS, SQUARE_SECONDS, CUBE_SECONDS = 0.04, 4e-6, 2.7e-8
# Those hold for six neighbours. More cost in proportion, up to this factor.
MOST_FOR_BONDS = 2.5
# In 2D and 3D the supercell grows from its shortest to its usual longest between these J / kT.
GROWS_BETWEEN = (1.2, 2.0)
# A supercell's conductance scatters by this times sigma / kT, over the root of its sites.
SCATTER = 1.1
# The rings with planted barriers that one landscape of a chain takes.
RINGS = 10
# Below this kappa, the frame had two solutions on the 3D lattices that were tried.
STRONG_BATH = 0.1


def second_opinion(problem: Problem) -> str | None:
    opinion = replace(problem, settings=as_second_opinion(problem.settings))
    if problem.method.theory is opinion.method.theory or not recommends_green(problem):
        return None
    if obstacle := _obstacle(problem):
        return f"the variational frame cannot serve: {obstacle}"
    sites, d = _sites(opinion), problem.medium.dimension
    products = d * (SQUARE_SECONDS * sites**2 + CUBE_SECONDS * sites**3)
    one = SPECTRA_SECONDS + products * min(max(problem.neighbours / 6, 1), MOST_FOR_BONDS)
    time, needed = _solves(opinion, sites) * one, coherent_bytes(sites, site_classes(opinion))
    remarks = {
        f"It needs a memory_budget of {math.ceil(needed / 2**30)} GiB": (
            needed > problem.settings.budget_bytes
        ),
        "It is for dilute carriers": problem.density,
        "With a bath this weak and fast it is the nearer of the two": has_weak_bath(problem),
        "With a bath this strong its frame often jumps": problem.medium.frame.kappa < STRONG_BATH,
    }
    remedy = variational_remedy(problem.medium)
    cost = f"{remedy}: roughly {duration(time)} on one core, by a fitted estimate"
    return ". ".join([cost, *(text for text, applies in remarks.items() if applies)])


def _obstacle(problem: Problem) -> str | None:
    if problem.fluctuates:
        return "its couplings stay fixed"
    if problem.medium.baths is not None:
        return "it takes one bath for all sites"
    if (
        problem.is_chain
        and problem.medium.energies.width > ROUGHEST_CHAIN * problem.medium.frame.kT
    ):
        return "the chain is too rough for its rounding"
    return "the bath is slow or not super-Ohmic" if is_too_slow(problem) else None


def _sites(problem: Problem) -> int:
    medium, d = problem.medium, problem.medium.dimension
    if not problem.is_endless:
        return medium.geometry.site_count
    coupling = survey_medium(medium).typical_coupling_meV[0] / medium.frame.kT
    grown = min(max((coupling - GROWS_BETWEEN[0]) / (GROWS_BETWEEN[1] - GROWS_BETWEEN[0]), 0), 1)
    side = round(SHORTEST[d] * (USUALLY_LONGEST[d] / SHORTEST[d]) ** (grown * (d > 1)))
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
