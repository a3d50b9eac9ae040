"""dKMC tiles: diagonalise a window once, and keep the rates out of its core."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.polaron_states import (
    HopLimits,
    polaron_states,
    single_precision_suffices,
)
from dkmc_hpc.solvers.thinning import thinned
from dkmc_hpc.solvers.tile import Signatures, Tile, choose_nodes, edge_arrays, number_nodes
from dkmc_hpc.solvers.tiling import Tiling


@dataclass(frozen=True, eq=False)
class PolaronTiles:
    """A state's values are its centre, energy, IPR and weight on the window's rim."""

    medium: Medium
    tiling: Tiling
    limits: HopLimits
    duration: float
    always_double: bool = False

    def build(self, sample: Sample, key: int) -> Tile:
        window = self.tiling.window(key)
        if window.kept_share is not None:
            window = thinned(window, self.medium.energies.at(sample, window.region))
        single = not self.always_double and single_precision_suffices(
            self.medium.dressed_coupling, self.medium.energies.width, len(window.in_core)
        )
        found = polaron_states(
            self.medium, sample, window.region, window.in_core, window.on_rim, single=single
        )
        core_weights, rim_weights = found.weights
        signatures = Signatures.of(found.vectors)
        keys, images = self.tiling.locate(window.region.positions[signatures.peaks])
        owned = (keys == key) & (images == 0)
        nodes = choose_nodes(owned, core_weights)
        return Tile(
            key=key,
            site_ids=window.region.ids,
            link_values=np.column_stack(
                (found.centres, found.internal_energies, found.iprs, rim_weights)
            ),
            link_keys=keys,
            link_images=images,
            link_nodes=number_nodes(owned, nodes),
            node_links=nodes,
            node_at_wall=self.medium.geometry.near_wall(found.centres[nodes]).view(np.uint8),
            **signatures.stitching_arrays(nodes),
            **edge_arrays(found.rates(nodes, self.limits), self.duration),
        )
