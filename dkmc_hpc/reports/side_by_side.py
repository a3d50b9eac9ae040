"""A sweep over theories, with a column for each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from dkmc_hpc.analysis.quantities import error_name, heading
from dkmc_hpc.analysis.result import Result, has_converged
from dkmc_hpc.analysis.wording import aligned, with_error
from dkmc_hpc.processes.registry import estimator_of
from dkmc_hpc.reports.readout import labels_of
from dkmc_hpc.spec.settings import THEORY_KEYS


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
