"""What a process must say for its sums to become a result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.methods import OPENED
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.supercells.bias import NOT_CONVERGING, does_not_converge, no_convergence_note
from dkmc_hpc.planning.warnings.validity import RIM_WEIGHT, UNCONVERGED_BIAS, UNCONVERGED_WIDTH
from dkmc_hpc.spec.settings import stored_settings

# Every input key as resolved, in the form that a file holds; and a result's named values.
StoredInput = Mapping[str, Any]
Averages = Mapping[str, Any]


@dataclass(frozen=True)
class Drowned:
    """A trial's headline is lost in the walk's noise. `spread` is over the value expected."""

    spread: float
    advice: str


class Estimator(ABC):
    """Of one point. It needs only what a file stores, so it serves merging and showing too."""

    def __init__(self, stored_input: StoredInput, plan: Plan) -> None:
        self.stored_input = stored_input
        self.settings = stored_settings(stored_input)
        self.method = plan.method(self.settings)
        self.plan = plan

    @property
    @abstractmethod
    def headline(self) -> str:
        """The name of the main result."""

    @property
    def targets(self) -> dict[str, float]:
        """The values that must meet target_error, each with the factor on its relative error."""
        return {self.headline: 1.0}

    @abstractmethod
    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        """Collective. Named values for each landscape, from its sums and its trajectories."""

    @abstractmethod
    def constants(self) -> dict[str, Any]:
        """Values that need no landscape, such as a time grid."""

    @abstractmethod
    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        """Values that follow from the averages, and are not themselves one."""

    def diagnostics(self, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        """Collective. Further values of all landscapes together, which have no error bar."""
        return {}

    @abstractmethod
    def warnings(self, averages: Averages) -> list[str]: ...

    def far_share(self, averages: Averages) -> float:
        """As it was measured, or as the pilot foresaw it if that is all or says more."""
        foreseen = self.plan.foreseen.far_share or 0
        measured = float(averages.get("far_hop_share", foreseen))
        is_cut_short = self.plan.supercell == OPENED or foreseen > NOT_CONVERGING[0]
        return max(measured, foreseen) if is_cut_short else measured

    def does_not_converge(self, averages: Averages) -> bool:
        far = self.far_share(averages)
        return self.method.theory.delocalised and does_not_converge(self.plan, far)

    def foreseen_warnings(self) -> list[str]:
        """Those that the result is expected to have, beyond the plan's notes."""
        if not self.does_not_converge({}):
            return []
        return [no_convergence_note(self.plan, self.far_share({}))]

    @property
    def hangs_on_line_width(self) -> bool:
        return abs(self.plan.foreseen.line_width_bias or 0) > UNCONVERGED_WIDTH

    def is_converged(self, averages: Averages) -> bool:
        """False where the result belongs to its window, its supercell or its line width, and not
        to the material."""
        biases = (abs(averages.get(name, 0)) for name in ("window_bias", "period_bias"))
        outgrown = averages.get("rim_weight", 0) > RIM_WEIGHT
        is_known = np.isfinite(averages[self.headline]) and not self.hangs_on_line_width
        return is_known and not (
            self.does_not_converge(averages) or outgrown or max(biases) > UNCONVERGED_BIAS
        )

    def with_verdict(self, averages: Averages) -> dict[str, Any]:
        """With `converged`, once there is a result to judge."""
        if self.headline not in averages:
            return dict(averages)
        return {**averages, "converged": bool(self.is_converged(averages))}

    @property
    def is_exact(self) -> bool:
        """Whether one landscape gives the answer, with no error."""
        return self.plan.fixed_landscape and not self.method.solver.walks

    @property
    def least_error(self) -> float:
        """No error bar is a smaller share of its value."""
        return self.method.tolerance

    @property
    def distinct_landscapes(self) -> int | None:
        """How many there are, where any more would only repeat them."""
        is_limited = self.plan.draws_nothing and not self.method.solver.walks
        return self.plan.frames if is_limited else None

    @property
    def is_surely_zero(self) -> bool:
        """Whether nothing can ever happen, so that more landscapes would show nothing."""
        return False

    @property
    def idle_plan_fields(self) -> set[str]:
        """Fields of the plan that change none of this point's sums, though they would another's."""
        return set()

    def notes_on_earlier_rows(self) -> list[str]:
        """What to say when rows of format 2 are continued or merged, if this release's differ."""
        return []

    def drowned(self, trial_rows: Arrays, trial_averages: Averages) -> Drowned | None:
        return None
