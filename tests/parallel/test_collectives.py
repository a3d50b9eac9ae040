"""Run under mpiexec with --with-mpi; see the Makefile."""

import numpy as np
import pytest
from support import CHAIN, PLANE, simulate

from dkmc_hpc import InputError
from dkmc_hpc.averages import mean_and_error
from dkmc_hpc.driver import rounds
from dkmc_hpc.parallel.group import SHORT_BYTES, Group
from dkmc_hpc.team import Alone, share_among_subteams, summed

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


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_teams_sums_are_those_of_one_rank(comm, count):
    def terms(number):
        random = np.random.default_rng(number)
        return [random.lognormal(0, 9, shape) for shape in ((5, 2, 5), (2,), ())]

    np.testing.assert_equal(summed(Group(comm), terms, count), summed(Alone(), terms, count))


@pytest.mark.parametrize("size", [0, SHORT_BYTES - 18, SHORT_BYTES - 17, 10**5])
def test_items_of_any_length_are_gathered(comm, size):
    expected = [bytes(size * (rank == 1)) for rank in range(comm.size)]
    assert Group(comm).gather_all(expected[comm.rank]) == expected


def test_spare_members_join_the_wider_jobs(comm):
    found = share_among_subteams(
        Group(comm), lambda number, subteam: (number, subteam.size), [1, 99]
    )
    assert found == [(0, 1), (1, comm.size - 1)]


@pytest.mark.parametrize("widths", [[1] * 5, [1, 9]])
def test_a_refusal_in_one_members_job_is_raised_on_all(comm, widths):
    def work(number, subteam):
        if number == 1:
            raise InputError("the second")

    with pytest.raises(InputError, match="the second"):
        share_among_subteams(Group(comm), work, widths)


SMALL = {"dimension": 2, "disorder": 100, "electronic_coupling": 30, "period": 6}
STEADY = SMALL | {"end_time": "steady"}
GREEN = {"method": "green", "landscape_iterations": 1}


@pytest.mark.parametrize(
    "keys",
    [
        SMALL | {"method": "kmc", "end_time": 1e-5, "landscape_iterations": 150},
        SMALL | {"method": "kmc", "end_time": 1e-5, "field": 1e7, "disorder": 150}
        | {"dimension": 3, "period": 4, "landscape_iterations": 13},
        SMALL | {"method": "sptre", "end_time": 1e-9, "landscape_iterations": 2},
        STEADY | {"dimension": 3, "period": 4, "target_error": 0.05, "method": "kmc"},
        STEADY | {"carrier_density": 1e-3, "field": 1e7, "landscape_iterations": 13},
        STEADY | {"dimension": 1, "period": 40, "landscape_iterations": 13},
        STEADY | GREEN | {"period": 10},
        STEADY | GREEN | {"period": 10, "carrier_density": 1e-3},
        SMALL | GREEN | {"period": 9, "end_time": 1e-11},
        SMALL | GREEN | {"period": 9, "end_time": 1e-11, "field": 3e7},
    ],
)  # fmt: skip
@pytest.mark.slow
def test_supercells_that_each_rank_keeps_give_the_rows_of_one(comm, keys, monkeypatch):
    """The ranks also meet to judge each round, as they would in a large run."""

    def never_alone(estimator, tallies, like, ranks, error_of=rounds.error_of):
        assert ranks.size > 1
        return error_of(estimator, tallies, like, ranks)

    with monkeypatch.context() as patch:
        patch.setattr(rounds, "MOST_BYTES_ALONE", 0)
        patch.setattr(rounds, "LANDSCAPES_A_MEETING", 0)
        patch.setattr(rounds, "error_of", never_alone)
        shared = simulate(keys, options={"comm": comm})
    if comm.rank == 0:
        alone = simulate(keys)
        assert (shared.as_dict(), bool(shared.cutoffs["route"])) == (alone.as_dict(), True)
        np.testing.assert_equal(dict(shared.landscapes), dict(alone.landscapes))
