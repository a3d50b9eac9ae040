"""Continue a stored run, if the input still describes the same physics."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.errors import InputError
from dkmc_hpc.estimation.summarise import tallies_of
from dkmc_hpc.fingerprints import is_the_same
from dkmc_hpc.planning.plan import is_from_an_earlier_release
from dkmc_hpc.processes.registry import estimator_for, estimator_of, process_of
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import MACHINE_KEYS, Settings
from dkmc_hpc.study import default_keys

# These change how much is sampled, or how fast, but no landscape's row.
EFFORT_KEYS = MACHINE_KEYS | {
    "landscape_iterations", "trajectory_iterations", "target_error", "memory_budget"
}  # fmt: skip


def first_difference(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], ignored: Collection[str]
) -> str | None:
    names = (name for name in {**ours, **theirs} if name not in ignored)
    return next((name for name in names if not is_the_same(ours.get(name), theirs.get(name))), None)


def complete_input(stored: Result) -> dict[str, Any]:
    """A key that an earlier release did not know was at its default."""
    return default_keys(stored.input["process"]) | dict(stored.input)


def _pooled_runs(settings: Settings, names: Collection[Name]) -> list[list[int]]:
    """The landscapes of a merged result, unless they are just those that one run would have."""
    seed, first = settings.seed, settings.first_landscape
    end = first + (settings.landscape_iterations or math.inf)
    if all(name[0] == seed and first <= name[1] < end for name in names):
        return []
    runs: list[list[int]] = []
    for seed, number in sorted(names):
        if runs and (seed, number) == (runs[-1][0], sum(runs[-1][1:])):
            runs[-1][2] += 1
        else:
            runs.append([seed, number, 1])
    return runs


def restored_ledger(point: Point, stored: Result, path: Path) -> Ledger:
    present, earlier = point.stored_input(), complete_input(stored)
    # Its plan leaves these out, so such a run goes on as it began.
    unread = process_of(point).newly_read_keys(point) - set(stored.input)
    if name := first_difference(present, earlier, EFFORT_KEYS | unread):
        now, then = ("none" if (v := side.get(name)) is None else v for side in (present, earlier))
        raise InputError(
            f"{name}: is {now}, but {path} was run with {then}; "
            "restore it to resume, or choose another output"
        )
    settings, before, tallies = point.settings, estimator_of(stored), tallies_of(stored)
    plan = before.plan
    if plan.material is None:
        plan = process_of(point).as_it_began(point, plan)
    elif is_from_an_earlier_release(stored.cutoffs):
        plan = plan.with_notes(*before.notes_on_earlier_rows())
    plan = replace(plan, notes=list(dict.fromkeys(plan.notes)))
    plan = replace(plan, pooled=plan.pooled or _pooled_runs(before.settings, tallies))
    if (settings.landscape_iterations or len(tallies)) < len(tallies):
        raise InputError(
            f"landscape_iterations: is {settings.landscape_iterations}, but {path} already "
            f"holds {len(tallies)} landscapes"
        )
    if before.method.solver.walks and (wanted := settings.trajectory_iterations):
        if wanted < plan.trajectories:
            raise InputError(
                f"trajectory_iterations: is {wanted}, but {path} was run with "
                f"{plan.trajectories}; it can only be raised"
            )
        plan = replace(plan, trajectories=wanted)
    return Ledger(estimator_for(present, plan), tallies)
