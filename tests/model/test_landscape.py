import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.sites import Landscape, pack, unpack


def cubic(shape, periodic=False):
    return Lattice(tuple(shape), periodic, np.eye(len(shape), dtype=int))


@given(st.lists(st.integers(-500_000, 500_000), min_size=1, max_size=3))
def test_ids_name_coordinates_uniquely(coordinates):
    assert unpack(pack(np.array(coordinates)), len(coordinates)).tolist() == coordinates


def test_a_sites_energy_does_not_depend_on_the_region_or_on_N():
    energies, landscape = GaussianEnergies(150.0), Landscape(3, 4)
    small = energies.at(landscape, cubic((3, 3)).whole()).reshape(3, 3)
    large = energies.at(landscape, cubic((8, 7)).whole()).reshape(8, 7)
    np.testing.assert_array_equal(small, large[3:6, 2:5])
