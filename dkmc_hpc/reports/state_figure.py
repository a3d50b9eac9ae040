"""Pictures of states, and their size against energy."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmc_hpc.analysis.figure_style import LABELS, band, colour, panels
from dkmc_hpc.estimation.delocalisation import delocalisation
from dkmc_hpc.estimation.state_survey import Survey

PICTURED = 5
TITLES = {"bare": "Without polaron formation", "polaron": "Polaron states"}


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
