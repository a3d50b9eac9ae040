"""Cores and their windows."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.samples.tiling import LatticeTiling, WindowShape


@given(st.lists(st.integers(9, 15), min_size=1, max_size=3), st.integers(1, 3), st.booleans())
def test_cores_cover_each_site_once_and_windows_hold_their_buffer(shape, core, periodic):
    lattice = Lattice(tuple(shape), periodic, np.eye(len(shape), dtype=int))
    tiling = LatticeTiling(lattice, WindowShape(core, 2.0))
    whole = lattice.whole()
    keys = np.unique(tiling.locate(whole.positions)[0]).tolist()
    windows = [tiling.window(key) for key in keys]
    cores = np.concatenate([window.region.ids[window.in_core] for window in windows])
    assert sorted(cores) == sorted(whole.ids)
    first = windows[0]
    offsets = whole.positions[:, None] - first.region.positions[first.in_core]
    if periodic:
        offsets -= lattice.sizes * np.rint(offsets / lattice.sizes)
    within = np.linalg.norm(offsets, axis=2).min(axis=1) <= 2
    assert sorted(first.region.ids) == sorted(whole.ids[within])
