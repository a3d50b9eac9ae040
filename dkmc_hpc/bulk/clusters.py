"""The parts of a sample that are solved apart, because no bond joins them.

Carriers start anywhere, so each cluster keeps its share of the sites as its share of the carriers.
Those on sites that no path leads round the cell from go nowhere, and count as standing still.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import Cluster, SiteCloud, percolating_clusters
from dkmc_hpc.samples.supercell import Supercell


@dataclass(frozen=True)
class Span:
    """What a plan keeps of a cluster: its share of the sites, and the directions that it spans."""

    share: float
    directions: list[list[float]]


@lru_cache(maxsize=4)
def clusters_in(medium: Medium) -> list[Cluster]:
    """A lattice has none, unless its energies are given and some axis has no coupling."""
    if isinstance(geometry := medium.geometry, SiteCloud):
        return percolating_clusters(geometry, medium.coupled(len(geometry.pairs)))
    assert isinstance(geometry, Lattice)
    is_joined = geometry.offsets[medium.coupled(len(geometry.offsets))].any(axis=0)
    if medium.is_uniform or np.all(is_joined) or not np.any(is_joined):
        return []
    numbers = np.unique(geometry.whole().positions[:, ~is_joined], axis=0, return_inverse=True)[1]
    axes = np.eye(medium.dimension)[is_joined]
    groups = (np.flatnonzero(numbers == number) for number in range(numbers.max() + 1))
    return [Cluster(sites, axes, axes[0] * geometry.sizes) for sites in groups]


def on_cluster(sample: Supercell, cluster: Cluster) -> Supercell:
    medium = sample.medium
    if isinstance(medium.energies, DrawnEnergies):
        medium = replace(medium, energies=medium.energies.among(cluster.sites))
    return replace(sample, medium=medium, cluster=cluster)


def connected_dimension(sample: Supercell) -> int:
    return sample.medium.dimension if sample.cluster is None else len(sample.cluster.directions)


def is_chain(sample: Supercell) -> bool:
    """Whether resistances add. A morphology is known to be one only by its cluster."""
    is_known = sample.medium.is_uniform or sample.cluster is not None
    return is_known and connected_dimension(sample) == 1
