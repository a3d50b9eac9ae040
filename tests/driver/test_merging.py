"""Tasks of an array merge, whatever processors they ran on."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import CHAIN, plan_of, simulate, warned, write_input

import dkmc_hpc
from dkmc_hpc.kernels import eigen
from dkmc_hpc.planning import walk

FEW = CHAIN | {"landscape_iterations": 6}
PLANE = {"dimension": 2, "disorder": 110, "electronic_coupling": 20}


@pytest.mark.parametrize(
    "keys",
    [
        PLANE,
        PLANE | {"disorder": 150, "electronic_coupling": 45},
        PLANE | {"end_time": "steady", "carrier_density": 1e-3, "field": 1e7, "disorder": 150},
    ],
    ids=["window", "trajectories", "level"],
)
@pytest.mark.slow
def test_a_plan_does_not_hinge_on_the_eigensolvers_rounding(monkeypatch, keys):
    ours, solve, noise = plan_of(keys), eigen.diagonalise, np.random.default_rng(0)

    def as_elsewhere(diagonal, bonds, couplings, single=False):
        error = 4 * np.finfo(np.float32 if single else float).eps
        return solve(diagonal * noise.normal(1, error, len(diagonal)), bonds, couplings, single)

    monkeypatch.setattr(eigen, "diagonalise", as_elsewhere)
    theirs = plan_of(keys)
    assert theirs.window_bias == pytest.approx(ours.window_bias, rel=1e-6)
    assert replace(theirs, window_bias=None) == replace(ours, window_bias=None)


def test_unequal_counts_merge_and_resume_to_equal_ones(dkmc):
    write_input("in.yaml", FEW)
    for name, first, count in (("a", 0, 22), ("b", 6, 21)):
        changes = f"--set=first_landscape={first}", f"--set=trajectory_iterations={count}"
        dkmc("run", "in.yaml", "-o", f"{name}.h5", *changes)
    status, out, err = dkmc("merge", "b.h5", "a.h5", "-o", "in.h5")
    assert (status, "12 landscapes x 21 to 22 trajectories" in out) == (0, True), err
    parts, pooled = [dkmc_hpc.load(f"{name}.h5") for name in "ab"], dkmc_hpc.load("in.h5")
    assert pooled.hops == pytest.approx((parts[0].hops + parts[1].hops) / 2)
    assert not warned(pooled, "equal weights")
    dkmc("run", "in.yaml", "--resume", "--set=landscape_iterations=12")
    whole = simulate(FEW, landscape_iterations=12, trajectory_iterations=22)
    np.testing.assert_array_equal(dkmc_hpc.load("in.h5").msd_nm2, whole.msd_nm2)


def test_very_unequal_counts_are_warned_of():
    parts = [simulate(FEW, seed=count, trajectory_iterations=count) for count in (5, 50)]
    with pytest.warns(UserWarning, match="of 5 and of 50 trajectories"):
        dkmc_hpc.merge(parts)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_plans_last_digits_may_differ_but_no_more():
    first, second = (simulate(FEW, seed=seed) for seed in (1, 2))

    def off_by(share):
        radius = second.cutoffs["hamiltonian_radius"] * (1 + share)
        return replace(second, cutoffs=second.cutoffs | {"hamiltonian_radius": radius})

    assert dkmc_hpc.merge([first, off_by(1e-15)]).landscape_count == 12
    with pytest.raises(dkmc_hpc.InputError, match="hamiltonian_radius: differs.*--plans"):
        dkmc_hpc.merge([first, off_by(1e-3)])


@pytest.mark.slow
def test_runs_that_would_plan_differently_agree_through_a_folder(dkmc, monkeypatch):
    write_input("in.yaml", FEW, start="anywhere")
    shared = ("--plans", "plans")
    dkmc("run", "in.yaml", "-o", "a.h5", *shared)
    monkeypatch.setitem(walk.SHORTEST_PERIOD, 1, 20_000)
    for flags, status in (((), 2), (shared, 0)):
        dkmc("run", "in.yaml", "-o", "b.h5", "--force", "--set=seed=2", *flags)
        assert dkmc("merge", "a.h5", "b.h5", "-o", "all.h5")[0] == status
    (stored,) = Path("plans").iterdir()
    assert json.loads(stored.read_text())[0]["shape"] == dkmc_hpc.load("b.h5").cutoffs["shape"]

    dkmc("run", "in.yaml", "--set=disorder=140", *shared)
    assert dkmc_hpc.load("in.h5").cutoffs["shape"][0] >= 20_000
    stored.write_text("{")
    status, _, err = dkmc("run", "in.yaml", "--force", *shared)
    assert (status, "is damaged; remove it" in err) == (2, True)
