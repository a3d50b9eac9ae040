"""The figure of a result or a sweep."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import (
    COLOURS,
    MARKERS,
    against_direction,
    against_inverse_square,
    axis_label,
    band,
    colour,
    error_points,
    inverse_square,
    panels,
    root_of_field,
    show_the_peaks,
    time_curve,
    typeset,
)
from dkmc_hpc.analysis.quantities import ENERGY, TIME, error_name
from dkmc_hpc.analysis.result import Result, has_converged
from dkmc_hpc.analysis.sweep_labels import SweepLabels
from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.processes.registry import describe, estimator_of, report_of
from dkmc_hpc.reports.path_figures import draw_trajectories, with_trajectories
from dkmc_hpc.reports.readout import labels_of
from dkmc_hpc.spec.hints import hint_for

LONGEST_LABEL, MOST_NAMED_BARS = 40, 16
OVER_DECADES = ("carrier_density", "end_time")
# The first of these that every point has gets a panel.
LENGTHS = ("mean_diffusion_length_nm", "diffusion_length_nm")
TRAJECTORIES = "trajectories"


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
