"""Results as text, and as the tables of pandas and xarray."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from dkmc_hpc.api.calls import Results, results_of, warn_of
from dkmc_hpc.api.fit_result import Fit, opened
from dkmc_hpc.errors import InputError
from dkmc_hpc.processes.registry import describe
from dkmc_hpc.reports.exports import (
    as_csv,
    as_egdm,
    as_json,
    as_simsalabim,
    csv_text,
    json_text,
    point_row,
)
from dkmc_hpc.reports.summary import as_text
from dkmc_hpc.results.result import AXIS, TIME, Result, units_of

FORMS: dict[str, Callable[[Sequence[Result]], str]] = {
    "text": as_text,
    "json": as_json,
    "csv": as_csv,
    "egdm": as_egdm,
    "simsalabim": as_simsalabim,
}


def show(result: Results | Fit, form: str = "text") -> str:
    """The text that `dkmc show` prints.

    Parameters
    ----------
    result : Result, list of Result, fit or path
        What is shown.
    form : str, optional
        "text", "json" or "csv". A table of steady mobilities also has "egdm" and "simsalabim".

    Returns
    -------
    str
        The summary, the table or the data.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> "mobility_cm2_Vs" in show(run(material, settings), "csv")
    True
    """
    if form not in FORMS:
        raise InputError(f"form: {form!r} is not one of {', '.join(FORMS)}")
    found = opened(result)
    warn_of([found] if isinstance(found, Fit) else found)
    return shown(found, form)


def shown(found: list[Result] | Fit, form: str) -> str:
    """A fit's mobility table is that of its runs."""
    if not isinstance(found, Fit):
        return FORMS[form](found)
    own = {"text": str(found), "json": json_text(found.as_dict()), "csv": csv_text(found.rows)}
    return own.get(form) or FORMS[form](found.results)


def to_pandas(results: Results) -> Any:
    """Results as a table of pandas, which the extra `tables` installs.

    Parameters
    ----------
    results : Result, list of Result or path
        A run or a sweep.

    Returns
    -------
    pandas.DataFrame
        A row for each point, with its swept keys and every value that is one number.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> to_pandas(run_sweep(material, settings, {"T": [250, 300]}))["T"].tolist()
    [250.0, 300.0]
    """
    pandas, points = _library("pandas"), results_of(results)
    warn_of(points)
    return pandas.DataFrame([point_row(point) for point in points])


def to_xarray(results: Results) -> Any:
    """Results as a dataset of xarray, which the extra `tables` installs.

    Parameters
    ----------
    results : Result, list of Result or path
        A run or a sweep.

    Returns
    -------
    xarray.Dataset
        All averages, curves and tensors, with their `units` and an axis for each swept key.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> to_xarray(run_sweep(material, settings, {"T": [250, 300]})).mobility_cm2_Vs.dims
    ('T',)
    """
    xarray, points = _library("xarray"), results_of(results)
    warn_of(points)
    labels = [tuple(map(_label, point.swept.values())) for point in points]
    if len(set(labels)) < len(labels):
        raise InputError("result: two points of the sweep have the same keys; use to_pandas")
    parts, keys = [_dataset(xarray, point) for point in points], list(points[0].swept)
    whole = _on_a_grid(xarray, parts, keys, labels) if keys else parts[0]
    return whole.set_coords([TIME] if TIME in whole else [])


def _on_a_grid(xarray: Any, parts: list[Any], keys: list[str], labels: list[tuple]) -> Any:
    """Values keep the sweep's order, so they are unstacked by their places and named after."""
    whole = xarray.concat(parts, "point", data_vars="all", coords="minimal", join="outer")
    axes = {}
    for key, values in zip(keys, zip(*labels, strict=True), strict=True):
        axis = list(dict.fromkeys(values))
        whole = whole.assign_coords({key: ("point", [axis.index(value) for value in values])})
        axes[key] = np.array(axis, object if len(set(map(type, axis))) > 1 else None)
    whole = whole.set_index(point=keys)
    whole = whole.unstack("point") if len(keys) > 1 else whole.rename(point=keys[0])
    return whole.assign_coords(axes).transpose(*keys, ...)


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)


def _dataset(xarray: Any, result: Result) -> Any:
    """Axes count their entries, so that points with other times or dimensions still line up."""
    variables = {}
    for name, values in result.averages.items():
        if name not in result.swept:
            axes = _axis_names(describe(name).axes if np.ndim(values) else (), np.ndim(values))
            about = {"units": units_of(name), "description": describe(name).description}
            variables[name] = xarray.Variable(axes, values, about)
    found = xarray.Dataset(variables)
    return found.assign_coords({axis: np.arange(size) for axis, size in found.sizes.items()})


def _axis_names(described: tuple[str, ...], count: int) -> list[str]:
    names = [{TIME: "time", AXIS: AXIS}.get(axis, f"{axis}_index") for axis in described]
    names = names[:count] + ["entry"] * (count - len(names))
    return [name + ("_2" if name in names[:k] else "") for k, name in enumerate(names)]


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(
            f"this needs {name}, of the extra `tables`: `pip install {name}`"
        ) from None
