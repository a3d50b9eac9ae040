"""The cell, or the walls, around a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels import periodic


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A parallelepiped around the sample: its periodic cell, closed by walls where it has none."""

    corner: Floats
    vectors: Floats
    wraps: Flags

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.vectors)

    @cached_property
    def heights(self) -> Floats:
        """The distances between opposite faces."""
        return np.asarray(1 / np.linalg.norm(self._inverse, axis=0))

    def fractions(self, points: Floats) -> Floats:
        return (points - self.corner) @ self._inverse

    def wrapped(self, points: Floats) -> Floats:
        return points - (np.floor(self.fractions(points)) * self.wraps) @ self.vectors

    def shortest(self, offsets: Floats) -> Floats:
        """The minimum image, for offsets shorter than half the cell."""
        return offsets - (np.rint(offsets @ self._inverse) * self.wraps) @ self.vectors

    def centres(self, vectors: Floats, sites: Floats) -> Floats:
        """Of the states vectors[site, state], each taken around its largest amplitude."""
        fractions = periodic.centres(vectors, self._by_axis(sites), 1.0 * self.wraps)
        return self.corner + fractions.T @ self.vectors

    def steps_between(self, points: Floats) -> Floats:
        """The shortest offsets, as [axis, from, to]."""
        cell = np.ascontiguousarray(self.vectors)
        return periodic.steps_between(self._by_axis(points), cell, 1.0 * self.wraps)

    def nearest(self, starts: Floats, points: Floats) -> Ints:
        """For each start, the number of the point that has the nearest image."""
        cell = np.ascontiguousarray(self.vectors)
        return periodic.nearest(
            self._by_axis(starts), self._by_axis(points), cell, 1.0 * self.wraps
        )

    def _by_axis(self, points: Floats) -> Floats:
        return np.ascontiguousarray(self.fractions(points).T)
