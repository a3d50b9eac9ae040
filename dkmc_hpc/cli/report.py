"""Results as text, JSON and CSV."""

import csv
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.analysis import einstein
from dkmc_hpc.analysis.facts import what_was_read
from dkmc_hpc.analysis.pairs import time_quantiles
from dkmc_hpc.analysis.quantities import TIME, describe, error_name, units_of
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import estimator
from dkmc_hpc.analysis.wording import METHODS, duration, percent, picoseconds, with_error
from dkmc_hpc.model.blend import Outcome

# What a summary shows, where the result has it. Curves are shown at the end time.
LABELS = {
    "drift_mobility_cm2_Vs": "drift mobility",
    "mobility_cm2_Vs": "mobility",
    "diffusion_cm2_s": "diffusion constant",
    "diffusion_tensor_cm2_s": "D along each axis",
    "diffusion_length_nm": "length sqrt(D tau)",
    "msd_nm2": "MSD",
    "energy_meV": "energy",
    "ipr": "IPR",
    "iqe": "yield (IQE)",
    **{
        outcome.name.lower(): outcome.name.lower().replace("_", " ").replace(" ct", " CT")
        for outcome in Outcome
    },
    "initial_energy_meV": "initial energy",
    "initial_ipr": "initial IPR",
    "separated_final_energy_meV": "final energy",
    "separated_final_ipr": "final IPR",
}


def print_json(item: Any) -> None:
    print(json.dumps(item, allow_nan=False))


def print_results(
    results: Sequence[Result], as_json: bool, path: Path | None, notes_shown: bool = False
) -> None:
    print_warnings(results, notes_shown)
    is_sweep = bool(results[0].swept)
    if as_json:
        print_json([result.as_dict() for result in results] if is_sweep else results[0].as_dict())
        return
    print(sweep_table(results) if is_sweep else summary(results[0]))
    if read := what_was_read(result.cutoffs for result in results):
        print("Read from the input:", *(f"  {label:<9} {text}" for label, text in read), sep="\n")
    spent = results[0].provenance
    print(
        f"seed {results[0].seed}; {duration(spent['wall_seconds'])} on {spent['ranks']} "
        f"rank{'s' * (spent['ranks'] > 1)}" + (f"; result in {path}" if path else "")
    )


def print_warnings(results: Sequence[Result], notes_shown: bool = False) -> None:
    everywhere = set.intersection(*(set(result.warnings) for result in results))
    lines = []
    for result in results:
        place = ", ".join(f"{name} = {value}" for name, value in result.swept.items())
        for text in result.warnings:
            if not (notes_shown and text in result.cutoffs["notes"]):
                lines.append(
                    f"warning: {text}" if text in everywhere else f"warning ({place}): {text}"
                )
    for line in dict.fromkeys(lines):
        print(line, file=sys.stderr)


def _cell(result: Result, name: str) -> str:
    if name not in result.averages:
        return "-"
    value, error = result.averages[name], result.averages[error_name(name)]
    if describe(name).axes[:1] == (TIME,):
        value, error = value[-1], error[-1]
    if np.ndim(value) == 2:
        value, error = np.diagonal(value), np.diagonal(error)
    return ", ".join(map(with_error, np.atleast_1d(value), np.atleast_1d(error)))


def _unit(name: str) -> str:
    return "" if units_of(name) == "1" else units_of(name)


def _has_special_axes(result: Result) -> bool:
    keys = result.input
    lists = (keys[name] for name in ("N", "site_spacing", "electronic_coupling"))
    unequal = any(isinstance(values, list) and len(set(values)) > 1 for values in lists)
    return keys["dimension"] > 1 and bool(unequal or keys["morphology"])


def summary(result: Result) -> str:
    keys, plan = result.input, result.cutoffs
    when = f" at {picoseconds(keys['end_time'])}" if TIME in result.averages else ""
    each = "" if keys["method"] == "sptre" else f" x {plan['trajectories']:,} trajectories"
    lines = [
        f"{keys['process'].replace('_', ' ').capitalize()} in {keys['dimension']}D by "
        f"{METHODS[keys['method']]}: {result.landscape_count:,} landscapes{each}"
    ]
    rows = [
        (label + when, f"{_cell(result, name)} {_unit(name)}".rstrip())
        for name, label in LABELS.items()
        if name in result.averages and ("tensor" not in name or _has_special_axes(result))
    ]
    if "window_bias" in result.averages:
        window = f"radius {plan['hamiltonian_radius']:g}, {plan['window_sites']} states"
        rows.insert(1, ("window bias, estimated", f"{percent(result.window_bias)} ({window})"))
    if result.averages.get("iqe"):
        rows.append(("separation times", time_quantiles(result.averages)))
    if plan["fixed_landscape"] and keys["method"] != "sptre":
        rows.append(("error bars", "are the walk's noise on this one landscape"))
    if remark := einstein.remark(keys, plan, result.averages):
        rows.append(("mobility is qD/kT", remark))
    rows += estimator(keys).model_notes(keys)
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join(lines + [f"  {label:<{width}}  {text}" for label, text in rows])


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def sweep_table(results: Sequence[Result]) -> str:
    names = list(dict.fromkeys(estimator(r.input).headline(r.input) for r in results))
    extras = ("diffusion_length_nm", "enhancement")
    names += [name for name in extras if any(name in result.averages for result in results)]
    timed = TIME in results[0].averages
    rows = [[*results[0].swept, *names, "window_bias", "landscapes", *["at"] * timed]]
    for result in results:
        bias = result.averages.get("window_bias")
        rows.append([
            *map(str, result.swept.values()),
            *(_cell(result, name) for name in names),
            "-" if bias is None else percent(bias),
            str(result.landscape_count),
            *[picoseconds(result.input["end_time"])] * timed,
        ])  # fmt: skip
    notes = (
        note for result in results for note in estimator(result.input).model_notes(result.input)
    )
    return "\n".join([aligned(rows), *dict.fromkeys(map(": ".join, notes))])


def print_csv(results: Sequence[Result]) -> None:
    """A row for each point of a sweep; for one point, a row for each sampling time."""
    print_warnings(results)
    first = results[0]
    rows: list[dict[str, Any]]
    if first.swept or TIME not in first.averages:
        rows = [
            dict(result.swept)
            | ({"end_time": result.input["end_time"]} if TIME in result.averages else {})
            | {name: value for name, value in result.averages.items() if np.ndim(value) == 0}
            for result in results
        ]
    else:
        curves = {n: v for n, v in first.averages.items() if describe(n).axes == (TIME,)}
        curves = {TIME: curves.pop(TIME), **curves}
        rows = [dict(zip(curves, row, strict=True)) for row in zip(*curves.values(), strict=True)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(sys.stdout, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
