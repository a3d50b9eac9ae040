"""Counters and packed integers hold up to the documented limits, and refuse beyond them."""

import numpy as np
import pytest
import twins
from support import assert_agree, simulate

from dkmc_hpc import InputError
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.kernels import eigen
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.sites import pack
from dkmc_hpc.samples.tiling import LatticeTiling, WindowShape
from dkmc_hpc.study import Study, point_from_keys

ORDERED = {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
ORDERED |= {"disorder": 0, "electronic_coupling": 1, "number_of_sampling_times": 2}


@pytest.mark.parametrize("field", [[1e8], [0, -1e8], [1e8, 0, -1e8]], ids=str)
@pytest.mark.slow
def test_the_drift_survives_millions_of_periods(field):
    keys = {"dimension": len(field), "N": 4, "boundary": "periodic", "field": field}
    result = simulate(
        ORDERED | keys, end_time=2e-5, landscape_iterations=1, trajectory_iterations=1
    )
    speed = 1e5 * (1 - np.exp(-100 / twins.BATH.kT))
    assert np.sqrt(result.msd_nm2[-1]) > 4 * 4 * 2**20
    np.testing.assert_allclose(result.drift_velocity_cm_s, speed * np.sign(field), atol=speed / 300)


@pytest.mark.slow
def test_the_largest_lattice_and_counts_work():
    keys = {"dimension": 3, "N": 10**6, "start": "anywhere", "end_time": 2e-12}
    keys |= {"seed": 2**63 - 1, "first_landscape": 2**46, "number_of_sampling_times": 2}
    result = simulate(ORDERED | keys, landscape_iterations=20, trajectory_iterations=70)
    assert_agree((result.msd_nm2[-1], result.msd_error_nm2[-1]), (12, 0))


def test_an_unbounded_lattice_says_where_it_ends():
    tiling = LatticeTiling(Lattice((None,) * 3, False, np.eye(3, dtype=int)), WindowShape(10, 1))
    assert tiling.window(int(pack(np.array([0, 0, 52_000])))).region.positions.max() > 520_000
    with pytest.raises(InputError, match="end_time: carriers travel beyond 524,288 sites"):
        tiling.window(int(pack(np.array([0, 0, 52_429]))))


def test_a_morphology_too_wide_for_its_tiles_keys_is_refused():
    cube = twins.lattice((4, 4, 4), 0)[0]
    with pytest.raises(InputError, match="morphology: .* more than 524,288 site spacings"):
        simulate(ORDERED, morphology=[*cube, [0, 0, 1e7]], coupling_cutoff=1.1e-9)


@pytest.mark.slow
def test_a_tile_with_too_many_links_is_refused():
    star = [[35_000, k, 1] for k in range(70_000) if k != 35_000]
    keys = {"morphology": np.arange(70_000), "pair_couplings": star, "electronic_coupling": None}
    with pytest.raises(InputError, match="morphology: .* more than 65,536 states"):
        simulate(ORDERED | keys, landscape_iterations=1)


@pytest.mark.parametrize(
    "more", [{}, {"boundary": "periodic"}, {"boundary": "periodic", "end_time": "steady"}]
)
def test_a_sample_that_lapack_cannot_count_is_refused_whatever_the_budget(more):
    keys = {"dimension": 3, "N": 32, "disorder": 150, "electronic_coupling": 45, "method": "sptre"}
    with pytest.raises(InputError, match="N: .* up to 32,000 sites, but has 32,768"):
        check_study(Study((point_from_keys(keys | more | {"memory_budget": 1e4}),)))


def test_the_eigensolver_refuses_what_lapack_cannot_count():
    assert 2 * eigen.MOST_SITES**2 + 100 * (eigen.MOST_SITES + 96) < 2**31
    with pytest.raises(OverflowError, match="32,000"):
        eigen.diagonalise(np.zeros(32_001), np.empty((0, 2), np.int32), np.empty(0))
