"""What the bonds of a morphology connect: its clusters, and the directions that each one spans."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.morphology.site_cloud import SiteCloud

# Between walls, a cluster crosses the sample if it covers this share of its extent.
CROSSING_SHARE = 0.8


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
