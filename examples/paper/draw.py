"""The figures of make_figures.py."""

import sys

import numpy as np

from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.reports.landscape_figures import states_figure
from dkmc_hpc.reports.summary import warning_lines
from dkmc_hpc.results.figure_style import (
    COLOURS,
    LABELS,
    MARKERS,
    error_points,
    finish,
    panels,
    rendered,
    styled,
    time_curve,
)
from dkmc_hpc.results.state_survey import delocalisation

J, MOBILITY = "electronic_coupling", "mobility_cm2_Vs"
AT_END = LABELS[MOBILITY].replace(" (", " at 100 ps (")
L_DELOC = r"$l_\mathrm{deloc}$ (spacings)"


def chosen(results, **keys):
    return [r for r in results if all(r.input[name] == value for name, value in keys.items())]


def values(results, name):
    return sorted({result.input[name] for result in results})


def against(axes, across, results, name, number, **style):
    style = {"color": COLOURS[number], "marker": MARKERS[number]} | style
    error_points(axes, [result.input[across] for result in results], results, name, **style)
    axes.set_xlabel(LABELS[across])


def lengths(axes, across, surveys, number, **style):
    found = [delocalisation(frames["polaron"]) for _, frames in surveys]
    axes.errorbar(
        [getattr(material, across) for material, _ in surveys],
        [item["l_deloc"] for item in found],
        [item["l_deloc_error"] for item in found],
        color=COLOURS[number],
        marker=MARKERS[number],
        **style,
    )
    axes.set(xlabel=LABELS[across], ylabel=L_DELOC)


def accuracy(results, _):
    figure, (axes,) = panels(1, 1)
    exact = chosen(results["methods_1d"], method="sptre")
    against(axes, J, exact, MOBILITY, 6, label="sPTRE", marker="o")
    for number, level in enumerate(values(results["accuracy_1d"], "accuracy")):
        line = chosen(results["accuracy_1d"], accuracy=level)
        against(axes, J, line, MOBILITY, number, label=f"dKMC, paper's cutoffs, $a$ = {level:g}")
    axes.set(ylabel=AT_END, ylim=(0, None))
    axes.legend()
    return figure


def cutoffs(results, _):
    figure, (axes,) = panels(1, 1)
    exact = chosen(results["methods_1d"], method="sptre")
    lines = {
        "Converged (the default)": chosen(results["methods_1d"], method="dkmc"),
        "Paper's cutoffs": chosen(results["accuracy_1d"], accuracy=0.99),
    }
    for number, (label, line) in enumerate(lines.items()):
        ratios = [
            paired_ratio(ours.landscapes[MOBILITY], theirs.landscapes[MOBILITY])
            for ours, theirs in zip(line, exact, strict=True)
        ]
        axes.errorbar(values(line, J), *np.transpose(ratios), marker=MARKERS[number], label=label)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(xlabel=LABELS[J], ylabel="Mobility at 100 ps over sPTRE's", ylim=(0, None))
    axes.legend(title="1D, accuracy 0.99", loc="lower left")
    return figure


def enhancement_in_time(results, _):
    figure, (axes,) = panels(1, 1)
    for result in chosen(results["time_1d"], method="dkmc"):
        time_curve(axes, result, "running_enhancement", 2, label=f"$J$ = {result.input[J]:g} meV")
    axes.set(xscale="log", ylabel=LABELS["enhancement"])
    axes.legend(title="1D")
    return figure


def dimensions(results, states):
    figure, (sizes, mobilities, gains) = panels(1, 3)
    for number, d in enumerate((1, 2, 3)):
        surveys = [pair for pair in states["dimensions"] if pair[0].dimension == d]
        lengths(sizes, J, surveys, number, label=f"{d}D")
        full, localised = (
            chosen(results["dimensions"], dimension=d, method=m) for m in ("dkmc", "kmc")
        )
        against(mobilities, J, full, MOBILITY, number, label=f"{d}D dKMC")
        against(
            mobilities,
            J,
            localised,
            MOBILITY,
            number,
            label=f"{d}D KMC",
            linestyle=":",
            mfc="white",
        )
        against(gains, J, full, "enhancement", number, label=f"{d}D")
    mobilities.set(ylabel=AT_END, yscale="log")
    gains.set_ylabel(LABELS["enhancement"] + " at 100 ps")
    sizes.legend()
    mobilities.legend(ncols=2, loc="lower right")
    gains.legend()
    return figure


def theories(results, _):
    figure, by_dimension = panels(1, 3)
    names = {"green": "Green's functions", "dkmc": "dKMC", "kmc": "KMC"}
    for d, axes in enumerate(by_dimension, 1):
        for number, (method, label) in enumerate(names.items()):
            line = chosen(results["theories"], dimension=d, method=method)
            against(axes, J, line, MOBILITY, number, label=label)
        axes.set(ylabel=AT_END, yscale="log", ylim=(1e-3, 4))
        axes.legend(title=f"{d}D", loc="upper left")
    return figure


def temperature(results, states):
    figure, (gains, sizes) = panels(1, 2)
    against(gains, "T", chosen(results["temperature_2d"], method="dkmc"), "enhancement", 1)
    gains.set_ylabel(LABELS["enhancement"] + " at 100 ps")
    lengths(sizes, "T", states["temperature_2d"], 1)
    figure.suptitle("2D, $J$ = 45 meV")
    return figure


def typical_states(_, states):
    finish(figure := states_figure(states["states"][0][1]))
    return figure


def draw_all(results, states, folder):
    for sweep in results.values():
        for line in warning_lines(sweep, notes_shown=True):
            print(line, file=sys.stderr)
    with styled({"figure.figsize": (4, 3.1)}):
        for draw in (
            typical_states,
            accuracy,
            cutoffs,
            enhancement_in_time,
            dimensions,
            theories,
            temperature,
        ):
            figure = draw(results, states)
            for file_format in ("png", "pdf"):
                (folder / f"{draw.__name__}.{file_format}").write_bytes(
                    rendered(figure, file_format)
                )
            print(f"wrote {folder / draw.__name__}.png and .pdf")
