"""A landscape in tiles: find the states of a window once, and keep the rates out of its core.

A tile is one piece of the hopping graph, as plain arrays that ranks can exchange.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels import edges, states
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tiling import Tiling, Window, thinned, tiling_of
from dkmc_hpc.theories.network import Hops
from dkmc_hpc.theories.theory import Hopping, States

# Edges dropped from a node carry less than this share of its rate, and a carrier that sat on the
# node for the whole run would take one with less than this probability.
DROPPED_EDGE_BOUND = 1e-4
# Stitching compares this many of a state's amplitudes.
SIGNATURE_SIZE = 48
# A state with this much weight on a core is one of its nodes, wherever its peak is: two windows
# can disagree about which of a state's sites is the largest.
CORE_WEIGHT = 0.15
STITCHED, FIRST_EVENT = -1, -2


@dataclass(frozen=True, eq=False)
class Tile:
    """Links are where hops can lead: the window's states, then any events that end a trajectory.

    link_nodes holds a node of this tile, STITCHED for a state owned by the tile link_keys,
    or FIRST_EVENT - k for the event k. Nodes are the states that carriers hop from.
    """

    key: int
    site_ids: Ints
    link_values: Floats
    link_keys: Ints
    link_images: Ints
    link_nodes: Ints
    signature_sites: Ints
    signature_amplitudes: Floats
    node_links: Ints
    node_vectors: Floats
    node_at_wall: NDArray[np.uint8]
    offsets: Ints
    slots: NDArray[np.uint64]
    lifetimes: Floats

    @property
    def nbytes(self) -> int:
        return sum(getattr(value, "nbytes", 0) for value in vars(self).values())


class TileSource(Protocol):
    def build(self, landscape: Landscape, key: int) -> Tile: ...

    def locate(self, points: Any) -> Ints:
        """The key of the tile that holds each point."""


def choose_nodes(owned: Flags, core_weights: Floats) -> Ints:
    """The states that a stitch into this tile may land on."""
    return np.flatnonzero(owned | (core_weights >= min(CORE_WEIGHT, core_weights.max())))


def number_nodes(owned: Flags, nodes: Ints) -> Ints:
    """link_nodes for states: an owned state is its own node, and any other is stitched."""
    numbers = np.full(len(owned), STITCHED)
    numbers[nodes] = np.arange(len(nodes))
    numbers[~owned] = STITCHED
    return numbers


@dataclass(frozen=True, eq=False)
class Signatures:
    """Each state's largest amplitudes, by which other tiles recognise it."""

    vectors: Floats | None
    sites: Ints
    amplitudes: Floats

    @classmethod
    def of(cls, found: States, size: int = SIGNATURE_SIZE) -> "Signatures":
        if found.vectors is None:
            count = len(found.energies)
            sites = np.arange(count, dtype=np.int32)[:, None]
            return cls(None, sites, np.ones((count, 1), np.float32))
        return cls(found.vectors, *states.largest_amplitudes(found.vectors, size))

    def with_single_sites(self, count: int) -> "Signatures":
        """With further states, each wholly on one further site."""
        known, size = self.sites.shape
        sites = np.zeros((known + count, size), np.int32)
        amplitudes = np.zeros(sites.shape, np.float32)
        sites[:known], amplitudes[:known] = self.sites, self.amplitudes
        sites[known:, 0], amplitudes[known:, 0] = np.arange(known, known + count), 1
        return Signatures(self.vectors, sites, amplitudes)

    def at_peaks(self, by_site: np.ndarray) -> np.ndarray:
        """The rows for the site of each state's largest amplitude, whose core owns the state.

        The centre would not do: that of a resonant pair can lie in a core which holds neither of
        its sites, and which has no state like it if its window detunes the pair.
        """
        if self.vectors is None:
            return by_site
        largest = np.abs(self.amplitudes).argmax(axis=1)
        return np.asarray(by_site[self.sites[np.arange(len(self.sites)), largest]])

    def stitching_arrays(self, nodes: Ints) -> dict[str, Any]:
        vectors = np.empty((0, 0), np.float32)
        if self.vectors is not None:
            # Any single sites come last, and the nodes have no amplitude on them.
            vectors = np.zeros((max(len(self.vectors), len(self.sites)), len(nodes)), np.float32)
            vectors[: len(self.vectors)] = self.vectors.take(nodes, axis=1)
        return {
            "signature_sites": self.sites,
            "signature_amplitudes": self.amplitudes,
            "node_vectors": vectors,
        }


def edge_arrays(hops: Hops, duration: float = 0, visits: int = 1) -> dict[str, Any]:
    """A trajectory is bounded either by its `duration` or by its number of `visits`."""
    return alias_arrays(*hops.padded(), duration, visits)


def alias_arrays(
    rates: Floats, links: Ints | None, duration: float, visits: int = 1
) -> dict[str, Any]:
    offsets, slots, lifetimes = edges.alias_tables(
        rates, DROPPED_EDGE_BOUND / visits, duration, links
    )
    return {"offsets": offsets, "slots": slots, "lifetimes": lifetimes}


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
