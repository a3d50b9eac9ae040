"""`check` says how many ranks a run can use, and `job` warns of far more."""

import json
from types import SimpleNamespace

import pytest
from support import write_input

from dkmc_hpc.driver import estimate
from dkmc_hpc.driver.estimate import Workload

PLANE = {"dimension": 2, "disorder": 80, "electronic_coupling": 9, "method": "kmc"}
PLANE |= {"end_time": "steady", "period": 8}


@pytest.fixture(autouse=True)
def a_second_a_landscape(monkeypatch):
    """No test depends on a clock."""
    ticks = iter(range(10**6))
    monkeypatch.setattr(estimate, "time", SimpleNamespace(process_time=lambda: next(ticks)))
    monkeypatch.setattr(estimate, "Alone", lambda _, alone=estimate.Alone: alone())
    monkeypatch.setattr("dkmc_hpc.api.check.time", SimpleNamespace(process_time=lambda: 0.0))


def test_the_useful_ranks_keep_half_of_their_efficiency():
    load = Workload.together([Workload(900, 2, 0), Workload(100, 5, 0)])
    assert load.useful_ranks == 200
    assert 1000 / (200 * load.wall_seconds(200)) == pytest.approx(0.5, abs=0.01)
    assert load.wall_seconds(1) == 1000


@pytest.mark.parametrize("count", [1, 30, 3000])
def test_about_a_rank_is_useful_for_each_landscape_that_cannot_be_shared(dkmc, count):
    write_input("in.yaml", PLANE, landscape_iterations=count)
    found = json.loads(dkmc("check", "in.yaml", "--json")[1])["estimate"]
    assert count / 2 <= found["useful_ranks"] <= count
    assert 1 <= found["wall_seconds"] - (found["core_seconds"] - count) <= 3


def test_a_sweep_can_use_the_ranks_of_all_its_points(dkmc):
    write_input("in.yaml", PLANE, landscape_iterations=12, sweep={"T": [280, 300, 320]})
    assert "up to about 26 are useful" in dkmc("check", "in.yaml")[1].splitlines()[-1]


def test_a_job_that_asks_for_far_more_is_warned(dkmc):
    write_input("in.yaml", PLANE, landscape_iterations=24)
    status, out, err = dkmc("job", "in.yaml", "--slurm", "-n", 512, "--time", "4h")
    assert (status, "--ntasks=512" in out) == (0, True)
    assert ("only about 17 ranks" in err, "reserves 2,048 core-hours" in err) == (True, True)
    assert dkmc("job", "in.yaml", "--slurm", "-n", 64)[2] == ""
