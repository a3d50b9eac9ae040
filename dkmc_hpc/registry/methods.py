"""Each value of the key `method` is a theory, on a sample, with a solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dkmc_hpc.kinds import Kind
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tiled import TiledSample
from dkmc_hpc.samples.whole import WholeSample
from dkmc_hpc.solvers.master_equation import MasterEquation
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.walk import Walk
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.secular import Secular
from dkmc_hpc.theories.theory import Theory


@dataclass(frozen=True)
class Method:
    """`label` is for people. In a sweep, `enhancement` is counted over the baseline."""

    label: str
    theory: type[Theory]
    sample: type[Sample]
    solver: type[Solver[Any, Any]]
    is_baseline: bool = False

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
}
DEFAULT_METHOD = "dkmc"


def methods_that(test: Callable[[Method], bool]) -> str:
    """Their names, for a message."""
    return " or ".join(name for name, method in METHODS.items() if test(method))
