"""Tiles of a pair's hopping graph, whose links include the events that end a trajectory."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.blend import DECAYS, Blend, Outcome, PairWindow, Rim
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.sites import Landscape, pack
from dkmc_hpc.samples.pair_selection import SelectedTiling
from dkmc_hpc.samples.pair_tiling import PairTiling
from dkmc_hpc.samples.tile import (
    FIRST_EVENT,
    Signatures,
    Tile,
    choose_nodes,
    edge_arrays,
    number_nodes,
)
from dkmc_hpc.theories.hops import Hops
from dkmc_hpc.theories.theory import Hopping, States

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
    def of(cls, energies: Floats, iprs: Floats, means: Floats, blend: Blend) -> "PairValues":
        """From means[state] of _site_values. The energy leaves out the applied field's."""
        d = blend.dimension
        centres, weight = means[:, 1 : 2 * d + 1], means[:, 2 * d + 1]
        dipole, position = means[:, 2 * d + 2 : -d], means[:, -d:]
        return cls(
            centres=centres,
            energy=energies - blend.potential(centres),
            ipr=iprs,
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


def _site_values(blend: Blend, landscape: Landscape, window: PairWindow) -> Floats:
    """What is averaged over a state: being in the core; the configuration; and, where the pair is
    an exciton, one, the dipole's direction and the position."""
    d, configurations = blend.dimension, window.configurations
    values = np.zeros((len(configurations), 3 * d + 5))
    values[:, 0], values[:, 1 : 2 * d + 1] = window.in_core, configurations
    if blend.has_excitons:
        excitons = (configurations[:, :d] == configurations[:, d:]).all(axis=1)
        sites = configurations[excitons, d:]
        dipoles = dipole_directions(landscape, pack(sites))
        values[excitons, 2 * d + 1 :] = np.column_stack((np.ones(len(sites)), dipoles, sites))
    return values


class SolvedWindow(NamedTuple):
    """A window's states and then its rim, each in the tile of `keys`, and what its nodes do."""

    ids: Ints
    values: PairValues
    core_weights: Floats
    signatures: Signatures
    keys: Ints
    nodes: Ints
    hops: Hops
    decays: Floats


@dataclass(frozen=True, eq=False)
class PairTiles:
    theory: Hopping
    blend: Blend
    tiling: PairTiling | SelectedTiling
    rules: PairRules

    def locate(self, configurations: Ints) -> Ints:
        return self.tiling.locate(configurations)

    def solved(self, landscape: Landscape, key: int) -> SolvedWindow:
        blend, window = self.blend, self.tiling.window(landscape, key)
        site_values, inside = (
            _site_values(blend, landscape, window),
            len(window.hamiltonian.diagonal),
        )
        found = self.theory.pair_states(blend, window, site_values[:inside])
        energies, iprs, means = found.energies, found.iprs, found.weights.T
        signatures = Signatures.of(found, self.tiling.signature_size)
        if (rim := window.rim) is not None:
            energies = np.concatenate((energies, rim.energies))
            iprs = np.concatenate((iprs, np.ones(len(rim.energies))))
            means = np.concatenate((means, site_values[inside:]))
            signatures = signatures.with_single_sites(len(rim.energies))
        values = PairValues.of(energies, iprs, means, blend)
        keys = self.locate(signatures.at_peaks(window.configurations))
        nodes = choose_nodes(keys == key, core_weights=means[:, 0])
        hops = found.hops(nodes)
        if rim is not None:
            hops = hops.with_events(self._rates_to(rim, found, nodes))
        if self.rules.hopping_radius < math.inf:
            hops = hops.only(self._within_reach(values, nodes))
        decays = found.amplitudes_on(window.decay_classes, nodes).T ** 2 / blend.lifetimes
        return SolvedWindow(window.ids, values, means[:, 0], signatures, keys, nodes, hops, decays)

    def build(self, landscape: Landscape, key: int) -> Tile:
        ids, values, _, signatures, keys, nodes, hops, decays = self.solved(landscape, key)
        return Tile(
            key=key,
            site_ids=ids,
            node_links=nodes,
            node_at_wall=np.zeros(len(nodes), np.uint8),
            **self._links(values, keys, number_nodes(keys == key, nodes)),
            **signatures.stitching_arrays(nodes),
            **edge_arrays(hops.with_events(decays), visits=self.rules.most_hops),
        )

    def _rates_to(self, rim: Rim, found: States, nodes: Ints) -> Floats:
        """[node, rim]: the rate between two sites, summed over the sites of the node's state."""
        shares = np.ones((1, 1)) if found.vectors is None else found.vectors[:, nodes].T ** 2
        count, frames = len(rim.energies), self.blend.frames
        starts, targets = rim.bonds[:, 0], rim.channels * count + rim.bonds[:, 1]
        squares = [
            np.bincount(targets, share[starts] * rim.couplings**2, len(frames) * count)
            for share in shares
        ]
        couplings = np.sqrt(squares).reshape(len(nodes), len(frames), count)
        released = found.energies[nodes, None] - rim.energies
        rates = np.zeros(released.shape)
        for channel, frame in enumerate(frames):
            used = couplings[:, channel] > 0
            rates[used] += self.theory.rate(frame, couplings[:, channel][used], released[used])
        return rates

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
        same_side = np.zeros(len(table), bool)
        # Without excitons each carrier keeps to its phase, though a state's centre may lie outside.
        if self.blend.has_excitons:
            nearest = self.blend.phases.nearest
            same_side = nearest(values.centres[:, :d]) == nearest(values.centres[:, d:])
        separated = values.separation > self.rules.separation + 1e-9
        ending = np.where(separated, np.where(same_side, _BULK, _INTERFACIAL), _EDGE)
        ends = separated | self.blend.near_wall(values.centres)
        return {
            "link_values": np.concatenate((table, np.zeros((len(DECAYS), table.shape[1])))),
            "link_keys": np.concatenate((keys, np.full(len(DECAYS), -1))),
            "link_images": np.zeros(len(keys) + len(DECAYS), np.int64),
            "link_nodes": np.concatenate((np.where(ends, ending, link_nodes), _DECAY_NODES)),
        }
