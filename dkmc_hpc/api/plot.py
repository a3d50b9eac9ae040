"""Draw a result, a sweep, a fit, a landscape or a material's states."""

import os
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from dkmc_hpc.api.calls import PathLike, Results, name_of, warn_of
from dkmc_hpc.api.fit_result import Fit, opened
from dkmc_hpc.api.landscape import SolvedLandscape
from dkmc_hpc.api.states import StateSizes
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import check_writable, write_atomically
from dkmc_hpc.reports.figures import figure_of, fit_figure, table_figure
from dkmc_hpc.reports.landscape_figures import currents_figure, states_figure
from dkmc_hpc.reports.mobility_table import mobility_tables
from dkmc_hpc.results.figure_style import (
    FORMATS,
    StyledFigure,
    finish,
    name_in_words,
    rendered,
    styled,
    typeset,
)
from dkmc_hpc.results.result import Result
from dkmc_hpc.study import standard_key

Subject = list[Result] | Fit | StateSizes | SolvedLandscape


def plot(
    subject: Results | Fit | StateSizes | SolvedLandscape,
    output: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    title: bool = True,
    style: Any = None,
) -> Figure:
    """Draw what `run`, `run_sweep`, `fit`, `landscape` or `states` returned.

    Parameters
    ----------
    subject : result or path
        What is drawn.
    output : path, optional
        A .png, .pdf or .svg file to save the figure in.
    x : str, optional
        The swept key on the horizontal axis.
    y : str, optional
        The name of a result's value or curve, or "trajectories".
    title : bool, optional
        False leaves the title out.
    style : str, path or dict, optional
        A matplotlib style. Its `figure.figsize` is that of one panel.

    Returns
    -------
    matplotlib.figure.Figure
        It shows in a notebook without pyplot.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> figure = plot(run(material, settings), "sheet.png")
    >>> title = figure.axes[0].set_title("A sheet")
    """
    found = subject if isinstance(subject, StateSizes | SolvedLandscape) else opened(subject)
    path, name = None if output is None else Path(output), name_of(subject, "the result")
    figure = draw(found, path, name, x=x, y=y, title=title, style=style)
    if isinstance(found, list):
        warn_of(found)
    return figure


def draw(
    subject: Subject,
    path: Path | None,
    name: str = "the result",
    *,
    x: str | None = None,
    y: str | None = None,
    title: bool = True,
    style: Any = None,
) -> Figure:
    """`name` is what messages call the subject."""
    file_format, style = figure_format(path) if path else "", checked_style(style)
    with styled(style):
        figure = _figure(subject, name, x and standard_key(x), y)
        if not title and figure.get_suptitle():
            figure.suptitle("").set_in_layout(False)
        finish(figure)
    assert isinstance(figure, StyledFigure)
    figure.style = style
    if path:
        write_atomically(path, rendered(figure, file_format))
    return figure


def _figure(subject: Subject, name: str, x: str | None, y: str | None) -> Figure:
    if isinstance(subject, list):
        if not (started := [result for result in subject if result.landscape_count]):
            raise InputError(f"{name} has no finished landscape to draw yet")
        tables = mobility_tables(subject) if len(started) > 1 and not (x or y) else []
        if [len(table.results) for table in tables] == [len(subject)]:
            return table_figure(tables[0])
        return figure_of(started, x, y)
    if isinstance(subject, Fit):
        if y is not None:
            return _figure(subject.results, name, x, y)
        values = (
            f"{name_in_words(key)} = {typeset(subject.value_in_words(key, '±'))}"
            for key in subject.values
        )
        return fit_figure(subject.rows, subject._labels, x, "; ".join(values))
    if x or y:
        raise InputError(f"{'x' if x else 'y'}: can be chosen only for a result or a fit")
    if isinstance(subject, StateSizes):
        return states_figure(subject._surveys)
    rows = subject.positions_nm, subject.energies_meV, subject.occupations
    figure = currents_figure(*rows, subject.pairs, subject.steps_nm, subject.currents_per_s)
    figure.suptitle(f"One landscape by {subject._theory}, driven along {subject._direction}")
    return figure


def checked_style(style: Any) -> Any:
    style = os.fspath(style) if isinstance(style, os.PathLike) else style
    try:
        with styled(style):
            return style
    except (OSError, KeyError, ValueError, TypeError) as error:
        if not isinstance(style, str):
            raise InputError(f"style: {error}") from None
        names = ", ".join(name for name in matplotlib.style.available if name[0] != "_")
        raise InputError(f"style: {style} is no readable style file, nor one of {names}") from None


def figure_format(path: Path) -> str:
    """A figure can be drawn again, so it may be replaced; the suffix keeps other files safe."""
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"output: {path} should end in .{', .'.join(FORMATS)}")
    check_writable(path, may_exist=True)
    return path.suffix[1:].lower()
