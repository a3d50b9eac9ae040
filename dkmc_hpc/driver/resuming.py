"""Continue a stored run, or merge several, if their inputs describe the same physics."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dkmc_hpc.arrays import is_the_same
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import MACHINE_KEYS, Point, Settings
from dkmc_hpc.planning.plan import Plan, is_from_an_earlier_release
from dkmc_hpc.processes.registry import estimator_for, estimator_of, process_of
from dkmc_hpc.results.estimator import Estimator, tallies_of, with_enhancements
from dkmc_hpc.results.result import Result
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import default_keys

# These change how much is sampled, or how fast, but no landscape's row.
EFFORT_KEYS = MACHINE_KEYS | {
    "landscape_iterations", "trajectory_iterations", "target_error", "memory_budget"
}  # fmt: skip

# These fields of a plan change no landscape's sums.
DESCRIPTIVE = frozenset({
    "window_bias", "kappa", "notes", "spacing_nm", "gaussian_width", "thermal_energies", "pooled",
    "material", "files", "far_share", "disorder_in_kT", "bulk", "ladder", "window_growth",
    "choices", "needed_bytes", "remedy", "reach", "length_bias", "line_width_bias",
    "dilute_density",
})  # fmt: skip
SAMPLE_KEYS = EFFORT_KEYS | {"seed", "first_landscape"}
# Landscapes weigh alike, which wastes trajectories if their counts differ by more than this factor.
UNEVEN_COUNTS = 2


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


def merged(jobs: Sequence[Sequence[Result]], names: Sequence[str]) -> list[Result]:
    """Each job is the points of one run. `names` are what messages call the jobs."""
    for name, results in zip(names, jobs, strict=True):
        if len(results) != len(jobs[0]):
            raise InputError(f"sweep: {name} and {names[0]} have different numbers of points")
    spent = {
        name: sum(results[0].provenance[name] for results in jobs)
        for name in ("core_seconds", "wall_seconds", "tiles_built")
    }
    provenance = {**jobs[0][0].provenance, **spent, "writer": "serial"}
    pooled = [
        replace(_pooled(parts, names), swept=parts[0].swept, provenance=provenance)
        for parts in zip(*jobs, strict=True)
    ]
    return with_enhancements([(result, estimator_of(result)) for result in pooled])


def _pooled(parts: Sequence[Result], names: Sequence[str]) -> Result:
    estimators = [estimator_of(part) for part in parts]
    first, first_input = estimators[0], complete_input(parts[0])
    origins: dict[Name, str] = {}
    tallies: dict[Name, Tally] = {}
    for part, estimator, name in zip(parts, estimators, names, strict=True):
        if differing := first_difference(first_input, complete_input(part), SAMPLE_KEYS):
            raise InputError(f"{differing}: differs between {names[0]} and {name}")
        if differing := _plan_difference(first, estimator.plan):
            raise InputError(
                f"{differing}: differs between {names[0]} and {name}, whose inputs were planned "
                "differently; runs with the same --plans folder are planned alike"
            )
        for (seed, number), tally in tallies_of(part).items():
            if (seed, number) in origins:
                raise InputError(
                    f"{origins[seed, number]} and {name} overlap: both hold landscape {number} of "
                    f"seed {seed}; give each job its own seed or first_landscape"
                )
            origins[seed, number], tallies[seed, number] = name, tally
    if first.distinct_landscapes:
        # Nothing is drawn, so jobs with other seeds have solved the same snapshots.
        by_snapshot = {name[1] % first.plan.frames: name for name in reversed(tallies)}
        tallies = {name: tallies[name] for name in by_snapshot.values()}
    same_seed = (each.settings for each in estimators if each.settings.seed == first.settings.seed)
    as_one_run = first_input | {
        "landscape_iterations": len(tallies),
        "target_error": None,
        "first_landscape": min(settings.first_landscape for settings in same_seed),
    }
    counts = [each.plan.trajectories for each in estimators]
    plan = replace(first.plan, pooled=[], trajectories=max(counts))
    if any(is_from_an_earlier_release(part.cutoffs) for part in parts):
        plan = plan.with_notes(*first.notes_on_earlier_rows())
    if first.settings.trajectory_iterations and first.method.solver.walks:
        as_one_run["trajectory_iterations"] = max(counts)
    if max(counts) > UNEVEN_COUNTS * min(counts):
        plan = plan.with_notes(
            f"landscapes of {min(counts):,} and of {max(counts):,} trajectories were merged with "
            "equal weights, so the error can be larger than that of the better part alone"
        )
    ledger = Ledger(estimator_for(as_one_run, plan), tallies)
    return ledger.result(complete=all(part.complete for part in parts))


def _plan_difference(first: Estimator, plan: Plan) -> str | None:
    """Processors differ in a number's last digits, and a row is a mean over any trajectories."""
    ours, theirs = first.plan.stored(), plan.stored()
    # Like the count of small supercells, a quick grid changes only the rows' scatter.
    for own in filter(None, (ours["spectra"], theirs["spectra"])):
        del own["quick_passes"]
    rounded = {
        name
        for name, value in ours.items()
        if isinstance(value, float) and isinstance(theirs[name], float)
        if math.isclose(value, theirs[name])
    }
    ignored = DESCRIPTIVE | first.idle_plan_fields | rounded | {"trajectories", "small_count"}
    if not (ours["energy_axis"] and theirs["energy_axis"]):
        # The landscapes of an earlier release have no distributions, and weigh nothing in them.
        ignored |= {"energy_axis"}
    return first_difference(ours, theirs, ignored)
