"""Continue a stored run, or join several, if they describe the same physics."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from dkmc_hpc.analysis.enhancement import with_enhancements
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import summarise, tallies_of
from dkmc_hpc.driver.ledger import Ledger
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.result_file import read_results
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.spec.study import Point, plain

# These change how much is sampled, or how fast, but no landscape's row.
EFFORT_KEYS = frozenset({
    "landscape_iterations", "trajectory_iterations", "target_error", "memory_budget",
    "number_of_processes",
})  # fmt: skip


def resolved_keys(point: Point) -> dict[str, Any]:
    keys = {name: plain(value) for name, value in point.keys().items()}
    return keys | {"target_error": point.settings.goal}


def _first_difference(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], ignored: Collection[str]
) -> str | None:
    """Keys that only one side knows come from another release, and hold their defaults."""
    shared = (name for name in ours if name in theirs and name not in ignored)
    return next((name for name in shared if ours[name] != theirs[name]), None)


def restored_ledger(point: Point, stored: Result, path: Path) -> Ledger:
    keys = resolved_keys(point)
    if name := _first_difference(keys, stored.input, EFFORT_KEYS):
        raise InputError(
            f"{name}: is {keys[name]}, but {path} was run with {stored.input[name]}; "
            "restore it to resume, or choose another output"
        )
    plan = Plan(**stored.cutoffs)
    tallies = tallies_of(stored)
    own = [tally for (seed, _), tally in tallies.items() if seed == keys["seed"]]
    if (keys["landscape_iterations"] or len(own)) < len(own):
        raise InputError(
            f"landscape_iterations: is {keys['landscape_iterations']}, but {path} already "
            f"holds {len(own)} landscapes"
        )
    if keys["method"] != "sptre" and (wanted := keys["trajectory_iterations"]):
        if wanted < plan.trajectories:
            raise InputError(
                f"trajectory_iterations: is {wanted}, but {path} was run with "
                f"{plan.trajectories}; it can only be raised"
            )
        plan = dataclasses.replace(plan, trajectories=wanted)
    return Ledger(keys, plan, tallies)


def merged(paths: Sequence[Path]) -> list[Result]:
    """Pool the landscapes of results that differ only in their samples."""
    files = [read_results(path) for path in paths]
    for path, results in zip(paths, files, strict=True):
        if len(results) != len(files[0]):
            raise InputError(f"sweep: {path} and {paths[0]} have different numbers of points")
    provenance = {
        **files[0][0].provenance,
        **{name: sum(results[0].provenance[name] for results in files)
           for name in ("core_seconds", "wall_seconds", "tiles_built")},
        "writer": "serial",
    }  # fmt: skip
    return with_enhancements(
        [
            dataclasses.replace(_pooled(parts, paths), swept=parts[0].swept, provenance=provenance)
            for parts in zip(*files, strict=True)
        ]
    )


def _pooled(parts: Sequence[Result], paths: Sequence[Path]) -> Result:
    first = parts[0]
    ledger = Ledger(dict(first.input), Plan(**first.cutoffs))
    origins: dict[tuple[int, int], Path] = {}
    for part, path in zip(parts, paths, strict=True):
        ignored = EFFORT_KEYS - {"trajectory_iterations"} | {"seed", "first_landscape"}
        name = _first_difference(first.input, part.input, ignored) or _first_difference(
            first.cutoffs, part.cutoffs, ("window_bias", "kappa", "notes", "spacing_nm")
        )
        if name:
            raise InputError(f"{name}: differs between {paths[0]} and {path}")
        for sample, tally in tallies_of(part).items():
            if sample in origins:
                raise InputError(
                    f"{origins[sample]} and {path} overlap: both hold landscape {sample[1]} of "
                    f"seed {sample[0]}; give each job its own seed or first_landscape"
                )
            origins[sample], ledger.tallies[sample] = path, tally
    ledger.keys.update(landscape_iterations=len(origins), target_error=None)
    complete = all(part.complete for part in parts)
    return summarise(ledger.keys, ledger.plan, ledger.tallies, ledger.example, complete, Group())
