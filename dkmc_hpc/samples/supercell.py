"""A supercell: one period of the landscape, solved whole, so that no window cuts a hop.

A tilted supercell has no eigenstates. So an opened one is cut across the field, once at its face
and once at its middle. Each cut gives the states, and the rates out of them, for the half that lies
away from it. A hop to a state of the other half goes on in the state there that overlaps it most.

A stitched one is too large to diagonalise, and takes its network from tiles. In each window the
states are matched one to one with the sites, by their weights, so that every tile calls a state by
the same name. A steady current does not depend on where a state is put, so each is put on its site.
"""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.cache import Cache
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import Cluster
from dkmc_hpc.model.sites import Landscape, Region, pack_images, unpack_images
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tiles import Tile, TiledSample, alias_arrays
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.network import DenseNetwork, Levels, Network, SparseNetwork
from dkmc_hpc.theories.secular import Secular
from dkmc_hpc.theories.theory import CarrierStates, Hopping, HoppingCarrierStates, Kinetic, Theory

T = TypeVar("T")

# A tile keeps its strongest hops, this many for each state of its core, and each state's best few.
HOPS_A_STATE, OWN_HOPS = 40, 6


@dataclass(frozen=True, eq=False)
class Supercell(Sample):
    """A `cache` is shared by samples that differ in nothing but their field, density and size.

    With a `cluster`, the sample is those sites of a morphology alone.
    """

    whole = True

    cache: Cache | None = None
    cluster: Cluster | None = None

    @classmethod
    def of(
        cls,
        theory: Theory,
        medium: Medium,
        cache: Cache | None = None,
        cluster: Cluster | None = None,
    ) -> Self:
        """For equations, which need no window and no duration."""
        return cls(theory, medium, WindowShape(1, 1), math.inf, cache, cluster)

    def antiperiodic(self) -> Self:
        return replace(self, medium=self.medium.antiperiodic(), cache=None)

    @cached_property
    def region(self) -> Region:
        geometry = self.medium.geometry
        whole = geometry.period() if geometry.periods.any() else geometry.whole()
        return whole if self.cluster is None else whole.among(self.cluster.sites)

    @property
    def _force(self) -> Floats | None:
        """A supercell has no states in a field, so there it is left to the network."""
        return self.medium.force if self.medium.geometry.periods.any() else None

    def states(
        self, landscape: Landscape, energies: Floats | None = None, team: Team = ALONE
    ) -> CarrierStates:
        """Collective. `energies` replace those that the landscape gives its sites."""
        medium = self.medium if self._force is None else replace(self.medium, force=None)
        medium = medium.with_energies(energies)
        find = partial(self.theory.shared_states, medium, landscape, self.region, team)
        return self._kept((self.theory, self._name(landscape, medium)), find, energies, team)

    def network(
        self, landscape: Landscape, energies: Floats | None = None, team: Team = ALONE
    ) -> Network:
        """Collective."""
        make = partial(self._network, landscape, energies, team)
        return self._kept(self._name(landscape, self.medium), make, energies, team)

    def _kept(self, name: Hashable, make: Callable[[], T], planted: Floats | None, team: Team) -> T:
        """A planted version serves one point, and would push out those that serve all."""
        cache = self.cache if planted is None else None
        is_held = all(team.share(cache is not None and name in cache))
        if cache is None:
            return make()
        # A rank that holds it must still help one that does not.
        return cache.get(name, make) if is_held else cache.put(name, make())

    def _name(self, landscape: Landscape, medium: Medium) -> Hashable:
        force = None if medium.force is None else tuple(medium.force)
        return landscape, medium.geometry.shape, self.region.ids[0], force

    def _network(self, landscape: Landscape, energies: Floats | None, team: Team) -> Network:
        assert isinstance(self.theory, Kinetic)
        medium, states = (
            self.medium.with_energies(energies),
            partial(self.states, landscape, energies),
        )
        return self.theory.network(medium, landscape, self.region, states, team)

    def locate(self, points: Floats) -> Ints:
        """For the walk, the supercell is one tile."""
        return np.zeros(len(points), np.int64)

    def build(self, landscape: Landscape, key: int) -> Tile:
        """Links are the states, and then those of their images that some hop leads to."""
        found, cell = self.states(landscape), self.medium.geometry.enclosure
        assert isinstance(found, HoppingCarrierStates)
        centres, count, d = cell.wrapped(found.centres), len(found.energies), self.medium.dimension
        steps = np.moveaxis(cell.steps_between(centres), 0, -1)
        steps += cell.corner + centres[:, None] - centres
        crossed = pack_images(np.rint(cell.fractions(steps)).astype(np.int64))
        del steps
        # A hop to the state itself crosses no face, so zero is put first.
        kinds = np.append(0, np.setdiff1d(crossed, 0))
        order = np.argsort(kinds)
        codes = order[np.searchsorted(kinds[order], crossed)] * count + np.arange(count)
        is_used = np.bincount(codes.ravel()) > 0
        links = (np.cumsum(is_used) - 1)[codes]
        numbers, nodes = np.divmod(np.flatnonzero(is_used), count)
        images = unpack_images(kinds[numbers], d)
        places = centres[nodes] + images @ cell.vectors
        return Tile(
            key=key,
            site_ids=self.region.ids,
            link_values=np.column_stack(
                (places, found.energies[nodes], found.iprs[nodes], np.zeros(len(nodes)))
            ),
            link_keys=np.full(len(nodes), key),
            link_images=pack_images(images),
            link_nodes=nodes,
            node_links=np.arange(count),
            node_at_wall=self.medium.geometry.near_wall(centres).view(np.uint8),
            # Nothing is stitched.
            signature_sites=np.zeros((1, 1), np.int32),
            signature_amplitudes=np.zeros((1, 1), np.float32),
            node_vectors=np.empty((0, 0), np.float32),
            **alias_arrays(found.all_hops(self._force).matrix(), links, self.duration),
        )


@dataclass(frozen=True, eq=False)
class OpenedSupercell(Supercell):
    theory: Secular

    def _network(self, landscape: Landscape, energies: Floats | None, team: Team) -> DenseNetwork:
        medium, cell = self.medium.with_energies(energies), self.medium.geometry.enclosure
        windows, owned, vectors = [], [], []
        for region, in_core in self._cuts():
            found = self.theory.carrier_states(medium, landscape, region)
            windows.append(found)
            owned.append(np.flatnonzero(in_core[np.abs(found.vectors).argmax(axis=0)]))
            vectors.append(found.vectors.astype(np.float32, copy=False))
        pieces = list(zip(windows, owned, vectors, strict=True))
        nodes = np.hstack([amplitudes[:, own] for _, own, amplitudes in pieces])
        centres = np.vstack([found.centres[own] for found, own, _ in pieces])
        rates, first = np.zeros((len(centres), len(centres))), 0
        for found, own, amplitudes in pieces:
            hops, rows = found.all_hops().matrix()[own], slice(first, first + len(own))
            # A hop over more than half the supercell would be taken for its image.
            offsets = cell.fractions(found.centres) - cell.fractions(found.centres[own, None])
            hops[(np.abs(offsets[..., self._axes]) >= 0.5).any(axis=2)] = 0
            rates[rows, rows] = hops[:, own]
            others = np.delete(np.arange(hops.shape[1]), own)
            ends = np.abs(amplitudes[:, others].T @ nodes).argmax(axis=1)
            np.add.at(rates[rows].T, ends, hops[:, others].T)
            first += len(own)
        np.fill_diagonal(rates, 0)
        level = replace(medium, force=None)
        states = Levels(
            level,
            np.concatenate([found.internal_energies[own] for found, own, _ in pieces]),
            np.concatenate([found.iprs[own] for found, own, _ in pieces]),
            medium.frame.shifted(medium.energies.at(landscape, self.region)),
            centres,
        )
        steps = cell.steps_between(centres)
        return DenseNetwork(states, rates, steps, force=medium.force, exact_balance=False)

    @property
    def _axes(self) -> Flags:
        """Those that the field tilts."""
        return np.asarray(self.medium.force) != 0

    def _cuts(self) -> list[tuple[Region, Flags]]:
        """The opened supercells, and the sites of each that are furthest from its cuts."""
        whole, cell = self.region, self.medium.geometry.enclosure
        cuts: list[tuple[Region, Flags]] = []
        # Off the simple fractions, so that no site lies on the border of two cores.
        fractions = cell.fractions(whole.positions) + 1e-9
        for shifts in itertools.product(*((0, 0.5) if cut else (0,) for cut in self._axes)):
            images = fractions < shifts
            positions = whole.positions + images @ cell.vectors
            apart = positions[whole.bonds[:, 1]] - positions[whole.bonds[:, 0]]
            kept = (np.abs(apart - whole.bond_vectors)[:, self._axes] < 0.5).all(axis=1)
            bonds = whole.bonds[kept], whole.bond_kinds[kept], whole.bond_vectors[kept]
            from_middle = np.abs(fractions + images - shifts - 0.5)[:, self._axes]
            in_core = np.asarray((from_middle < 0.25).all(axis=1))
            cuts.append((Region(whole.ids, positions, *bonds), in_core))
        return cuts


@dataclass(frozen=True, eq=False)
class StitchedSupercell(Supercell):
    """The samples of a morphology's clusters share one `stitched` network."""

    whole = False

    theory: Hopping
    stitched: Cache = field(default_factory=lambda: Cache(1))

    def network(
        self, landscape: Landscape, energies: Floats | None = None, team: Team = ALONE
    ) -> SparseNetwork:
        tiles = _Tiles(self.theory, self.medium, self.window, self.duration)
        found = self.stitched.get(landscape, lambda: tiles.network(landscape, team))
        return found if self.cluster is None else found.among(self.cluster.sites)


class _Tiles(TiledSample):
    def network(self, landscape: Landscape, team: Team) -> SparseNetwork:
        geometry, kT = self.medium.geometry, self.medium.frame.kT
        whole = geometry.period()
        energies, iprs = np.empty((2, geometry.site_count))
        pieces = []
        for key in np.unique(self.locate(whole.positions)).tolist():
            team.share(None)
            pieces.append(self._hops_of(landscape, key, energies, iprs))
        sources, targets, logs, steps = map(np.concatenate, zip(*pieces, strict=True))
        del pieces
        # Each end's tile gives half of a pair's conductance, which keeps detailed balance exact.
        backward = sources > targets
        sources[backward], targets[backward] = targets[backward], sources[backward]
        steps[backward] *= -1
        _, first, pair = np.unique(sources.astype(np.int64) * len(energies) + targets, True, True)
        rates = [
            np.bincount(pair, np.exp(logs + energies[ends] / kT) / 2) for ends in (sources, targets)
        ]
        sources, targets, steps = sources[first], targets[first], steps[first]
        return SparseNetwork(
            Levels(
                self.medium,
                energies,
                iprs,
                self.medium.hamiltonian(landscape, whole).diagonal,
                whole.positions,
            ),
            np.concatenate(rates),
            np.concatenate((steps, -steps)).T.astype(float, order="C"),
            np.concatenate((sources, targets)),
            np.concatenate((targets, sources)),
        )

    def _hops_of(
        self, landscape: Landscape, key: int, energies: Floats, iprs: Floats
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """Fill in the levels of the core. Return its hops' ends, log conductances and steps."""
        from scipy.optimize import linear_sum_assignment

        window = self.tiling.window(key)
        found = self.theory.carrier_states(self.medium, landscape, window.region)
        assert found.vectors is not None
        sites = linear_sum_assignment(found.vectors.T**2, maximize=True)[1]
        names = self.medium.geometry.site_indices(window.region.ids)[sites].astype(np.int32)
        core, places = np.flatnonzero(window.in_core[sites]), window.region.positions[sites]
        energies[names[core]], iprs[names[core]] = found.energies[core], found.iprs[core]
        with np.errstate(divide="ignore"):
            logs = np.log(found.hops(core).matrix())
        logs -= found.energies[core, None] / self.medium.frame.kT
        steps = places - places[core, None]
        worth = logs + np.log1p((steps**2).sum(axis=2))
        of_tile = np.sort(worth, axis=None)[-HOPS_A_STATE * len(core) :][0]
        of_state = np.sort(worth, axis=1)[:, -OWN_HOPS:][:, :1]
        rows, ends = np.nonzero((worth >= np.minimum(of_tile, of_state)) & np.isfinite(logs))
        return names[core[rows]], names[ends], logs[rows, ends], steps[rows, ends]
