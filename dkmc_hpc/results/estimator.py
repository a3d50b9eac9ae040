"""From the tallies of landscapes to a `Result`: rows, averages, error bars and the verdict.

Each process says what its sums mean, in an `Estimator`. A sweep's points are also compared with
their baselines, the same points by KMC.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.averages import Reducer, error_between, means_and_errors, paired_ratio
from dkmc_hpc.inputs.settings import stored_settings
from dkmc_hpc.methods import OPENED
from dkmc_hpc.planning.bias import does_not_converge, no_convergence_note
from dkmc_hpc.planning.green import UNCONVERGED_WIDTH
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.stopping import widening
from dkmc_hpc.results.result import Arrays, Result, error_name
from dkmc_hpc.solvers.solver import Tally, stacked_sums

# Every input key as resolved, in the form that a file holds; and a result's named values.
StoredInput = Mapping[str, Any]
Averages = Mapping[str, Any]

# By (seed, landscape).
Tallies = dict[tuple[int, int], Tally]
# The columns that say what a row is of.
IDENTITY = ("seed", "landscape", "trajectory_count")

# With more of their weight than this in the outer half of the buffer, states feel its edge.
RIM_WEIGHT = 0.03
# With this many landscapes, an error bar is good to about a quarter.
RELIABLE_ERROR_BAR = 10
# One carrier's result has not converged beyond this estimated bias, which is twice that at which a
# default run warns of its supercell.
UNCONVERGED_BIAS = 0.25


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
        is_cut_short = self.plan.supercell == OPENED or does_not_converge(self.plan, 0)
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


def all_rows(
    estimator: Estimator, tallies: Sequence[Tally], ranks: Reducer, like: Tally | None = None
) -> Arrays:
    """Collective. A rank that may have no tally needs one that is `like` them."""
    counts = np.array([tally.trajectories for tally in tallies], np.int64)
    return estimator.rows(stacked_sums(tallies, like or tallies[0]), counts, ranks)


def sums_alone(
    estimator: Estimator, tallies: Tallies, like: Tally | None, complete: bool
) -> Result:
    """With nothing worked out. `like` is any tally of the point, for the shapes; None if there is
    none yet."""
    names = sorted(tallies)
    ordered = [tallies[name] for name in names]
    counts = np.array([tally.trajectories for tally in ordered], np.int64)
    identity = np.array(names, np.int64).reshape(-1, 2)
    return Result(
        averages={},
        landscapes=dict(zip(IDENTITY, (*identity.T, counts), strict=True)),
        trajectories={
            name: np.concatenate([example[:0], *(tally.paths[name] for tally in ordered)])
            for name, example in (like or Tally()).paths.items()
        },
        input=estimator.stored_input,
        cutoffs=estimator.plan.stored(),
        warnings=(),
        complete=complete,
        _sums=stacked_sums(ordered, like or Tally()),
    )


def summarise(
    estimator: Estimator, tallies: Tallies, like: Tally | None, complete: bool, ranks: Reducer
) -> Result:
    """Collective. The averages cover all ranks' tallies, and the rows this rank's."""
    return worked_out(estimator, sums_alone(estimator, tallies, like, complete), ranks)


def worked_out(estimator: Estimator, bare: Result, ranks: Reducer) -> Result:
    """Collective. With the rows, the averages and the warnings that follow from its sums."""
    plan, exact, complete = estimator.plan, estimator.is_exact, bare.complete
    rows, sums = dict(bare.landscapes), bare._sums
    counts, numbers = rows["trajectory_count"], rows["landscape"]
    total = int(ranks.total(np.array(float(len(counts)))))
    averages: dict[str, Any] = {}
    warnings = list(plan.notes)
    if total:
        measured = estimator.rows(sums, counts, ranks)
        rows |= measured
        scale = 1.0 if estimator.settings.goal is None else widening(total)
        frames, on_each = numbers % plan.frames, np.array([total])
        if plan.frames > 1:
            on_each = ranks.total(1.0 * np.bincount(frames, minlength=plan.frames))
        for name, (mean, error) in means_and_errors(measured, total, ranks).items():
            if plan.frames > 1 and on_each.max() > 1:
                between = error_between(measured[name], mean, frames, on_each, ranks)
                error = np.maximum(error, between)
            averages[name] = mean
            least = estimator.least_error * abs(mean)
            averages[error_name(name)] = least if exact else np.maximum(scale * error, least)
        averages |= estimator.diagnostics(sums, ranks)
        averages |= estimator.derived(averages, total)
        if "hops" in sums:
            averages["total_hops"] = int(ranks.total(np.asarray(sums["hops"].sum())))
        warnings += estimator.warnings(averages)
        if complete and not exact:
            warnings += _sampling_warnings(estimator, averages, total)
    averages |= estimator.constants() | {"kappa": plan.kappa, "landscape_count": total}
    if plan.window_bias is not None:
        averages.setdefault("window_bias", plan.window_bias)
    averages = estimator.with_verdict(averages)
    if not complete:
        warnings.append("the run is not finished; these are the landscapes done so far")
    return dataclasses.replace(
        bare,
        averages={name: as_scalar_if_0d(value) for name, value in averages.items()},
        landscapes=rows,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def as_scalar_if_0d(value: Any) -> Any:
    return np.asarray(value).item() if np.ndim(value) == 0 else value


def _sampling_warnings(estimator: Estimator, averages: Averages, count: int) -> list[str]:
    found, frames = [], estimator.plan.frames
    lacks_frames = 1 < frames <= count
    if lacks_frames and frames < RELIABLE_ERROR_BAR:
        found.append(
            f"too few snapshots ({frames}) for a reliable error bar; "
            f"give {RELIABLE_ERROR_BAR} or more"
        )
    elif count < RELIABLE_ERROR_BAR:
        found.append(
            f"too few landscapes ({count}) for {'a reliable' if count > 1 else 'an'} error bar; "
            f"raise landscape_iterations to {RELIABLE_ERROR_BAR} or more"
        )
    no_event = averages[estimator.headline] == 0 and not estimator.is_surely_zero
    target = estimator.settings.goal
    if target is not None and (
        no_event
        or any(
            factor * averages[error_name(name)] > target * abs(averages[name]) * (1 + 1e-9)
            for name, factor in estimator.targets.items()
        )
    ):
        found.append(
            f"the target error of {target:.2%} was not reached with {count} "
            + (f"landscapes on {frames} snapshots; give more snapshots" if lacks_frames
               else "landscapes; raise landscape_iterations to go on")
        )  # fmt: skip
    return found


def tallies_of(result: Result) -> Tallies:
    """Undo summarise, to resume or merge."""
    rows, paths = result.landscapes, result.trajectories
    found = {}
    for row, (seed, landscape) in enumerate(zip(rows["seed"], rows["landscape"], strict=True)):
        hops = slice(0)
        if paths:
            start = np.searchsorted(paths["seed"], seed)
            stop = np.searchsorted(paths["seed"], seed, "right")
            numbers = paths["landscape"][start:stop]
            hops = slice(*(start + np.searchsorted(numbers, (landscape, landscape + 1))))
        found[int(seed), int(landscape)] = Tally(
            int(rows["trajectory_count"][row]),
            {name: values[row] for name, values in result._sums.items()},
            {name: column[hops] for name, column in paths.items()},
        )
    return found


def joined(parts: Sequence[Result]) -> Result:
    """The first, with the rows of all in order of seed and landscape."""

    def column(name: str) -> np.ndarray:
        return np.concatenate([part.landscapes[name] for part in parts])

    order = np.lexsort([column("landscape"), column("seed")])
    rows = {name: column(name)[order] for name in parts[0].landscapes}
    return dataclasses.replace(parts[0], landscapes=rows)


Estimated = tuple[Result, Estimator]


def with_enhancements(points: Sequence[Estimated]) -> list[Result]:
    """Points that have a baseline gain `enhancement`, and `running_enhancement` against time."""

    def others(result: Result) -> str:
        return str({name: value for name, value in result.swept.items() if name != "method"})

    baselines = {
        others(result): (result, estimator)
        for result, estimator in points
        if estimator.method.is_baseline and result.landscape_count
    }
    return [
        _over((result, estimator), baselines[others(result)])
        if not estimator.method.is_baseline
        and result.landscape_count
        and others(result) in baselines
        else result
        for result, estimator in points
    ]


def _over(point: Estimated, baseline: Estimated) -> Result:
    (result, estimator), (by_hops, its_estimator) = point, baseline
    name, added = estimator.headline, {}
    to_target = [r.landscape_count for r, e in (point, baseline) if e.settings.goal is not None]
    scale = max(map(widening, to_target), default=1.0)
    for prefix in ("", "running_"):
        if prefix + name in result.landscapes:
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio, error = paired_ratio(
                    *(r.landscapes[prefix + name] for r in (result, by_hops))
                )
            if estimator.is_exact and its_estimator.is_exact:
                error = np.zeros_like(ratio)
            added[f"{prefix}enhancement"] = as_scalar_if_0d(ratio)
            added[f"{prefix}enhancement_error"] = as_scalar_if_0d(
                # A result of zero has met no event yet, which gives its ratio no error bar.
                np.where(ratio == 0, np.nan, scale * error)
            )
    return dataclasses.replace(result, averages={**result.averages, **added})
