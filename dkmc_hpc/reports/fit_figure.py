"""A fit: the measurements beside the model, and their residuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import LABELS, MARKERS, band, colour, ink, panels, ring, typeset
from dkmc_hpc.analysis.sweep_labels import SweepLabels
from dkmc_hpc.errors import InputError
from dkmc_hpc.reports.figures import Abscissa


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
