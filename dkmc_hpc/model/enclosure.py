"""The cell, or the walls, around a sample."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels import periodic


def reduced(basis: Floats) -> Floats:
    """The shortest vectors that give the same lattice (Minkowski's reduction, for up to three)."""
    for row, vector in enumerate(basis):
        if len(others := np.delete(basis, row, axis=0)):
            nearest = np.rint(np.linalg.lstsq(others.T, vector)[0]) + _signs(len(others))
            best = min(vector - nearest @ others, key=lambda each: each @ each)
            if best @ best < (1 - 1e-9) * (vector @ vector):
                return reduced(np.insert(others, row, best, axis=0))
    return basis


def _signs(count: int) -> Ints:
    return np.array(list(itertools.product((-1, 0, 1), repeat=count)))


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A parallelepiped around the sample: its periodic cell, closed by walls where it has none.

    Bonds lead round the cell along the `joined` vectors. Only those can shorten a hop.
    """

    corner: Floats
    vectors: Floats
    wraps: Flags
    joined: Flags | None = None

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
        """The nearest image of a bond, which is shorter than half the cell."""
        return offsets - (np.rint(offsets @ self._inverse) * self.wraps) @ self.vectors

    @cached_property
    def compact(self) -> "Enclosure":
        """The same cell, however its vectors were written."""
        if self.joined is None:
            return self
        vectors = self.vectors.copy()
        vectors[self.joined] = reduced(vectors[self.joined])
        return self if (vectors == self.vectors).all() else replace(self, vectors=vectors)

    @cached_property
    def _images(self) -> tuple[Floats, Floats, Floats]:
        """The compact cell, its wraps and its shortcuts, as the kernels take them."""
        cell, shortcuts = self.compact.vectors, np.empty((0, len(self.wraps)))
        if self.joined is not None and np.triu(cell[self.joined] @ cell[self.joined].T, 1).any():
            signs = _signs(self.joined.sum())
            shortcuts = signs[: len(signs) // 2] @ cell[self.joined]
        return np.ascontiguousarray(cell), 1.0 * self.wraps, shortcuts

    def centres(self, vectors: Floats, sites: Floats) -> Floats:
        """Of the states vectors[site, state], each taken around its largest amplitude."""
        fractions = periodic.centres(vectors, self._by_axis(sites), 1.0 * self.wraps)
        return self.corner + fractions.T @ self.compact.vectors

    def steps_between(self, points: Floats) -> Floats:
        """The shortest offsets, as [axis, from, to]."""
        return periodic.steps_between(self._by_axis(points), *self._images)

    def nearest(self, starts: Floats, points: Floats) -> Ints:
        """For each start, the number of the point that has the nearest image."""
        return periodic.nearest(self._by_axis(starts), self._by_axis(points), *self._images)

    def _by_axis(self, points: Floats) -> Floats:
        return np.ascontiguousarray(self.compact.fractions(points).T)
