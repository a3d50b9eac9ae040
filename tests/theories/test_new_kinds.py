"""A theory that the package has never seen gets every sample, solver, process and command."""

import runpy
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import (
    CHAIN,
    SEPARATION,
    TOO_MANY_TO_FINISH,
    assert_agree,
    assert_same_datasets,
    count_beyond,
    finish,
    holds_landscapes,
    simulate,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import METHODS
from dkmc_hpc.parallel.launcher import find_mpiexec
from dkmc_hpc.samples.sample import WholeSample
from dkmc_hpc.solvers.master_equation import MasterEquation

TOY = Path(__file__).with_name("toy_theory.py")


@pytest.fixture
def glauber(monkeypatch):
    method = runpy.run_path(str(TOY))["GLAUBER"]
    monkeypatch.setitem(METHODS, "glauber", method)
    monkeypatch.setitem(
        METHODS, "whole", replace(method, sample=WholeSample, solver=MasterEquation)
    )
    return method


def toy(ranks, *words):
    return [find_mpiexec(), "-n", str(ranks), sys.executable, str(TOY), *words]


@pytest.mark.slow
def test_it_runs_under_mpi_and_resumes_from_its_checkpoint(dkmc, glauber):
    keys = CHAIN | {"method": "glauber", "disorder": 30, "end_time": 1e-7}
    keys |= {"number_of_sampling_times": 4, "trajectory_iterations": 8}
    write_input("in.yaml", keys, landscape_iterations=TOO_MANY_TO_FINISH)
    job = start(toy(3, "run", "in.yaml", "--checkpoint-interval", "0.05"))
    wait_for(lambda: holds_landscapes("in.h5"))
    job.send_signal(signal.SIGUSR1)
    assert finish(job)[0] == 75
    write_input("in.yaml", keys, landscape_iterations=(count := count_beyond("in.h5")))
    assert f"by Glauber KMC: {count:,} landscapes" in succeed(toy(2, "run", "in.yaml", "--resume"))
    assert dkmc_hpc.load("in.h5").provenance["ranks"] == 2
    assert dkmc("run", "in.yaml", "-o", "alone.h5")[0] == 0
    assert_same_datasets("in.h5", "alone.h5")


def test_in_a_crystal_it_diffuses_at_half_its_rate(glauber):
    keys = CHAIN | {"disorder": 0, "landscape_iterations": 1, "N": 201}
    assert simulate(keys, method="whole").diffusion_cm2_s == pytest.approx(1e12 / 2 * 1e-14)


def test_its_walk_meets_its_master_equation(glauber):
    keys = {
        "site_energies": np.random.default_rng(0).normal(0, 40, (12, 12)),
        "electronic_coupling": 10,
    }
    exact = simulate(keys, method="whole", end_time=2e-11)
    walked = simulate(keys, method="glauber", end_time=2e-11, landscape_iterations=20)
    assert_agree((walked.msd_nm2[-1], walked.msd_error_nm2[-1]), (exact.msd_nm2[-1], 0))


def test_it_separates_pairs_and_is_compared_with_kmc(dkmc, glauber):
    sweep = {"method": ["glauber", "kmc"]}
    write_input("in.yaml", SEPARATION, landscape_iterations=30, sweep=sweep)
    status, out, _ = dkmc("run", "in.yaml")
    own, twin = dkmc_hpc.load_sweep("in.h5")
    assert (status, "enhancement" in out) == (0, True)
    assert 0 < own.iqe != twin.iqe
    assert own.enhancement == pytest.approx(own.iqe / twin.iqe)


def test_what_does_not_combine_is_refused(glauber, monkeypatch):
    monkeypatch.setitem(METHODS, "odd", replace(glauber, sample=WholeSample))
    for keys, words in (
        (CHAIN | {"method": "odd"}, "method: odd is not available"),
        (SEPARATION | {"method": "whole"}, "whole is not available for process: charge_separation"),
        (CHAIN | {"method": "glauber", "position": "spread"}, "not supported with method: glauber"),
    ):
        with pytest.raises(InputError, match=words):
            simulate(keys)


def test_its_file_opens_where_it_is_not_registered(dkmc, glauber, monkeypatch):
    result = simulate(CHAIN, method="glauber", landscape_iterations=2, options={"output": "a.h5"})
    monkeypatch.delitem(METHODS, "glauber")
    assert dkmc_hpc.load("a.h5").as_dict() == result.as_dict()
    status, _, err = dkmc("show", "a.h5")
    assert (status, "has no glauber" in err) == (2, True)


@pytest.fixture
def resistors(monkeypatch):
    method = runpy.run_path(str(TOY.with_name("toy_response.py")))["RESISTORS"]
    monkeypatch.setitem(METHODS, "resistors", method)
    return {"method": "resistors", "end_time": "steady", "electronic_coupling": 1}


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_linear_response_alone_gives_the_bulk_mobility(resistors, dimension):
    """To second order in the disorder, each wave k of it takes from the mean conductance."""
    found = simulate(resistors, dimension=dimension, disorder=15, landscape_iterations=60)
    waves = np.sin(np.pi * (np.indices([100] * dimension) + 0.5) / 100) ** 2
    lost = np.mean((1 - waves[0]) * waves[0] / waves.sum(axis=0))
    expected = 0.01 * np.exp((15 / 25.852) ** 2 * (1 / 4 - lost - 1 / 2))
    assert_agree((found.diffusion_cm2_s, found.diffusion_error_cm2_s), (expected, 0))


def test_it_is_checked_and_drawn_and_says_what_it_cannot_do(resistors, dkmc):
    write_input("in.yaml", resistors, dimension=2, disorder=30, period=6, landscape_iterations=4)
    for words in ("check in.yaml", "run in.yaml", "plot in.h5", "landscape in.yaml"):
        assert dkmc(*words.split())[0] == 0
    for key in ("field=1e7", "carrier_density=0.01", "end_time=1e-10"):
        status, _, err = dkmc("check", "in.yaml", "--set", key)
        assert (status, f"{key.split('=')[0]}: method: resistors" in err) == (2, True)
