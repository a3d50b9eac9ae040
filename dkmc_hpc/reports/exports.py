"""Results as JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmc_hpc.analysis.quantities import TIME
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.processes.registry import describe, report_of


def json_text(item: Any) -> str:
    return json.dumps(item, allow_nan=False)


def as_json(results: Sequence[Result]) -> str:
    """An object for one point, and a list of them for a sweep."""
    points = [result.as_dict() for result in results]
    return json_text(points if results[0].swept else points[0])


def as_csv(results: Sequence[Result]) -> str:
    """A row for each point of a sweep; for one point, a row for each sampling time."""
    first = results[0]
    if first.swept or TIME not in first.averages:
        rows = [point_row(result) for result in results]
    else:
        curves = {n: v for n, v in first.averages.items() if describe(n).axes == (TIME,)}
        curves = {TIME: curves.pop(TIME), **curves}
        rows = [dict(zip(curves, row, strict=True)) for row in zip(*curves.values(), strict=True)]
        verdict = {"converged": first.converged} if "converged" in first.averages else {}
        rows = [row | verdict for row in rows]
    return csv_text(rows)


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    text, names = io.StringIO(), list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def point_row(result: Result) -> dict[str, Any]:
    row = dict(result.swept)
    if end_time := report_of(result).end_time:
        row["end_time"] = end_time
    return row | {name: value for name, value in result.averages.items() if np.ndim(value) == 0}


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
