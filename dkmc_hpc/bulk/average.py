"""From the currents and the carriers of supercells to those of the endless material.

A supercell already holds the effect of disorder on every length below its own. What the longer ones
add is, to second order, the mean of the power 1 - 2/d of the supercells' conductances S: harmonic
in a chain, where it is exact, and geometric in a layer. Here d counts the directions that the bonds
connect, whatever the coordinates. Samples with given energies stand for themselves, and their
results are simply averaged.

The supercells hold a little more or less than the density c that was asked for, so their level is
moved to meet it, along the measured slopes of c and S. Dilute carriers are the case in which both
slopes are 1, and S / c is then <S> / <Z>.

Results are ratios of means. A row is the result plus its landscape's first-order effect on it, so
the rows have the right mean and the right scatter. Everything here is collective, and no row's
bits depend on the other rows that its rank holds.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats, one_by_one
from dkmc_hpc.averages import Reducer, count_of, mean_of
from dkmc_hpc.bulk.sums import SteadySums
from dkmc_hpc.model.sites import Landscape

# With fewer rows, the slope is too uncertain to help.
FEWEST_ROWS = 12
# Each is held to one e-fold, and the last few gain all digits.
NEWTON_STEPS = 12
# By dimension, about the score up to which sites carry a current, and how sharp that limit is.
PATH_SCORE, PATH_WIDTH = {1: 1.5, 2: -0.2, 3: -1.0}, 0.55

# In kT. A slope is followed no further, and a warning comes long before.
LONGEST_SHIFT = 10
# About this share of what the power mean corrects is left over as a bias, by dimension. Fitted to
# KMC on supercells from 3 sites a side.
UNCORRECTED_SHARE = {1: 0.0, 2: 0.025, 3: 0.45}


def low_site_surplus(scores: Floats, dimension: int) -> float:
    """A smooth count of the sites that are low enough to carry a current, less its mean."""
    from scipy.special import ndtr

    edge = PATH_SCORE[dimension]
    return float(ndtr((edge - scores) / PATH_WIDTH).mean() - ndtr(edge / np.hypot(1, PATH_WIDTH)))


def with_further_landscapes(landscape: Landscape, count: int) -> list[Landscape]:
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


def ratio_rows(top: Floats, bottom: Floats, ranks: Reducer) -> Floats:
    scale = mean_of(bottom, ranks)
    ratio = mean_of(top, ranks) / scale
    return np.asarray(ratio + (top - ratio * bottom) / scale)


@dataclass(frozen=True, eq=False)
class Filling:
    """From rows of `bulk.carriers.contents`. `density` is the count wanted, or None if dilute."""

    contents: Floats
    density: float | None
    ranks: Reducer

    @property
    def growth(self) -> Floats:
        """Rows of d ln c / d(level / kT)."""
        return ratio_rows(self.contents[:, 1, 0], self.contents[:, 0, 0], self.ranks)

    @cached_property
    def shift(self) -> Floats:
        """Rows of the move of the level that meets the density, in kT."""
        counts = self.contents[:, 0, 0]
        count, growth = mean_of(counts, self.ranks), max(mean_of(self.growth, self.ranks), 1e-300)
        miss = np.log((self.density or 1) / count)
        if self.density and self.density > 0.5:
            # It is then the empty states whose count is exponential in the level.
            gaps = max(1 - count, 1e-12)
            miss = np.log(gaps / (1 - self.density)) * gaps / count
        longest = LONGEST_SHIFT if self.density else np.inf
        return np.asarray(np.clip(miss / growth, -longest, longest) - (counts / count - 1) / growth)

    def mean(self, column: int) -> Floats:
        """Rows of the carriers' mean energy or IPR, at the density."""
        plain = ratio_rows(self.contents[:, 0, column], self.contents[:, 0, 0], self.ranks)
        if self.density is None:
            return plain
        (count, total), (growth, added) = mean_of(self.contents, self.ranks)[:, [0, column]]
        return np.asarray(plain + (added - total * growth / count) / count * self.shift)


@dataclass(frozen=True, eq=False)
class Average:
    """Of one cluster's rows of sums. Lengths are in spacings.

    directions  those that drawn supercells span, as rows; None for samples with given energies
    pull        the unit vector of the force, in a field
    """

    sums: SteadySums
    directions: Floats | None
    pull: Floats | None
    density: float | None
    ranks: Reducer

    @cached_property
    def filling(self) -> Filling:
        contents, control = self.sums.carriers, self.sums.site_surplus
        if control is not None:
            contents = controlled(contents, control, self.ranks)
        return Filling(contents, self.density, self.ranks)

    @cached_property
    def _own(self) -> Floats:
        """[landscape, direction]: the supercells' own currents."""
        if self.sums.flux is not None:
            return np.asarray((self.sums.flux * np.asarray(self.pull)).sum(axis=1, keepdims=True))
        tensors = np.asarray(self.sums.conductance)
        if self.directions is None:
            return np.diagonal(tensors, axis1=1, axis2=2)
        axes, pairs = self.directions, np.ndindex(tensors.shape[1:])
        return np.asarray(sum(tensors[:, i, j, None] * (axes[:, i] * axes[:, j]) for i, j in pairs))

    def _power_mean(self, control: Floats | None) -> Floats:
        if self.directions is None:
            return self._own
        power, logs = 1 - 2 / len(self.directions), one_by_one(math.log, self._own.clip(1e-300))
        values = one_by_one(math.exp, power * logs) if power else logs
        values = values if control is None else controlled(values, control, self.ranks)
        mean = mean_of(values, self.ranks)
        if power:
            rows = mean ** (1 / power) * (1 + (values / mean - 1) / power)
        else:
            rows = np.exp(mean) * (1 + values - mean)
        return np.where(mean_of(self._own, self.ranks) > 0, rows, 0)

    @cached_property
    def _heat(self) -> Floats:
        """In a chain, one current heats each piece in proportion to its resistance."""
        if self.directions is None or len(self.directions) > 1:
            return np.ones(len(self._own))
        resistance = 1 / self._own[:, 0].clip(1e-300)
        return np.asarray(resistance / mean_of(resistance, self.ranks))

    @cached_property
    def slope(self) -> float:
        """d ln(current) / d(level / kT)"""
        slopes = self.sums.current_slope
        return 1.0 if slopes is None else float(mean_of(self._heat * slopes, self.ranks))

    def current(self) -> Floats:
        """Rows of S / c, or in a field of the flux over c."""
        change = self._power_mean(self.sums.rough_excess) - self._own
        if self.sums.flux is not None:
            flux, along = mean_of(self.sums.flux, self.ranks), mean_of(self._own, self.ranks)
            currents = self.sums.flux + change * flux / np.where(along > 0, along, np.inf)
        else:
            currents = np.asarray(self.sums.conductance)
            for k, axis in enumerate(() if self.directions is None else self.directions):
                currents = currents + change[:, k, None, None] * np.outer(axis, axis)
        slope, shift = self.slope, self.filling.shift.reshape(-1, *[1] * (currents.ndim - 1))
        mean = mean_of(shift, self.ranks)
        rows = currents + mean_of(currents, self.ranks) * slope * (shift - mean)
        return np.asarray(rows * np.exp(slope * mean) / (self.density or 1))

    def over_small(self) -> Floats:
        """Rows of S on each axis, over that of the small supercells when they are linked."""
        small = np.diagonal(np.asarray(self.sums.small_conductance), axis1=1, axis2=2)
        return ratio_rows(self._power_mean(self.sums.rough_excess), small, self.ranks)

    def path(self) -> Floats | None:
        """Rows of the transport energy and of the far hops' share, if the theory has them."""
        if (paths := self.sums.current_path) is None:
            return None
        return ratio_rows(self._heat[:, None] * paths, self._heat[:, None], self.ranks)

    def by_energy(self) -> Floats:
        """Rows of the densities of states and of carriers, and of any current, as [curve, energy].

        Each has the area 1, with what lies beyond the axis.
        """
        sums = np.asarray(self.sums.states_by_energy)
        if (heat := self.sums.heat_by_energy) is not None:
            sums = np.concatenate((sums, (self._heat[:, None] * heat)[:, None]), axis=1)
        rows = ratio_rows(sums[..., :-1], sums[..., -1:], self.ranks)
        if self.density:
            # The level's move multiplies the odds that a state is filled.
            states, carriers = mean_of(rows[:, :2], self.ranks).clip(1e-300)
            filled = carriers * mean_of(self.filling.contents[:, 0, 0], self.ranks) / states
            growth = math.expm1(mean_of(self.filling.shift, self.ranks))
            factors = 1 / (1 + growth * filled.clip(0, 1))
            rows[:, 1] *= factors * carriers.sum() / (factors * carriers).sum()
        return rows

    def scatter_bias(self) -> float:
        """The relative bias that the scatter of the supercells' conductances leaves."""
        plain, bulk = (
            mean_of(rows, self.ranks).sum() for rows in (self._own, self._power_mean(None))
        )
        if self.directions is None or not bulk > 0:
            return 0.0
        return float(UNCORRECTED_SHARE[len(self.directions)] * np.log(plain / bulk))
