"""Which sites of a lattice are donor, and which are acceptor."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dkmc_hpc.arrays import Flags, Floats, Ints

DONOR, ACCEPTOR = 0, 1
# The side of a drawn blend's periodic grid, which holds some hundreds of its largest domains.
DRAWN_SIDES = {1: 2**18, 2: 2**10, 3: 2**7}
# In spacings, by dimension.
LARGEST_DOMAINS = {1: 1000, 2: 100, 3: 25}


@dataclass(frozen=True, eq=False)
class Phases:
    """A grid whose first site is at `corner`, and which goes on without end.

    It repeats along the axes that it `wraps` round, and is mirrored at its other faces, so that no
    face makes an interface.
    """

    grid: NDArray[np.int8]
    wraps: tuple[bool, ...]
    corner: Ints

    @classmethod
    def centred(cls, grid: np.ndarray, wraps: tuple[bool, ...]) -> "Phases":
        return cls(grid.astype(np.int8), wraps, np.minimum(1 - np.array(grid.shape) // 2, 0))

    @classmethod
    def neat(cls, dimension: int, phase: int) -> "Phases":
        return cls.centred(np.full((1,) * dimension, phase), (True,) * dimension)

    @classmethod
    def bilayer(cls, dimension: int, size: int) -> "Phases":
        """Sites with x <= 0 are donor."""
        layers = np.repeat([DONOR, ACCEPTOR], size // 2).reshape(size, *(1,) * (dimension - 1))
        return cls.centred(layers, (False,) * dimension)

    @classmethod
    def drawn(cls, dimension: int, donor_fraction: float, domain_size: float) -> "Phases":
        """Smoothed noise, cut at the level that leaves the fraction. It is the same in every run.

        A line along an axis stays in the rarer phase for `domain_size` spacings on average.
        """
        from scipy import ndimage, optimize, special

        level = special.ndtri(donor_fraction)
        crossings = min(donor_fraction, 1 - donor_fraction) / domain_size

        def excess(width: float) -> float:
            """Of the chance that a step leaves the donor, by Owen's formula."""
            kernel = np.exp(-0.5 * (np.arange(-int(4 * width + 0.5), 4 * width + 0.5) / width) ** 2)
            correlation = kernel[1:] @ kernel[:-1] / (kernel @ kernel)
            slope = math.sqrt((1 - correlation) / (1 + correlation))
            return float(2 * special.owens_t(level, slope) - crossings)

        width = optimize.brentq(excess, 0.1, 10 * domain_size) if excess(0.1) > 0 else 0.1
        noise = np.random.RandomState(0).standard_normal((DRAWN_SIDES[dimension],) * dimension)
        smooth = ndimage.gaussian_filter(noise, width, mode="wrap")
        return cls.centred(smooth > np.quantile(smooth, donor_fraction), (True,) * dimension)

    @cached_property
    def _periods(self) -> tuple[Ints, Ints]:
        shape = np.array(self.grid.shape)
        return np.where(self.wraps, shape, 2 * shape), 2 * shape - 1

    def at(self, sites: Ints) -> Ints:
        periods, mirror = self._periods
        index = (sites - self.corner) % periods
        return self.grid[tuple(np.minimum(index, mirror - index).T)].astype(np.int64)

    def nearest(self, positions: Floats) -> Ints:
        return self.at(np.ceil(positions - 0.5).astype(np.int64))

    def sites_where(self, chosen: Flags) -> Ints:
        return np.asarray(np.argwhere(chosen) + self.corner, np.int32)

    def _next_along(self, axis: int, step: int) -> NDArray[np.int8]:
        places = np.arange(self.grid.shape[axis]) + step
        return self.grid.take(places, axis, mode="wrap" if self.wraps[axis] else "clip")

    @cached_property
    def contacts(self) -> Ints:
        """Each acceptor site with a donor site beside it, as a row of the two sites."""
        rows = []
        for axis, unit in enumerate(np.eye(self.grid.ndim, dtype=np.int32)):
            for step in (-1, 1):
                sites = self.sites_where(self.grid > self._next_along(axis, step))
                rows.append(np.hstack((sites, sites + step * unit)))
        return np.concatenate(rows)

    @cached_property
    def donor_fraction(self) -> float:
        return float(np.mean(self.grid == DONOR))

    @property
    def domain_size(self) -> float:
        """The mean length for which a line along an axis stays in the rarer phase, in spacings."""
        rarer = min(self.donor_fraction, 1 - self.donor_fraction) * self.grid.size
        axes = sum(side > 1 for side in self.grid.shape)
        return 2 * axes * rarer / len(self.contacts) if rarer else math.inf

    def depths(self, reach: float) -> Floats:
        """Each site's distance from the nearest site of the other phase, if within `reach`."""
        from scipy import ndimage

        if not len(self.contacts):
            return np.full(self.grid.shape, np.inf)
        margins = np.minimum(math.ceil(reach), self.grid.shape) * self.wraps
        padded = np.pad(self.grid, np.column_stack((margins, margins)), mode="wrap")
        depths = sum(ndimage.distance_transform_edt(padded == phase) for phase in (DONOR, ACCEPTOR))
        return np.asarray(depths)[tuple(map(slice, margins, margins + self.grid.shape))]
