"""Whether the bonds of a morphology form a network that carriers can cross."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Flags, Ints
from dkmc_hpc.model.site_cloud import SiteCloud

# Between walls, a cluster crosses the sample if it covers this share of its extent.
CROSSING_SHARE = 0.8


@dataclass(frozen=True)
class Network:
    """`axes` has, for each of the enclosure's directions, whether some cluster crosses it."""

    axes: tuple[bool, ...]
    crossing_sites: int
    largest_cluster: int
    isolated_sites: int


def network_of(cloud: SiteCloud, coupled: Flags) -> Network:
    """Only the `coupled` bonds count. A periodic cell is crossed by reaching one's own image."""
    pairs, images = cloud.pairs[coupled], cloud.bond_images[coupled]
    clusters = clusters_of(pairs, cloud.site_count)
    sizes = np.bincount(clusters)
    fractions = cloud.enclosure.fractions(cloud.positions)
    low, high = np.full((2, len(sizes), cloud.dimension), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, clusters, fractions)
    np.maximum.at(high, clusters, fractions)
    crosses = (high - low >= CROSSING_SHARE * np.ptp(fractions, axis=0)) & ~cloud.enclosure.wraps
    for site, winding in _windings(pairs, images, cloud.site_count):
        crosses[clusters[site]] |= winding != 0
    return Network(
        axes=tuple(crosses.any(axis=0).tolist()),
        crossing_sites=int(sizes[crosses.any(axis=1)].sum()),
        largest_cluster=int(sizes.max()),
        isolated_sites=int((sizes == 1).sum()),
    )


def clusters_of(pairs: Ints, sites: int) -> Ints:
    """For each site, the number of the cluster that the pairs join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(sites, sites))
    return np.asarray(connected_components(graph, directed=False)[1])


def _windings(pairs: Ints, images: Ints, sites: int) -> list[tuple[int, Ints]]:
    """Closed paths that end in another image of the cell: a site of each, and that image.

    The pieces that hold together inside the cell are few, and are joined one by one.
    """
    wraps = images.any(axis=1)
    pieces = clusters_of(pairs[~wraps], sites)
    a_site_of = np.unique(pieces, return_index=True)[1]
    joints: dict[int, list[tuple[int, Ints]]] = {}
    for row in np.unique(np.hstack((pieces[pairs[wraps]], images[wraps])), axis=0):
        joints.setdefault(row[0], []).append((row[1], row[2:]))
        joints.setdefault(row[1], []).append((row[0], -row[2:]))
    image_of: dict[int, Ints] = {}
    found: list[tuple[int, Ints]] = []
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
                    found.append((int(a_site_of[piece]), winding))
    return found
