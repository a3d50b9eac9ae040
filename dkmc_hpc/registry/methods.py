"""Each value of the key `method` is a theory, on a sample, with a solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from dkmc_hpc.kinds import Kind
from dkmc_hpc.samples.opened import OpenedPeriod
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.stitched import StitchedPeriod
from dkmc_hpc.samples.tiled import TiledSample
from dkmc_hpc.samples.whole import WholeSample
from dkmc_hpc.solvers.coherent_dynamics import CoherentDynamics
from dkmc_hpc.solvers.coherent_steady_state import CoherentSteadyState
from dkmc_hpc.solvers.green_steady_state import GreenSteadyState
from dkmc_hpc.solvers.master_equation import MasterEquation
from dkmc_hpc.solvers.moment_equations import MomentEquations
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.steady_state import CrowdedSteadyState, SteadyState, StitchedSteadyState
from dkmc_hpc.solvers.walk import Walk
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.secular import Secular
from dkmc_hpc.theories.theory import Theory

# Planning can take a method's theory along one of these routes, in place of its usual sample and
# solver. Files store their names.
PERIOD_WALK, MOMENTS, STEADY_STATE = "period_walk", "moments", "steady_state"
OPENED_MOMENTS, STITCHED_STEADY_STATE = "opened_moments", "stitched_steady_state"
COHERENT_STEADY_STATE, GREEN_STEADY_STATE = "coherent_steady_state", "green_steady_state"
CROWDED_STEADY_STATE, OPENED_STEADY_STATE = "crowded_steady_state", "opened_steady_state"
ROUTES: dict[str, tuple[type[Sample], type[Solver[Any, Any]]]] = {
    PERIOD_WALK: (WholePeriod, Walk),
    MOMENTS: (WholePeriod, MomentEquations),
    OPENED_MOMENTS: (OpenedPeriod, MomentEquations),
    STEADY_STATE: (WholePeriod, SteadyState),
    CROWDED_STEADY_STATE: (WholePeriod, CrowdedSteadyState),
    OPENED_STEADY_STATE: (OpenedPeriod, CrowdedSteadyState),
    STITCHED_STEADY_STATE: (StitchedPeriod, StitchedSteadyState),
    COHERENT_STEADY_STATE: (WholePeriod, CoherentSteadyState),
    GREEN_STEADY_STATE: (WholePeriod, GreenSteadyState),
}


@dataclass(frozen=True)
class Method:
    """`label` is for people. In a sweep, `enhancement` is counted over the baseline."""

    label: str
    theory: type[Theory]
    sample: type[Sample]
    solver: type[Solver[Any, Any]]
    is_baseline: bool = False

    def along(self, route: str | None) -> "Method":
        if route is None:
            return self
        sample, solver = ROUTES[route]
        return replace(self, sample=sample, solver=solver)

    @property
    def kinds(self) -> tuple[type[Kind], ...]:
        return self.solver, self.sample, self.theory

    @property
    def has_windows(self) -> bool:
        """Whether states are found in windows, whose size biases the result."""
        return self.theory.delocalised and not self.sample.whole


METHODS = {
    "dkmc": Method("dKMC", Secular, TiledSample, Walk),
    "sptre": Method("sPTRE", Secular, WholeSample, MasterEquation),
    "kmc": Method("KMC", StandardHopping, TiledSample, Walk, is_baseline=True),
    "ptre": Method("PTRE", Redfield, WholeSample, CoherentDynamics),
    "green": Method("Green's functions", Green, WholePeriod, GreenSteadyState),
}
DEFAULT_METHOD = "dkmc"


def methods_that(test: Callable[[Method], bool]) -> str:
    """Their names, for a message."""
    return " or ".join(name for name, method in METHODS.items() if test(method))
