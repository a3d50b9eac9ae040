"""The parts of a sample that are solved apart, because no bond joins them.

Carriers start anywhere, so each cluster keeps its share of the sites as its share of the carriers.
Those on sites that no path leads round the cell from go nowhere, and count as standing still.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.percolation import Cluster, percolating_clusters
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.samples.supercell import Supercell


@dataclass(frozen=True)
class Span:
    """What a plan keeps of a cluster: its share of the sites, and the directions that it spans."""

    share: float
    directions: list[list[float]]


@lru_cache(maxsize=4)
def clusters_in(medium: Medium) -> list[Cluster]:
    """Of a morphology; a lattice has none."""
    if not isinstance(cloud := medium.geometry, SiteCloud):
        return []
    return percolating_clusters(cloud, medium.coupled(len(cloud.pairs)))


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
