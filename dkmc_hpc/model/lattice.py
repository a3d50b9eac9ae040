"""Cubic lattices in one to three dimensions. Coordinates count from the middle site."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.sites import Region, pack, unpack

UNBOUNDED = 2**40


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
