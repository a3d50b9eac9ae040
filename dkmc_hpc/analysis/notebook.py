"""Results as the HTML that a notebook shows."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, Protocol

import numpy as np

from dkmc_hpc.analysis.quantities import TIME, error_name, heading, units_of
from dkmc_hpc.analysis.sweep_labels import SweepLabels, with_place
from dkmc_hpc.analysis.wording import picoseconds, with_error

# A sweep shows the first few values that have error bars, and these before any others.
SWEEP_COLUMNS, LEADING = 4, ("transit_mobility", "drift_mobility", "mobility", "enhancement")


class Shown(Protocol):
    @property
    def averages(self) -> Mapping[str, Any]: ...
    @property
    def input(self) -> Mapping[str, Any]: ...
    @property
    def swept(self) -> Mapping[str, Any]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def provenance(self) -> Mapping[str, Any]: ...


def _labels(results: Sequence[Shown]) -> SweepLabels:
    typed = results[0].provenance.get("typed_sweep", {}) if results else {}
    return SweepLabels([result.swept for result in results], typed)


def result_html(result: Shown) -> str:
    title = f"{result.input['process'].replace('_', ' ')}, method {result.input['method']}"
    rows = [[name, _cell(result, name), _unit(name)] for name in _numbers(result)]
    caption = ", ".join(filter(None, (title, _when(result), _labels([result]).point(result.swept))))
    return _table(caption, ["", "value", "unit"], rows) + _warnings(result.warnings)


def sweep_html(results: Sequence[Shown]) -> str:
    known = dict.fromkeys(name for result in results for name in _numbers(result))
    measured = [n for n in known if any(error_name(n) in result.averages for result in results)]
    names = sorted(measured, key=lambda name: not name.startswith(LEADING))[:SWEEP_COLUMNS]
    if "converged" in known:
        names.append("converged")
    labels = _labels(results)
    rows = [
        [*swept, *(_cell(result, name) for name in names), _when(result)]
        for result, swept in zip(results, labels.rows(), strict=True)
    ]
    warnings = (with_place(*each) for each in labels.said_once([r.warnings for r in results]))
    header = [*labels.header(), *map(heading, names), ""]
    return _table(f"a sweep of {len(results)} points", header, rows) + _warnings(warnings)


def _numbers(result: Shown) -> list[str]:
    names = [n for n, value in result.averages.items() if np.ndim(value) == 0 and "_error" not in n]
    return sorted(names, key=lambda name: not name.startswith(LEADING))


def _when(result: Shown) -> str:
    if isinstance(end_time := result.input["end_time"], str):
        return "in the steady state"
    return f"at {picoseconds(end_time)}" if TIME in result.averages else ""


def _cell(result: Shown, name: str) -> str:
    if name not in result.averages:
        return ""
    if isinstance(result.averages[name], bool):
        return "yes" if result.averages[name] else "no"
    return with_error(result.averages[name], result.averages.get(error_name(name), 0), "±")


def _unit(name: str) -> str:
    return "" if units_of(name) == "1" else units_of(name).replace("^2", "²")


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"<table><caption>{escape(caption)}</caption><thead>{line('th', header)}</thead>"
        f"<tbody>{body}</tbody></table>"
    )


def _warnings(texts: Iterable[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in texts)
