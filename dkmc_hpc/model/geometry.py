"""Where the sites are: the cell or the walls around a sample, and cubic lattices within them.

Lengths are in spacings, and a lattice's coordinates count from its middle site.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels import periodic
from dkmc_hpc.model.sites import Region, pack, unpack

UNBOUNDED = 2**40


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


class Geometry(Protocol):
    """A lattice or a morphology. The middle site is at the origin."""

    @property
    def dimension(self) -> int: ...

    @property
    def shape(self) -> tuple[int | None, ...]:
        """The extent on each axis, None where there is no bound."""

    @property
    def sizes(self) -> Ints:
        """As shape, with a huge number for None."""

    @property
    def site_count(self) -> int: ...

    @property
    def periods(self) -> Floats:
        """Rows are the periodic cell's vectors, or zero."""

    @property
    def enclosure(self) -> Enclosure: ...

    @property
    def longest_bond(self) -> float: ...

    def site_indices(self, ids: Ints) -> Ints:
        """Places in the user's own order of sites."""

    def site_positions(self, indices: Ints) -> Floats: ...

    def near_wall(self, centres: Floats) -> Flags: ...

    def whole(self) -> Region: ...

    def period(self) -> Region:
        """Every site of a periodic sample once, with the bonds that cross the cell's faces."""

    def cube(self, side: int, place: Floats | None, room: int) -> Region:
        """A cube of sites. `place`, from 0 to 1 on each axis, moves it through the sample.

        Cubes at one place share their middle, as long as they are no wider than `room`.
        """


def box(low: Ints, high: Ints) -> Ints:
    """All integer points from low to high inclusive, in C order."""
    return np.indices(tuple(high - low + 1)).reshape(len(low), -1).T + low


def offsets_within(reach: float, dimension: int) -> Ints:
    """One of each opposite pair of lattice vectors that are no longer than `reach`."""
    limit = np.full(dimension, int(reach))
    offsets = box(-limit, limit)
    forward = offsets[len(offsets) // 2 + 1 :]
    return np.asarray(forward[np.linalg.norm(forward, axis=1) <= reach + 1e-9])


def bonds_among(coordinates: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """Bonds along `offsets`, and which offset each is, among distinct coordinates in C order."""
    ids = pack(coordinates)
    wanted = pack(coordinates[:, None, :] + offsets)
    partners = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
    starts, kinds = np.nonzero(ids[partners] == wanted)
    return np.stack([starts, partners[starts, kinds]], axis=1).astype(np.int32), kinds


@dataclass(frozen=True, eq=False)
class Lattice:
    """`shape` has None on unbounded axes; `offsets` are the bonds that leave each site.

    If some were left out, the rest have the numbers `kept` as their kinds.
    """

    shape: tuple[int | None, ...]
    periodic: bool
    offsets: Ints
    kept: Ints | None = None

    @property
    def kinds(self) -> Ints:
        return np.arange(len(self.offsets)) if self.kept is None else self.kept

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @cached_property
    def sizes(self) -> Ints:
        return np.array([size or UNBOUNDED for size in self.shape])

    @cached_property
    def low(self) -> Ints:
        return -(self.sizes // 2)

    @cached_property
    def high(self) -> Ints:
        return self.low + self.sizes - 1

    @property
    def site_count(self) -> int:
        return math.prod(int(size) for size in self.sizes)

    @cached_property
    def periods(self) -> Floats:
        return np.diag(self.sizes * float(self.periodic))

    @cached_property
    def enclosure(self) -> Enclosure:
        wraps = np.full(self.dimension, self.periodic)
        return Enclosure(self.low - 0.5, np.diag(1.0 * self.sizes), wraps)

    def ids(self, coordinates: Ints) -> Ints:
        if self.periodic:
            coordinates = (coordinates - self.low) % self.sizes + self.low
        return pack(coordinates)

    def site_indices(self, ids: Ints) -> Ints:
        """Places in a C-ordered array of the lattice's shape."""
        indices = unpack(ids, self.dimension) - self.low
        return np.ravel_multi_index(tuple(indices.T), tuple(self.sizes))

    def site_positions(self, indices: Ints) -> Floats:
        return np.stack(np.unravel_index(indices, tuple(self.sizes)), axis=1) + 1.0 * self.low

    @property
    def longest_bond(self) -> float:
        return float(np.linalg.norm(self.offsets, axis=1).max())

    def near_wall(self, centres: Floats) -> Flags:
        if self.periodic:
            return np.zeros(len(centres), bool)
        return np.asarray(((centres < self.low + 0.5) | (centres > self.high - 0.5)).any(axis=1))

    def region(self, coordinates: Ints) -> Region:
        bonds, along = bonds_among(coordinates, self.offsets)
        positions = np.array(coordinates, float, order="C")
        return Region(self.ids(coordinates), positions, bonds, self.kinds[along])

    def whole(self) -> Region:
        return self.region(box(self.low, self.high))

    def period(self) -> Region:
        coordinates = box(self.low, self.high)
        numbers = np.arange(len(coordinates), dtype=np.int32).reshape(tuple(self.sizes))
        axes = tuple(range(self.dimension))
        ends = np.stack([np.roll(numbers, -step, axes).ravel() for step in self.offsets], axis=1)
        bonds = np.stack((np.repeat(numbers, len(self.offsets)), ends.ravel()), axis=1)
        along = np.tile(np.arange(len(self.offsets)), len(coordinates))
        positions = np.array(coordinates, float, order="C")
        steps = 1.0 * self.offsets[along]
        return Region(pack(coordinates), positions, bonds, self.kinds[along], steps)

    def cube(self, side: int, place: Floats | None, room: int) -> Region:
        sides = np.minimum(self.sizes, side)
        corner = -(sides // 2)
        if place is not None:
            rooms = np.minimum(self.sizes, room)
            corner += self.low + rooms // 2 + (place * (self.sizes - rooms + 1)).astype(np.int64)
        return self.region(box(corner, corner + sides - 1))
