"""One supercell, solved whole, so that no window cuts a hop."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.cache import Cache
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.percolation import Cluster
from dkmc_hpc.model.sites import Landscape, Region, pack_images, unpack_images
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tile import Tile, alias_arrays
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.network import Network
from dkmc_hpc.theories.theory import CarrierStates, HoppingCarrierStates, Kinetic, Theory

T = TypeVar("T")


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
