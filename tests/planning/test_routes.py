"""Which route a plan takes, what it refuses, and what it says."""

import json

import numpy as np
import pytest
from support import CHAIN, plan_of, simulate, warned, write_input

import dkmc_hpc
from dkmc_hpc.api import check
from dkmc_hpc.planning.bias import fair_sample_bias

CUBE = CHAIN | {"dimension": 3}
QUICK = {"dimension": 2, "disorder": 60, "electronic_coupling": 15, "method": "kmc"}
WINDOW = {"hamiltonian_radius": 2, "core_size": 4}
GIVEN = {"site_energies": np.random.default_rng(0).normal(0, 99, (6, 6)), "dimension": 2}


@pytest.mark.parametrize(
    ("keys", "route"),
    [
        (CUBE, "moments"),
        (CUBE | {"saved_trajectories": 1}, "period_walk"),
        (CUBE | WINDOW, None),
        (CUBE | {"method": "kmc"}, None),
        (CUBE | {"method": "kmc", "end_time": 1e-6}, "moments"),
        (CUBE | {"method": "sptre", "boundary": "periodic"}, "moments"),
        (CHAIN, None),
        (CHAIN | {"end_time": 1e-6}, "moments"),
        (CHAIN | {"end_time": 1e-6, "landscape_iterations": 5}, None),
        (CHAIN | {"field": 3e7}, None),
        (CUBE | {"field": 3e7}, "moments"),
        (CHAIN | {"end_time": 1e-6, "field": 1e5}, "moments"),
        (CHAIN | {"end_time": "steady", "N": 1000, "landscape_iterations": 5}, "steady_state"),
        (CHAIN | {"dimension": 2}, None),
        (CHAIN | {"dimension": 2, "disorder": 30, "electronic_coupling": 15}, "moments"),
        (CHAIN | GIVEN | {"boundary": "periodic"}, "moments"),
    ],
)
@pytest.mark.slow
def test_the_route_suits_the_input(keys, route):
    assert plan_of(keys).route == route


@pytest.mark.slow
def test_a_stricter_goal_gets_a_longer_period_and_the_end_time_does_not():
    usual = plan_of(CUBE).shape[0]
    assert plan_of(CUBE, end_time=1e-3).shape[0] == usual
    assert plan_of(CUBE, target_error=0.01).shape[0] > usual
    assert plan_of(CUBE, accuracy=0.998).shape[0] > usual


def test_the_period_is_longest_along_the_strongest_coupling():
    along, across = plan_of(QUICK, end_time="steady", electronic_coupling=[40, 4]).shape
    assert along > 20 * across / 10


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"N": 50}, "end_time: between walls .* boundary: periodic"),
        ({"boundary": "open"}, "boundary: between walls"),
        ({"disorder_distribution": "exponential"}, "disorder: an exponential .* sink for ever"),
        ({"T": 20}, "T: .* never reach"),
        ({"coupling_disorder": 20}, "coupling_disorder: .* mobility zero"),
        ({"method": "kmc", "hopping_rate": "marcus"}, "disorder: .* mobility zero"),
        ({"electronic_coupling": 0}, "do not percolate"),
        ({"dimension": 2, "electronic_coupling": [45, 0]}, "its own dimension"),
        ({"hopping_radius": 3}, "hopping_radius: is not supported on a supercell"),
        ({"method": "sptre", "position": "spread"}, "position: "),
        ({"N": 2, "boundary": "periodic"}, "N: a supercell of 2 .* at least 3"),
        ({"period": 8, "correlation_length": 5e-9}, "period: a supercell of 8 .* at least 20"),
        ({"period": 8, "N": 20}, "period: stands for an endless"),
        ({"period": [8, 8]}, "period: has 2 values"),
        ({"dimension": 3, "period": 25}, "period: .* memory_budget"),
        ({"dimension": 3, "correlation_length": 8e-9}, "correlation_length: .* GiB"),
        ({"end_time": "stedy"}, "end_time: .* or `steady`"),
        (
            {"end_time": 1e-6, "sampling_times": "logarithmic", "number_of_sampling_times": 9},
            "number_of_sampling_times: .* needs 31",
        ),
    ],
)
def test_what_has_no_answer_gets_the_reason(keys, words):
    with pytest.raises(dkmc_hpc.InputError, match=words):
        simulate(CHAIN | {"end_time": "steady"} | keys)


@pytest.mark.parametrize("text", ["steady", "Steady", " STEADY ", "steady state", "steady_state"])
def test_steady_may_be_spelled_freely(text):
    assert dkmc_hpc.Settings(end_time=text).end_time == "steady"


def test_a_marcus_chain_has_a_steady_state_while_its_disorder_is_small():
    # 1/g has a finite mean for sigma^2 < 2 lambda kT, which is 72 meV here.
    keys = CHAIN | {"method": "kmc", "hopping_rate": "marcus", "end_time": "steady"}
    assert simulate(keys, disorder=50).mobility_cm2_Vs > 0
    with pytest.raises(dkmc_hpc.InputError, match="mobility zero"):
        simulate(keys, disorder=73)


@pytest.mark.slow
def test_a_walk_in_equilibrium_needs_only_a_fair_sample():
    keys = QUICK | {"disorder": 30, "end_time": 1e-8, "start": "anywhere"}
    walked = simulate(keys, trajectory_iterations=200)
    assert max(walked.cutoffs["shape"]) < np.sqrt(walked.axis_variance_nm2.min()) / 2
    assert (walked.warnings, walked.period_bias < 0.02) == ((), True)
    steady = simulate(keys, end_time="steady", target_error=0.01)
    assert walked.mobility_cm2_Vs == pytest.approx(steady.mobility_cm2_Vs, rel=0.06)


@pytest.mark.parametrize(("s", "sites"), [(1, 100), (2, 100), (2, 3000), (3, 3000)])
def test_the_bias_of_a_sample_in_equilibrium_is_bounded(s, sites):
    weights = np.exp(s * np.random.default_rng(0).normal(size=(3_000_000 // sites, sites)))
    measured = np.mean(np.exp(s**2 / 2) / weights.mean(axis=1)) - 1
    assert measured < 1.2 * fair_sample_bias(s, [sites, 1]) < 5 * measured


def test_a_field_that_would_change_the_states_gets_a_warning_on_a_whole_period():
    keys = CHAIN | {"method": "sptre", "boundary": "periodic", "N": 40, "landscape_iterations": 2}
    assert warned(simulate(keys, field=5e7), "the field enters the rates alone")
    assert not warned(simulate(keys, field=1e6), "the field enters the rates alone")


def test_check_says_what_would_shorten_a_long_run(dkmc, monkeypatch):
    path = write_input("in.yaml", CHAIN, hamiltonian_radius=8, trajectory_iterations=10)
    assert "shorter" not in dkmc("check", path)[1]
    monkeypatch.setattr(check, "LONG_RUN", 0)
    out = dkmc("check", path)[1]
    assert "shorter   without trajectory_iterations, hamiltonian_radius, a supercell" in out
    assert "with target_error: 0.1," in out


@pytest.mark.slow
def test_converge_measures_the_periods_bias(dkmc):
    path = write_input(
        "in.yaml", QUICK, dimension=3, disorder=130, end_time="steady", target_error=0.02
    )
    rows = json.loads(dkmc("converge", path, "--json", "--periods", 3, 11)[1])
    assert [row["period"] for row in rows] == [[3, 3, 3], [11, 11, 11]]
    small = rows[0]
    assert small["bias_to_largest"] > 3 * small["bias_to_largest_error"]
    assert 1 / 3 < small["estimated_bias"] / small["bias_to_largest"] < 3
    out = dkmc("converge", path, "--landscapes", 2)[1]
    assert out.count(" x ") == 8
    assert " *" in out
    for flags in (("--periods", 8), ("--periods", 8, 9, "--radii", 2, 3), ("--radii", 2, 3)):
        assert dkmc("converge", path, *flags)[0] == 2


@pytest.mark.slow
def test_the_steady_state_is_swept_beside_times_shown_and_merged(dkmc):
    sweep = {"end_time": [1e-11, "steady"], "method": ["dkmc", "kmc"]}
    keys = QUICK | {"method": None, "period": 12, "landscape_iterations": 12, "sweep": sweep}
    for seed in (1, 2):
        status, out, _ = dkmc("run", write_input(f"{seed}.yaml", keys, seed=seed))
        assert (status, "steady state" in out, "period_bias" in out) == (0, True, True)
    assert dkmc("merge", "1.h5", "2.h5", "-o", "both.h5")[0] == 0
    early, _, steady, twin = dkmc_hpc.load_sweep("both.h5")
    assert (steady.swept["end_time"], steady.landscape_count) == ("steady", 24)
    assert steady.enhancement == pytest.approx(steady.mobility_cm2_Vs / twin.mobility_cm2_Vs)
    assert early.mobility_cm2_Vs > steady.mobility_cm2_Vs
    assert dkmc("show", "both.h5", "--csv")[1].count("\nsteady,") == 2
    assert dkmc("plot", "both.h5", "-o", "sweep.png")[0] == 0
    assert dkmc_hpc.plot(steady).axes[0].get_xlabel() == "Energy (meV)"
    assert "transport_energy_meV" in dkmc_hpc.show(steady, "csv")
