"""The figure of a result or a sweep."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dkmc_hpc.analysis.figure_style import (
    COLOURS,
    LABELS,
    MARKERS,
    against_inverse_square,
    error_points,
    inverse_square,
    panels,
)
from dkmc_hpc.analysis.quantities import units_of
from dkmc_hpc.analysis.result import Result, has_converged
from dkmc_hpc.processes.registry import estimator_of, report_of
from dkmc_hpc.reports.mobility_figure import table_figure
from dkmc_hpc.reports.mobility_table import mobility_tables
from dkmc_hpc.study import unit_of_key

LONGEST_LABEL = 40
OVER_DECADES = ("carrier_density", "end_time")
# The first of these that every point has gets a panel.
LENGTHS = ("mean_diffusion_length_nm", "diffusion_length_nm")


def figure_of(results: Sequence[Result]) -> Figure:
    started = [result for result in results if result.landscape_count]
    tables = mobility_tables(results)
    if len(started) > 1 and [len(table.results) for table in tables] == [len(results)]:
        return table_figure(tables[0])
    if len(started) > 1:
        return _sweep(started)
    figure = report_of(started[0]).figure()
    if not has_converged(started[0]):
        figure.supxlabel("Not converged: it depends on the window or the supercell", color="red")
    return figure


def _sweep(results: list[Result]) -> Figure:
    swept = list(results[0].swept)
    numeric = [
        name for name in swept if all(isinstance(r.swept[name], int | float) for r in results)
    ]
    counts = {name: len({str(r.swept[name]) for r in results}) for name in swept}
    numeric = [name for name in numeric if counts[name] > 1]
    across = max(numeric or swept, key=counts.__getitem__)
    names = list(dict.fromkeys(estimator_of(r).headline for r in results))
    names += [name for name in LENGTHS if all(name in r.averages for r in results)][:1]
    holders = {name: [r for r in results if name in r.averages] for name in (*names, "enhancement")}
    shown = [name for name, own in holders.items() if len(own) > 1] or names
    tensor = names[0].replace("_cm2", "_tensor_cm2")
    has_directions = all({tensor, "principal_directions"} <= r.averages.keys() for r in results)
    has_directions &= swept == numeric[:1] and len(results) <= len(COLOURS)
    figure, axes = panels(1, len(shown) + has_directions)
    for panel, name in zip(axes, shown, strict=False):
        _sweep_panel(panel, holders[name], name, across, bool(numeric))
    if has_directions:
        polar = figure.add_subplot(1, len(axes), len(axes), projection="polar")
        axes[-1].remove()
        _by_direction(polar, results, tensor, across)
    if (when := report_of(results[0]).when) and "end_time" not in swept:
        figure.suptitle(when[0].upper() + when[1:])
    return figure


def _sweep_panel(axes: Axes, results: list[Result], name: str, across: str, numeric: bool) -> None:
    lines: dict[str, list[Result]] = {}
    short = {key: _labels(key, [r.swept[key] for r in results]) for key in results[0].swept}
    for result in results:
        others = (
            f"{key} = {short[key][str(v)]}" for key, v in result.swept.items() if key != across
        )
        lines.setdefault(", ".join(others), []).append(result)
    is_activated = across == "T" and "_cm2_" in name
    for number, (label, line) in enumerate(lines.items()):
        if numeric:
            line.sort(key=lambda result: result.swept[across])
        x = [r.swept[across] if numeric else short[across][str(r.swept[across])] for r in line]
        error_points(axes, inverse_square(x) if is_activated else x, line, name,
                     label=label if len(lines) > 1 else None, marker=MARKERS[number % len(MARKERS)],
                     linestyle="-" if numeric else "none")  # fmt: skip
    unit = f" ({unit_of_key(across)})" if unit_of_key(across) and numeric else ""
    axes.set_xlabel(LABELS.get(across, across + unit))
    axes.set_ylabel(LABELS.get(name, f"{name} ({units_of(name)})"))
    values = [result.averages[name] for result in results]
    if min(values) > 0 and (is_activated or max(values) > 30 * min(values)):
        axes.set_yscale("log")
    if is_activated:
        against_inverse_square(axes)
    if across in OVER_DECADES and numeric and all(r.swept[across] for r in results):
        axes.set_xscale("log")
    if not numeric:
        axes.margins(0.15)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _by_direction(axes: Axes, results: list[Result], tensor: str, across: str) -> None:
    """In 3D, within the plane of the two largest principal values, and from the largest."""
    principal, angles = results[0].principal_directions, np.linspace(0, 2 * np.pi, 181)
    is_flat = len(principal) == 2
    directions = np.column_stack((np.cos(angles), np.sin(angles))) @ (
        np.eye(2) if is_flat else principal[:2]
    )
    for result in results:
        along = ((directions @ result.averages[tensor]) * directions).sum(axis=1)
        axes.plot(angles, along, label=with_unit(across, result.swept[across]))
    start = "x" if is_flat else "the fastest direction"
    axes.set_title(f"{LABELS[tensor.replace('_tensor', '')]}\nagainst the angle from {start}")
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.set_rlabel_position(90)  # type: ignore[attr-defined]
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))


def with_unit(key: str, value: object) -> str:
    unit = "a site" if key == "carrier_density" else unit_of_key(key)
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return f"{text} {unit}".rstrip() if isinstance(value, float | list) else text


def _labels(key: str, values: list[object]) -> dict[str, str]:
    """By each value's text. Long ones keep the parts that differ, or else are numbered."""
    whole = {str(value): with_unit(key, value) for value in values}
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
