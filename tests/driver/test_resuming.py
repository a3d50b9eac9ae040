"""Resuming files of the first release, and files that a merge made."""

from pathlib import Path

import numpy as np
import pytest
from support import CHAIN, REFERENCE, assert_same_datasets, command, succeed, warned, write_input

import dkmc_hpc

FEW = CHAIN | {"landscape_iterations": 6, "trajectory_iterations": 10, "saved_trajectories": 1}


def stored(name):
    Path("in.h5").write_bytes((REFERENCE / name).read_bytes())
    Path("in.yaml").write_text(dkmc_hpc.load("in.h5").provenance["input_text"])
    return dkmc_hpc.load("in.h5")


def sets(**keys):
    return [f"--set={name}={value}" for name, value in keys.items()]


def test_a_key_that_the_stored_file_lacks_must_be_at_its_default(dkmc):
    assert "carrier" not in stored("format_1.h5").input
    status, _, err = dkmc("run", "in.yaml", "--resume", *sets(carrier="electron"))
    assert (status, "carrier: is electron, but in.h5 was run with none" in err) == (2, True)
    for carrier, expected in (("electron", 2), ("null", 0)):
        dkmc("run", "in.yaml", "-o", "new.h5", "--force", *sets(carrier=carrier, seed=77))
        status, _, err = dkmc("merge", "in.h5", "new.h5", "-o", "all.h5")
        assert (status, "carrier: differs" in err) == (expected, bool(expected))


def test_rows_of_the_old_miller_abrahams_scale_are_not_mixed_with_right_ones(dkmc):
    old = stored("format_1_miller_abrahams.h5")
    dkmc("run", "in.yaml", "-o", "new.h5", *sets(seed=2, landscape_iterations=20))
    assert "attempt_coupling: differs" in dkmc("merge", "in.h5", "new.h5", "-o", "all.h5")[2]
    for count in (4, 20):
        assert dkmc("run", "in.yaml", "--resume", *sets(landscape_iterations=count))[0] == 0
    resumed, right = dkmc_hpc.load("in.h5"), dkmc_hpc.load("new.h5")
    np.testing.assert_array_equal(resumed.landscapes["msd_nm2"][:2], old.landscapes["msd_nm2"])
    factor = np.exp(4 * (np.sqrt(2) - 1))
    assert resumed.hops == pytest.approx(factor * right.hops, rel=0.02)
    assert warned(resumed, f"{factor:.3g} times the right ones")


@pytest.mark.parametrize("second", [{"seed": 2}, {"first_landscape": 9}, {"first_landscape": 6}])
@pytest.mark.slow
def test_a_merged_result_resumes_with_all_its_landscapes(dkmc, second):
    write_input("in.yaml", FEW)
    for name, trajectories in (("in", 10), ("more", 25)):
        dkmc("run", "in.yaml", "-o", "a.h5", "--force", *sets(trajectory_iterations=trajectories))
        flags = sets(trajectory_iterations=trajectories, **second)
        dkmc("run", "in.yaml", "-o", "b.h5", "--force", *flags)
        order = ["a.h5", "b.h5"][:: 1 if "seed" in second else -1]
        assert dkmc("merge", *order, "-o", f"{name}.h5")[0] == 0
    assert "already holds 12" in dkmc("run", "in.yaml", "--resume")[2]
    longer = ["run", "in.yaml", "--resume", *sets(trajectory_iterations=25)]
    succeed(command(2, *longer, *sets(landscape_iterations=12)))
    assert_same_datasets("in.h5", "more.h5")
    for _ in range(2):
        assert dkmc(*longer, *sets(landscape_iterations=17))[0] == 0
        rows = dkmc_hpc.load("in.h5").landscapes
        assert rows["trajectory_count"].tolist() == [25] * 17
        assert len(set(zip(rows["seed"], rows["landscape"], strict=True))) == 17


def test_a_merged_result_that_meets_the_target_needs_no_more(dkmc):
    write_input("in.yaml", CHAIN, target_error=0.2)
    for seed in (1, 2):
        dkmc("run", "in.yaml", "-o", f"{seed}.h5", *sets(seed=seed))
    dkmc("merge", "1.h5", "2.h5", "-o", "in.h5")
    held = dkmc_hpc.load("in.h5").landscape_count
    dkmc("run", "in.yaml", "--resume", *sets(target_error=0.09))
    assert dkmc_hpc.load("in.h5").landscape_count == held


@pytest.mark.slow
def test_more_trajectories_reach_every_landscape_held(dkmc):
    write_input("in.yaml", CHAIN, start="anywhere", target_error=0.2, trajectory_iterations=20)
    dkmc("run", "in.yaml")
    assert dkmc_hpc.load("in.h5").landscape_count > 16
    dkmc("run", "in.yaml", "--resume", *sets(trajectory_iterations=2000))
    assert set(dkmc_hpc.load("in.h5").landscapes["trajectory_count"]) == {2000}
