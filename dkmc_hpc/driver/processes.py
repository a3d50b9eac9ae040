"""Each kind of material has a module that checks, plans and solves it."""

from typing import Any, Protocol

from dkmc_hpc.driver import pairs, transport
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.trajectories import Solver
from dkmc_hpc.spec.blends import Junction


class Process(Protocol):
    def check(self, point: Any) -> None:
        """Raise InputError at once for what cannot be run."""

    def plan(self, point: Any, team: Team) -> Plan:
        """Collective, and the same for every seed and team."""

    def solver(self, point: Any, plan: Plan) -> Solver: ...

    def trial_version(self, point: Any, plan: Plan) -> Plan:
        """A plan that takes about a second a landscape, from which to estimate the cost."""

    def with_many_starts(self, point: Any) -> Any:
        """The point, sampled in the way that best suits paired runs."""


def process_of(point: Any) -> Process:
    return pairs if isinstance(point.material, Junction) else transport
