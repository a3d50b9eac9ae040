"""A film in tiles: carriers cannot leave by its front, and a hop past its back ends their flight.

A periodic sample is unrolled along the field, so a film can be thicker than its cell. The faces cut
no state: they only say which hops are allowed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.percolation import clusters_of
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.model.sites import Landscape, pack, pack_images, unpack, unpack_images
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tile import FIRST_EVENT, Tile
from dkmc_hpc.samples.tiled import TiledSample

# Where the states before the front are said to be, so that no carrier starts in one.
NOWHERE = 1e9


@dataclass(frozen=True, eq=False)
class Faces:
    """Of the sample's enclosure, across a force that lies along one axis."""

    medium: Medium

    @cached_property
    def axis(self) -> int:
        return int(np.flatnonzero(np.asarray(self.medium.force))[0])

    @property
    def sign(self) -> int:
        return int(np.sign(np.asarray(self.medium.force)[self.axis]))

    @cached_property
    def crossing_vectors(self) -> Ints:
        """Those of the enclosure that have a part along the force. A film needs exactly one."""
        return np.flatnonzero(np.abs(self.medium.geometry.enclosure.vectors[:, self.axis]) > 1e-6)

    @property
    def vector(self) -> int:
        return int(self.crossing_vectors[0])

    @cached_property
    def height(self) -> float:
        """How far that vector goes along the force."""
        return self.sign * float(self.medium.geometry.enclosure.vectors[self.vector, self.axis])

    def depths(self, points: Floats) -> Floats:
        """Behind the front."""
        corner = self.medium.geometry.enclosure.corner
        return self.sign * (points[:, self.axis] - corner[self.axis]) - min(self.height, 0)

    @cached_property
    def first_layer(self) -> tuple[Floats, Flags]:
        """A morphology's sites at the front, and whether bonds lead from each across the cell."""
        cloud = self.medium.geometry
        assert isinstance(cloud, SiteCloud)
        depths, crossings = self.depths(cloud.positions), cloud.bond_images[:, self.vector]
        is_coupled = self.medium.couplings.on(Landscape(0, 0), cloud.period()) != 0
        inside = cloud.pairs[is_coupled & (crossings == 0)]
        clusters = clusters_of(inside, len(depths))
        at_back = depths > depths.max() - cloud.longest_bond
        at_front = depths < max(1, depths.min() + 0.5)
        return cloud.positions[at_front], np.isin(clusters[at_front], clusters[at_back])

    def starts(self, uniforms: Floats) -> Floats:
        """Sites of the first layer. A carrier in a closed cluster would hop there for ever."""
        if not isinstance(lattice := self.medium.geometry, Lattice):
            sites, lead_across = self.first_layer
            return np.asarray(sites[lead_across][(uniforms * lead_across.sum()).astype(np.int64)])
        face = np.where(np.arange(lattice.dimension) == self.axis, 1, lattice.sizes)
        places = np.unravel_index((uniforms * face.prod()).astype(np.int64), tuple(face))
        sites = np.stack(places, axis=1) + 1.0 * lattice.low
        sites[:, self.axis] = (lattice.low if self.sign > 0 else lattice.high)[self.axis]
        return sites


@dataclass(frozen=True, eq=False)
class Film(Sample, ABC):
    """`thickness` is in spacings. A tile's key also counts the copies of the cell before it."""

    thickness: float

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.medium)

    @abstractmethod
    def locate(self, points: Floats) -> Ints: ...

    @abstractmethod
    def tile_of(self, landscape: Landscape, key: int, allows: Callable[[Ints], Flags]) -> Tile:
        """Within one cell. `allows` says, from their packed images, which states may be entered."""

    def build(self, landscape: Landscape, key: int) -> Tile:
        faces, geometry, d = self.faces, self.medium.geometry, self.medium.dimension
        along = np.arange(d) == faces.vector
        # More than there are cores along that vector.
        stride = int(geometry.sizes[faces.vector]) + 2
        cell = unpack(key, d)
        copy = int(cell[faces.vector] // stride) if geometry.enclosure.wraps[faces.vector] else 0

        def crossings(images: Ints) -> Ints:
            return unpack_images(images, d)[:, faces.vector]

        def is_inside(images: Ints) -> Flags:
            return np.asarray((copy + crossings(images)) * faces.height >= 0)

        tile = self.tile_of(landscape, int(pack(cell - copy * stride * along)), is_inside)
        crossed, values = crossings(tile.link_images)[:, None], tile.link_values
        values[:, :d] += copy * geometry.periods[faces.vector]
        has_arrived = faces.depths(values) >= self.thickness
        values[~is_inside(tile.link_images), :d] = NOWHERE
        return replace(
            tile,
            key=key,
            link_keys=pack(unpack(tile.link_keys, d) + (copy + crossed) * stride * along),
            link_images=tile.link_images - pack_images(crossed * along),
            link_nodes=np.where(has_arrived, FIRST_EVENT, tile.link_nodes),
        )


@dataclass(frozen=True, eq=False)
class TiledFilm(TiledSample, Film):
    def build(self, landscape: Landscape, key: int) -> Tile:
        return Film.build(self, landscape, key)
