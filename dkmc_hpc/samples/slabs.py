"""A film in slabs across the field, for Green's functions. Its cost is linear in its thickness.

A slab is as wide as the film. It is solved with a buffer on each side, as a supercell that repeats
along the field, and keeps the hops out of its core. Each state is one site, so slabs join exactly.
A morphology cannot be cut, so its slab is its cell, and its buffer further copies of that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.sites import Landscape, Region, pack, pack_images, unpack
from dkmc_hpc.samples.film import Film
from dkmc_hpc.samples.tile import STITCHED, Signatures, Tile, alias_arrays
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.theory import States

# A hop ends on the nearest image of its site, which is so many slabs' lengths away.
WRAPS = np.array([0, 1, -1])


@dataclass(frozen=True, eq=False)
class FilmInSlabs(Film):
    """Its window has the core's layers and the buffer's.

    It has no walls, so the walk's count of those that are met serves for slabs that did not settle.
    """

    whole = False

    theory: Green

    def locate(self, points: Floats) -> Ints:
        return self._owners(points, np.zeros(len(points), int))[0]

    def tile_of(self, landscape: Landscape, key: int, allows: Callable[[Ints], Flags]) -> Tile:
        region, vectors, copies = self._slab(key)
        cell, (along, axis) = self.medium.geometry.enclosure, (self.faces.vector, self.faces.axis)
        numbers = np.repeat(np.arange(copies), len(region.ids))
        places = np.tile(region.positions, (copies, 1)) + numbers[:, None] * cell.vectors[along]
        links = (places + WRAPS[:, None, None] * vectors[along]).reshape(-1, cell.vectors.shape[1])
        keys, images = self._owners(links, (numbers + copies * WRAPS[:, None]).ravel())
        core = np.flatnonzero(((keys == key) & (images == 0))[: len(places)])

        ordered = self.theory.supercell(self.medium, landscape, region)
        if copies > 1:
            across = np.linalg.inv(cell.vectors)[:, along]
            ordered = ordered.repeated(ordered.crossings(region.positions, across), copies)
        rates, residual = self.theory.rates_from(self.medium, ordered, vectors, core)
        apart = (places[core, None, axis] - places[:, axis]) / vectors[along, axis]
        ends = np.arange(len(places)) + len(places) * (np.rint(apart).astype(int) % len(WRAPS))
        rates *= allows(images)[ends]

        ids = np.tile(region.ids, copies * len(WRAPS))
        if isinstance(lattice := self.medium.geometry, Lattice):
            ids = lattice.ids(np.rint(links).astype(np.int64))
        # Another slab looks a site up by its first link, so the core comes first.
        order = np.concatenate((core, np.delete(np.arange(len(links)), core)))
        nodes, none = np.arange(len(core)), np.zeros(len(links))
        return Tile(
            key=key,
            site_ids=ids[order],
            # A flight counts nothing but the way.
            link_values=np.column_stack((links[order], none, none, none)),
            link_keys=keys[order],
            link_images=images[order],
            link_nodes=np.append(nodes, np.full(len(links) - len(core), STITCHED)),
            node_links=nodes,
            node_at_wall=np.full(len(core), not self.theory.has_settled(residual), np.uint8),
            **Signatures.of(States(none, None, none, none)).stitching_arrays(nodes),
            **alias_arrays(rates, np.argsort(order)[ends], self.duration),
        )

    def _slab(self, key: int) -> tuple[Region, Floats, int]:
        """Its sites, its vectors, and how many copies of those sites it has."""
        geometry, along, buffer = self.medium.geometry, self.faces.vector, self.window.buffer
        if not isinstance(geometry, Lattice):
            vectors = geometry.enclosure.vectors.copy()
            vectors[along] *= (copies := slab_copies(abs(self.faces.height), buffer))
            return geometry.period(), vectors, copies
        sizes, first = geometry.sizes.copy(), unpack(key, geometry.dimension) * self.window.core
        sizes[along] = min(self.window.core, sizes[along] - first[along]) + 2 * int(buffer)
        first[along] -= int(buffer)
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


def slab_copies(height: float, buffer: float) -> int:
    """So many of a morphology's cell that a hop across the buffer ends on its nearest image."""
    return math.floor(2 * buffer / height) + 1
