"""From the tallies of landscapes to a Result."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, error_between, means_and_errors
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Arrays, Result
from dkmc_hpc.estimation.estimator import Averages, Estimator
from dkmc_hpc.planning.stopping import widening
from dkmc_hpc.planning.warnings.validity import RELIABLE_ERROR_BAR
from dkmc_hpc.solvers.tally import Tally, stacked_sums

# By (seed, landscape).
Tallies = dict[tuple[int, int], Tally]
# The columns that say what a row is of.
IDENTITY = ("seed", "landscape", "trajectory_count")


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
