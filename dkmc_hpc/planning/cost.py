"""A fixed model of time and memory, so that no choice depends on the machine that makes it.

Times are rough, for one core and windows of up to a few thousand sites. Choices use only their
ratios, and `dkmc check` scales them by a trial.
"""

import os
from functools import cache

from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Settings, method_of
from dkmc_hpc.kernels.eigen import MOST_SITES
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers.solver import Effort

# A tile's overhead, and a site of a localised tile, in seconds.
TILE_SECONDS, SITE_SECONDS = 2e-4, 1e-6
# Seconds for the rates and for the states of a window, over its sites squared and cubed.
RATES_SECONDS, STATES_SECONDS = 7e-8, 9e-11
# Seconds to launch and count a trajectory, and for one hop.
LAUNCH_SECONDS, HOP_SECONDS = 3e-6, 1.2e-8
# The side of the patch that carriers explore, in spacings, at strong disorder and 100 ps.
EXPLORED_WIDTH = {1: 60, 2: 30, 3: 20}
# Below this many sites a window is cheaper to diagonalise again than to send.
WINDOW_WORTH_SHARING = 200
# The interpreter, its libraries and a batch of walkers.
BASE_BYTES = 160 * 2**20
# Bytes that a stored tile takes for each site of its window, apart from its nodes' vectors.
LOCALISED_SITE_BYTES, DELOCALISED_SITE_BYTES = 200, 500
# The rim of a pair's chosen window.
RIM_BYTES = 150_000
# Tiles fill this share of the spare memory: the allocator keeps some of each that is evicted.
USABLE_SHARE = 0.85
# Bytes for each pair of states of a supercell, and for each hop of a sparse one, at the peak.
PAIR_BYTES, HOP_BYTES = 112, 280
# The same for a steady state in a field.
DRIVEN_PAIR_BYTES, DRIVEN_HOP_BYTES = 136, 620
# Bytes for each pair of states that are kept for another point of a sweep, and the most such sets:
# the states of a supercell and of its small one, and its rates in this field and the last.
CACHED_PAIR_BYTES, MOST_CACHED = 40, 4
# A network that is stitched from tiles takes the memory of this many such hops for each state.
STITCHED_HOPS = 42
# With all coherences: bytes for each pair of states, and in time for each pair of those pairs.
COHERENT_PAIR_BYTES, COHERENT_ELEMENT_BYTES = 800, 72
# An element of a table of spectra is held in both precisions, or beside its slope.
TABLE_BYTES = 16
# By Green's functions: bytes for each pair of sites, and for each site's energies.
GREEN_PAIR_BYTES, GREEN_SITE_BYTES = 150, 100_000


@cache
def site_count(window: WindowShape, dimension: int) -> int:
    return window.site_count(dimension)


def tile_seconds(sites: int, delocalised: bool) -> float:
    if not delocalised:
        return TILE_SECONDS + SITE_SECONDS * sites
    return TILE_SECONDS + RATES_SECONDS * sites**2 + STATES_SECONDS * sites**3


def seconds_per_site(window: WindowShape, dimension: int, delocalised: bool) -> float:
    """To cover a sample with tiles."""
    if not delocalised:
        return SITE_SECONDS
    return tile_seconds(site_count(window, dimension), delocalised) / window.core**dimension


def window_cost(window: WindowShape, dimension: int) -> float:
    """Of the tiles that cover the patch which carriers explore; large cores overhang it."""
    overhang = 1 + window.core / EXPLORED_WIDTH[dimension]
    return seconds_per_site(window, dimension, delocalised=True) * overhang**dimension


def trajectory_seconds(hops: float) -> float:
    return LAUNCH_SECONDS + HOP_SECONDS * hops


def is_worth_sharing(plan: Plan) -> bool:
    """Whether all ranks should work on one landscape at a time, and exchange its tiles."""
    costly = (plan.window_sites or 0) > WINDOW_WORTH_SHARING
    return plan.fixed_landscape and costly and plan.trajectories > 1


def building_bytes(sites: int, delocalised: bool) -> int:
    """A window's matrix, LAPACK's workspace and a transposed copy, in double precision."""
    return 4 * 8 * sites**2 if delocalised else 0


def stored_tile_bytes(plan: Plan, delocalised: bool) -> float:
    nodes = 1.5 * plan.windows.core**plan.dimension
    each = DELOCALISED_SITE_BYTES + 8 * nodes if delocalised else LOCALISED_SITE_BYTES
    return (plan.window_sites or 1) * each + RIM_BYTES * bool(plan.windows.window_states)


def whole_sample_bytes(sites: int) -> int:
    """At the peak: the eigenvectors, the rates, and three matrices of the propagator."""
    return 5 * 8 * sites**2


def supercell_bytes(sites: int, is_dense: bool, neighbours: float) -> int:
    return int(PAIR_BYTES * sites**2 if is_dense else HOP_BYTES * sites * neighbours)


def driven_bytes(sites: int, is_dense: bool, neighbours: float) -> int:
    return int(DRIVEN_PAIR_BYTES * sites**2 if is_dense else DRIVEN_HOP_BYTES * sites * neighbours)


def cache_places(settings: Settings, plan: Plan) -> int:
    """As many as the memory budget has room for."""
    sites = plan.window_sites or 1
    spare = settings.budget_bytes - BASE_BYTES - driven_bytes(sites, True, 0)
    return min(max(spare // (CACHED_PAIR_BYTES * sites**2), 0), MOST_CACHED)


def coherent_bytes(sites: int, classes: int = 1) -> int:
    """Each class of sites has three tables, and each pair of classes two."""
    tables = classes * (classes + 4) if classes > 1 else 0
    return (COHERENT_PAIR_BYTES + TABLE_BYTES * tables) * sites**2


def green_bytes(sites: int) -> int:
    return GREEN_PAIR_BYTES * sites**2 + GREEN_SITE_BYTES * sites


def coherent_dynamics_bytes(sites: int) -> int:
    return COHERENT_ELEMENT_BYTES * sites**4


def effort_for(settings: Settings, plan: Plan) -> Effort:
    """The graph gets what is left of a rank's memory budget."""
    building = building_bytes(plan.window_sites or 0, method_of(settings).theory.delocalised)
    spare = settings.budget_bytes - BASE_BYTES - building
    graph_bytes = max(int(USABLE_SHARE * spare), settings.budget_bytes // 16)
    return Effort(plan.trajectories, graph_bytes, plan.fixed_landscape)


def check_memory(
    problem: Problem, sites: int, needed: int, key: str, remedy: str, is_diagonalised: bool = True
) -> None:
    """For a sample that is held whole, in `needed` bytes."""
    start, budget = f"{key}: {problem.method.label}", problem.settings.budget_bytes
    if is_diagonalised and sites > MOST_SITES and budget >= needed:
        raise InputError(f"{start} takes up to {MOST_SITES:,} sites, but has {sites:,}")
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > min(budget, installed):
        limit = "this machine's memory" if installed < budget else "memory_budget"
        raise InputError(
            f"{start} on {sites:,} sites needs about {needed / 2**30:.3g} GiB a rank, which "
            f"is more than {limit} ({min(budget, installed) / 2**30:.3g} GiB); "
            f"use fewer sites, raise memory_budget, or {remedy}"
        )
