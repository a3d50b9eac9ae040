"""The figure of a result, of a sweep, of a table of steady mobilities, or of a fit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import hint_for
from dkmc_hpc.processes.registry import describe, estimator_of, report_of
from dkmc_hpc.reports.landscape_figures import draw_trajectories, with_trajectories
from dkmc_hpc.reports.mobility_table import MobilityTable
from dkmc_hpc.reports.readout import labels_of
from dkmc_hpc.results.figure_style import (
    COLOURS,
    LABELS,
    MARKERS,
    against_direction,
    against_inverse_square,
    axis_label,
    band,
    colour,
    error_points,
    ink,
    inverse_square,
    panels,
    ring,
    root_of_field,
    show_the_peaks,
    time_curve,
    typeset,
)
from dkmc_hpc.results.result import ENERGY, TIME, Result, error_name, has_converged
from dkmc_hpc.results.sweep_labels import SweepLabels

LONGEST_LABEL, MOST_NAMED_BARS = 40, 16
OVER_DECADES = ("carrier_density", "end_time")
# The first of these that every point has gets a panel.
LENGTHS = ("mean_diffusion_length_nm", "diffusion_length_nm")
TRAJECTORIES = "trajectories"

# At most this many temperatures get a panel, evenly chosen.
MOST_PANELS = 5


@dataclass(frozen=True)
class Abscissa:
    """A swept number on an axis. One that `straightens` a mobility is 1/T^2 or the root of F."""

    key: str
    labels: SweepLabels
    straightens: bool

    @property
    def is_curved(self) -> bool:
        return self.straightens and self.key in ("T", "field")

    def of(self, values: Any) -> Floats:
        if self.is_curved and self.key == "T":
            return np.asarray(inverse_square(values))
        scaled = self.labels.scale(self.key)[0] * np.array(values, float)
        return np.copysign(np.sqrt(np.abs(scaled)), scaled) if self.is_curved else scaled

    def label(self, axes: Axes) -> None:
        """Once the data are there."""
        unit = self.labels.scale(self.key)[1]
        if self.is_curved and self.key == "T":
            against_inverse_square(axes)
        else:
            axes.set_xlabel(root_of_field(unit) if self.is_curved else axis_label(self.key, unit))
        if self.key in OVER_DECADES and axes.dataLim.x0 > 0:
            axes.set_xscale("log")


def figure_of(results: list[Result], x: str | None = None, y: str | None = None) -> Figure:
    """Of points that have started. `x` is a swept key, and `y` one of their values."""
    if x is not None and x not in results[0].swept:
        swept = ", ".join(results[0].swept) or "nothing"
        raise InputError(f"x: {x} is not swept; this result sweeps {swept}")
    if y == TRAJECTORIES:
        return _trajectories(results)
    if y is not None and _scale_of(y, results):
        if x is not None:
            raise InputError(f"x: {y} is a curve, which has an axis of its own")
        figure = _curves([result for result in results if y in result.averages], y)
    elif len(results) > 1 or x is not None:
        return _sweep(results, x, y)
    elif y is not None:
        raise InputError(f"y: {y} is one number, and this result is no sweep; `dkmc show` has it")
    else:
        figure = report_of(results[0]).figure()
        if len(results[0].trajectories.get("arrival_s", ())):
            with_trajectories(figure, results[0])
    if not all(map(has_converged, results)):
        figure.supxlabel("Not converged: it depends on the window or the supercell", color="red")
    return figure


def _trajectories(results: list[Result]) -> Figure:
    if len(results) > 1:
        raise InputError("y: trajectories are drawn for one point, and this result is a sweep")
    if not len(results[0].trajectories.get("arrival_s", ())):
        raise InputError("y: this result has no trajectories; run it with saved_trajectories")
    figure, axes = panels(1, 2)
    draw_trajectories(axes, results[0])
    return figure


def _scale_of(name: str, results: list[Result]) -> str | None:
    """The name of a curve's own axis, or None for a number."""
    drawable: dict[str, str | None] = {}
    for result in results:
        for own, value in result.averages.items():
            if np.ndim(value) == 0:
                drawable.setdefault(own, None)
            elif np.ndim(value) == 1 and (scale := describe(own).axes[0]) in result.averages:
                drawable[own] = scale
    known = [own for own, scale in drawable.items() if "_error" not in own and own != scale]
    if name not in known:
        hint = hint_for(name.lower(), {own.lower(): own for own in known})
        raise InputError(f"y: this result has no {name}{hint or '; it has ' + ', '.join(known)}")
    return drawable[name]


def _curves(results: list[Result], name: str) -> Figure:
    """One for each point."""
    figure, (axes,) = panels(1, 1)
    scale, names = describe(name).axes[0], _point_names(results, list(results[0].swept))
    curves = [
        (r, label) for r, label in zip(results, names, strict=True) if np.ndim(r.averages[name])
    ]
    for result, label in curves:
        style = {"label": label if len(results) > 1 else None}
        if scale == TIME and error_name(name) in result.averages:
            time_curve(axes, result, name, 2 * name.startswith("running"), **style)
        else:
            errors = np.nan_to_num(result.averages.get(error_name(name), 0))
            band(axes, result.averages[scale], result.averages[name], errors, **style)
            axes.set(xlabel=axis_label(scale), ylabel=axis_label(name))
    places = np.concatenate([result.averages[scale] for result, _ in curves])
    if scale.endswith("_s") and places.max() > 1e4 * places[places > 0].min():
        axes.set_xscale("log")
    if scale == ENERGY:
        show_the_peaks(axes)
    return figure


def _sweep(results: list[Result], x: str | None, y: str | None) -> Figure:
    swept, report = list(results[0].swept), report_of(results[0])
    numeric = [
        name for name in swept if all(isinstance(r.swept[name], int | float) for r in results)
    ]
    counts = {name: len({str(r.swept[name]) for r in results}) for name in swept}
    numeric = [name for name in numeric if counts[name] > 1 or name == x]
    across = x or max(numeric or swept, key=counts.__getitem__)
    names = list(dict.fromkeys(estimator_of(r).headline for r in results))
    if {"mobility_cm2_Vs", "drift_mobility_cm2_Vs"} == set(names) and report.end_time == "steady":
        names = ["mobility_cm2_Vs"]  # In a field, that is the drift mobility.
    names += [name for name in LENGTHS if all(name in r.averages for r in results)][:1]
    holders = {name: [r for r in results if name in r.averages] for name in (*names, "enhancement")}
    shown = [name for name, own in holders.items() if len(own) > 1] or names
    tensor = names[0].replace("_cm2", "_tensor_cm2")
    has_directions = all({tensor, "principal_directions"} <= r.averages.keys() for r in results)
    has_directions &= swept == numeric[:1] and len(results) <= len(COLOURS) and y is None
    fates = report.fates() if y is None else {}
    shown = shown if y is None else [y]
    figure, axes = panels(1, len(shown) + has_directions + bool(fates))
    for panel, name in zip(axes, shown, strict=False):
        own = [result for result in results if name in result.averages]
        _sweep_panel(panel, own, name, across, across in numeric)
    if has_directions:
        labels = labels_of(results)
        by_label: Any = {typeset(labels.value(across, r.swept[across])): r for r in results}
        against_direction(axes[-1], by_label, tensor)
    if fates:
        _fates(axes[-1], results, fates)
    if report.when and "end_time" not in swept:
        figure.suptitle(report.when[0].upper() + report.when[1:])
    return figure


def _sweep_panel(axes: Axes, results: list[Result], name: str, across: str, numeric: bool) -> None:
    lines: dict[str, list[Result]] = {}
    others, labels = [key for key in results[0].swept if key != across], labels_of(results)
    for result, label in zip(results, _point_names(results, others), strict=True):
        lines.setdefault(label, []).append(result)
    # A crystal's mobility follows a power of T.
    facts = estimator_of(results[0]).plan.material
    is_ordered = facts is not None and not any(facts.disorder_meV) and across == "T"
    abscissa = Abscissa(across, labels, numeric and "_cm2_" in name and not is_ordered)
    words = _short_values(labels, across)
    for number, (label, line) in enumerate(lines.items()):
        if numeric:
            line.sort(key=lambda result: result.swept[across])
        values = [result.swept[across] for result in line]
        x = abscissa.of(values) if numeric else [words[str(value)] for value in values]
        # The colours come round again as soon as the markers would.
        style = {
            "marker": MARKERS[(number + number // len(COLOURS)) % len(MARKERS)],
            "linestyle": "-" if numeric else "none",
        }
        error_points(axes, x, line, name, label=label if len(lines) > 1 else None, **style)
    axes.set_ylabel(axis_label(name))
    values = [result.averages[name] for result in results]
    if min(values) > 0 and (abscissa.is_curved or max(values) > 30 * min(values)):
        axes.set_yscale("log")
    if numeric:
        abscissa.label(axes)
    else:
        axes.set_xlabel(axis_label(across, ""))
        axes.margins(0.15)


def _fates(axes: Axes, results: list[Result], fates: dict[str, str]) -> None:
    """A bar for each point, of the shares that met each fate."""
    places, stacked = np.arange(len(results)), np.zeros(len(results))
    for number, (name, label) in enumerate(fates.items()):
        if (shares := np.array([result.averages[name] for result in results])).any():
            axes.barh(places, shares, left=stacked, color=colour(number), label=label)
            stacked = stacked + shares
    labels, every = labels_of(results), -(-len(results) // MOST_NAMED_BARS)
    words = {key: _short_values(labels, key) for key in labels.keys}
    names = [", ".join(words[key][str(v)] for key, v in r.swept.items()) for r in results]
    axes.set_yticks(places[::every], names[::every])
    axes.set(xlabel="Share of pairs", xlim=(0, 1), ylim=(len(results) - 0.5, -0.5))


def _point_names(results: list[Result], keys: list[str]) -> list[str]:
    words = {key: _short_values(labels_of(results), key) for key in keys}
    return [
        ", ".join(f"{key.replace('_', ' ')} = {words[key][str(r.swept[key])]}" for key in keys)
        for r in results
    ]


def _short_values(labels: SweepLabels, key: str) -> dict[str, str]:
    """By each value's text. Long ones keep the parts that differ, or else are numbered."""
    whole = {str(point[key]): labels.value(key, point[key]) for point in labels.points}
    parts = {text: re.split(r"[;,] |[{}]", text) for text in whole}
    shared = set.intersection(*map(set, parts.values()))
    differing = {
        text: ", ".join(p for p in each if p not in shared) for text, each in parts.items()
    }
    for words in (whole, differing):
        fit = all(0 < len(label) <= LONGEST_LABEL for label in words.values())
        if fit and len(set(words.values())) == len(whole):
            return {text: typeset(label) for text, label in words.items()}
    return {text: f"no. {number}" for number, text in enumerate(whole, start=1)}


def fit_figure(
    rows: Sequence[Mapping[str, Any]], labels: SweepLabels, x: str | None, title: str
) -> Figure:
    """`x`, or the condition with most values, goes across. Each setting of the rest has a line."""
    conditions = labels.keys
    if x is not None and x not in conditions:
        raise InputError(f"x: {x} is no column of the data, which has {', '.join(conditions)}")
    across = x or max(conditions, key=lambda name: len({row[name] for row in rows}))
    lines: dict[str, list[Mapping[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: [row[name] or 0 for name in conditions]):
        others = (labels.value(name, row[name]) for name in conditions if name != across)
        lines.setdefault(typeset(", ".join(others)), []).append(row)
    figure, (values, residuals) = panels(1, 2)
    abscissa = Abscissa(across, labels, straightens=True)
    for number, (label, line) in enumerate(lines.items()):
        column = {name: np.array([row[name] or 0 for row in line]) for name in line[0]}
        places, own = abscissa.of(column[across]), colour(number)
        style: Any = {"color": own, "marker": MARKERS[number % len(MARKERS)], "ls": "none"}
        measured, model = column["measured_cm2_Vs"], column["model_cm2_Vs"]
        errors, model_errors = column["measured_error_cm2_Vs"], column["model_error_cm2_Vs"]
        has_errors = errors.any()
        values.errorbar(
            places, measured, errors if has_errors else None, label=label or "measured", **style
        )
        band(values, places, model, model_errors, color=own)
        misses, spread = 100 * (measured / model - 1), 100 * model_errors / model
        residuals.errorbar(places, misses, 100 * errors / model if has_errors else None, **style)
        residuals.fill_between(places, -spread, spread, color=own, alpha=0.25, linewidth=0)
        ring(values, places[column["converged"] == 0], model[column["converged"] == 0])
    values.plot([], [], color=own if len(lines) == 1 else ink(), label="model")
    values.set(yscale="log", ylabel=LABELS["mobility_cm2_Vs"])
    residuals.set_ylabel("Residual (%)")
    residuals.axhline(0, color="0.6", linewidth=0.8)
    for panel in (values, residuals):
        abscissa.label(panel)
    figure.suptitle(f"{title}\nBands are the model's standard error", wrap=True)
    return figure


def table_figure(table: MobilityTable) -> Figure:
    temperatures, densities, fields = table.axes
    chosen = np.unique(np.linspace(0, len(temperatures) - 1, MOST_PANELS).round().astype(int))
    rows = chosen.tolist() if len(fields) > 1 else []
    by_density = int(np.count_nonzero(densities)) > 1 or not rows
    count = len(rows) + by_density
    figure, axes = panels(math.ceil(count / 2), min(count, 2))
    for panel, row in zip(axes, rows, strict=False):
        _against_field(panel, table, row)
    if by_density:
        _against_density(axes[count - 1], table)
    for panel in axes[:count]:
        panel.set(
            ylabel=LABELS["mobility_cm2_Vs"],
            yscale="log" if np.any(table.values() > 0) else "linear",
        )
    for panel in axes[1 : len(rows)]:
        panel.sharey(axes[0])
        panel.autoscale()
    for panel in axes[count:]:
        panel.remove()
    fit, is_done = table.egdm, all(result.complete for result in table.results)
    figure.suptitle(
        f"Steady mobility{'' if is_done else ' (unfinished)'}. Bars are one standard error"
        + (
            f"\nDashes: fitted EGDM, off by up to a factor of {np.exp(fit.worst_residual):.2f}"
            if fit
            else ""
        )
        + (
            "\nRinged points have not converged"
            if not all(map(has_converged, table.results))
            else ""
        )
    )
    return figure


def _series(
    panel: Axes, table: MobilityTable, x: Floats, where: tuple[Any, ...], number: int, label: str
) -> str:
    values, errors = (table.values(f"mobility{each}_cm2_Vs")[where] for each in ("", "_error"))
    own, marker = colour(number), MARKERS[number % len(MARKERS)]
    line = "none" if table.egdm else "-"
    errors = np.nan_to_num(errors)
    panel.errorbar(x, values, errors, color=own, marker=marker, linestyle=line, label=label)
    unconverged = ~table.converged[where] & np.isfinite(values)
    ring(panel, x[unconverged], values[unconverged])
    return own


def _fitted(
    panel: Axes, table: MobilityTable, x: Floats, own: str, *conditions: Floats | float
) -> None:
    if table.egdm is not None:
        T, density, field = map(np.asarray, conditions)
        logs = table.egdm.model.log_mobility(T, density / table.site_volume_nm3, field)
        panel.plot(x, np.exp(logs), "--", color=own, linewidth=0.9)


def _against_field(panel: Axes, table: MobilityTable, row: int) -> None:
    (temperatures, densities, fields), labels = table.axes, labels_of(table.results)
    grid, x = np.linspace(*np.sqrt(fields[[0, -1]])) ** 2, Abscissa("field", labels, True)
    for column, density in enumerate(densities.tolist()):
        label = typeset(labels.value("carrier_density", density)) if density else "dilute"
        is_named = row == len(temperatures) - 1
        own = _series(panel, table, x.of(fields), (row, column), column, label if is_named else "")
        _fitted(panel, table, x.of(grid), own, temperatures[row], density, grid)
    x.label(panel)
    panel.set_title(f"{temperatures[row]:g} K")


def _against_density(panel: Axes, table: MobilityTable) -> None:
    (temperatures, densities, fields), labels = table.axes, labels_of(table.results)
    if not (filled := densities > 0).any():
        return
    grid, x = np.geomspace(*densities[filled][[0, -1]]), Abscissa("carrier_density", labels, True)
    for row, T in enumerate(temperatures):
        own = _series(panel, table, x.of(densities[filled]), (row, filled, 0), row, f"{T:g} K")
        _fitted(panel, table, x.of(grid), own, T, grid, fields[0])
    x.label(panel)
    for row in range(0 if filled[0] else len(temperatures)):
        panel.axhline(table.values()[row, 0, 0], color=colour(row), linestyle=":", linewidth=0.9)
    field = typeset(labels.value("field", float(fields[0]))) if fields[0] else "Zero field"
    panel.set_title(field if filled[0] else f"{field}; dots are the dilute limit")
