"""The photocurrent of a time of flight, on linear and on logarithmic axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import band, ink, panels
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.wording import counted, picoseconds, with_error
from dkmc_hpc.processes.flight.kink import Kink
from dkmc_hpc.units import NM_PER_M

# The curve is drawn from the first share of the transit time, until the second share has arrived.
FIRST_SHARE, LAST_SHARE = 3e-3, 0.995
# The linear panel ends at this many transit times.
LINEAR_SPAN = 3.5


def flight_figure(result: Result, method: str) -> Figure:
    figure, (linear, logarithmic) = panels(1, 2)
    times, current, errors = result.times_s, result.current, np.nan_to_num(result.current_error)
    transit = result.averages.get("kink_time_s", result.averages.get("transit_time_s", times[-1]))
    shown = (times >= FIRST_SHARE * transit) & (result.arrived_fraction <= LAST_SHARE)
    shown |= np.roll(shown, 1)
    number, unit = picoseconds(transit).split()
    size = 10 ** round(np.log10(transit / float(number)))
    for panel in (linear, logarithmic):
        band(panel, times[shown] / size, current[shown] * size, errors[shown] * size)
        unit = unit.replace("us", "µs")
        panel.set(xlabel=f"Time ({unit})", ylabel=f"Current / charge (1/{unit})")
    plateau = np.abs(current[times >= transit / 10][:10]).mean() * size
    linear.set(xlim=(0, LINEAR_SPAN * transit / size), ylim=(0, 1.6 * plateau or None))
    if len(positive := current[shown][current[shown] > 0] * size):
        logarithmic.set(xscale="log", yscale="log", ylim=(positive.min() / 2, positive.max() * 2))
    if (kink := Kink.of(times, current, result.arrived_fraction)) is not None:
        _lines(logarithmic, kink, current, size)
        linear.axvline(transit / size, color="0.4", linestyle=":", label="kink")
    mobility = with_error(result.transit_mobility_cm2_Vs, result.transit_mobility_error_cm2_Vs, "±")
    figure.suptitle(
        f"{method}, {result.input['film_thickness'] * NM_PER_M:g} nm at "
        f"{np.abs(result.input['field']).max():.3g} V/m. Mean of $L/Ft$: {mobility} "
        f"cm$^2$ V$^{{-1}}$ s$^{{-1}}${'' if result.complete else ' (unfinished)'}\n"
        f"Bands are one standard error over {counted(result.landscape_count, 'landscape')}"
    )
    return figure


def _lines(panel: Axes, kink: Kink, current: np.ndarray, size: float) -> None:
    time = float(kink.time(current))
    spans = (kink.times[kink.early[0][0]], 1.6 * time), (time / 1.15, kink.times[kink.late[-1][-1]])
    for (slope, height), span in zip(kink.lines(current), np.array(spans), strict=True):
        line = np.exp(height + slope * np.log(span)) * size
        panel.plot(span / size, line, "--", linewidth=1, label=f"slope {slope:.2f}")
    panel.plot(
        [time / size],
        [np.exp(height + slope * np.log(time)) * size],
        "o",
        color=ink(),
        label="kink",
    )
