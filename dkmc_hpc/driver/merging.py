"""Pool the landscapes of results that differ only in their samples."""

import math
from collections.abc import Sequence
from dataclasses import replace

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.driver.resuming import EFFORT_KEYS, complete_input, first_difference
from dkmc_hpc.errors import InputError
from dkmc_hpc.estimation.enhancement import with_enhancements
from dkmc_hpc.estimation.estimator import Estimator
from dkmc_hpc.estimation.summarise import tallies_of
from dkmc_hpc.planning.plan import Plan, is_from_an_earlier_release
from dkmc_hpc.processes.registry import estimator_for, estimator_of
from dkmc_hpc.solvers.tally import Tally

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
