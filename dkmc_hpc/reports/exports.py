"""Results as JSON and CSV, and steady mobilities in the forms that device simulators take."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.processes.registry import describe, report_of
from dkmc_hpc.reports.mobility_table import (
    POOR_FIT,
    MobilityTable,
    fit_poole_frenkel,
    mobility_tables,
)
from dkmc_hpc.results.result import TIME, Result
from dkmc_hpc.units import M_PER_CM, NM_PER_M

_UNCONVERGED = "** Not converged: these mobilities depend on the supercell\n"
_NEEDS = "needs a sweep of carrier_density or field, in one direction, with end_time: steady"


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


def as_egdm(results: Sequence[Result]) -> str:
    """JSON: an object, or a list of them if further keys were swept."""
    tables = mobility_tables(results)
    fits = [{**table.others, **fit} for table in tables if (fit := table.egdm_values())]
    if not fits:
        raise InputError(f"egdm: {_NEEDS}, in 3D, and more points than parameters")
    return json_text(fits if tables[0].others else fits[0])


def as_simsalabim(results: Sequence[Result]) -> str:
    """Lines for a layer's parameter file in SIMsalabim 5, for each temperature and density.

    Its mobility is mu exp(gamma sqrt(F)) in SI units, and a star begins a comment.
    """
    blocks = [block for table in mobility_tables(results) for block in _layer_blocks(table)]
    if not blocks:
        raise InputError(f"simsalabim: {_NEEDS}")
    return "\n".join(blocks)


def _layer_blocks(table: MobilityTable) -> list[str]:
    (temperatures, densities, fields), mobility = table.axes, table.values() * M_PER_CM**2
    kind, blocks = "n" if table.results[0].input.get("carrier") == "electron" else "p", []
    for row, column in np.ndindex(mobility.shape[:2]):
        if not (known := mobility[row, column] > 0).any():
            continue
        used = fields[known]
        at_rest, gamma, worst = fit_poole_frenkel(used, mobility[row, column, known])
        count = densities[column] / table.site_volume_nm3 * NM_PER_M**3
        title = f"T = {temperatures[row]:g} K, {f'{count:.3g} m^-3' if count else 'dilute'}"
        span = " to ".join(dict.fromkeys(f"{each:g}" for each in (used[0], used[-1])))
        quality = (
            f"; the fit is off by up to a factor of {np.exp(worst):.3g}" if len(used) > 2 else ""
        )
        mark = "" if table.converged[row, column, known].all() else _UNCONVERGED
        blocks.append(
            f"** {title}{' '.join(table.label.split())}\n"
            f"** From {span} V/m{quality}{(', which is poor' if worst > POOR_FIT else '')}\n"
            f"{mark}"
            f"mu_{kind} = {at_rest:.4E} * m^2/Vs\n"
            f"mob{kind}Dep = {int(len(used) > 1)} * 1 uses gamma_{kind}\n"
            f"gamma_{kind} = {gamma:.4E} * (m/V)^0.5\n"
        )
    return blocks
