"""Tiles of a pair whose windows are chosen on each landscape. A core is one configuration.

A ball in the pair's four or six dimensions is nearly all configurations that no hop reaches.
"""

from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels.pair_windows import Selection
from dkmc_hpc.model.blend import ELECTRON, HOLE, Blend, PairWindow, Rim
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.lattice import offsets_within
from dkmc_hpc.model.phases import ACCEPTOR, DONOR
from dkmc_hpc.model.polaron_frame import channel_hamiltonian
from dkmc_hpc.model.sites import Landscape, pack, unpack

# In kT. Hops that rise by more count for less, but only by a power: a bound pair leaves by them.
UPHILL = 1.5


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
