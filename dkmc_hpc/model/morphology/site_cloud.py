"""Sites at any positions, with an optional periodic cell and an explicit list of bonds."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.sites import Region

# Its volume, by dimension.
UNIT_BALL = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}


def enclosure_around(positions: Floats, cell: Floats | None, margin: float = 0.5) -> Enclosure:
    """Rows of `cell` that are zero mark directions that are not periodic."""
    d = positions.shape[1]
    vectors = np.zeros((d, d)) if cell is None else np.array(cell)
    wraps = np.asarray(vectors.any(axis=1))
    if not wraps.all():
        across = np.linalg.svd(vectors)[2][wraps.sum() :] if wraps.any() else np.eye(d)
        vectors[~wraps] = across
    along = positions @ np.linalg.inv(vectors)
    lengths = np.linalg.norm(vectors, axis=1)
    # Off the simple fractions, where rounding could put a site and its image in different tiles.
    corner = (along.min(axis=0) - margin / lengths - 1e-9 * wraps) @ vectors
    vectors[~wraps] *= (np.ptp(along, axis=0) + 2 * margin)[~wraps, None]
    return Enclosure(corner, vectors, wraps)


def pairs_within(positions: Floats, enclosure: Enclosure, cutoff: float) -> Ints:
    """Each pair of sites no further apart than the cutoff, once."""
    from scipy.spatial import KDTree

    inside = enclosure.wrapped(positions)
    fractions, reach = enclosure.fractions(inside), cutoff / enclosure.heights + 1e-9
    points, owners = [], []
    for image in itertools.product(*((-1, 0, 1) if wraps else (0,) for wraps in enclosure.wraps)):
        near = np.flatnonzero((np.abs(fractions + image - 0.5) <= 0.5 + reach).all(axis=1))
        points.append(inside[near] + image @ enclosure.vectors)
        owners.append(near)
    close = KDTree(np.concatenate(points)).query_pairs(cutoff * (1 + 1e-9), output_type="ndarray")
    pairs = np.sort(np.concatenate(owners)[close], axis=1)
    return np.stack(np.divmod(np.unique(pairs @ (len(positions), 1)), len(positions)), axis=1)


def mean_spacing(positions: Floats) -> float:
    """The spacing of a cubic lattice of the same local density, to two digits."""
    from scipy.spatial import KDTree

    count, d = positions.shape
    neighbours = min(count - 1, {1: 9, 2: 24, 3: 32}[d])
    probes = positions[:: max(1, count // 2000)]
    radii = KDTree(positions).query(probes, [neighbours + 1])[0]
    # The lower quartile leaves out sites at a surface.
    volume = UNIT_BALL[d] * np.quantile(radii, 0.25) ** d
    return float(f"{(volume / (neighbours + 1)) ** (1 / d):.2g}")


def ranges(starts: Ints, stops: Ints) -> Ints:
    """The concatenation of range(start, stop) for each start and stop."""
    counts = stops - starts
    return np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())


@dataclass(frozen=True, eq=False)
class SiteCloud:
    """A site's id is its row. Positions are enclosed; pairs are sorted by their first site."""

    positions: Floats
    enclosure: Enclosure
    pairs: Ints

    @property
    def dimension(self) -> int:
        return int(self.positions.shape[1])

    @property
    def site_count(self) -> int:
        return len(self.positions)

    @cached_property
    def sizes(self) -> Ints:
        return np.maximum(np.floor(self.enclosure.heights + 1e-6).astype(np.int64), 1)

    @property
    def shape(self) -> tuple[int | None, ...]:
        return tuple(self.sizes.tolist())

    @cached_property
    def periods(self) -> Floats:
        return np.ascontiguousarray(self.enclosure.vectors * self.enclosure.wraps[:, None])

    @cached_property
    def bond_vectors(self) -> Floats:
        return self.enclosure.shortest(np.diff(self.positions[self.pairs], axis=1)[:, 0])

    @cached_property
    def bond_images(self) -> Ints:
        """The periodic image of its second site that each bond leads to."""
        slips = self.bond_vectors - np.diff(self.positions[self.pairs], axis=1)[:, 0]
        return np.asarray(np.rint(self.enclosure.fractions(slips + self.enclosure.corner)), np.int8)

    @cached_property
    def longest_bond(self) -> float:
        return float(np.linalg.norm(self.bond_vectors, axis=1).max(initial=1))

    @cached_property
    def _first_bond(self) -> Ints:
        return np.searchsorted(self.pairs[:, 0], np.arange(self.site_count + 1))

    @cached_property
    def _arriving(self) -> tuple[Ints, Ints]:
        """The bonds in order of their second site, and where each site's begin."""
        order = np.argsort(self.pairs[:, 1], kind="stable")
        return order, np.searchsorted(self.pairs[order, 1], np.arange(self.site_count + 1))

    def site_indices(self, ids: Ints) -> Ints:
        return ids

    def site_positions(self, indices: Ints) -> Floats:
        return self.positions[indices]

    def near_wall(self, centres: Floats) -> Flags:
        depth = (0.5 - np.abs(self.enclosure.fractions(centres) - 0.5)) * self.enclosure.heights
        return np.asarray(((depth < 1) & ~self.enclosure.wraps).any(axis=1))

    def region(self, ids: Ints, positions: Floats) -> Region:
        """The sites `ids`, in rising order, at the given periodic images of their positions."""
        first, last = self._first_bond[ids], self._first_bond[ids + 1]
        kinds = ranges(first, last)
        starts = np.repeat(np.arange(len(ids)), last - first)
        ends = np.minimum(np.searchsorted(ids, self.pairs[kinds, 1]), len(ids) - 1)
        slip = positions[ends] - positions[starts] - self.bond_vectors[kinds]
        present = (ids[ends] == self.pairs[kinds, 1]) & (np.abs(slip).max(axis=1) < 1e-3)
        bonds = np.stack((starts[present], ends[present]), axis=1).astype(np.int32)
        return Region(ids, np.ascontiguousarray(positions), bonds, kinds[present])

    def with_neighbours(self, core: Ints) -> Region:
        """The sites `core`, in rising order, then each image of a site that their bonds reach."""
        order, first = self._arriving
        leaving = ranges(self._first_bond[core], self._first_bond[core + 1])
        kinds = np.concatenate((leaving, order[ranges(first[core], first[core + 1])]))
        backward = np.arange(len(kinds)) >= len(leaving)
        starts, ends = self.pairs[kinds, 1 * backward], self.pairs[kinds, 1 - backward]
        images = self.bond_images[kinds] * (1 - 2 * backward[:, None])
        places = np.minimum(np.searchsorted(core, ends), len(core) - 1)
        outside = (core[places] != ends) | images.any(axis=1)
        names = ends[outside] << 24 | (images[outside] + 128) @ 256 ** np.arange(self.dimension)
        _, distinct, numbers = np.unique(names, return_index=True, return_inverse=True)
        places[outside] = len(core) + numbers
        reached = np.flatnonzero(outside)[distinct]
        ids = np.concatenate((core, ends[reached]))
        positions = self.positions[ids]
        positions[len(core) :] += images[reached] @ self.periods
        # A bond within the core was found from both of its ends.
        once = outside | ~backward
        bonds = np.column_stack((np.searchsorted(core, starts), places))[once]
        return Region(ids, positions, bonds.astype(np.int32), kinds[once])

    def whole(self) -> Region:
        return self.region(np.arange(self.site_count), self.positions)

    def period(self) -> Region:
        ids, kinds = np.arange(self.site_count), np.arange(len(self.pairs))
        bonds = np.ascontiguousarray(self.pairs, np.int32)
        return Region(ids, self.positions, bonds, kinds, self.bond_vectors)

    def cube(self, side: int, place: Floats | None, room: int) -> Region:
        """The sites nearest to one site, as many as the cube would hold."""
        slack = np.maximum(1 - room / self.enclosure.heights, 0)
        aim = 0.5 + slack * (0 if place is None else place - 0.5)
        offsets = (self.enclosure.fractions(self.positions) - aim) * self.enclosure.heights
        count = min(side**self.dimension, self.site_count)
        ids = np.sort(np.argsort(np.abs(offsets).max(axis=1), kind="stable")[:count])
        return self.region(ids, self.positions[ids])
