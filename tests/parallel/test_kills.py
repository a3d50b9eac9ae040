"""kill -9 at random moments, for every solver. `make test-kills` makes over 200."""

import random
import time
from collections import Counter
from pathlib import Path

import pytest
from support import (
    CHAIN,
    PLANE,
    SEPARATION,
    assert_same_datasets,
    command,
    finish,
    given_sample,
    kill_all,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.methods import METHODS, ROUTES

PERIOD = {"dimension": 2, "disorder": 100, "electronic_coupling": 30, "period": 12}
STEADY = PERIOD | {"end_time": "steady"}
SAMPLE = given_sample((30, 30), 100)
SAMPLE |= {"site_energies": SAMPLE["site_energies"].tolist(), "electronic_coupling": 20}
# By a name: the route that it must take, its landscapes, and its keys. Each takes a few seconds.
JOBS = {
    "walk": (None, 150, PLANE | {"saved_trajectories": 1}),
    "walk_to_a_target": (None, None, CHAIN | {"target_error": 0.08, "start": "centre"}),
    "pairs": (None, 150, SEPARATION),
    "flight": (None, 20, {"dimension": 2, "disorder": 70, "electronic_coupling": 15}
               | {"method": "kmc", "field": 5e7, "film_thickness": 4e-8}),
    "master_equation": (None, 100, CHAIN | {"method": "sptre", "N": 100}),
    "coherent_dynamics": (None, 100, CHAIN | {"method": "ptre", "N": 8, "end_time": 1e-12}),
    "period_walk": ("period_walk", 100, PERIOD | {"trajectory_iterations": 500}),
    "moments": ("moments", 40, PERIOD | {"end_time": 1e-8}),
    "opened_moments": ("moments", 40, PERIOD | {"end_time": 1e-11, "field": 3e7}),
    "steady": ("steady_state", 100, STEADY),
    "density_and_field": ("steady_state", 20, STEADY
                | {"field": 1e5, "sweep": {"carrier_density": [1e-3, 1e-2]}}),
    "opened_steady": ("steady_state", 40, STEADY | {"field": 5e7}),
    "stitched": ("steady_state", None, SAMPLE | {"end_time": "steady"}
                 | {"hamiltonian_radius": 4, "sweep": {"T": list(range(250, 350, 25))}}),
    "coherent_steady": ("steady_state", 16, STEADY | {"method": "ptre", "period": 8}),
    "variational": ("steady_state", 16, STEADY
                    | {"method": "ptre", "polaron_frame": "variational", "period": 8}),
    "green": ("steady_state", 40, STEADY | {"method": "green"}),
    "green_in_a_field": ("steady_state", 20, STEADY | {"method": "green", "period": 6}
                         | {"field": 3e7, "sweep": {"carrier_density": [0, 1e-2]}}),
    "green_in_time": ("moments", 20, PERIOD | {"method": "green", "period": 8, "end_time": 1e-8}),
    "green_flight": ("slabs", 8, PERIOD | {"method": "green", "period": 4, "accuracy": 0.96}
                     | {"disorder": 60, "field": 5e7, "film_thickness": 3e-8}),
}  # fmt: skip
QUICK = ("steady",)


def test_the_jobs_cover_every_route_and_method():
    assert {route for route, _, _ in JOBS.values()} == {None, *ROUTES}
    usual = {
        method
        for route, _, keys in JOBS.values()
        if METHODS[method := keys.get("method", "dkmc")].along(route) == METHODS[method]
    }
    assert usual == set(METHODS)


def started(ranks, output):
    """Once it has claimed its output, and is about to plan."""
    job = start(command(ranks, "run", "in.yaml", "-o", output, "--checkpoint-interval", "0.05"))
    wait_for(lambda: Path(f".{output}.claim").exists() or job.poll() is not None)
    return job


def stage_of(path):
    if not path.exists():
        return "before any file"
    results = dkmc_hpc.load_sweep(path)
    if all(result.complete for result in results):
        return "after the last write"
    return "part-way" if any(r.landscape_count for r in results) else "before any landscape"


@pytest.mark.parametrize(
    ("name", "kills"),
    [
        *(pytest.param(name, 1, marks=[pytest.mark.slow] * (name not in QUICK)) for name in JOBS),
        *(pytest.param(name, 15, marks=pytest.mark.kills) for name in JOBS),
    ],
)
def test_each_kill_resumes_to_the_uninterrupted_result(dkmc, folder, name, kills):
    route, landscapes, keys = JOBS[name]
    if kills == 1 and landscapes:
        landscapes //= 4
    write_input("in.yaml", keys, landscape_iterations=landscapes)
    job, began = started(1, "whole.h5"), time.monotonic()
    assert finish(job)[0] == 0
    seconds = time.monotonic() - began
    assert dkmc_hpc.load_sweep("whole.h5")[0].cutoffs["route"] == route

    chance, stages, result = random.Random(f"{name} {kills}"), Counter(), Path("in.h5")
    while stages.total() < kills:
        result.unlink(missing_ok=True)
        job = started(chance.choice((1, 2, 3)), "in.h5")
        time.sleep(chance.uniform(0, seconds))
        kill_all(job)
        # A job that had finished was not interrupted, and does not count.
        if (stage := stage_of(result)) == "after the last write":
            seconds *= 0.9
            continue
        stages[stage] += 1
        if kills > 1 and chance.random() < 0.5:
            succeed(command(2, "run", "in.yaml", "--resume"))
        else:
            assert dkmc("run", "in.yaml", "--resume")[0] == 0
        assert_same_datasets("in.h5", "whole.h5")
        assert sorted(path.name for path in folder.iterdir()) == ["in.h5", "in.yaml", "whole.h5"]
    print(f"kills of {name}: {dict(stages)}")
    assert kills == 1 or stages["part-way"]
