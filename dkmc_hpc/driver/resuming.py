"""Continue a stored run, or join several, if they describe the same physics."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from dkmc_hpc.analysis.enhancement import with_enhancements
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import summarise, tallies_of
from dkmc_hpc.driver.corrections import as_it_began
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.result_file import read_results
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.spec.study import Point, default_keys, plain

# These change how much is sampled, or how fast, but no landscape's row.
EFFORT_KEYS = frozenset({
    "landscape_iterations", "trajectory_iterations", "target_error", "memory_budget",
    "number_of_processes",
})  # fmt: skip
# These fields of a plan change no landscape's sums.
DESCRIPTIVE = frozenset({
    "window_bias", "kappa", "notes", "spacing_nm", "gaussian_width", "thermal_energies", "pooled",
    "material", "files",
})  # fmt: skip


def resolved_keys(point: Point) -> dict[str, Any]:
    keys = {name: plain(value) for name, value in point.keys().items()}
    return keys | {"target_error": point.settings.goal}


def _first_difference(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], ignored: Collection[str]
) -> str | None:
    names = (name for name in {**ours, **theirs} if name not in ignored)
    return next((name for name in names if ours.get(name) != theirs.get(name)), None)


def _stored_keys(stored: Result) -> dict[str, Any]:
    """A key that an earlier release did not know was at its default."""
    return default_keys(stored.input["process"]) | dict(stored.input)


def _pooled_runs(stored: Result, names: Collection[Name]) -> list[list[int]]:
    """The landscapes of a merged result, unless they are just those that one run would have."""
    seed, first = stored.seed, stored.input["first_landscape"]
    end = first + (stored.input["landscape_iterations"] or math.inf)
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
    keys, earlier = resolved_keys(point), _stored_keys(stored)
    if name := _first_difference(keys, earlier, EFFORT_KEYS):
        now, then = ("none" if (v := side.get(name)) is None else v for side in (keys, earlier))
        raise InputError(
            f"{name}: is {now}, but {path} was run with {then}; "
            "restore it to resume, or choose another output"
        )
    plan = as_it_began(point, Plan(**stored.cutoffs))
    tallies = tallies_of(stored)
    plan = dataclasses.replace(plan, pooled=plan.pooled or _pooled_runs(stored, tallies))
    if (keys["landscape_iterations"] or len(tallies)) < len(tallies):
        raise InputError(
            f"landscape_iterations: is {keys['landscape_iterations']}, but {path} already "
            f"holds {len(tallies)} landscapes"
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
    ledger = Ledger(_stored_keys(first), dataclasses.replace(Plan(**first.cutoffs), pooled=[]))
    origins: dict[Name, Path] = {}
    for part, path in zip(parts, paths, strict=True):
        ignored = EFFORT_KEYS - {"trajectory_iterations"} | {"seed", "first_landscape"}
        name = _first_difference(ledger.keys, _stored_keys(part), ignored) or _first_difference(
            _planned(first), _planned(part), DESCRIPTIVE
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
    lowest = min(part.input["first_landscape"] for part in parts if part.seed == first.seed)
    ledger.keys.update(landscape_iterations=len(origins), target_error=None, first_landscape=lowest)
    complete = all(part.complete for part in parts)
    return summarise(ledger.keys, ledger.plan, ledger.tallies, ledger.example, complete, Group())


def _planned(stored: Result) -> dict[str, Any]:
    fields = dataclasses.asdict(Plan(**stored.cutoffs))
    if stored.input.get("morphology") is None and not stored.input.get("coupling_disorder"):
        # Here every release has used the same, though the first did not store it.
        del fields["attempt_coupling"]
    if stored.input["method"] == "kmc" and stored.input.get("morphology") is not None:
        # These tiles follow the bonds, so their size changes no hop.
        del fields["core"], fields["hamiltonian_radius"], fields["window_sites"]
    return fields
