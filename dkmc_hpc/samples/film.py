"""A film: carriers cannot leave by its front, and a hop past its back ends their flight.

A periodic sample is unrolled along the field, so a film can be thicker than its cell. The faces cut
no state: they only say which hops are allowed.

Hops take a film in tiles, and Green's functions in slabs across the field, at a linear cost.
A slab is as wide as the film. It is solved with a buffer on each side, as a supercell that repeats
along the field, and keeps the hops out of its core. Each state is one site, so slabs join exactly.
A morphology cannot be cut, so its slab is its cell, and its buffer further copies of that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.cache import Cache
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import SiteCloud, clusters_of
from dkmc_hpc.model.sites import Landscape, Region, pack, pack_images, unpack, unpack_images
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.samples.tiles import (
    FIRST_EVENT,
    STITCHED,
    Signatures,
    Tile,
    TiledSample,
    alias_arrays,
)
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.theory import States

# Where the states before the front are said to be, so that no carrier starts in one.
NOWHERE = 1e9

# A hop ends on an image of its site, which is so many slabs' lengths away.
WRAPS = np.array([0, 1, -1])
# A buffer that hops outrun is doubled, while the slab has at most so many sites.
MOST_GROWN_SITES = 700
# So many slabs are kept, for the copies of a cell that is thinner than the film.
SLABS_KEPT = 32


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


@dataclass(frozen=True, eq=False)
class _Slab:
    """Its links are its sites and their images, each with a place, a slab's key and a packed image.

    rates     [core's site, site], and `ends` the link that each leads to
    residual  their estimated relative error
    """

    ids: Ints
    places: Floats
    keys: Ints
    images: Ints
    core: Ints
    rates: Floats
    ends: Ints
    residual: float


@dataclass(frozen=True, eq=False)
class FilmInSlabs(Film):
    """Its window has the core's layers and the buffer's.

    It has no walls, so the walk's count of those that are met serves for slabs that did not settle.
    """

    whole = False

    theory: Green
    _kept: Cache = field(default_factory=lambda: Cache(SLABS_KEPT), kw_only=True)

    def locate(self, points: Floats) -> Ints:
        return self._owners(points, np.zeros(len(points), int))[0]

    def tile_of(self, landscape: Landscape, key: int, allows: Callable[[Ints], Flags]) -> Tile:
        solve = partial(self._solved, landscape, key, int(self.window.buffer))
        slab = self._kept.get((None if self.medium.is_fixed else landscape, key), solve)
        # Another slab looks a site up by its first link, so the core comes first.
        order = np.concatenate((slab.core, np.delete(np.arange(len(slab.ids)), slab.core)))
        nodes, none = np.arange(len(slab.core)), np.zeros(len(order))
        rates, has_failed = (
            slab.rates * allows(slab.images)[slab.ends],
            not self.theory.has_settled(slab.residual),
        )
        return Tile(
            key=key,
            site_ids=slab.ids[order],
            # A flight counts nothing but the way.
            link_values=np.column_stack((slab.places[order], none, none, none)),
            link_keys=slab.keys[order],
            link_images=slab.images[order],
            link_nodes=np.append(nodes, np.full(len(order) - len(nodes), STITCHED)),
            node_links=nodes,
            node_at_wall=np.full(len(nodes), has_failed, np.uint8),
            **Signatures.of(States(none, None, none, none)).stitching_arrays(nodes),
            **alias_arrays(rates, np.argsort(order)[slab.ends], self.duration),
        )

    def _solved(self, landscape: Landscape, key: int, buffer: int) -> _Slab:
        region, vectors, copies = self._sites(key, buffer)
        geometry, along = self.medium.geometry, self.faces.vector
        cell = geometry.enclosure.vectors
        numbers = np.repeat(np.arange(copies), len(region.ids))
        places = np.tile(region.positions, (copies, 1)) + numbers[:, None] * cell[along]
        links = (places + WRAPS[:, None, None] * vectors[along]).reshape(-1, geometry.dimension)
        keys, images = self._owners(links, (numbers + copies * WRAPS[:, None]).ravel())
        core = np.flatnonzero(((keys == key) & (images == 0))[: len(places)])

        ordered = self.theory.supercell(self.medium, landscape, region)
        if copies > 1:
            crossings = ordered.crossings(region.positions, np.linalg.inv(cell)[:, along])
            ordered = ordered.repeated(crossings, copies)
        rates, residual = self.theory.rates_from(self.medium, ordered, vectors, core)
        length, heights = vectors[along, self.faces.axis], places[:, self.faces.axis]
        wraps, misplaced = _wraps(rates, (heights - heights[core, None]) / length, abs(length))
        if misplaced > self.theory.tolerance and len(places) <= MOST_GROWN_SITES:
            return self._solved(landscape, key, 2 * buffer)

        ids = np.tile(region.ids, copies * len(WRAPS))
        if isinstance(geometry, Lattice):
            ids = geometry.ids(np.rint(links).astype(np.int64))
        ends = np.arange(len(places)) + len(places) * (wraps % len(WRAPS))
        return _Slab(ids, links, keys, images, core, rates, ends, max(residual, misplaced))

    def _sites(self, key: int, buffer: int) -> tuple[Region, Floats, int]:
        """Those of a slab, its vectors, and how many copies of them it has."""
        geometry, along = self.medium.geometry, self.faces.vector
        if not isinstance(geometry, Lattice):
            vectors = geometry.enclosure.vectors.copy()
            vectors[along] *= (copies := slab_copies(abs(self.faces.height), buffer))
            return geometry.period(), vectors, copies
        sizes, first = geometry.sizes.copy(), unpack(key, geometry.dimension) * self.window.core
        sizes[along] = min(self.window.core, sizes[along] - first[along]) + 2 * buffer
        first[along] -= buffer
        own = Lattice(tuple(sizes.tolist()), True, geometry.offsets)
        region = own.period()
        places = region.positions + (geometry.low + first - own.low)
        ids = geometry.ids(places.astype(np.int64))
        return replace(region, ids=ids, positions=places), own.periods, 1

    def _owners(self, places: Floats, copies: Ints) -> tuple[Ints, Ints]:
        """The keys of their slabs, and their packed images. A morphology's are its `copies`."""
        geometry, slabs = self.medium.geometry, np.zeros(len(places), np.int64)
        if isinstance(geometry, Lattice):
            layers = np.rint(places - geometry.low).astype(np.int64)[:, self.faces.vector]
            copies, layers = np.divmod(layers, geometry.sizes[self.faces.vector])
            slabs = layers // self.window.core
        along = np.arange(geometry.dimension) == self.faces.vector
        return pack(slabs[:, None] * along), pack_images(copies[:, None] * along)


def _wraps(rates: Floats, apart: Floats, length: float) -> tuple[Ints, float]:
    """The lengths to add to each hop between sites that are so many `apart`, and the share of the
    spread that this may misplace.

    Hops down the field are the longer. So they are told from those up it where both are rarest.
    """
    count, chances = math.ceil(length), rates / rates.sum(axis=1, keepdims=True).clip(1e-300)
    layers = np.rint(apart * count).astype(int)
    by_layer = np.bincount((layers % count).ravel(), chances.ravel(), count)
    # Between two layers, the hops that go beyond are about as many as those that end beside them.
    beside = by_layer[1:-1] + by_layer[2:]
    last = 1 + int(np.argmin(beside))
    wraps = (last - layers) // count
    spread = np.vdot(chances, (apart + wraps) ** 2)
    return wraps, float(beside[last - 1] / 4 / max(spread, 1e-300))


def slab_copies(height: float, buffer: float) -> int:
    """So many of a morphology's cell that a hop across the buffer cannot pass for one back."""
    return math.floor(2 * buffer / height) + 1
