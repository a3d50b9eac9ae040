"""Results as text: a summary of one point, or a table of a sweep."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dkmc_hpc.analysis.quantities import TIME, error_name, units_of
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.wording import aligned, counted, duration, percent, sweep_point, with_error
from dkmc_hpc.estimation.estimator import Estimator
from dkmc_hpc.processes.process import Report
from dkmc_hpc.processes.registry import describe, estimator_of, report_of
from dkmc_hpc.reports.mobility_table import mobility_tables
from dkmc_hpc.reports.readout import (
    period_bias_in_words,
    sample_in_words,
    scan_in_words,
    what_was_read,
    window_bias_in_words,
    window_in_words,
)
from dkmc_hpc.reports.side_by_side import side_by_side


def as_text(results: Sequence[Result], path: Path | None = None) -> str:
    reports = [report_of(result) for result in results]
    lines = [_sweep_table(reports) if results[0].swept else _summary(reports[0])]
    lines += side_by_side(results)
    lines += [line for table in mobility_tables(results) for line in table.egdm_in_words()]
    if read := what_was_read([report.estimator.plan for report in reports]):
        lines += ["Read from the input:", *read]
    if choices := [text for report in reports for text in report.estimator.plan.choices]:
        lines += ["Chosen for you:", *(f"  {text}" for text in dict.fromkeys(choices))]
    spent = results[0].provenance
    lines.append(
        f"seed {results[0].seed}; {duration(spent['wall_seconds'])} on "
        f"{counted(spent['ranks'], 'rank')}" + (f"; result in {path}" if path else "")
    )
    return "\n".join(lines)


def warning_lines(results: Sequence[Result], notes_shown: bool = False) -> list[str]:
    """Each once, with its place if only some points have it. Plans' notes may have been shown."""
    holders: dict[str, list[Result]] = {}
    for result in results:
        shown = estimator_of(result).plan.notes if notes_shown else []
        for text in (text for text in result.warnings if text not in shown):
            holders.setdefault(text, []).append(result)
    return [
        f"warning ({place}): {text}" if place else f"warning: {text}"
        for text, own in holders.items()
        for place in _places(own, results)
    ]


def _places(own: Sequence[Result], results: Sequence[Result]) -> list[str]:
    """The swept values that these points share, if no other has them all; or else each one's."""

    def have(points: Sequence[Result], name: str) -> list[bool]:
        return [str(point.swept[name]) == str(own[0].swept[name]) for point in points]

    if len(own) == len(results):
        return [""]
    shared = [name for name in own[0].swept if all(have(own, name))]
    if sum(map(all, zip(*(have(results, name) for name in shared), strict=True))) == len(own):
        return [sweep_point({name: own[0].swept[name] for name in shared})]
    return [sweep_point(point.swept) for point in own]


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
    names = list(dict.fromkeys(report.estimator.headline for report in reports))
    extras = (*reports[0].sweep_columns, "enhancement")
    names += [name for name in extras if any(name in r.result.averages for r in reports)]
    timed = ["at"] * any(report.end_time for report in reports)
    periodic = ["period_bias"] * any("period_bias" in r.result.averages for r in reports)
    rows = [[*reports[0].result.swept, *names, "window_bias", *periodic, "converged"]]
    rows[0] += ["landscapes", *timed]
    for report in reports:
        result = report.result
        rows.append([
            *map(str, result.swept.values()),
            *(_cell(result, name) for name in names),
            window_bias_in_words(result) if report.estimator.method.has_windows else "-",
            *(period_bias_in_words(result) for _ in periodic),
            _verdict(result),
            str(result.landscape_count),
            *(report.when.removeprefix("at ").removeprefix("in the ") for _ in timed),
        ])  # fmt: skip
    notes = (note for report in reports for note in report.model_notes())
    return "\n".join([aligned(rows), *dict.fromkeys(map(": ".join, notes))])
