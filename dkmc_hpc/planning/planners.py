"""Which functions plan which kind of theory: hops, a linear response, or Green's functions."""

from collections.abc import Callable
from dataclasses import dataclass

from dkmc_hpc.planning.green import check_green, check_green_size
from dkmc_hpc.planning.green_in_time import plan_in_time, plan_with_lifetime
from dkmc_hpc.planning.hopping import check_hopping_size, plan_hopping
from dkmc_hpc.planning.linear_response import (
    check_linear_response,
    check_linear_response_size,
    plan_linear_response,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.theory import Hopping, Theory


@dataclass(frozen=True)
class Planner:
    """steady      collective: sizes the supercell of its steady state
    check_size  refuses a supercell of so many sites, and blames a key
    check       refuses what only this theory cannot run, with a boundary
    in_time     collective: sizes the supercell of its moment equations, if it has no other way
    """

    steady: Callable[[Plan, Problem, Team], Plan]
    check_size: Callable[[Problem, int, str], None]
    check: Callable[[Problem, str], None] = lambda problem, boundary: None
    in_time: Callable[[Plan, Problem, Team], Plan] | None = None


# The first that a theory is a kind of.
_PLANNERS = {
    Green: Planner(plan_with_lifetime, check_green_size, check_green, plan_in_time),
    Hopping: Planner(plan_hopping, check_hopping_size),
    Theory: Planner(plan_linear_response, check_linear_response_size, check_linear_response),
}


def planner_of(problem: Problem) -> Planner:
    return next(each for kind, each in _PLANNERS.items() if issubclass(problem.method.theory, kind))
