"""Results as the tables of pandas and xarray."""

from importlib import import_module
from typing import Any

import numpy as np

from dkmc_hpc.analysis.quantities import AXIS, TIME, units_of
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.api.calls import Results, results_of, warn_of
from dkmc_hpc.errors import InputError
from dkmc_hpc.registry.processes import describe
from dkmc_hpc.reports.exports import point_row


def to_pandas(results: Results) -> Any:
    """A DataFrame with a row for each point: its swept keys, and every value that is one number."""
    pandas, points = _library("pandas"), results_of(results)
    warn_of(points)
    return pandas.DataFrame([point_row(point) for point in points])


def to_xarray(results: Results) -> Any:
    """A Dataset of all averages, curves and tensors included, with an axis for each swept key."""
    xarray, points = _library("xarray"), results_of(results)
    warn_of(points)
    labels = [tuple(map(_label, point.swept.values())) for point in points]
    if len(set(labels)) < len(labels):
        raise InputError("result: two points of the sweep have the same keys; use to_pandas")
    parts = [_dataset(xarray, point) for point in points]
    if not points[0].swept:
        return parts[0]
    axes = [list(dict.fromkeys(values)) for values in zip(*labels, strict=True)]
    places = [[axis.index(v) for axis, v in zip(axes, row, strict=True)] for row in labels]
    keys = list(points[0].swept)
    whole = xarray.concat(parts, "point", data_vars="all", coords="different", compat="equals",
                          join="outer")  # fmt: skip
    whole = whole.assign_coords(
        {key: ("point", p) for key, p in zip(keys, np.transpose(places), strict=True)}
    )
    whole = whole.set_index(point=keys)
    whole = whole.unstack("point") if len(keys) > 1 else whole.rename(point=keys[0])
    mixed = (np.array(axis, object if len(set(map(type, axis))) > 1 else None) for axis in axes)
    return whole.assign_coords(dict(zip(keys, mixed, strict=True))).transpose(*keys, ...)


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
    found = found.assign_coords({axis: np.arange(size) for axis, size in found.sizes.items()})
    return found.set_coords([TIME] if TIME in found else [])


def _axis_names(described: tuple[str, ...], count: int) -> list[str]:
    names = [
        "time" if axis == TIME else f"{axis}_index".replace(f"{AXIS}_index", AXIS)
        for axis in described
    ]
    names = names[:count] + ["entry"] * (count - len(names))
    return [name + "_2" * (name in names[:k]) for k, name in enumerate(names)]


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(
            f"this needs {name}, of the extra `tables`: `pip install {name}`"
        ) from None
