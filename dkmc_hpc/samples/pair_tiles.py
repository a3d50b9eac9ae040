"""Tiles of a pair's hopping graph, whose links include the events that end a trajectory.

Windows have one shape, with a core of one cell for each carrier. Or they are chosen on each
landscape, round a core of one configuration, since a ball in the pair's four or six dimensions is
nearly all configurations that no hop reaches.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.kernels.pair_windows import Selection
from dkmc_hpc.model.blend import (
    ACCEPTOR,
    DECAYS,
    DONOR,
    ELECTRON,
    HOLE,
    Blend,
    Outcome,
    PairSpace,
    PairWindow,
    Rim,
)
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.geometry import box, offsets_within
from dkmc_hpc.model.polaron_frame import channel_hamiltonian
from dkmc_hpc.model.sites import Landscape, pack, unpack
from dkmc_hpc.samples.tiles import (
    FIRST_EVENT,
    SIGNATURE_SIZE,
    Signatures,
    Tile,
    choose_nodes,
    edge_arrays,
    number_nodes,
)
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.theories.network import Hops
from dkmc_hpc.theories.theory import Hopping, States

# In kT. Hops that rise by more count for less, but only by a power: a bound pair leaves by them.
UPHILL = 1.5

# As plain numbers, which NumPy takes far sooner than members of an enum.
_BULK, _INTERFACIAL, _EDGE = (
    FIRST_EVENT - outcome
    for outcome in (Outcome.BULK_SEPARATION, Outcome.INTERFACIAL_SEPARATION, Outcome.EDGE)
)
_DECAY_NODES = FIRST_EVENT - np.array(DECAYS)


@dataclass(frozen=True)
class PairShape:
    """The two carriers' distances from their cells add up to at most `buffer`.

    Where the cells touch, the window also holds the excitons within `exciton_buffer`, and the
    configurations in which their electron and hole are up to `exciton_size` apart.
    """

    core: int
    buffer: float
    exciton_buffer: float = 0
    exciton_size: float = 0

    def around_core(self, dimension: int, reach: float) -> tuple[Ints, Floats]:
        window = WindowShape(self.core, reach)
        sides = np.full(dimension, window.reach)
        return window.sites(np.full(dimension, self.core), sides, sides)

    def offsets(self, dimension: int) -> Ints:
        """Configurations from the corners of the two cells, excitons aside."""
        sites, distances = self.around_core(dimension, self.buffer)
        electrons, holes = np.nonzero(distances[:, None] + distances <= self.buffer + 1e-9)
        return np.hstack((sites[electrons], sites[holes]))


class PairTiling:
    """Cells start at the first acceptor site, so that none straddles a flat interface."""

    signature_size = SIGNATURE_SIZE

    def __init__(self, blend: Blend, shape: PairShape) -> None:
        self.blend, self.shape = blend, shape
        self._offsets = shape.offsets(blend.dimension)
        self._origin = np.tile([1] + [-(shape.core // 2)] * (blend.dimension - 1), 2)
        # Carriers of every landscape set out from the same place.
        self.space = lru_cache(maxsize=256)(self._cut)

    def locate(self, configurations: Ints) -> Ints:
        return pack((configurations - self._origin) // self.shape.core)

    def window(self, landscape: Landscape, key: int) -> PairWindow:
        space, in_core, decay_classes = self.space(key)
        hamiltonian = self.blend.hamiltonian(landscape, space)
        return PairWindow(
            space.configurations, space.ids, in_core, decay_classes, hamiltonian, space.moves
        )

    def _cut(self, key: int) -> tuple[PairSpace, Flags, Floats]:
        """What a window has on every landscape."""
        d = self.blend.dimension
        corners = unpack(key, 2 * d) * self.shape.core + self._origin
        configurations = corners + self._offsets
        if self.blend.has_excitons and np.abs(corners[:d] - corners[d:]).max() <= self.shape.core:
            configurations = np.concatenate((configurations, self._excitons(corners[d:])))
        configurations = configurations[self.blend.allows(configurations)]
        configurations = configurations[np.unique(pack(configurations), return_index=True)[1]]
        in_core = self.locate(configurations) == key
        return PairSpace.of(configurations), in_core, self.blend.decay_classes(configurations)

    def _excitons(self, corner: Ints) -> Ints:
        d, size = self.blend.dimension, self.shape.exciton_size
        holes = corner + self.shape.around_core(d, self.shape.exciton_buffer)[0]
        steps = box(np.full(d, -int(size)), np.full(d, int(size)))
        steps = steps[np.linalg.norm(steps, axis=1) <= size]
        return np.concatenate([np.hstack((holes + step, holes)) for step in steps])


class SelectedTiling:
    """A window is `count` configurations with each carrier within `radius` of its place in the
    core. An exciton moves within `exciton_radius`. One configuration alone is left unshifted."""

    signature_size = 12

    def __init__(self, blend: Blend, count: int, radius: float, exciton_radius: float = 0) -> None:
        self.blend, self.count = blend, count
        d = blend.dimension
        half = offsets_within(max(radius, exciton_radius), d)
        self._offsets = np.concatenate((np.zeros((1, d), np.int64), half, -half))
        self._order = np.argsort(pack(self._offsets))
        self._sorted_ids = pack(self._offsets)[self._order]
        steps = np.concatenate((np.eye(d, dtype=np.int64), -np.eye(d, dtype=np.int64)))
        self._neighbours = self._places(self._offsets[:, None] + steps)
        self._transfers = np.linalg.norm(self._offsets, axis=1) <= exciton_radius + 1e-9
        self._kappas = np.array([frame.kappa for frame in blend.frames]) * (count > 1)
        self._twins = lru_cache(maxsize=2048)(lambda *apart: self._places(self._offsets - apart))

    def locate(self, configurations: Ints) -> Ints:
        return pack(configurations)

    def window(self, landscape: Landscape, key: int) -> PairWindow:
        blend = self.blend
        core = unpack(key, 2 * blend.dimension).reshape(2, -1)
        balls = core[:, None] + self._offsets
        selection = self._selection(landscape, balls)
        inside = selection.choose(self.count, UPHILL * blend.frames[ELECTRON].kT)
        places, energies, (bonds, moves, couplings), outward = selection.window()
        configurations = np.hstack([balls[c, places[:, c]] for c in (ELECTRON, HOLE)])
        ends, outward_moves, outward_couplings = outward
        ends[:, 1] -= inside
        return PairWindow(
            configurations,
            pack(configurations),
            in_core=np.arange(len(places)) == 0,
            decay_classes=blend.decay_classes(configurations[:inside]),
            hamiltonian=channel_hamiltonian(
                blend.frames, moves[:, 0], energies[:inside], bonds, couplings
            ),
            moves=moves,
            rim=Rim(energies[inside:], ends, outward_moves[:, 0], outward_couplings),
        )

    def _places(self, offsets: Ints) -> Ints:
        """Where in the ball each offset is, or -1."""
        ids = pack(offsets)
        found = np.minimum(np.searchsorted(self._sorted_ids, ids), len(self._order) - 1)
        return np.where(self._sorted_ids[found] == ids, self._order[found], -1)

    def _selection(self, landscape: Landscape, balls: Ints) -> Selection:
        """balls[carrier] are the sites that it may take."""
        blend, size = self.blend, len(self._offsets)
        sites = balls.reshape(2 * size, -1)
        ids, materials = pack(sites), blend.phases.at(sites)
        lumo, homo = blend.orbitals(landscape, ids, materials)
        materials, shifts = materials.reshape(2, size), blend.shifts
        # Counted from the hole, so that a sum keeps its digits far from the origin.
        tilt = (balls - balls[HOLE, 0]) @ blend.force
        levels = np.stack((lumo[:size] + tilt[ELECTRON], -homo[size:] - tilt[HOLE]))
        levels += shifts[:2, None]
        levels[(np.abs(balls - 0.5) > blend.size / 2).any(axis=2)] = np.inf
        apart = balls[ELECTRON, 0] - balls[HOLE, 0]
        twins, together = self._twins(*apart.tolist()), np.zeros(size)
        dipoles: Floats = np.zeros((size, 3))
        if blend.has_excitons:
            together = shifts[-1] - shifts[:2].sum() - blend.binding[materials[HOLE]]
            bright = self._transfers & (twins >= 0)
            moments = blend.dipoles[materials[HOLE, bright], None] / blend.spacing_nm**1.5
            dipoles[bright] = dipole_directions(landscape, ids[size:][bright]) * moments
        else:
            levels[materials != [[ACCEPTOR], [DONOR]]] = np.inf
        return Selection(
            self._offsets, self._neighbours, apart, levels, materials, twins, together, dipoles,
            blend.couplings, self._kappas, blend.coulomb,
        )  # fmt: skip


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
