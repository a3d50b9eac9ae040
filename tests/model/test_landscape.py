import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.sites import Sample, pack, unpack
from dkmc_hpc.solvers.tiling import LatticeTiling, WindowShape


def cubic(shape, periodic=False):
    return Lattice(tuple(shape), periodic, np.eye(len(shape), dtype=int))


@given(st.lists(st.integers(-500_000, 500_000), min_size=1, max_size=3))
def test_ids_name_coordinates_uniquely(coordinates):
    assert unpack(pack(np.array(coordinates)), len(coordinates)).tolist() == coordinates


def test_a_sites_energy_does_not_depend_on_the_region_or_on_N():
    energies, sample = GaussianEnergies(150.0), Sample(3, 4)
    small = energies.at(sample, cubic((3, 3)).whole()).reshape(3, 3)
    large = energies.at(sample, cubic((8, 7)).whole()).reshape(8, 7)
    np.testing.assert_array_equal(small, large[3:6, 2:5])


@given(st.lists(st.integers(9, 15), min_size=1, max_size=3), st.integers(1, 3), st.booleans())
def test_cores_cover_each_site_once_and_windows_hold_their_buffer(shape, core, periodic):
    lattice = cubic(shape, periodic)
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
