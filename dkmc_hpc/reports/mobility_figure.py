"""A table of steady mobilities: against the density, and against the field at each temperature."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import LABELS, MARKERS, colour, panels, ring, typeset
from dkmc_hpc.analysis.result import has_converged
from dkmc_hpc.arrays import Floats
from dkmc_hpc.reports.figures import Abscissa
from dkmc_hpc.reports.mobility_table import MobilityTable
from dkmc_hpc.reports.readout import labels_of

# At most this many temperatures get a panel, evenly chosen.
MOST_PANELS = 5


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
