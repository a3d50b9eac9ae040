"""Localised KMC: carriers hop along bonds between single sites, on the same walk as dKMC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.tile import Tile, edge_arrays, number_nodes
from dkmc_hpc.solvers.tiling import Tiling

# From the couplings and the energies released, to rates in 1/fs.
SiteRate = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class SiteTiles:
    medium: Medium
    tiling: Tiling
    rate: SiteRate
    duration: float

    def build(self, sample: Sample, key: int) -> Tile:
        window = self.tiling.neighbourhood(key)
        positions = window.region.positions
        hamiltonian = self.medium.hamiltonian(sample, window.region)
        nodes = np.flatnonzero(window.in_core)
        link_nodes = number_nodes(window.in_core, nodes)
        starts, ends, bonds = directed_bonds(hamiltonian.bonds, window.in_core)
        released = hamiltonian.diagonal[starts] - hamiltonian.diagonal[ends]
        rates = self.rate(hamiltonian.couplings[bonds], released)
        energies = hamiltonian.diagonal - self.medium.potential(positions)
        keys, images = self.tiling.locate(positions)
        return Tile(
            key=key,
            site_ids=window.region.ids,
            link_values=np.column_stack((positions, energies, np.ones(len(keys)), 0 * energies)),
            link_keys=keys,
            link_images=images,
            link_nodes=link_nodes,
            node_links=nodes,
            node_at_wall=self.medium.geometry.near_wall(positions[nodes]).view(np.uint8),
            **single_site_signatures(len(keys)),
            **sparse_edge_arrays(link_nodes[starts], ends, rates, len(nodes), self.duration),
        )


def directed_bonds(bonds: Ints, is_source: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """The start, end and bond number of every hop that leaves a source."""
    starts, ends = bonds.T.ravel(), bonds[:, ::-1].T.ravel()
    chosen = np.flatnonzero(is_source[starts])
    return starts[chosen], ends[chosen], chosen % max(len(bonds), 1)


def single_site_signatures(links: int) -> dict[str, np.ndarray]:
    return {
        "signature_sites": np.arange(links, dtype=np.int32)[:, None],
        "signature_amplitudes": np.ones((links, 1), np.float32),
        "node_vectors": np.empty((0, 0), np.float32),
    }


def sparse_edge_arrays(
    nodes: Ints, links: Ints, rates: Floats, node_count: int, duration: float = 0, visits: int = 1
) -> dict[str, np.ndarray]:
    """edge_arrays for a list of hops."""
    order = np.argsort(nodes, kind="stable")
    rows = nodes[order]
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    shape = node_count, int(columns.max(initial=0)) + 1
    padded_rates, padded_links = np.zeros(shape), np.zeros(shape, np.int64)
    padded_rates[rows, columns], padded_links[rows, columns] = rates[order], links[order]
    return edge_arrays(padded_rates, duration, visits, padded_links)
