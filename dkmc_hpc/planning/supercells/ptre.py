"""Check and plan a run of PTRE, which keeps the coherences in the polaron frame."""

import math
from dataclasses import replace

from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import DEFAULT_METHOD
from dkmc_hpc.planning.cost.memory import check_memory
from dkmc_hpc.planning.cost.model import coherent_bytes, coherent_dynamics_bytes
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.bias import steady_remedy
from dkmc_hpc.planning.supercells.green import green_remedy
from dkmc_hpc.planning.supercells.hopping import site_count
from dkmc_hpc.planning.supercells.size_scan import PTRE_SCAN, grown_supercell, with_paths
from dkmc_hpc.team import Team

# In time, the generator is a matrix of this many sites to the fourth power.
MOST_SITES_IN_TIME = 64
# In kT. Beyond it, rounding hides the current over the barriers that set a chain's resistance.
ROUGHEST_CHAIN = 6.5


def check_coherent(problem: Problem, boundary: str) -> None:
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


def check_coherent_size(problem: Problem, sites: int, key: str) -> None:
    check_memory(problem, sites, coherent_bytes(sites), key, f"use method: {DEFAULT_METHOD}")


def _check_in_time(problem: Problem, boundary: str, name: str, otherwise: str) -> None:
    settings, geometry = problem.settings, problem.medium.geometry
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


def plan_coherent(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective, for the steady state."""
    medium = problem.medium
    plan = replace(draft, double_precision=True)
    if medium.is_uniform:
        shape, size_scan = grown_supercell(problem, PTRE_SCAN, team)
        sites = math.prod(shape)
        check_memory(
            problem, sites, coherent_bytes(sites), "period", "give a shorter period", False
        )
        plan = replace(
            plan, shape=list(shape), size_scan=size_scan, fixed_landscape=problem.is_crystal
        )
    elif problem.is_repeated and problem.held is None:
        plan = replace(plan, size_scan=[PTRE_SCAN.measure([medium], medium.is_fixed, team)[0][0]])
    plan = with_paths(plan, problem, PTRE_SCAN, team)
    sites = site_count(plan, problem)
    return replace(plan, window_sites=sites).costing(coherent_bytes(sites), 3)
