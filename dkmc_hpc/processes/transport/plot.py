"""The figure of a transport result: four curves against time."""

from typing import Any

from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import LABELS, panels, time_curve
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.wording import picoseconds, with_error
from dkmc_hpc.processes.process import Report


def transport_figure(report: Report[Any]) -> Figure:
    result, estimator = report.result, report.estimator
    figure, axes = panels(2, 2)
    headline = estimator.headline
    telling = "drift_nm" if "drift_nm" in result.averages else f"running_{headline}"
    for panel, name in zip(axes, ("msd_nm2", telling, "energy_meV", "ipr"), strict=True):
        time_curve(panel, result, name, first=2 * name.startswith("running"))
    if telling.startswith("running") and (result.averages[telling][2:] > 0).all():
        axes[1].set(xscale="log", yscale="log")
    label, unit = LABELS[headline].split(" (")
    value = with_error(result.averages[headline], result.averages[error_name(headline)], "±")
    figure.suptitle(
        f"{estimator.plan.dimension}D {estimator.method.label}. {label} at "
        f"{picoseconds(estimator.settings.end_time)}: {value} {unit[:-1]}"
        f"{'' if result.complete else ' (unfinished)'}\n"
        f"Bands are one standard error over {result.landscape_count:,} landscapes"
        + "".join(f"; {name} {note}" for name, note in report.model_notes())
    )
    return figure
