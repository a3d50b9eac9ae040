"""The figure of a transport result: four curves against time, or the steady state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.processes.process import Report
from dkmc_hpc.results.figure_style import (
    COLOURS,
    LABELS,
    against_direction,
    band,
    colour,
    ink,
    panels,
    show_the_peaks,
    time_curve,
)
from dkmc_hpc.results.result import ENERGY, Result, error_name
from dkmc_hpc.wording import counted, with_error

GREY = "0.55"


def transport_figure(report: Report[Any]) -> Figure:
    result, estimator = report.result, report.estimator
    figure, axes = panels(2, 2)
    is_even = estimator.settings.sampling_times == "even"
    telling = f"running_{estimator.headline}"
    if "drift_nm" in result.averages and is_even:
        telling = "drift_nm"
    for panel, name in zip(axes, ("msd_nm2", telling, "energy_meV", "ipr"), strict=True):
        first = 2 if name.startswith("running") else int(not is_even)
        time_curve(panel, result, name, first)
        is_wide = name.startswith("running") or (name == "msd_nm2" and not is_even)
        if is_wide and not (result.averages[name][first:] <= 0).any():
            panel.set(xscale="log", yscale="log")
        elif not is_even:
            panel.set_xscale("log")
    if "populations" in result.averages:
        _populations(axes[1], result)
    figure.suptitle(_title(report, "Bands are"))
    return figure


def _populations(panel: Axes, result: Result) -> None:
    """Of the sites that are ever fullest."""
    panel.clear()
    for site in np.sort(np.argsort(-result.populations.max(axis=0))[: len(COLOURS)]):
        panel.plot(result.times_s * 1e12, result.populations[:, site], label=f"site {site}")
    panel.set(xlabel="Time (ps)", ylabel="Population")


def steady_figure(report: Report[Any], is_anisotropic: bool) -> Figure:
    """The energies at which states lie, carriers rest and the current flows; and the result
    against direction."""
    result, headline = report.result, report.estimator.headline
    figure, axes = panels(1, 1 + is_anisotropic)
    if has_curves := ENERGY in result.averages:
        _distributions(axes[0], result)
    else:
        _levels(axes[0], result)
    if is_anisotropic:
        against_direction(axes[1], {None: result}, headline.replace("_cm2", "_tensor_cm2"))
    figure.suptitle(_title(report, "Bands are" if has_curves else "Bars are"), wrap=True)
    return figure


def _distributions(axes: Axes, result: Result) -> None:
    energies, averages = result.averages[ENERGY], result.averages
    states = averages["dos_per_meV"]
    axes.fill_between(energies, states / states.max(), color=GREY, alpha=0.15, linewidth=0)
    for name, label, own in (
        ("dos_per_meV", "states", GREY),
        ("occupied_dos_per_meV", "carriers", colour(0)),
        ("current_per_meV", "current", colour(1)),
    ):
        if name in averages and (peak := averages[name].max()) > 0:
            errors = np.nan_to_num(averages[error_name(name)])
            band(axes, energies, averages[name] / peak, errors / peak, color=own, label=label)
    for name, label, line in (
        ("fermi_level_meV", "Fermi level", ":"),
        ("transport_energy_meV", "transport energy", "--"),
    ):
        if name in averages:
            axes.axvline(averages[name], color=ink(), linestyle=line, linewidth=0.9, label=label)
    axes.set(xlabel=LABELS["energy_meV"], ylabel="Density, over its peak")
    show_the_peaks(axes)


def _levels(axes: Axes, result: Result) -> None:
    """A file of an earlier release has only their means."""
    names = {
        "fermi_level_meV": "Fermi level",
        "energy_meV": "Carriers",
        "transport_energy_meV": "Transport",
    }
    names = {name: label for name, label in names.items() if name in result.averages}
    places = range(len(names))
    energies, spreads = ([result.averages[form(n)] for n in names] for form in (str, error_name))
    axes.errorbar(places, energies, np.nan_to_num(spreads), fmt="_", markersize=40)
    axes.set_xticks(places, names.values())
    axes.set(ylabel=LABELS["energy_meV"], xlim=(-0.6, len(names) - 0.4))
    axes.margins(y=0.15)


def _title(report: Report[Any], errors_are: str) -> str:
    result, estimator, headline = report.result, report.estimator, report.estimator.headline
    label, unit = LABELS[headline].split(" (")
    value = with_error(result.averages[headline], result.averages[error_name(headline)], "±")
    count = counted(result.landscape_count, "landscape")
    notes = [] if estimator.is_exact else [f"{errors_are} one standard error over {count}"]
    notes += [f"{name} {note}" for name, note in report.model_notes()]
    return (
        f"{estimator.plan.dimension}D {estimator.method.label} {report.when}"
        f"{'' if result.complete else ' (unfinished)'}\n{label} {value} {unit[:-1]}\n"
        + "; ".join(notes)
    ).rstrip()
