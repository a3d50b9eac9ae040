"""Tiles of a pair whose windows have one shape. A core is one cell for each carrier."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.blend import Blend, PairSpace, PairWindow
from dkmc_hpc.model.lattice import box
from dkmc_hpc.model.sites import Landscape, pack, unpack
from dkmc_hpc.samples.tile import SIGNATURE_SIZE
from dkmc_hpc.samples.tiling import WindowShape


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
