"""One supercell, diagonalised once: no window cuts a hop, and detailed balance is exact."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.cache import Cache
from dkmc_hpc.model.morphology.percolation import Cluster
from dkmc_hpc.model.sites import Landscape, Region, pack_images, unpack_images
from dkmc_hpc.samples.network import DenseNetwork, Levels, Network, SparseNetwork
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tile import Tile, alias_arrays
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.hops import ListedHops
from dkmc_hpc.theories.theory import CarrierStates

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Supercell(Sample):
    """With `exact_balance`, a hop and its reverse obey detailed balance, the field's work included.

    A `cache` is shared by samples that differ in nothing but their field and their size. With a
    `cluster`, the sample is those sites of a morphology alone.
    """

    whole = True
    exact_balance: ClassVar[bool] = True

    cache: Cache | None = None
    cluster: Cluster | None = None

    @cached_property
    def region(self) -> Region:
        geometry = self.medium.geometry
        whole = geometry.period() if geometry.periods.any() else geometry.whole()
        return whole if self.cluster is None else whole.among(self.cluster.sites)

    @property
    def _force(self) -> Floats | None:
        """A supercell has no states in a field, so there the field enters the rates alone."""
        return self.medium.force if self.medium.geometry.periods.any() else None

    def states(self, landscape: Landscape, energies: Floats | None = None) -> CarrierStates:
        """`energies` replace those that the landscape gives its sites."""
        find = partial(self._states, landscape, energies)
        return self._cached(find, self._force is None, landscape, energies)

    def network(
        self, landscape: Landscape, energies: Floats | None = None, team: Team = ALONE
    ) -> Network:
        team.share(None)
        return self._cached(partial(self._network, landscape, energies), True, landscape, energies)

    def _cached(
        self, make: partial[T], feels_field: bool, landscape: Landscape, energies: Floats | None
    ) -> T:
        """Planted and rough supercells serve one point, and would push out those that serve all."""
        if self.cache is None or energies is not None or self.theory.rough_share is not None:
            return make()
        medium = self.medium
        force = tuple(medium.force) if feels_field and medium.force is not None else None
        name = make.func.__name__, landscape, medium.geometry.shape, self.region.ids[0], force
        return self.cache.get(name, make)

    def _states(self, landscape: Landscape, energies: Floats | None) -> CarrierStates:
        medium = self.medium if self._force is None else replace(self.medium, force=None)
        return self.theory.carrier_states(medium.with_energies(energies), landscape, self.region)

    def _network(self, landscape: Landscape, energies: Floats | None) -> Network:
        found = self.states(landscape, energies)
        hops, cell = found.all_hops(self._force), self.medium.geometry.enclosure
        if isinstance(hops, ListedHops):
            sources, targets = hops.rows.astype(np.int32), hops.columns.astype(np.int32)
            steps = cell.shortest(found.centres[targets] - found.centres[sources]).T
            return SparseNetwork(
                Levels.of(found), hops.rates, np.ascontiguousarray(steps), sources, targets
            )
        return DenseNetwork(Levels.of(found), hops.matrix(), cell.steps_between(found.centres))

    def locate(self, points: Floats) -> Ints:
        """For the walk, the supercell is one tile."""
        return np.zeros(len(points), np.int64)

    def build(self, landscape: Landscape, key: int) -> Tile:
        """Links are the states, and then those of their images that some hop leads to."""
        found, cell = self.states(landscape), self.medium.geometry.enclosure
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
