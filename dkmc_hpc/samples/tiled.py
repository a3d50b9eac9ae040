"""A landscape in tiles: find the states of a window once, and keep the rates out of its core."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.cloud_tiling import tiling_of
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.thinning import thinned
from dkmc_hpc.samples.tile import Signatures, Tile, choose_nodes, edge_arrays, number_nodes
from dkmc_hpc.samples.tiling import Tiling, Window
from dkmc_hpc.theories.theory import Hopping


@dataclass(frozen=True, eq=False)
class TiledSample(Sample):
    """A state's values are its centre, energy, IPR and weight on the window's rim."""

    whole = False

    theory: Hopping

    @cached_property
    def tiling(self) -> Tiling:
        return tiling_of(self.medium.geometry, self.window)

    def locate(self, points: Floats) -> Ints:
        return self.tiling.locate(points)[0]

    def build(self, landscape: Landscape, key: int) -> Tile:
        return self.tile_of(landscape, key)

    def tile_of(
        self, landscape: Landscape, key: int, allows: Callable[[Ints], Flags] | None = None
    ) -> Tile:
        """`allows` says, from their packed periodic images, which states carriers may enter."""
        window = self._window_at(landscape, key)
        found = self.theory.carrier_states(
            self.medium, landscape, window.region, window.in_core, window.on_rim
        )
        core_weights, rim_weights = found.weights
        signatures = Signatures.of(found)
        keys, images = self.tiling.locate(signatures.at_peaks(window.region.positions))
        owned = (keys == key) & (images == 0)
        allowed = None if allows is None else allows(images)
        nodes = choose_nodes(owned, core_weights if allowed is None else core_weights * allowed)
        hops = found.hops(nodes)
        if allowed is not None and not allowed.all():
            hops = hops.only(np.broadcast_to(allowed, (len(nodes), len(allowed))))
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
            **edge_arrays(hops, self.duration),
        )

    def _window_at(self, landscape: Landscape, key: int) -> Window:
        if not self.theory.delocalised:
            return self.tiling.neighbourhood(key)
        window = self.tiling.window(key)
        if window.kept_share is None:
            return window
        return thinned(window, self.medium.energies.at(landscape, window.region))
