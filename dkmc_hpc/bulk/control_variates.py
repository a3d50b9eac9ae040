"""Control variates: take from each row what a quantity with a mean of zero says of it."""

import math

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, count_of, mean_of
from dkmc_hpc.arrays import Floats, one_by_one
from dkmc_hpc.model.sites import Landscape

# With fewer rows, the slope is too uncertain to help.
FEWEST_ROWS = 12
# Each is held to one e-fold, and the last few gain all digits.
NEWTON_STEPS = 12
# By dimension, about the score up to which sites carry a current, and how sharp that limit is.
PATH_SCORE, PATH_WIDTH = {1: 1.5, 2: -0.2, 3: -1.0}, 0.55


def low_site_surplus(scores: Floats, dimension: int) -> float:
    """A smooth count of the sites that are low enough to carry a current, less its mean."""
    from scipy.special import ndtr

    edge = PATH_SCORE[dimension]
    return float(ndtr((edge - scores) / PATH_WIDTH).mean() - ndtr(edge / np.hypot(1, PATH_WIDTH)))


def sister_landscapes(landscape: Landscape, count: int) -> list[Landscape]:
    """The landscape, then so many more, which have its number and far-off seeds."""
    seeds = ((landscape.seed + k * 0x1E3779B97F4A7C15) % 2**63 for k in range(count + 1))
    return [Landscape(seed, landscape.number) for seed in seeds]


def controlled(rows: Floats, control: Floats, ranks: Reducer) -> Floats:
    """Collective. Each row's slope is fitted to the other rows alone, so the mean has no bias."""
    count = count_of(rows, ranks)
    if count < FEWEST_ROWS or not (scale := ranks.maximum(np.abs(control).max(initial=0)[None])):
        return rows
    control = (control / scale).reshape(-1, *[1] * (rows.ndim - 1))
    x, y = control - mean_of(control, ranks), rows - mean_of(rows, ranks)
    covariance = (count - 1) * mean_of(x * y, ranks) - x * y
    variance = (count - 1) * mean_of(x * x, ranks) - x * x
    return np.asarray(rows - covariance / np.where(variance > 1e-9, variance, np.inf) * control)


def calibrated(weights: Floats, control: Floats, ranks: Reducer) -> Floats:
    """Collective. Weights [row, member], tilted as little as makes the control's mean zero.

    A ratio of means needs this first, since a slope would correct it only to first order.
    """
    terms = weights * control
    signs = ranks.maximum(np.array([terms.max(initial=0), -terms.min(initial=0)]))
    if count_of(weights, ranks) < FEWEST_ROWS or not signs.all():
        return weights
    terms, tilt = terms / signs.max(), 0.0
    for _ in range(NEWTON_STEPS):
        tilted = terms * one_by_one(math.exp, -tilt * terms)
        first, second = (mean_of(each.sum(axis=1), ranks) for each in (tilted, tilted * terms))
        tilt += float(np.clip(first / second, -1, 1))
    return weights * one_by_one(math.exp, -tilt * terms)
