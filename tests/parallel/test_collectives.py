"""Run under mpiexec with --with-mpi; see the Makefile."""

import numpy as np
import pytest
from support import CHAIN, PLANE, simulate

from dkmc_hpc import InputError
from dkmc_hpc.analysis.averages import mean_and_error
from dkmc_hpc.parallel.group import Group

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def test_reductions_equal_the_serial_average_even_with_an_empty_rank(comm):
    rows = np.random.default_rng(0).normal(size=(50, 4))
    mine = rows[comm.rank - 1 :: comm.size - 1] if comm.rank else rows[:0]
    np.testing.assert_array_equal(
        mean_and_error(mine, 50, Group(comm)), mean_and_error(rows, 50, Group())
    )


@pytest.mark.parametrize(
    "keys",
    [
        CHAIN | {"target_error": 0.1},
        CHAIN | {"method": "sptre", "N": 30, "landscape_iterations": 2},
        CHAIN | {"cutoffs": "paper", "landscape_iterations": 4},
    ],
)
def test_every_rank_gets_the_serial_result(comm, keys):
    assert simulate(keys, options={"comm": comm}).as_dict() == simulate(keys).as_dict()


@pytest.mark.parametrize(
    "keys",
    [
        {"landscape_iterations": 1, "boundary": "periodic", "N": 40, "start": "anywhere"},
        {"landscape_iterations": 1},
        {
            "landscape_iterations": 4,
            "site_energies": np.random.default_rng(0).normal(0, 150, (40, 40)),
            "hamiltonian_radius": 6,
            "disorder": None,
        },
    ],
)
def test_a_shared_landscape_has_no_tile_diagonalised_twice(comm, keys):
    shared, alone = simulate(PLANE | keys, options={"comm": comm}), simulate(PLANE | keys)
    assert shared.provenance["tiles_built"] == alone.provenance["tiles_built"] > 3
    assert shared.as_dict() == alone.as_dict()


def test_a_team_with_a_tiny_memory_budget_gets_the_same_rows(comm):
    keys = PLANE | {"landscape_iterations": 1, "trajectory_iterations": 12}
    tight = simulate(keys, memory_budget=1e-4, options={"comm": comm})
    np.testing.assert_array_equal(tight.msd_nm2, simulate(keys).msd_nm2)


def test_bad_input_is_raised_on_every_rank(comm):
    with pytest.raises(InputError, match="disorder"):
        simulate(CHAIN, disorder=0, options={"comm": comm})
