"""Whole periods under the scheduler: any ranks, and any interruption, give the same bits."""

import shutil
import signal

import films
import numpy as np
import pytest
from support import (
    REFERENCE,
    TOO_MANY_TO_FINISH,
    assert_same_datasets,
    command,
    count_beyond,
    datasets,
    finish,
    holds_landscapes,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc

PLANE = {"dimension": 2, "disorder": 100, "electronic_coupling": 30, "method": "sptre"}
PLANE |= {"period": 8, "number_of_sampling_times": 32, "sampling_times": "logarithmic"}
TIMES = {"end_time": [1e-12, 1e-6, "steady"]}


@pytest.mark.parametrize(
    "keys",
    [
        PLANE | {"target_error": 0.25, "sweep": TIMES},
        PLANE | {"dimension": 3, "disorder": 150, "electronic_coupling": 45, "period": 8}
        | {"target_error": 0.1, "landscape_iterations": 13, "field": 1e6, "end_time": 1e-11}
        | {"sampling_times": "even"},
        # More ranks than landscapes.
        PLANE | {"process": "exciton_transport", "exciton_lifetime": 1e-9, "sweep": TIMES}
        | {"landscape_iterations": 2},
        PLANE | {"dimension": 3, "method": "dkmc", "period": 5, "saved_trajectories": 1}
        | {"landscape_iterations": 4, "trajectory_iterations": 30, "end_time": 1e-12},
        # Some of the rough landscapes are left out.
        PLANE | {"dimension": 3, "method": "ptre", "period": 4, "end_time": "steady"}
        | {"landscape_iterations": 13, "target_error": 0.1, "sweep": {"disorder": [0, 60, 350]}}
        | {"disorder": None},
        PLANE | {"method": "dkmc", "end_time": "steady", "landscape_iterations": 13}
        | {"sweep": {"carrier_density": [0, 1e-3], "field": [0, 1e5, 5e7]}},
        PLANE | {"method": "green", "end_time": "steady", "landscape_iterations": 13}
        | {"disorder": None, "sweep": {"disorder": [0, 100], "carrier_density": [0, 1e-3]}},
        PLANE | {"method": "green", "end_time": "steady", "landscape_iterations": 5, "period": 5}
        | {"sweep": {"carrier_density": [0, 1e-2], "field": [1e5, 5e7]}},
        PLANE | {"method": "green", "landscape_iterations": 13, "period": 5}
        | {"sweep": {"end_time": [1e-12, 1e-6], "field": [0, 5e7]}},
        PLANE | {"method": "green", "landscape_iterations": 4, "exciton_lifetime": 1e-9}
        | {"sweep": TIMES},
        PLANE | {"method": "green", "landscape_iterations": 2, "period": 4, "accuracy": 0.96}
        | {"field": 5e7, "film_thickness": 4e-8, "disorder": 60, "sampling_times": "even"},
        PLANE | {"method": "ptre", "polaron_frame": "variational", "end_time": "steady"}
        | {"period": 6, "landscape_iterations": 5},
    ],
    ids=["target", "rough landscapes", "excitons", "walk", "coherent", "table", "green",
         "green in a field", "green in time", "green excitons", "green flight", "frame"],
)  # fmt: skip
@pytest.mark.slow
def test_the_rank_count_changes_no_bit(dkmc, keys):
    write_input("in.yaml", keys)
    assert dkmc("run", "in.yaml", "-o", "1.h5", "-n", 1)[0] == 0
    succeed(command(3, "run", "in.yaml", "-o", "3.h5"))
    assert_same_datasets("1.h5", "3.h5")
    assert all(result.cutoffs["route"] for result in dkmc_hpc.load_sweep("3.h5"))


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"field": 2e7, "sweep": {"carrier_density": [0, 0.01]}}])
def test_nor_does_it_where_ranks_share_one_samples_energies(folder, more):
    energies = np.random.default_rng(0).normal(0, 80, (25, 25)).tolist()
    keys = {"site_energies": energies, "electronic_coupling": 30, "boundary": "periodic"}
    write_input("in.yaml", keys | more, method="green", end_time="steady")
    for ranks in (1, 3):
        status, _, err = finish(start(command(ranks, "run", "in.yaml", "-o", f"{ranks}.h5")))
        assert (status, "has work for" in err) == (0, False), err
    assert_same_datasets("1.h5", "3.h5")


@pytest.mark.slow
def test_nor_does_it_with_frames_and_types(folder):
    made = (films.film(side=4, seed=seed) for seed in range(3))
    (folder / "f.gro").write_text("".join(films.gro(a, cell, ("A", "B")) for a, _, cell in made))
    keys = {
        "morphology": "f.gro",
        "disorder": 90,
        "electronic_coupling": 9,
        "coupling_cutoff": 1e-9,
    }
    keys |= {"site_types": {"A": {}, "B": {"energy": 50, "marcus_reorganisation_energy": 300}}}
    keys |= {"landscape_iterations": 7, "trajectory_iterations": 20}
    sweep = {"method": ["kmc", "dkmc"], "end_time": [1e-11, "steady"]}
    for more in ({"sweep": sweep}, {"method": "green", "end_time": "steady"}):
        write_input("in.yaml", keys | more)
        for ranks in (1, 3):
            succeed(command(ranks, "run", "in.yaml", "-o", f"{ranks}.h5", "--force"))
        assert_same_datasets("1.h5", "3.h5")


@pytest.mark.parametrize(
    ("method", "end_time"), [("sptre", 1e-6), ("sptre", "steady"), ("ptre", "steady")]
)
@pytest.mark.slow
def test_a_stopped_job_resumes_to_the_uninterrupted_result(dkmc, method, end_time):
    keys = PLANE | {"end_time": end_time, "sampling_times": "even", "number_of_sampling_times": 4}
    keys["method"] = method
    write_input("in.yaml", keys, landscape_iterations=TOO_MANY_TO_FINISH)
    job = start(command(2, "run", "in.yaml", "--checkpoint-interval", "0.05"))
    wait_for(lambda: holds_landscapes("in.h5"))
    job.send_signal(signal.SIGUSR1)
    assert finish(job)[0] == 75
    write_input("in.yaml", keys, landscape_iterations=count_beyond("in.h5"))
    assert dkmc("run", "in.yaml", "--resume")[0] == 0
    assert dkmc("run", "in.yaml", "-o", "whole.h5")[0] == 0
    assert_same_datasets("in.h5", "whole.h5")


@pytest.mark.parametrize("version", [2, 3, "3_auto", 4])
def test_a_stored_file_opens_and_resumes(dkmc, monkeypatch, version):
    """A run that `auto` began by dKMC in a field goes on by dKMC, and each keeps its fine grid."""
    shutil.copy(REFERENCE / f"format_{version}.h5", "in.h5")
    stored = datasets("in.h5")
    with open("in.yaml", "w") as file:
        file.write(dkmc_hpc.load_sweep("in.h5")[0].provenance["input_text"])
    assert dkmc("show", "in.h5")[0] == 0
    more = ("--set", "landscape_iterations=5")
    assert dkmc("run", "in.yaml", "--resume", *more)[0] == 0
    if version == "3_auto":
        more += ("--set", "method=dkmc")
        assert {each.input["method"] for each in dkmc_hpc.load_sweep("in.h5")} == {"dkmc"}
    monkeypatch.setattr("dkmc_hpc.planning.green.QUICK_VARIANCE", -1)
    assert dkmc("run", "in.yaml", "-o", "fresh.h5", *more)[0] == 0
    resumed, fresh = datasets("in.h5"), datasets("fresh.h5")
    for name in (name for name in stored if "/sums/" in name):
        np.testing.assert_array_equal(resumed[name][:3], stored[name])
        # The steady state of format 2 had another control variate.
        rows = slice(3 if version == 2 and name == "points/1/sums/rough_excess" else 0, None)
        scale = np.abs(fresh[name]).max()
        np.testing.assert_allclose(resumed[name][rows], fresh[name][rows], 1e-3, 1e-5 * scale)


@pytest.mark.slow
def test_a_flight_that_ranks_share_or_that_is_resumed_changes_no_bit(dkmc):
    keys = {"dimension": 2, "disorder": 70, "electronic_coupling": 15, "method": "kmc"}
    keys |= {"field": 5e7, "film_thickness": 4e-8, "landscape_iterations": 2}
    write_input("in.yaml", keys, trajectory_iterations=301)
    succeed(command(3, "run", "in.yaml", "-o", "3.h5"))
    assert dkmc("run", "in.yaml", "-n", 1, "--set", "trajectory_iterations=100")[0] == 0
    assert dkmc("run", "in.yaml", "-n", 1, "--resume")[0] == 0
    assert_same_datasets("in.h5", "3.h5")
    assert "kink" in dkmc("show", "3.h5")[1]
    assert dkmc("plot", "3.h5")[0] == 0


def test_a_stored_file_on_a_fine_grid_merges_with_a_run_on_a_quick_one(dkmc):
    stored = dkmc_hpc.load_sweep(REFERENCE / "format_3.h5")
    with open("in.yaml", "w") as file:
        file.write(stored[0].provenance["input_text"])
    assert dkmc("run", "in.yaml", "--set", "first_landscape=8")[0] == 0
    assert any(
        (r.cutoffs["spectra"] or {}).get("quick_passes") for r in dkmc_hpc.load_sweep("in.h5")
    )
    status, _, err = dkmc("merge", REFERENCE / "format_3.h5", "in.h5", "-o", "all.h5")
    assert status == 0, err
