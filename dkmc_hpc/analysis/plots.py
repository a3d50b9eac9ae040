"""The figure of a result or a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import LABELS, MARKERS, band, error_points, panels, time_curve
from dkmc_hpc.analysis.quantities import error_name, units_of
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import estimator
from dkmc_hpc.analysis.wording import METHODS, picoseconds, with_error
from dkmc_hpc.model.blend import Outcome
from dkmc_hpc.spec.study import unit_of_key


def figure_of(results: Sequence[Result]) -> Figure:
    started = [result for result in results if result.landscape_count]
    if len(started) > 1:
        return _sweep(started)
    return _pair(started[0]) if "iqe" in started[0].averages else _transport(started[0])


def _pair(result: Result) -> Figure:
    figure, (fates, times) = panels(1, 2)
    names = ["iqe", *(o.name.lower() for o in Outcome if o.name.lower() in result.averages)]
    fates.barh(
        [
            name.replace("iqe", "all separation").replace("_ct", " CT").replace("_", " ")
            for name in names
        ],
        [result.averages[name] for name in names],
        xerr=np.nan_to_num([result.averages[error_name(name)] for name in names]),
    )
    fates.invert_yaxis()
    fates.set_xlabel("Share of pairs")
    curve = result.yield_by_time
    rising = np.flatnonzero(np.diff(curve)) if curve[-1] else np.arange(len(curve))
    shown = slice(rising[0], rising[-1] + 6)
    band(
        times,
        result.separation_times_s[shown] * 1e12,
        curve[shown],
        result.yield_by_time_error[shown],
    )
    times.set(xscale="log", xlabel="Time (ps)", ylabel="Share separated by then")
    figure.suptitle(
        f"{result.input['dimension']}D {METHODS[result.input['method']]} "
        f"{result.input['process'].replace('_', ' ')}. "
        f"Yield {with_error(result.iqe, result.iqe_error, '±')} "
        f"over {result.landscape_count:,} landscapes{'' if result.complete else ' (unfinished)'}"
    )
    return figure


def _transport(result: Result) -> Figure:
    figure, axes = panels(2, 2)
    headline = estimator(result.input).headline(result.input)
    curves = ("msd_nm2", estimator(result.input).telling_curve(result.input), "energy_meV", "ipr")
    for panel, name in zip(axes, curves, strict=True):
        time_curve(panel, result, name, first=2 * name.startswith("running"))
    if curves[1].startswith("running") and (result.averages[curves[1]][2:] > 0).all():
        axes[1].set(xscale="log", yscale="log")
    label, unit = LABELS[headline].split(" (")
    value = with_error(result.averages[headline], result.averages[error_name(headline)], "±")
    figure.suptitle(
        f"{result.input['dimension']}D {METHODS[result.input['method']]}. {label} at "
        f"{picoseconds(result.input['end_time'])}: {value} {unit[:-1]}"
        f"{'' if result.complete else ' (unfinished)'}\n"
        f"Bands are one standard error over {result.landscape_count:,} landscapes"
        + "".join(f"; {k} {v}" for k, v in estimator(result.input).model_notes(result.input))
    )
    return figure


def _sweep(results: list[Result]) -> Figure:
    swept = list(results[0].swept)
    numeric = [
        name for name in swept if all(isinstance(r.swept[name], int | float) for r in results)
    ]
    across = max(numeric or swept, key=lambda name: len({str(r.swept[name]) for r in results}))
    names = list(dict.fromkeys(estimator(r.input).headline(r.input) for r in results))
    names += ["enhancement"] * any("enhancement" in result.averages for result in results)
    figure, axes = panels(1, len(names))
    for panel, name in zip(axes, names, strict=True):
        _sweep_panel(panel, [r for r in results if name in r.averages], name, across, bool(numeric))
    if "times_s" in results[0].averages and "end_time" not in swept:
        figure.suptitle(f"At {picoseconds(results[0].input['end_time'])}")
    return figure


def _sweep_panel(axes: Axes, results: list[Result], name: str, across: str, numeric: bool) -> None:
    lines: dict[str, list[Result]] = {}
    for result in results:
        others = (
            f"{key} = {_short(value)}" for key, value in result.swept.items() if key != across
        )
        lines.setdefault(", ".join(others), []).append(result)
    for number, (label, line) in enumerate(lines.items()):
        if numeric:
            line.sort(key=lambda result: result.swept[across])
        x = [r.swept[across] if numeric else _short(r.swept[across]) for r in line]
        error_points(axes, x, line, name, label=label, marker=MARKERS[number % len(MARKERS)],
                     linestyle="-" if numeric else "none")  # fmt: skip
    unit = f" ({unit_of_key(across)})" if unit_of_key(across) else ""
    axes.set_xlabel(LABELS.get(across, across + unit))
    axes.set_ylabel(LABELS.get(name, f"{name} ({units_of(name)})"))
    values = [result.averages[name] for result in results]
    if min(values) > 0 and max(values) > 30 * min(values):
        axes.set_yscale("log")
    if len(lines) > 1:
        axes.legend()


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)[:40]
