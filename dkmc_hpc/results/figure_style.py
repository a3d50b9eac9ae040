"""What all figures share: the look, labels with units, ticks, legends, and curves with errors."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from dkmc_hpc.results.result import Result, error_name, has_converged, units_of, without_unit

FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SCREEN_DPI = 110
MARKERS = "osD^vP*"
NOT_CONVERGED = "not converged"
LABELS = {
    "mobility_cm2_Vs": "Mobility (cm$^2$ V$^{-1}$ s$^{-1}$)",
    "running_mobility_cm2_Vs": "Mobility (cm$^2$ V$^{-1}$ s$^{-1}$)",
    "diffusion_cm2_s": "Diffusion constant (cm$^2$ s$^{-1}$)",
    "running_diffusion_cm2_s": "Diffusion constant (cm$^2$ s$^{-1}$)",
    "drift_mobility_cm2_Vs": "Drift mobility (cm$^2$ V$^{-1}$ s$^{-1}$)",
    "running_drift_mobility_cm2_Vs": "Drift mobility (cm$^2$ V$^{-1}$ s$^{-1}$)",
    "transit_mobility_cm2_Vs": "Transit mobility (cm$^2$ V$^{-1}$ s$^{-1}$)",
    "drift_nm": "Displacement along the field (nm)",
    "msd_nm2": "Mean squared displacement (nm$^2$)",
    "energy_meV": "Energy (meV)",
    "energy_axis_meV": "Energy (meV)",
    "fermi_level_meV": "Fermi level (meV)",
    "dos_per_meV": "Density of states (meV$^{-1}$)",
    "occupied_dos_per_meV": "Occupied states (meV$^{-1}$)",
    "current_per_meV": "Share of the current (meV$^{-1}$)",
    "times_s": "Time (s)",
    "ipr": "Inverse participation ratio",
    "field": "Field (V m$^{-1}$)",
    "mean_diffusion_length_nm": "Diffusion length (nm)",
    "diffusion_length_nm": r"Diffusion length $\sqrt{D\tau}$ (nm)",
    "iqe": "Yield (IQE)",
    "enhancement": "Enhancement over KMC",
    "electronic_coupling": "Coupling $J$ (meV)",
    "disorder": r"Disorder $\sigma$ (meV)",
    "exciton_disorder": r"Disorder $\sigma$ (meV)",
    "marcus_reorganisation_energy": r"Marcus $\lambda$ (meV)",
    "carrier_density": "Carrier density (a site)",
    "T": "Temperature (K)",
}
# The size is that of one panel, which is as wide as a journal's column.
_STYLE: Any = {
    "figure.figsize": (3.4, 2.7),
    "figure.titlesize": 8.5,
    "figure.labelsize": 8.5,
    "font.size": 9,
    "axes.titlesize": 8.5,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 1.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
}
_CORNERS: Any = (
    "upper right",
    "upper left",
    "lower left",
    "lower right",
    "center right",
    "center left",
)
# A pixel that differs from the background by more than this, of 255, is ink. A pale grid is not.
INK = 30
# Below this share of its peak, a distribution cannot be told from zero.
SHOWN_SHARE = 3e-3
# At least so many meV are shown, so that a crystal's one level looks like a line.
NARROWEST_MEV = 150


@contextmanager
def styled(style: Any = None) -> Iterator[None]:
    """A matplotlib `style` goes on top of the package's own."""
    with matplotlib.style.context([_STYLE, style or {}]):
        yield


class StyledFigure(Figure):
    """Keeps its style when it is saved later, and shows itself in a notebook without pyplot."""

    style: Any = None

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled(self.style):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=SCREEN_DPI)


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    width, height = matplotlib.rcParams["figure.figsize"]
    figure = StyledFigure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def projected(axes: Axes, projection: str) -> Axes:
    """A polar or a 3d panel in its place."""
    figure, place = axes.figure, axes.get_subplotspec()
    assert figure is not None and place is not None
    axes.remove()
    found: Axes = figure.add_subplot(place, projection=projection)
    return found


def colour(number: int) -> str:
    cycle = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return str(matplotlib.colors.to_hex(cycle[number % len(cycle)]))


def ink() -> str:
    """Black, unless the style is dark."""
    return str(matplotlib.colors.to_hex(matplotlib.rcParams["text.color"]))


def rendered(figure: Figure, file_format: str, dpi: int | None = None) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=dpi)
    return image.getvalue()


def typeset(text: str) -> str:
    """Of plain text with units such as cm^-3 or V/um."""
    text = re.sub(r"\bu(?=[ms]\b)", "µ", text.replace("$", r"\$"))
    return re.sub(r"\^(-?\d+)", r"$^{\1}$", text)


def name_in_words(name: str) -> str:
    """Of a key or of a result's value, without its unit."""
    if name in LABELS:
        return LABELS[name].split(" (")[0]
    words = without_unit(name).replace("_", " ").replace(" ct ", " CT ")
    return words[:1].upper() + words[1:]


def axis_label(name: str, unit: str | None = None) -> str:
    """The `unit` is that of a result's value, unless it is given."""
    if unit is None and name in LABELS:
        return LABELS[name]
    unit = units_of(name) if unit is None else unit
    return name_in_words(name) + ("" if unit in ("", "1") else f" ({typeset(unit)})")


def band(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **style: Any) -> None:
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)


def show_the_peaks(axes: Axes) -> None:
    """Distributions over energy are shown from zero, and only as far as one of them is not."""
    curves = (np.asarray(line.get_data()) for line in axes.lines)
    shown = np.concatenate([x[y > SHOWN_SHARE * y.max()] for x, y in curves])
    if len(shown):
        margin = max(0.03 * np.ptp(shown), (NARROWEST_MEV - np.ptp(shown)) / 2)
        axes.set(xlim=(shown.min() - margin, shown.max() + margin), ylim=(0, None))


def time_curve(axes: Axes, result: Result, name: str, first: int = 0, **style: Any) -> None:
    times = result.times_s
    shown = np.arange(first, len(times))
    if name.startswith("running") and result.input.get("sampling_times", "even") == "even":
        # After an odd number of steps, the second half starts half a step early, so its slope is
        # higher than those on either side.
        shown = shown[shown % 2 == 0]
    values, errors = result.averages[name], result.averages[error_name(name)]
    band(axes, times[shown] * 1e12, values[shown], errors[shown], **style)
    axes.set(xlabel="Time (ps)", ylabel=axis_label(name))


def error_points(axes: Axes, x: Any, results: list[Result], name: str, **style: Any) -> None:
    values = [result.averages[name] for result in results]
    errors = np.nan_to_num([result.averages.get(error_name(name), 0) for result in results])
    style.setdefault("marker", "o")
    axes.errorbar(x, values, errors, **style)
    unconverged = [k for k, result in enumerate(results) if not has_converged(result)]
    ring(axes, [x[k] for k in unconverged], [values[k] for k in unconverged])


def ring(axes: Axes, x: Any, y: Any) -> None:
    """Mark values that have not converged. The legend names the mark once."""
    if len(x):
        is_named = NOT_CONVERGED in axes.get_legend_handles_labels()[1]
        label = None if is_named else NOT_CONVERGED
        axes.plot(x, y, "o", color="red", markersize=11, fillstyle="none", label=label)


def against_inverse_square(axes: Axes) -> None:
    """For x in units of (1000 K / T)^2, with T on top. Gaussian disorder gives a line there."""

    def converted(function: Any) -> Any:
        return lambda values: function(np.maximum(values, 1e-9))

    scales = converted(lambda x: 1000 / np.sqrt(x)), converted(inverse_square)
    top = axes.secondary_xaxis("top", functions=scales)
    top.set_xlabel(LABELS["T"])
    # The hot end is crowded, so round temperatures are taken from even steps along the axis.
    temperatures = scales[0](np.linspace(axes.dataLim.x0, axes.dataLim.x1, 4))
    step = 10 ** math.floor(math.log10(max(np.abs(np.diff(temperatures)).min(), 1e-3)))
    top.set_xticks(np.unique(np.round(temperatures / step) * step))
    axes.set(xlabel="$(1000$ K$/T)^2$")


def inverse_square(T: Any) -> Any:
    return (1000 / np.asarray(T)) ** 2


def root_of_field(unit: str) -> str:
    """The label of an axis on which the law of Poole and Frenkel is a line."""
    return rf"$\sqrt{{F}}$ ({typeset(unit)})$^{{1/2}}$"


def against_direction(axes: Axes, results: dict[str | None, Result], tensor: str) -> None:
    """By their labels. In 3D, within the plane of the two largest principal values."""
    axes, angles = projected(axes, "polar"), np.linspace(0, 2 * np.pi, 181)
    principal = next(iter(results.values())).principal_directions
    plane, start = principal[:2], "the fastest direction"
    if len(principal) == 2:
        plane, start = np.eye(2), "x"
    directions = np.column_stack((np.cos(angles), np.sin(angles))) @ plane
    for label, result in results.items():
        along = ((directions @ result.averages[tensor]) * directions).sum(axis=1)
        axes.plot(angles, along, label=label)
    axes.set_xlabel(f"{LABELS[tensor.replace('_tensor', '')]}\nagainst the angle from {start}")
    axes.set_xticks(np.arange(4) * np.pi / 2)
    axes.set_ylim(0, None)
    axes.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    axes.yaxis.set_major_formatter(_tick_words(axes.get_ylim()[1] / 3, axes.get_ylim()[1]))
    axes.set_rlabel_position(100)  # type: ignore[attr-defined]


def finish(figure: Figure) -> None:
    """Give logarithmic axes ticks that read well, and each panel with labels its legend.

    The figure grows by its title, and by any legend that finds no room inside.
    """
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                _log_ticks(axis)
    lines = len(figure.get_suptitle().splitlines())
    figure.set_figheight(figure.get_figheight() + lines * matplotlib.rcParams["font.size"] / 60)
    if labelled := [axes for axes in figure.axes if axes.get_legend_handles_labels()[0]]:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = np.asarray(canvas.buffer_rgba())[::-1].astype(int)
        heights = [_place_legend(axes, image) for axes in labelled]
        figure.set_figheight(figure.get_figheight() + max(heights) / figure.dpi)


def _tick_words(low: float, high: float) -> FuncFormatter:
    """One form for a whole axis, with a power of ten only where all its numbers are far from 1."""

    def with_power(value: float, _: Any) -> str:
        digits, power = f"{value:e}".split("e")
        factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
        return f"${factor}10^{{{int(power)}}}$"

    is_plain = low >= 5e-4 and high < 1e5
    return FuncFormatter((lambda value, _: f"{value:g}") if is_plain else with_power)


def _log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_formatter(NullFormatter())
    if high < 1e3 * low:
        axis.set_major_formatter(_tick_words(low, high))
    if math.floor(math.log10(high)) > math.ceil(math.log10(low)):
        return  # It has two whole decades to name.
    if high > 8 * low:
        is_across = axis is axis.axes.xaxis
        axis.set_major_locator(LogLocator(subs=(1, 3) if is_across else (1, 2, 5), numticks=20))
    else:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(NullLocator())


def _place_legend(axes: Axes, image: np.ndarray) -> float:
    """In a corner where the `image` has no ink, or else below. It gives the pixels to add."""
    background = 255 * np.array(matplotlib.colors.to_rgb(axes.get_facecolor()))
    for corner in _CORNERS if axes.name == "rectilinear" else ():
        box = axes.legend(loc=corner).get_window_extent()
        (left, bottom), (right, top) = box.get_points().astype(int)
        is_inside = axes.bbox.containsx(left) and axes.bbox.containsx(right)
        is_clear = (np.abs(image[bottom:top, left:right, :3] - background) <= INK).all()
        if is_inside and is_clear and box.height < axes.bbox.height:
            return 0.0
    figure, count = axes.get_figure(), len(axes.get_legend_handles_labels()[0])
    assert figure is not None
    widest = axes.legend().get_window_extent().width
    below = axes.xaxis.get_tightbbox()
    drop = (axes.bbox.y0 - min(axes.bbox.y0, below.y0 if below else np.inf)) / figure.dpi
    legend = axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans),
        ncols=int(np.clip(1.05 * axes.bbox.width / widest, 1, count)),
    )
    return float(legend.get_window_extent().height)
