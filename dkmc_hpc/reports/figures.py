"""The figure of a result or a sweep."""

import re
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import LABELS, MARKERS, error_points, panels
from dkmc_hpc.analysis.quantities import units_of
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.processes.registry import estimator_of, report_of
from dkmc_hpc.reports.mobility_figure import table_figure
from dkmc_hpc.reports.mobility_table import mobility_tables
from dkmc_hpc.study import unit_of_key

LONGEST_LABEL = 40


def figure_of(results: Sequence[Result]) -> Figure:
    started = [result for result in results if result.landscape_count]
    tables = mobility_tables(results)
    if len(started) > 1 and [len(table.results) for table in tables] == [len(results)]:
        return table_figure(tables[0])
    return _sweep(started) if len(started) > 1 else report_of(started[0]).figure()


def _sweep(results: list[Result]) -> Figure:
    swept = list(results[0].swept)
    numeric = [
        name for name in swept if all(isinstance(r.swept[name], int | float) for r in results)
    ]
    across = max(numeric or swept, key=lambda name: len({str(r.swept[name]) for r in results}))
    names = list(dict.fromkeys(estimator_of(r).headline for r in results))
    names += ["enhancement"] * any("enhancement" in result.averages for result in results)
    figure, axes = panels(1, len(names))
    for panel, name in zip(axes, names, strict=True):
        _sweep_panel(panel, [r for r in results if name in r.averages], name, across, bool(numeric))
    if (when := report_of(results[0]).when) and "end_time" not in swept:
        figure.suptitle(when[0].upper() + when[1:])
    if count := sum(not result.averages.get("converged", True) for result in results):
        figure.suptitle(
            f"{count} of {len(results)} points have not converged, and are lower bounds"
        )
    return figure


def _sweep_panel(axes: Axes, results: list[Result], name: str, across: str, numeric: bool) -> None:
    lines: dict[str, list[Result]] = {}
    short = {key: _labels([r.swept[key] for r in results]) for key in results[0].swept}
    for result in results:
        others = (
            f"{key} = {short[key][str(v)]}" for key, v in result.swept.items() if key != across
        )
        lines.setdefault(", ".join(others), []).append(result)
    for number, (label, line) in enumerate(lines.items()):
        if numeric:
            line.sort(key=lambda result: result.swept[across])
        x = [r.swept[across] if numeric else short[across][str(r.swept[across])] for r in line]
        error_points(axes, x, line, name, label=label, marker=MARKERS[number % len(MARKERS)],
                     linestyle="-" if numeric else "none")  # fmt: skip
    unit = f" ({unit_of_key(across)})" if unit_of_key(across) else ""
    axes.set_xlabel(LABELS.get(across, across + unit))
    axes.set_ylabel(LABELS.get(name, f"{name} ({units_of(name)})"))
    values = [result.averages[name] for result in results]
    if min(values) > 0 and max(values) > 30 * min(values):
        axes.set_yscale("log")
    if across == "carrier_density" and numeric and all(r.swept[across] for r in results):
        axes.set_xscale("log")
    if len(lines) > 1:
        axes.legend()


def _labels(values: list[object]) -> dict[str, str]:
    """By each value's text. Long ones keep the parts that differ, or else are numbered."""
    whole = {str(v): f"{v:g}" if isinstance(v, float) else str(v) for v in values}
    parts = {text: re.split(r"[;,] |[{}]", text) for text in whole}
    shared = set.intersection(*map(set, parts.values()))
    differing = {
        text: ", ".join(p for p in each if p not in shared) for text, each in parts.items()
    }
    for labels in (whole, differing):
        fit = all(0 < len(label) <= LONGEST_LABEL for label in labels.values())
        if fit and len(set(labels.values())) == len(whole):
            return labels
    return {text: f"no. {number}" for number, text in enumerate(whole, start=1)}
