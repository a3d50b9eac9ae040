"""`method: auto`: the theory that it takes, and that it keeps."""

import json

import numpy as np
import pytest
from ruamel.yaml import YAML
from support import SEPARATION, simulate, warned, write_input

import dkmc_hpc
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.planning.problem import problem_of
from dkmc_hpc.planning.theory_choice import agrees_with_hopping
from dkmc_hpc.study import expand_sweep, point_from_keys

HOST = {"dimension": 3, "disorder": 100, "electronic_coupling": 8, "end_time": "steady"}
WEAK_BATH = HOST | {"electronic_coupling": 50, "bath_reorganisation_energy": 30}
EXCITON = HOST | {"exciton_lifetime": "1 ns"}
DIPOLAR = EXCITON | {"electronic_coupling": None, "transition_dipole_moment": 7, "epsilon_r": 3.5}
DIPOLAR |= {"dipole_range": 2, "disorder": 60}
LARGE = {"site_energies": np.random.default_rng(0).normal(0, 100, (21,) * 3), "disorder": None}


def chosen(keys, sweep=None):
    study = check_study(expand_sweep(keys | {"method": "auto"}, sweep or {}))
    methods = {(p.settings.method, p.settings.polaron_frame) for p in study.points}
    assert len(methods) == 1
    return *methods.pop(), study.theory_choice


@pytest.mark.parametrize(
    ("keys", "method", "reason"),
    [
        (HOST, "green", "exact dynamics"),
        (HOST | {"bath_shape": "drude"}, "green", "exact dynamics"),
        (HOST | {"carrier_density": 0.01}, "green", "exact dynamics"),
        (HOST | {"electronic_coupling": 0.7}, "kmc", "cheapest"),
        (HOST | {"electronic_coupling": 0.7, "target_error": 0.01}, "green", "exact"),
        (HOST | {"electronic_coupling": 0.7, "dimension": 1}, "green", "exact"),
        (WEAK_BATH, "ptre", "weak"),
        (HOST | {"end_time": None}, "green", "exact dynamics"),
        (HOST | {"end_time": 1e-13}, "dkmc", "end_time (method: green gives each site one state"),
        (HOST | {"field": 1e7}, "green", "exact dynamics"),
        (HOST | {"field": [0, 0, -3e8], "bath_shape": "drude"}, "green", "exact dynamics"),
        (HOST | {"field": 1e7, "electronic_coupling": 0.7}, "kmc", "cheapest"),
        (HOST | {"field": 1e8, "electronic_coupling": 0.7}, "green", "exact dynamics"),
        (WEAK_BATH | {"field": 1e7}, "green", "PTRE cannot take this input's field"),
        (HOST | {"field": [1e7, 1e7, 0]}, "dkmc", "cannot take this input's field"),
        (HOST | {"field": 1e9, "bath_shape": "drude"}, "kmc", "no state spread"),
        (
            HOST | {"end_time": 1e-13, "disorder": 0},
            "kmc",
            "dKMC cannot take this input's disorder",
        ),
        (HOST | {"end_time": None, "electronic_coupling": [8, 8, 0]}, "dkmc", "percolate only"),
        (HOST | {"hopping_rate": "marcus"}, "kmc", "hopping_rate"),
        (HOST | {"polaron_frame": "variational"}, "ptre", "polaron_frame"),
        (HOST | LARGE | {"boundary": "periodic"}, "dkmc", "Green's functions cannot"),
        (HOST | {"field": 1e7, "period": 13}, "dkmc", "more than memory_budget (2 GiB)"),
        (HOST | {"end_time": None, "field": 1e7, "film_thickness": 1e-7}, "green", "exact"),
        (HOST | {"end_time": None, "field": 1e7, "film_thickness": 2e-6}, "dkmc", "take hours"),
        (HOST | {"end_time": None, "field": 1e8, "electronic_coupling": 0.7}, "green", "exact"),
        (EXCITON | {"disorder": 40}, "green", "exact dynamics"),
        (EXCITON | {"disorder": 110}, "green", "exact dynamics"),
        (WEAK_BATH | {"exciton_lifetime": "1 ns"}, "green", "exact dynamics"),
        (DIPOLAR | {"end_time": 1e-10}, "green", "exact dynamics"),
        (DIPOLAR | {"end_time": 1e-13}, "kmc", "dKMC overstates"),
        (SEPARATION, "dkmc", "delocalisation"),
    ],
)
def test_it_takes_the_soundest_theory_that_can_run(keys, method, reason):
    found, frame, choice = chosen(keys)
    assert (found, frame) == (method, "variational" if method == "ptre" else "full")
    assert reason in choice


@pytest.mark.parametrize(
    ("sweep", "method"),
    [
        ({"field": [0, 1e7]}, "green"),
        ({"field": [0, 1e9]}, "dkmc"),
        ({"electronic_coupling": [0.5, 20]}, "green"),
    ],
)
def test_a_sweep_keeps_one_theory(sweep, method):
    assert chosen(HOST, sweep)[0] == method


def test_what_no_theory_can_run_is_refused_for_its_own_cause():
    with pytest.raises(dkmc_hpc.InputError, match="between walls"):
        chosen(HOST | {"N": 10})


def test_it_prints_its_choice_and_keeps_it_on_resuming(dkmc):
    keys = HOST | {"dimension": 2, "electronic_coupling": 0.7, "method": "auto", "period": 8}
    status, out, err = dkmc("run", write_input("in.yaml", keys, target_error=0.3))
    assert (status, out.count("auto chose KMC"), "auto chose" in err) == (0, 1, False)
    # Afresh, this target would take Green's functions.
    more = ["--set=target_error=0.01", "--set=landscape_iterations=40", "--resume", "--json"]
    found = json.loads(dkmc("run", "in.yaml", *more)[1])
    assert (found["input"]["method"], found["landscape_count"]) == ("kmc", 40)
    assert dkmc_hpc.read_input("in.yaml").settings.method == "auto"


def test_it_gives_what_the_theory_gives_by_name():
    keys = HOST | {"dimension": 2, "period": 4, "landscape_iterations": 2}
    by_name, left_open = (simulate(keys, method=method) for method in ("green", "auto"))
    assert left_open.mobility_cm2_Vs == by_name.mobility_cm2_Vs


def test_init_writes_a_steady_3d_material():
    point = point_from_keys(YAML(typ="safe").load(dkmc_hpc.init()))
    assert (point.material.dimension, point.asked.method, point.asked.is_steady) == (
        3,
        "auto",
        True,
    )


@pytest.mark.parametrize(("end_time", "says"), [(None, 1), ("100 ps", 0)])
def test_a_run_says_which_end_time_it_chose(end_time, says, dkmc):
    keys = HOST | {"dimension": 1, "method": "kmc", "end_time": end_time, "landscape_iterations": 2}
    out = dkmc("run", write_input("in.yaml", keys))[1]
    assert sum("100 ps" in line and "end_time: steady" in line for line in out.split("\n")) == says


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"dimension": 2, "period": 11, "disorder": 52, "electronic_coupling": 0.7},
        {"period": 5, "electronic_coupling": 0.95},
        {
            "period": 5,
            "disorder": 52,
            "electronic_coupling": 0.35,
            "bath_reorganisation_energy": 30,
        },
        {"period": 5, "electronic_coupling": 2.5, "bath_reorganisation_energy": 300},
    ],
)
def test_the_theories_agree_where_it_takes_kmc(keys):
    keys = HOST | keys | {"landscape_iterations": 4}
    assert agrees_with_hopping(problem_of(point_from_keys(keys)))
    assert not agrees_with_hopping(problem_of(point_from_keys(keys | {"electronic_coupling": 6})))
    kmc, *others = (simulate(keys, method=m).mobility_cm2_Vs for m in ("kmc", "dkmc", "green"))
    assert others == pytest.approx([kmc, kmc], rel=0.05)


@pytest.mark.parametrize(("method", "warns"), [("green", False), ("ptre", True)])
def test_a_steady_length_warns_unless_it_has_the_lifetimes_average(method, warns):
    keys = {"dimension": 2, "disorder": 40, "period": 5, "landscape_iterations": 2}
    result = simulate(EXCITON | keys, method=method)
    assert warned(result, "decay before") == warns
    assert ("mean_diffusion_length_nm" in result.averages) != warns
