"""Tiles of a pair's hopping graph, whose links include the events that end a trajectory."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.blend import DECAYS, Blend, Outcome, PairSpace, material_at
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.pair_tiling import PairTiling
from dkmc_hpc.samples.tile import (
    FIRST_EVENT,
    Signatures,
    Tile,
    choose_nodes,
    edge_arrays,
    number_nodes,
)
from dkmc_hpc.theories.theory import States, Theory

# As plain numbers, which NumPy takes far sooner than members of an enum.
_BULK, _INTERFACIAL, _EDGE = (
    FIRST_EVENT - outcome
    for outcome in (Outcome.BULK_SEPARATION, Outcome.INTERFACIAL_SEPARATION, Outcome.EDGE)
)
_DECAY_NODES = FIRST_EVENT - np.array(DECAYS)


@dataclass(frozen=True)
class PairRules:
    """Lengths are in spacings."""

    separation: float
    most_hops: int
    exciton_weight: float = 1.0
    hopping_radius: float = math.inf
    exciton_hopping_radius: float = math.inf


class PairValues(NamedTuple):
    """What a link knows of its state. The walk holds these side by side, as columns."""

    centres: Floats
    energy: Floats
    ipr: Floats
    separation: Floats
    exciton_weight: Floats
    brightness: Floats
    exciton_centre: Floats

    @classmethod
    def of(cls, found: States, d: int) -> "PairValues":
        """From the states' means of _site_values, which start with the weight on the core."""
        means = found.weights[1:].T
        centres, weight = means[:, : 2 * d], means[:, 2 * d]
        dipole, position = means[:, 2 * d + 1 : -d], means[:, -d:]
        return cls(
            centres=centres,
            energy=found.energies,
            ipr=found.iprs,
            separation=np.linalg.norm(centres[:, :d] - centres[:, d:], axis=1),
            exciton_weight=weight,
            brightness=(dipole**2).sum(axis=1),
            exciton_centre=position / np.maximum(weight, 1e-300)[:, None],
        )

    @classmethod
    def from_columns(cls, table: Floats, d: int) -> "PairValues":
        energy, ipr, separation, weight, brightness = table[:, 2 * d : -d].T
        return cls(table[:, : 2 * d], energy, ipr, separation, weight, brightness, table[:, -d:])

    @staticmethod
    def column_count(d: int) -> int:
        return 3 * d + 5


def _site_values(blend: Blend, landscape: Landscape, space: PairSpace, in_core: Flags) -> Floats:
    """What is averaged over a state: being in the core; the configuration; and, where the pair is
    an exciton, one, the dipole's direction and the position."""
    is_exciton = (space.distances == 0)[:, None]
    dipoles: Floats = np.zeros((len(is_exciton), 3))
    if blend.has_excitons:
        dipoles = dipole_directions(landscape, space.site_ids)[space.hole_sites]
    exciton = (is_exciton, dipoles * is_exciton, space.sites[space.hole_sites] * is_exciton)
    return np.concatenate((in_core[:, None], space.configurations, *exciton), axis=1)


@dataclass(frozen=True, eq=False)
class PairTiles:
    theory: Theory
    blend: Blend
    tiling: PairTiling
    rules: PairRules

    def locate(self, configurations: Ints) -> Ints:
        return self.tiling.locate(configurations)

    def build(self, landscape: Landscape, key: int) -> Tile:
        blend = self.blend
        space, in_core = self.tiling.window(key)
        site_values = _site_values(blend, landscape, space, in_core)
        found = self.theory.pair_states(blend, landscape, space, site_values)
        values = PairValues.of(found, blend.dimension)
        signatures = Signatures.of(found)
        keys = self.locate(signatures.at_peaks(space.configurations))
        owned = keys == key
        nodes = choose_nodes(owned, core_weights=found.weights[0])

        hops = found.hops(nodes)
        if self.rules.hopping_radius < math.inf:
            hops = hops.only(self._within_reach(values, nodes))
        decays = found.amplitudes_on(space.decay_classes, nodes).T ** 2 / blend.lifetimes
        return Tile(
            key=key,
            site_ids=space.ids,
            node_links=nodes,
            node_at_wall=np.zeros(len(nodes), np.uint8),
            **self._links(values, keys, number_nodes(owned, nodes)),
            **signatures.stitching_arrays(nodes),
            **edge_arrays(hops.with_events(decays), visits=self.rules.most_hops),
        )

    def _within_reach(self, values: PairValues, nodes: Ints) -> Flags:
        def within(centres: Floats, radius: float) -> Flags:
            return np.asarray(np.linalg.norm(centres[nodes, None] - centres, axis=2) < radius)

        excitonic = values.exciton_weight > self.rules.exciton_weight
        transfer = within(values.exciton_centre, self.rules.exciton_hopping_radius)
        transfer &= excitonic[nodes, None] & excitonic
        return within(values.centres, self.rules.hopping_radius) | transfer

    def _links(self, values: PairValues, keys: Ints, link_nodes: Ints) -> dict[str, Any]:
        """The states' links, with those that end a trajectory marked, then one for each decay."""
        d, table = self.blend.dimension, np.column_stack(values)
        same_side = material_at(values.centres[:, :d]) == material_at(values.centres[:, d:])
        separated = values.separation > self.rules.separation + 1e-9
        ending = np.where(separated, np.where(same_side, _BULK, _INTERFACIAL), _EDGE)
        ends = separated | self.blend.near_wall(values.centres)
        return {
            "link_values": np.concatenate((table, np.zeros((len(DECAYS), table.shape[1])))),
            "link_keys": np.concatenate((keys, np.full(len(DECAYS), -1))),
            "link_images": np.zeros(len(keys) + len(DECAYS), np.int64),
            "link_nodes": np.concatenate((np.where(ends, ending, link_nodes), _DECAY_NODES)),
        }
