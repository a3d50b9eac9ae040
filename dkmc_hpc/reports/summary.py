"""Results as text: a summary of one point, a table of a sweep, or theories side by side."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dkmc_hpc.inputs.settings import THEORY_KEYS
from dkmc_hpc.processes.process import Report
from dkmc_hpc.processes.registry import describe, estimator_of, report_of
from dkmc_hpc.reports.mobility_table import mobility_tables
from dkmc_hpc.reports.readout import (
    labels_of,
    period_bias_in_words,
    sample_in_words,
    scan_in_words,
    what_was_read,
    window_bias_in_words,
    window_in_words,
)
from dkmc_hpc.results.estimator import Estimator
from dkmc_hpc.results.result import TIME, Result, error_name, has_converged, heading, units_of
from dkmc_hpc.results.sweep_labels import with_place
from dkmc_hpc.wording import aligned, counted, duration, percent, with_error


def as_text(results: Sequence[Result], path: Path | None = None) -> str:
    reports = [report_of(result) for result in results]
    lines = [_sweep_table(reports) if results[0].swept else _summary(reports[0])]
    lines += side_by_side(results)
    lines += [line for table in mobility_tables(results) for line in table.egdm_in_words()]
    if read := what_was_read([report.estimator.plan for report in reports]):
        lines += ["Read from the input:", *read]
    if choices := labels_of(results).said_once([r.estimator.plan.choices for r in reports]):
        lines += ["Chosen for you:", *(f"  {with_place(*each)}" for each in choices)]
    spent = results[0].provenance
    lines.append(
        f"seed {results[0].seed}; {duration(spent['wall_seconds'])} on "
        f"{counted(spent['ranks'], 'rank')}" + (f"; result in {path}" if path else "")
    )
    return "\n".join(lines)


def warning_lines(results: Sequence[Result], notes_shown: bool = False) -> list[str]:
    """Each once, with its place if only some points have it. Plans' notes may have been shown."""
    shown = (estimator_of(result).plan.notes if notes_shown else [] for result in results)
    return labels_of(results).warning_lines([
        [text for text in result.warnings if text not in notes]
        for result, notes in zip(results, shown, strict=True)
    ])  # fmt: skip


def _cell(result: Result, name: str) -> str:
    if name not in result.averages:
        return "-"
    value, error = result.averages[name], result.averages[error_name(name)]
    if describe(name).axes[:1] == (TIME,) and TIME in result.averages:
        value, error = value[-1], error[-1]
    if np.ndim(value) == 2:
        value, error = np.diagonal(value), np.diagonal(error)
    return ", ".join(map(with_error, np.atleast_1d(value), np.atleast_1d(error)))


def _verdict(result: Result) -> str:
    return {True: "yes", False: "no", None: "-"}[result.averages.get("converged")]


def _unit(name: str) -> str:
    return "" if units_of(name) == "1" else units_of(name)


def _summary(report: Report[Estimator]) -> str:
    result, plan, method = report.result, report.estimator.plan, report.estimator.method
    # A merge can join landscapes with different counts.
    fewest = result.landscapes["trajectory_count"].min() if result.complete else plan.trajectories
    counts = " to ".join(f"{count:,}" for count in sorted({fewest, plan.trajectories}))
    each = f" x {counts} trajectories" if method.solver.walks else ""
    if plan.coupling_snapshots:
        each = f" x {plan.coupling_snapshots} snapshots of the couplings"
    title = (
        f"{report.process_in_words.capitalize()} in {plan.dimension}D by "
        f"{method.label}: {counted(result.landscape_count, 'landscape')}{each}"
    )
    rows = [
        (
            f"{label} {report.timeless.get(name, report.when)}".rstrip(),
            f"{_cell(result, name)} {_unit(name)}".rstrip(),
        )
        for name, label in report.labels().items()
        if name in result.averages
    ]
    if "period_bias" in result.averages:
        bias = f"{period_bias_in_words(result)} ({sample_in_words(plan)})"
        rows.insert(1, ("supercell bias, estimated", bias))
    if plan.window_bias is not None and method.has_windows:
        bias = f"{window_bias_in_words(result)} ({window_in_words(plan)})"
        rows.insert(1, ("window bias, estimated", bias))
    if plan.spectra is not None and (width_bias := plan.foreseen.line_width_bias) is not None:
        bias = f"{percent(width_bias)} (a width of {plan.spectra.line_width:.2g} meV)"
        rows.insert(1, ("line width bias, estimated", bias))
    if "converged" in result.averages:
        cause = "line width" if report.estimator.hangs_on_line_width else "window or the supercell"
        why = "" if result.converged else f": it depends on the {cause}"
        rows.insert(1, ("converged", _verdict(result) + why))
    if plan.size_scan and not (plan.material and plan.material.repeat):
        rows.append(("supercells tried", scan_in_words(plan)))
    if plan.fixed_landscape and method.solver.walks:
        rows.append(("error bars", "are the walk's noise on this one landscape"))
    rows += report.remarks() + report.model_notes()
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])


def _sweep_table(reports: Sequence[Report[Estimator]]) -> str:
    """A column in which no point has anything is left out."""
    results = [report.result for report in reports]
    names = [report.estimator.headline for report in reports]
    names += [name for report in reports for name in report.sweep_columns()]
    columns = {
        heading(name): [_cell(result, name) for result in results]
        for name in dict.fromkeys([*names, "enhancement"])
    }
    columns |= {
        "window_bias": [
            window_bias_in_words(report.result) if report.estimator.method.has_windows else "-"
            for report in reports
        ],
        "period_bias": list(map(period_bias_in_words, results)),
        "converged": list(map(_verdict, results)),
        "landscapes": [str(result.landscape_count) for result in results],
        "at": [r.when.removeprefix("at ").removeprefix("in the ") or "-" for r in reports],
    }
    notes = (note for report in reports for note in report.model_notes())
    return "\n".join([labels_of(results).table(columns), *dict.fromkeys(map(": ".join, notes))])


def side_by_side(results: Sequence[Result]) -> list[str]:
    """Each theory's main result, and its ratio to that of the theory with no polaron frame."""
    done = [(result, estimator_of(result)) for result in results if result.landscape_count]
    methods = {estimator.method.label: estimator.method for _, estimator in done}
    if len(methods) < 2:
        return []
    points = [{k: v for k, v in r.swept.items() if k not in THEORY_KEYS} for r, _ in done]
    others = replace(labels_of(results), points=points)
    rows: dict[tuple[str, ...], dict[str, Result]] = {}
    for (result, estimator), place in zip(done, others.rows(), strict=True):
        rows.setdefault(tuple(place), {}).setdefault(estimator.method.label, result)

    def table(title: str, labels: list[str], cell: Callable[[dict[str, Result], str], str]) -> str:
        lines = [
            [*place, *(cell(row, label) if label in row else "-" for label in labels)]
            for place, row in rows.items()
        ]
        return f"{title}\n{aligned([[*others.header(), *labels], *lines])}"

    names = dict.fromkeys(heading(estimator.headline) for _, estimator in done)
    title = f"Side by side, {' or '.join(names)}:"
    found = [table(title, list(methods), lambda row, label: _shown(row[label]))]
    for best in (label for label, each in methods.items() if not each.theory.in_polaron_frame):
        rest = [label for label in methods if label != best]
        found.append(table(f"Over {best}:", rest, partial(_ratio, best)))
    return found


def _headline(result: Result) -> tuple[float, float]:
    name = estimator_of(result).headline
    return result.averages[name], result.averages[error_name(name)]


def _shown(result: Result, scale: float = 1.0, relative_error: float = 0.0) -> str:
    if not has_converged(result):
        return "does not converge"
    value, error = _headline(result)
    return with_error(value / scale, math.hypot(error, value * relative_error) / scale)


def _ratio(best: str, row: dict[str, Result], label: str) -> str:
    """The two errors count as independent."""
    value, error = _headline(row[best]) if best in row else (0, 0)
    return _shown(row[label], value, error / value) if value > 0 else "-"
