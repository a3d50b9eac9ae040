"""Slopes of curves over the second half of their time."""

import numpy as np

from dkmc_hpc.arrays import Floats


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
