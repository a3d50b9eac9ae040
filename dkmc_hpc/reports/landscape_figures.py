"""Pictures in space: the paths of a landscape's current, saved trajectories, and states."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.results.figure_style import LABELS, band, colour, ink, panels, projected
from dkmc_hpc.results.result import Result
from dkmc_hpc.results.state_survey import Survey, delocalisation

# The strongest currents are drawn until they make up this share of the drift, up to this many.
DRAWN_SHARE, MOST_LINES = 0.9, 4000
MOST_TRAJECTORIES = 4
# A trajectory's first so many hops are drawn.
MOST_HOPS = 20_000

PICTURED = 5
TITLES = {"bare": "Without polaron formation", "polaron": "Polaron states"}


def currents_figure(
    positions: Floats,
    energies: Floats,
    occupations: Floats,
    pairs: Ints,
    steps: Floats,
    currents: Floats,
) -> Figure:
    """A dot's colour is its energy, a ring's area its carriers, and a line's width its current."""
    axes: Any
    figure, (axes,) = panels(1, 1)
    d, lengths = positions.shape[1], np.linalg.norm(steps, axis=1)
    drawn = _strongest(currents * lengths * (pairs[:, 0] != pairs[:, 1]))
    # Each end has half of the line, so that one through a face leaves here and enters there.
    starts, ends = positions[pairs[drawn].T]
    halves = [[starts, starts + steps[drawn] / 2], [ends - steps[drawn] / 2, ends]]
    places = positions
    if d == 1:
        places, levels = np.column_stack((positions, energies)), energies[pairs[drawn].T][..., None]
        heights = [[levels[0], levels.mean(axis=0)], [levels.mean(axis=0), levels[1]]]
        halves = np.concatenate((halves, heights), axis=-1)  # type: ignore[assignment]
    segments = np.concatenate(np.array(halves).swapaxes(1, 2))
    # Dots and lines shrink as the sites crowd.
    size = min(4.0, (60 if d == 2 else 40) / len(positions) ** 0.5)
    widest = 1.2 if d == 1 else float(np.clip(1.5 * size, 2.5, 4))
    widths = np.tile(widest * currents[drawn] / currents[drawn].max(initial=1e-300), 2)
    lines: Any = {"linewidths": widths, "color": colour(1), "capstyle": "round"}
    flat: Any = {}
    if d == 3:
        axes, flat = _in_space(axes), {"depthshade": False}
        axes.add_collection(Line3DCollection(segments, **lines), autolim=False)
    else:
        axes.add_collection(LineCollection(list(segments), **lines))
    dots = axes.scatter(*places.T, s=size**2, c=energies, linewidths=0, zorder=3, **flat)
    areas = (2.5 * size + 4) ** 2 * occupations / occupations.max()
    # Rings would cover a sample whose carriers are spread evenly.
    areas *= min(1, (8 * occupations.max() / occupations.sum()) ** 0.5)
    held = areas > 2 * size**2
    rings = {"facecolors": "none", "edgecolors": ink(), "linewidths": 0.7, "zorder": 4}
    axes.scatter(*places[held].T, s=areas[held], **rings, **flat)
    axes.plot(*[[]] * places.shape[1], color=colour(1), linewidth=2, label="current")
    axes.plot(
        *[[]] * places.shape[1], "o", color=ink(), fillstyle="none", mew=0.7, label="carriers"
    )
    if d == 1:
        axes.set(xlabel="x (nm)", ylabel=LABELS["energy_meV"])
    else:
        _label_space(axes, d)
        figure.colorbar(dots, label=LABELS["energy_meV"], location="top", shrink=0.6, aspect=25)
        figure.set_figheight(1.15 * figure.get_figwidth())
    return figure


def _strongest(drifts: Floats) -> Ints:
    order = np.argsort(-drifts)[: min(MOST_LINES, np.count_nonzero(drifts))]
    is_needed = np.cumsum(drifts[order]) - drifts[order] < DRAWN_SHARE * drifts.sum()
    # Those that are as strong as the last, as in a chain, are no less a part of the path.
    return order[drifts[order] >= 0.9 * drifts[order][is_needed].min(initial=np.inf)]


def _in_space(axes: Axes) -> Any:
    found: Any = projected(axes, "3d")
    found.view_init(18, -68)
    found.grid(False)
    found.tick_params(pad=-2)
    for axis in (found.xaxis, found.yaxis, found.zaxis):
        axis.set_major_locator(MaxNLocator(3))
        axis.labelpad = -5
    return found


def _label_space(axes: Axes, dimension: int) -> None:
    axes.set(aspect="equal", **{f"{name}label": f"{name} (nm)" for name in "xyz"[:dimension]})


def with_trajectories(figure: Figure, result: Result) -> None:
    """Add a row of panels to one that has two columns."""
    places = [axes.get_subplotspec() for axes in figure.axes]
    rows = max(place.get_geometry()[0] for place in places if place)
    grid = figure.add_gridspec(rows + 1, 2)
    for axes, place in zip(figure.axes, places, strict=True):
        axes.set_subplotspec(grid[place.num1 if place else 0])
    figure.set_figheight(figure.get_figheight() + matplotlib.rcParams["figure.figsize"][1])
    draw_trajectories([figure.add_subplot(grid[rows, column]) for column in range(2)], result)


def draw_trajectories(axes: Sequence[Axes], result: Result) -> None:
    """The first few in space, seen along z, and in energy. A pair's hole has the dashed line."""
    (space, energy), table, d = axes, result.trajectories, result.input["dimension"]
    names = np.column_stack([table[name] for name in ("seed", "landscape", "trajectory")])
    found, firsts = np.unique(names, axis=0, return_index=True)
    for number, name in enumerate(found[np.argsort(firsts)][:MOST_TRAJECTORIES]):
        hops = np.flatnonzero((names == name).all(axis=1))[:MOST_HOPS]
        times = table["arrival_s"][hops] * 1e12
        own: Any = {"color": colour(number), "linewidth": 0.7}
        energy.step(times, table["state_energy_meV"][hops], where="post", **own)
        carriers = np.split(table["position_nm"][hops], table["position_nm"].shape[1] // d, axis=1)
        for places, line in zip(carriers, ("-", "--"), strict=False):
            if d == 1:
                space.step(times, places[:, 0], where="post", linestyle=line, **own)
            else:
                space.plot(*places[:, :2].T, linestyle=line, **own)
                space.plot(*places[-1, :2], "o", color=own["color"])
    if len(carriers) > 1:
        for line, label in (("-", "electron"), ("--", "hole")):
            space.plot([], [], line, color=ink(), linewidth=0.7, label=label)
    if d == 1:
        space.set(xlabel="Time (ps)", ylabel="x (nm)")
    else:
        space.set(xlabel="x (nm)", ylabel="y (nm)")
        space.set_aspect("equal", "datalim")
    count = min(len(found), MOST_TRAJECTORIES)
    space.set_title(
        f"{count} of {len(found):,} saved trajectories" + ("; dots end them" if d > 1 else "")
    )
    energy.set(xlabel="Time (ps)", ylabel=LABELS["energy_meV"])
    if (table["arrival_s"] > 0).any():
        for panel in (space, energy) if d == 1 else (energy,):
            panel.set_xscale("log")


def states_figure(surveys: Mapping[str, Survey]) -> Figure:
    figure, (bare, polaron, sizes) = panels(1, 3)
    for axes, (frame, title) in zip((bare, polaron), TITLES.items(), strict=True):
        _picture(axes, surveys[frame])
        axes.set_title(title)
        found = delocalisation(surveys[frame])
        ipr, error = found["ipr_by_energy"], found["ipr_by_energy_error"]
        band(sizes, found["energy_meV"], ipr, error, label=title)
    sizes.set(xlabel="Energy, without the polaron shift (meV)", ylabel=LABELS["ipr"], yscale="log")
    return figure


def _picture(axes: Axes, survey: Survey) -> None:
    """In 2D and 3D a dot's area is the site's probability; 3D is seen along its last axis."""
    positions = survey.positions_nm
    # The states that weigh most on a few sites around the middle, the same in both frames.
    middle_first = np.argsort(np.abs(positions).max(axis=1), kind="stable")
    sites = middle_first[:: max(1, len(positions) // (4 * PICTURED))][:PICTURED]
    chosen = np.abs(survey.amplitudes[:, sites]).argmax(axis=0)
    for number, density in enumerate(survey.amplitudes[chosen] ** 2):
        if positions.shape[1] == 1:
            order = np.argsort(positions[:, 0])
            axes.fill_between(
                positions[order, 0], density[order], color=colour(number), alpha=0.6, step="mid"
            )
        else:
            axes.scatter(
                positions[:, 0],
                positions[:, 1],
                s=220 * density,
                color=colour(number),
                alpha=0.7,
                linewidths=0,
            )
    if positions.shape[1] == 1:
        axes.set(
            xlabel="x (nm)",
            ylabel="Probability on a site",
            xlim=np.quantile(positions, (0.35, 0.65)),
        )
    else:
        axes.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal")
