"""Means, standard errors and slopes, over landscapes whose rows may be spread across ranks."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats


class Reducer(Protocol):
    def total(self, values: np.ndarray) -> np.ndarray: ...

    def maximum(self, values: np.ndarray) -> np.ndarray: ...


def reproducible_sum(
    rows: np.ndarray, count: int, ranks: Reducer, groups: tuple[np.ndarray, int] | None = None
) -> np.ndarray:
    """The sum over the first axis and over ranks, with the same bits however rows are divided.

    Rows are rounded to a grid on which `count` of them add exactly, and so is what that left.
    With each row's group and the number of groups, there is a sum for each.
    """
    largest = ranks.maximum(np.abs(rows).max(axis=0, initial=0))
    headroom = 2.0 ** (count.bit_length() + 1)
    offset = 1.5 * np.ldexp(headroom, np.frexp(largest)[1])
    coarse = (rows + offset) - offset
    offset = offset * headroom * 2.0**-52
    fine = ((rows - coarse) + offset) - offset
    if groups is None:
        parts = np.stack((coarse.sum(axis=0), fine.sum(axis=0)))
    else:
        parts = np.zeros((2, groups[1], *rows.shape[1:]))
        np.add.at(parts[0], groups[0], coarse)
        np.add.at(parts[1], groups[0], fine)
    parts = ranks.total(parts)
    return np.asarray(parts[0] + parts[1])


def mean_and_error(rows: np.ndarray, count: int, ranks: Reducer) -> tuple[np.ndarray, np.ndarray]:
    """Rows that are NaN are left out; the error is NaN with fewer than two rows."""
    known = ~np.isnan(rows)
    used = ranks.total(known.sum(axis=0).astype(float))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = reproducible_sum(np.where(known, rows, 0), count, ranks) / used
        scatter = reproducible_sum(np.where(known, rows - mean, 0) ** 2, count, ranks)
        return mean, np.sqrt(scatter / (used * (used - 1)))


def means_and_errors(
    columns: Mapping[str, np.ndarray], count: int, ranks: Reducer
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Of all columns side by side, since each reduction over many ranks takes milliseconds."""
    widths = [math.prod(rows.shape[1:]) for rows in columns.values()]
    flat = [rows.reshape(len(rows), n) for rows, n in zip(columns.values(), widths, strict=True)]
    means, errors = (
        np.split(each, np.cumsum(widths)[:-1])
        for each in mean_and_error(np.hstack(flat), count, ranks)
    )
    return {
        name: (mean.reshape(rows.shape[1:]), error.reshape(rows.shape[1:]))
        for (name, rows), mean, error in zip(columns.items(), means, errors, strict=True)
    }


def error_between(
    rows: np.ndarray, mean: np.ndarray, groups: np.ndarray, sizes: np.ndarray, ranks: Reducer
) -> np.ndarray:
    """The standard error if only whole groups are independent. `sizes` count all ranks' rows."""
    count, used = int(sizes.sum()), np.count_nonzero(sizes)
    sums = reproducible_sum(np.nan_to_num(rows - mean), count, ranks, (groups, len(sizes)))
    return np.asarray(np.sqrt((sums**2).sum(axis=0) * used / max(used - 1, 1)) / count)


def count_of(rows: np.ndarray, ranks: Reducer) -> int:
    return int(ranks.total(np.array(float(len(rows)))))


def mean_of(rows: np.ndarray, ranks: Reducer) -> np.ndarray:
    count = count_of(rows, ranks)
    return np.asarray(reproducible_sum(rows, count, ranks) / count)


def paired_ratio(top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """mean(top) / mean(bottom) and its error, where row k of each is on the same landscape.

    Rows beyond the shorter list count as unpaired, and rows that are NaN are left out.
    """
    counts = [(~np.isnan(rows)).sum(axis=0) for rows in (top, bottom)]
    above, below = np.nansum(top, axis=0) / counts[0], np.nansum(bottom, axis=0) / counts[1]
    ratio = above / below
    influence = np.zeros((max(len(top), len(bottom)), *top.shape[1:]))
    influence[: len(top)] += np.nan_to_num(top - above) / counts[0]
    influence[: len(bottom)] -= ratio * np.nan_to_num(bottom - below) / counts[1]
    fewest = np.minimum(*counts)
    correction = fewest / np.where(fewest > 1, fewest - 1, np.nan)
    return ratio, np.sqrt(correction * (influence**2).sum(axis=0)) / np.abs(below)


def late_slope(times: Floats, curves: Floats) -> Floats:
    """The least-squares slope over the second half of the grid, along the last axis."""
    half = (len(times) - 1) // 2
    centred = times[half:] - times[half:].mean()
    late = curves[..., half:] - curves[..., half : half + 1]
    # No matrix product here: its rounding would depend on how many rows a rank holds.
    return np.asarray(np.ascontiguousarray(late * centred).sum(axis=-1) / (centred @ centred))


def running_slope(times: Floats, curves: Floats) -> Floats:
    """At each time, the late_slope of a run that had ended there; NaN at time zero."""
    last = np.arange(len(times))
    first = last // 2
    count = last - first + 1.0

    def window_sums(values: Floats) -> Floats:
        running = np.cumsum(values, axis=-1)
        return running - running[..., first] + values[..., first]

    moment = window_sums(curves * last) - (first + last) / 2 * window_sums(curves)
    with np.errstate(invalid="ignore"):
        return moment / (count * (count**2 - 1) / 12 * times[1])


def uneven_running_slope(times: Floats, curves: Floats) -> Floats:
    """As running_slope, of a spline through the points, and NaN until half a time is sampled."""
    from scipy.interpolate import CubicSpline

    slopes = np.full(curves.shape, np.nan)
    known = times >= 2 * times[1]
    if curves.size:
        spline = CubicSpline(times[1:], curves[..., 1:], axis=-1)
        # Gauss's rule for the integral of (t - middle) y over the half.
        points, shares = np.polynomial.legendre.leggauss(8)
        ends = times[known]
        terms = (s * x * spline(ends * (3 + x) / 4) for x, s in zip(points, shares, strict=True))
        slopes[..., known] = 6 * sum(terms) / ends
    return slopes
