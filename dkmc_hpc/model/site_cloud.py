"""Sites at any positions, with an optional periodic cell, a list of bonds, and the clusters that
those bonds connect.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.geometry import Enclosure
from dkmc_hpc.model.sites import Region

# Its volume, by dimension.
UNIT_BALL = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}

# Between walls, a cluster crosses the sample if it covers this share of its extent.
CROSSING_SHARE = 0.8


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


@dataclass(frozen=True)
class Percolation:
    """`axes` has, for each of the enclosure's directions, whether some cluster crosses it."""

    axes: tuple[bool, ...]
    crossing_sites: int
    largest_cluster: int
    isolated_sites: int


@dataclass(frozen=True, eq=False)
class Cluster:
    """Sites that bonds join to their own periodic images.

    The rows of `directions` are unit vectors at right angles: one for a stack, two for a layer.
    `translation` leads to one such image.
    """

    sites: Ints
    directions: Floats
    translation: Floats


def percolation_of(cloud: SiteCloud, coupled: Flags) -> Percolation:
    """Only the `coupled` bonds count. A periodic cell is crossed by reaching one's own image."""
    clusters, windings = _windings(cloud, coupled)
    sizes = np.bincount(clusters)
    fractions = cloud.enclosure.fractions(cloud.positions)
    low, high = np.full((2, len(sizes), cloud.dimension), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, clusters, fractions)
    np.maximum.at(high, clusters, fractions)
    crosses = (high - low >= CROSSING_SHARE * np.ptp(fractions, axis=0)) & ~cloud.enclosure.wraps
    for number, images in windings.items():
        crosses[number] |= images.any(axis=0)
    return Percolation(
        axes=tuple(crosses.any(axis=0).tolist()),
        crossing_sites=int(sizes[crosses.any(axis=1)].sum()),
        largest_cluster=int(sizes.max()),
        isolated_sites=int((sizes == 1).sum()),
    )


def percolating_clusters(cloud: SiteCloud, coupled: Flags) -> list[Cluster]:
    """The largest first."""
    clusters, windings = _windings(cloud, coupled)
    found = [
        Cluster(
            np.flatnonzero(clusters == number),
            _directions(images @ cloud.periods),
            images[0] @ cloud.periods,
        )
        for number, images in sorted(windings.items())
    ]
    return sorted(found, key=lambda cluster: -len(cluster.sites))


def joined_vectors(cloud: SiteCloud, coupled: Flags) -> Flags:
    """The cell's vectors that bonds lead round, or none if clusters run obliquely to them."""
    windings = _windings(cloud, coupled)[1].values()
    joined = np.vstack([np.zeros(cloud.dimension), *windings]).any(axis=0)
    return np.asarray(joined & all(np.linalg.matrix_rank(w) == joined.sum() for w in windings))


def _directions(translations: Floats) -> Floats:
    """As near to the Cartesian axes as the span of the translations allows."""
    left, found = np.linalg.pinv(translations, 1e-9) @ translations, []
    while (lengths := np.linalg.norm(left, axis=1).round(6)).any():
        longest = left[lengths.argmax()]
        found.append(longest / np.linalg.norm(longest))
        left = left - np.outer(left @ found[-1], found[-1])
    return np.round(found, 12) + 0.0


def clusters_of(pairs: Ints, sites: int) -> Ints:
    """For each site, the number of the cluster that the pairs join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(sites, sites))
    return np.asarray(connected_components(graph, directed=False)[1])


def _windings(cloud: SiteCloud, coupled: Flags) -> tuple[Ints, dict[int, Ints]]:
    """Each site's cluster, and by cluster the images of the cell in which closed paths end.

    The pieces that hold together inside the cell are few, and are joined one by one.
    """
    pairs, images, sites = cloud.pairs[coupled], cloud.bond_images[coupled], cloud.site_count
    clusters = clusters_of(pairs, sites)
    wraps = images.any(axis=1)
    pieces = clusters_of(pairs[~wraps], sites)
    a_site_of = np.unique(pieces, return_index=True)[1]
    joints: dict[int, list[tuple[int, Ints]]] = {}
    for row in np.unique(np.hstack((pieces[pairs[wraps]], images[wraps])), axis=0):
        joints.setdefault(row[0], []).append((row[1], row[2:]))
        joints.setdefault(row[1], []).append((row[0], -row[2:]))
    image_of: dict[int, Ints] = {}
    found: dict[int, list[Ints]] = {}
    for root in joints:
        waiting = [] if root in image_of else [root]
        image_of.setdefault(root, np.zeros(images.shape[1], np.int64))
        while waiting:
            piece = waiting.pop()
            for other, step in joints[piece]:
                if other not in image_of:
                    image_of[other] = image_of[piece] + step
                    waiting.append(other)
                elif (winding := image_of[piece] + step - image_of[other]).any():
                    found.setdefault(int(clusters[a_site_of[piece]]), []).append(winding)
    return clusters, {number: np.unique(rows, axis=0) for number, rows in found.items()}
