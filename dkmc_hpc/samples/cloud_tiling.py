"""Tiles of a morphology: its enclosure cut into cells."""

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.geometry import Geometry
from dkmc_hpc.model.lattice import Lattice, box
from dkmc_hpc.model.morphology.site_cloud import SiteCloud, ranges
from dkmc_hpc.model.sites import pack, pack_images, unpack
from dkmc_hpc.samples.tiling import LatticeTiling, Tiling, Window, WindowShape


def tiling_of(geometry: Geometry, shape: WindowShape) -> Tiling:
    if isinstance(geometry, SiteCloud):
        return CloudTiling(geometry, shape)
    assert isinstance(geometry, Lattice)
    return LatticeTiling(geometry, shape)


class CloudTiling:
    def __init__(self, cloud: SiteCloud, shape: WindowShape) -> None:
        self.cloud, self.shape = cloud, shape
        enclosure = cloud.enclosure
        uncut = ~enclosure.wraps & (enclosure.heights <= shape.width)
        cells = np.maximum(np.rint(enclosure.heights / shape.core), 1)
        self._cells = np.where(uncut, 1, cells).astype(np.int64)
        self._widths = enclosure.heights / self._cells
        self._site_keys = self.locate(cloud.positions)[0]
        self._order = np.argsort(self._site_keys, kind="stable")
        self._sorted_keys = self._site_keys[self._order]

    def locate(self, points: Floats) -> tuple[Ints, Ints]:
        cells = np.floor(self.cloud.enclosure.fractions(points) * self._cells).astype(np.int64)
        cells = np.where(self.cloud.enclosure.wraps, cells, cells.clip(0, self._cells - 1))
        images, cells = np.divmod(cells, self._cells)
        return pack(cells), pack_images(images)

    def window(self, key: int) -> Window:
        buffer = self.shape.buffer
        # A state can be centred in a void, whose window must still hold some site.
        while not len((found := self._sites_near(key, buffer))[0]):
            buffer *= 2
        ids, positions, distances = found
        return self.shape.around(self.cloud.region(ids, positions), distances)

    def neighbourhood(self, key: int) -> Window:
        """It follows the bonds, so in a small cell it can hold several images of a site."""
        first, last = np.searchsorted(self._sorted_keys, (key, key + 1))
        region = self.cloud.with_neighbours(self._order[first:last])
        in_core = np.arange(len(region.ids)) < last - first
        return Window(region, in_core, ~in_core)

    def _sites_near(self, key: int, buffer: float) -> tuple[Ints, Floats, Floats]:
        enclosure = self.cloud.enclosure
        cell = unpack(key, self.cloud.dimension)
        reach = np.ceil(buffer / self._widths).astype(np.int64)
        images, cells = np.divmod(box(cell - reach, cell + reach), self._cells)
        real = ((images == 0) | enclosure.wraps).all(axis=1)
        images, keys = images[real], pack(cells[real])
        first = np.searchsorted(self._sorted_keys, keys)
        last = np.searchsorted(self._sorted_keys, keys, side="right")
        ids, images = self._order[ranges(first, last)], np.repeat(images, last - first, axis=0)
        positions = self.cloud.positions[ids] + images @ enclosure.vectors

        from_middle = np.abs(enclosure.fractions(positions) * self._cells - cell - 0.5)
        # As on a lattice, distances count from half a spacing inside the core's faces.
        outside = np.maximum((from_middle - 0.5) * self._widths + 0.5, 0)
        distances = np.linalg.norm(outside, ord=2 if self.shape.rounded else np.inf, axis=1)
        in_core = (self._site_keys[ids] == key) & ~images.any(axis=1)
        distances = np.where(in_core, 0, np.maximum(distances, 0.5))
        near = np.flatnonzero(distances <= buffer + 1e-6)
        near = near[np.argsort(distances[near], kind="stable")]
        # Of two images of one site, the nearer stays.
        chosen = near[np.unique(ids[near], return_index=True)[1]]
        return ids[chosen], positions[chosen], distances[chosen]
