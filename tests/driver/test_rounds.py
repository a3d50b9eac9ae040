"""Ranks that finish in any order, and work ahead, give the result of one."""

import random

import h5py
import numpy as np
import pytest
from support import (
    assert_same_datasets,
    command,
    finish,
    simulate,
    start,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.driver import supervisor
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.rounds import PLANNING, Rounds, Worker
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.scheduler import Report
from dkmc_hpc.study import expand_sweep

PLANE = {"dimension": 2, "disorder": 100, "electronic_coupling": 30, "period": 6}
PLANE |= {"method": "dkmc", "end_time": "steady", "seed": 1}


def played(study, ranks, seed):
    """The rounds, and the tasks in the order in which they began."""
    worker, chance, running, begun = Worker(study), random.Random(seed), [], []
    rounds = Rounds(study, range(ranks), worker, Progress(False))
    rounds.plan(None)
    while not rounds.is_finished:
        running += (new := list(rounds.policy.handouts(0.0)))
        begun += [unit for handout in new for unit in handout.units]
        handout = running.pop(chance.randrange(len(running)))
        results = [(u.point, u.task, worker(u, Group())[0]) for u in handout.units]
        rounds.accept(Report(handout.team[0], results))
        rounds.policy.release(handout.team[0])
    return rounds, begun


@pytest.mark.parametrize("ranks", [3, 200])
@pytest.mark.slow
def test_landscapes_that_are_started_ahead_count_only_once_a_round_reaches_them(ranks):
    keys = PLANE | {"target_error": 0.04}
    rounds, begun = played(expand_sweep(keys, {}), ranks, seed=ranks)
    found, alone = rounds.ledgers[0].result(complete=True), simulate(keys)
    assert alone.landscape_count > 64
    assert found.as_dict() == alone.as_dict()
    assert len({unit.task for unit in begun}) == len(begun)


def test_the_first_round_does_not_wait_for_its_error():
    rounds = Rounds(study := expand_sweep(PLANE | {"target_error": 0.01}, {}), range(100),
                    worker := Worker(study), Progress(False))  # fmt: skip
    rounds.plan(None)
    (handout,) = rounds.policy.handouts(0.0)
    rounds.accept(Report(0, [(0, PLANNING, worker(handout.units[0], Group())[0])]))
    rounds.policy.release(handout.team[0])
    assert (len(list(rounds.policy.handouts(0.0))), rounds.ledgers[0].wanted) == (100, 16)


@pytest.mark.slow
def test_a_point_starts_while_others_are_planned_but_waits_for_those_that_share_its_rates():
    sweep = {"T": [280, 300, 320], "carrier_density": [1e-3, 1e-2]}
    rounds, begun = played(expand_sweep(PLANE | {"landscape_iterations": 2}, sweep), 1, seed=0)
    assert [unit.point for unit in begun[6:]] == [0, 1, 0, 1, 2, 3, 2, 3, 4, 5, 4, 5]
    rounds = Rounds(study := expand_sweep(PLANE, sweep), range(6), Worker(study), Progress(False))
    rounds.plan(None)
    plans = [Worker(study)(h.units[0], Group())[0] for h in rounds.policy.handouts(0.0)]
    for point, opened in ((0, set()), (2, set()), (1, {0, 1})):
        rounds.accept(Report(0, [(point, PLANNING, plans[point])]))
        assert set(rounds.ledgers) == opened


@pytest.mark.slow
def test_a_large_checkpoint_holds_its_sums_alone_and_reads_as_a_small_one_does(dkmc, monkeypatch):
    write_input("in.yaml", PLANE, landscape_iterations=14, sweep={"method": ["dkmc", "kmc"]})
    monkeypatch.setattr(
        "dkmc_hpc.driver.execution.finish", lambda _, __, own, *___: own.save() * []
    )
    dkmc("run", "in.yaml", "-o", "small.h5")
    monkeypatch.setattr(supervisor, "MOST_BYTES_ALONE", 0)
    dkmc("run", "in.yaml", "-o", "large.h5")
    with h5py.File("large.h5") as file:
        assert not file["points/0/averages"].keys()
    small, large = (dkmc_hpc.load_sweep(f"{name}.h5") for name in ("small", "large"))
    assert small[0].enhancement > 1
    for ours, theirs in zip(small, large, strict=True):
        assert ours.as_dict() == theirs.as_dict()
        np.testing.assert_equal(dict(ours.landscapes), dict(theirs.landscapes))


@pytest.mark.slow
def test_ranks_that_no_landscape_can_use_are_noted(folder):
    write_input("in.yaml", PLANE, landscape_iterations=1)
    assert "has work for 1 of the 2 ranks" in finish(start(command(2, "run", "in.yaml")))[2]


@pytest.mark.slow
def test_more_ranks_than_meet_to_finish_change_no_bit(dkmc):
    write_input("in.yaml", PLANE, method="green", period=10, target_error=0.1)
    assert finish(start(command(20, "run", "in.yaml")), timeout=300)[0] == 0
    dkmc("run", "in.yaml", "-o", "1.h5")
    assert_same_datasets("in.h5", "1.h5")
