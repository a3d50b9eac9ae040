"""Large jobs. `make test-cluster` repeats them with Open MPI and parallel HDF5."""

import signal
import sys
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    CHAIN,
    PLANE,
    TOO_MANY_TO_FINISH,
    assert_same_datasets,
    command,
    count_beyond,
    finish,
    holds_landscapes,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.parallel.launcher import find_mpiexec, launch_environment
from dkmc_hpc.parallel.policy import Policy, Unit, dealt, is_worth_dealing, worker_groups_of
from dkmc_hpc.solvers.walk import TILES_AT_ONCE

CHEAP = CHAIN | {"trajectory_iterations": 10, "number_of_sampling_times": 4}
# Two worker groups of two, and a line for each deal, so that a test cannot pass without them.
IN_GROUPS = """
import sys
from dkmc_hpc.cli.main import main
from dkmc_hpc.parallel import policy, scheduler
policy.SMALLEST_GROUP, policy.FEWEST_UNITS, policy.FEWEST_A_RANK = {sizes}
lead = scheduler._Leader.lead
scheduler._Leader.lead = lambda *given: (print("led", file=sys.stderr), lead(*given))
{more}
sys.exit(main(["run", "in.yaml", *sys.argv[1:]]))
"""


def in_groups(*flags, ranks=5, sizes="2, 4, 1", more="", **variables):
    code = IN_GROUPS.format(sizes=sizes, more=more)
    words = [find_mpiexec(), "-n", str(ranks), sys.executable, "-c", code, *flags]
    return start(words, env=launch_environment() | variables)


@given(st.integers(63, 20_000))
@pytest.mark.slow
def test_worker_groups_divide_the_workers_and_their_units_evenly(ranks):
    worker_groups, units = worker_groups_of(ranks), [Unit(k % 3, k) for k in range(7 * ranks + 13)]
    assert sorted(rank for members in worker_groups for rank in members) == list(range(1, ranks))
    hands = dealt(units, ranks)
    assert Counter(unit for hand in hands for unit in hand) == Counter(units)
    for hand, members in zip(hands, worker_groups, strict=True):
        assert abs(len(hand) - len(units) * len(members) / (ranks - 1)) <= 1


def test_leaders_are_on_many_nodes():
    assert len({members[0] // 128 for members in worker_groups_of(10_000)}) > 70


def test_few_or_shared_landscapes_are_left_to_the_master():
    assert (is_worth_dealing(5000, 10_000), is_worth_dealing(100_000, 10_000)) == (False, True)
    (policy := Policy(range(100))).add(Unit(0, k, 100, needs_all=True) for k in range(5000))
    assert not policy.is_plain


@pytest.mark.parametrize(
    ("keys", "variables"),
    [
        (CHEAP | {"target_error": 0.1, "saved_trajectories": 1}
         | {"sweep": {"method": ["dkmc", "kmc"]}}, {}),
        (CHEAP | {"landscape_iterations": 21}, {"MPI4PY_RC_THREAD_LEVEL": "funneled"}),
        ({"dimension": 2, "disorder": 100, "electronic_coupling": 30, "period": 8}
         | {"end_time": "steady", "landscape_iterations": 13}
         | {"sweep": {"carrier_density": [0, 1e-3, 1e-2]}}, {}),
    ],
    ids=["a sweep to a target", "leaders that only serve", "a sweep group"],
)  # fmt: skip
@pytest.mark.slow
def test_worker_groups_change_no_bit(dkmc, keys, variables):
    write_input("in.yaml", keys)
    status, _, err = finish(in_groups(**variables))
    assert (status, "led" in err) == (0, True), err
    dkmc("run", "in.yaml", "-o", "1.h5")
    assert_same_datasets("1.h5", "in.h5")


@pytest.mark.slow
@pytest.mark.alone
def test_64_ranks_give_the_result_of_one(dkmc):
    """With the real sizes: many landscapes go to groups, and a single one to a team of all."""
    write_input("in.yaml", CHAIN, landscape_iterations=650, trajectory_iterations=50)
    write_input("one.yaml", PLANE, landscape_iterations=1, target_error=0.5, core_size=4)
    # Both in one launch, since starting the ranks takes most of the time.
    real, first = (
        "policy.SMALLEST_GROUP, policy.FEWEST_UNITS, policy.FEWEST_A_RANK",
        'assert not main(["run", "one.yaml"])',
    )
    status, _, err = finish(in_groups(ranks=64, sizes=real, more=first), timeout=600)
    assert (status, err.count("led")) == (0, 2), err
    for name in ("in", "one"):
        dkmc("run", f"{name}.yaml", "-o", "1.h5", "--force")
        assert_same_datasets("1.h5", f"{name}.h5")
    assert dkmc_hpc.load("one.h5").provenance["ranks"] == 64
    assert dkmc_hpc.load("one.h5").provenance["tiles_built"] > TILES_AT_ONCE


@pytest.mark.slow
def test_a_stopped_job_of_worker_groups_resumes_to_the_uninterrupted_result(dkmc):
    write_input("in.yaml", CHEAP, landscape_iterations=TOO_MANY_TO_FINISH // 10)
    job = in_groups("--checkpoint-interval", "0.1")
    wait_for(lambda: holds_landscapes("in.h5"))
    job.send_signal(signal.SIGUSR1)
    assert finish(job)[0] == 75
    write_input("in.yaml", CHEAP, landscape_iterations=count_beyond("in.h5"))
    assert finish(in_groups("--resume"))[0] == 0
    succeed(command(2, "run", "in.yaml", "-o", "whole.h5"))
    assert_same_datasets("in.h5", "whole.h5")


@pytest.mark.slow
def test_a_failure_in_a_worker_group_ends_the_job_with_its_cause(folder):
    write_input("in.yaml", CHEAP, landscape_iterations=400)
    failing = (
        "from dkmc_hpc.driver.rounds import Worker; call = Worker.__call__\n"
        "Worker.__call__ = lambda *given: 1 / (given[1].task != (1, 99)) and call(*given)"
    )
    status, _, err = finish(in_groups(more=failing), timeout=60)
    assert (status not in (0, 75), "ZeroDivisionError" in err) == (True, True)
