"""Tiles of a pair's hopping graph, whose links include the events that end a trajectory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels import eigen, pair_rates, states
from dkmc_hpc.model.bath import Bath
from dkmc_hpc.model.blend import DECAYS, ELECTRON, HOLE, Blend, Outcome, PairSpace, material_at
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.pair_tiling import PairTiling
from dkmc_hpc.solvers.polaron_states import single_precision_suffices
from dkmc_hpc.solvers.site_tiles import directed_bonds, single_site_signatures, sparse_edge_arrays
from dkmc_hpc.solvers.tile import (
    FIRST_EVENT,
    Signatures,
    Tile,
    choose_nodes,
    edge_arrays,
    number_nodes,
)

# A link's values are the two centres, then these, then the exciton's centre.
ENERGY, IPR, SEPARATION, EXCITON_WEIGHT, BRIGHTNESS, PROPERTIES = range(6)


@dataclass(frozen=True)
class PairRules:
    """Lengths are in spacings."""

    separation: float
    most_hops: int
    exciton_weight: float = 1.0
    hopping_radius: float = math.inf
    exciton_hopping_radius: float = math.inf


def _site_values(blend: Blend, sample: Sample, space: PairSpace) -> Floats:
    """What is averaged over a state: its configuration; and, where the pair is an exciton,
    one, the dipole's direction and the position."""
    is_exciton = (space.distances == 0)[:, None]
    dipoles: Floats = np.zeros((len(is_exciton), 3))
    if blend.has_excitons:
        dipoles = dipole_directions(sample, space.site_ids)[space.hole_sites]
    exciton = np.hstack((is_exciton, dipoles, space.sites[space.hole_sites])) * is_exciton
    return np.hstack((space.configurations, exciton))


def _link_values(means: Floats, energies: Floats, iprs: Floats, d: int) -> Floats:
    centres, weight, dipole, position = np.split(means, (2 * d, 2 * d + 1, 2 * d + 4), axis=1)
    separation = np.linalg.norm(centres[:, :d] - centres[:, d:], axis=1)
    brightness = (dipole**2).sum(axis=1)
    exciton_centre = position / np.maximum(weight, 1e-300)
    return np.column_stack(
        (centres, energies, iprs, separation, weight, brightness, exciton_centre)
    )


def _links(
    blend: Blend, rules: PairRules, values: Floats, keys: Ints, link_nodes: Ints
) -> dict[str, Any]:
    """The states' links, with those that end a trajectory marked, and then one for each decay."""
    d = blend.dimension
    same_side = material_at(values[:, :d]) == material_at(values[:, d:])
    separated = values[:, 2 * d + SEPARATION] > rules.separation + 1e-9
    ending = np.where(same_side, Outcome.BULK_SEPARATION, Outcome.INTERFACIAL_SEPARATION)
    ending = np.where(separated, ending, Outcome.EDGE)
    ends = separated | blend.near_wall(values[:, : 2 * d])
    return {
        "link_values": np.concatenate((values, np.zeros((len(DECAYS), values.shape[1])))),
        "link_keys": np.concatenate((keys, np.full(len(DECAYS), -1))),
        "link_images": np.zeros(len(keys) + len(DECAYS), np.int64),
        "link_nodes": np.concatenate(
            (np.where(ends, FIRST_EVENT - ending, link_nodes), FIRST_EVENT - np.array(DECAYS))
        ),
    }


@dataclass(frozen=True, eq=False)
class PairTiles:
    blend: Blend
    tiling: PairTiling
    rules: PairRules

    def build(self, sample: Sample, key: int) -> Tile:
        blend = self.blend
        space, in_core = self.tiling.window(key)
        couplings = blend.bare_couplings(sample, space)
        dressed = blend.kappas(space) * couplings
        # Rounding must be harmless for the more localised of the two carriers.
        weaker = min(
            np.abs(dressed[space.moves[:, 0] == c]).max(initial=0) for c in (ELECTRON, HOLE)
        )
        disorder = max(*blend.lumo_width, *blend.homo_width)
        energies, vectors = eigen.diagonalise(
            blend.diagonal(sample, space),
            space.bonds,
            dressed,
            single=single_precision_suffices(weaker, disorder, len(in_core)),
        )
        columns = np.column_stack((in_core, _site_values(blend, sample, space)))
        means, iprs = states.expectations(vectors, np.ascontiguousarray(columns))
        values = _link_values(means[1:].T, energies, iprs, blend.dimension)
        signatures = Signatures.of(vectors)
        keys = self.tiling.locate(space.configurations[signatures.peaks])
        nodes = choose_nodes(keys == key, means[0])

        hops = pair_rates.pair_hop_rates(
            vectors, energies, space.bonds, couplings, space.moves, nodes, blend.tables
        )
        if self.rules.hopping_radius < math.inf:
            hops *= self._within_reach(values, nodes)
        decays = (space.decay_classes @ vectors[:, nodes]).T ** 2 / blend.lifetimes
        return Tile(
            key=key,
            site_ids=space.ids,
            node_links=nodes,
            node_at_wall=np.zeros(len(nodes), np.uint8),
            **_links(blend, self.rules, values, keys, number_nodes(keys == key, nodes)),
            **signatures.stitching_arrays(nodes),
            **edge_arrays(np.hstack((hops, decays)), visits=self.rules.most_hops),
        )

    def _within_reach(self, values: Floats, nodes: Ints) -> Flags:
        axes = 2 * self.blend.dimension

        def within(centres: Floats, radius: float) -> Flags:
            return np.asarray(np.linalg.norm(centres[nodes, None] - centres, axis=2) < radius)

        excitonic = values[:, axes + EXCITON_WEIGHT] > self.rules.exciton_weight
        transfer = within(values[:, axes + PROPERTIES :], self.rules.exciton_hopping_radius)
        transfer &= excitonic[nodes, None] & excitonic
        return within(values[:, :axes], self.rules.hopping_radius) | transfer


@dataclass(frozen=True, eq=False)
class LocalisedPairTiles:
    """The KMC limit: every configuration is a state."""

    blend: Blend
    tiling: PairTiling
    rules: PairRules
    rate: Callable[[Bath, Floats, Floats], Floats]

    def build(self, sample: Sample, key: int) -> Tile:
        blend = self.blend
        space, in_core = self.tiling.window(key)
        energies = blend.diagonal(sample, space)
        nodes = np.flatnonzero(in_core)
        link_nodes = number_nodes(in_core, nodes)
        starts, ends, bonds = directed_bonds(space.bonds, in_core)
        channels, couplings = space.moves[bonds, 0], blend.bare_couplings(sample, space)[bonds]
        rates = np.zeros(len(bonds))
        for channel, bath in enumerate(blend.baths):
            mine = channels == channel
            rates[mine] = self.rate(
                bath, couplings[mine], (energies[starts] - energies[ends])[mine]
            )
        classes, decaying = np.nonzero(space.decay_classes[:, nodes])
        values = _link_values(
            _site_values(blend, sample, space), energies, np.ones(len(energies)), blend.dimension
        )
        return Tile(
            key=key,
            site_ids=space.ids,
            node_links=nodes,
            node_at_wall=np.zeros(len(nodes), np.uint8),
            **_links(
                blend, self.rules, values, self.tiling.locate(space.configurations), link_nodes
            ),
            **single_site_signatures(len(energies)),
            **sparse_edge_arrays(
                np.concatenate((link_nodes[starts], decaying)),
                np.concatenate((ends, len(energies) + classes)),
                np.concatenate((rates, 1 / blend.lifetimes[classes])),
                len(nodes),
                visits=self.rules.most_hops,
            ),
        )
