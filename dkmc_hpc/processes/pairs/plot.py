"""The figure of a pair's result: its fates, and its separation against time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import band, panels
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.wording import counted, with_error
from dkmc_hpc.processes.process import Report


def pair_figure(report: Report[Any]) -> Figure:
    result, estimator = report.result, report.estimator
    figure, (fates, times) = panels(1, 2)
    labels = {"iqe": "all separation"} | report.fates()
    fates.barh(
        list(labels.values()),
        [result.averages[name] for name in labels],
        xerr=np.nan_to_num([result.averages[error_name(name)] for name in labels]),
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
        f"{estimator.plan.dimension}D {estimator.method.label} {report.process_in_words}. "
        f"Yield {with_error(result.iqe, result.iqe_error, '±')} "
        f"over {counted(result.landscape_count, 'landscape')}"
        f"{'' if result.complete else ' (unfinished)'}"
    )
    return figure
