"""Inputs that once gave wrong numbers, each with its right value from an independent route."""

import json

import numpy as np
import pytest
from support import CASES, assert_agree, mobility, simulate

import dkmc_hpc

FOLDER = CASES / "bulk"


@pytest.fixture
def run(dkmc):
    def call(case, **changes):
        flags = [f"--set={name}={value}" for name, value in changes.items()]
        status, _, err = dkmc("run", FOLDER / case / "in.yaml", "--force", "-n", 1, *flags)
        assert status == 0, err
        return dkmc_hpc.load("in.h5")

    return call


def test_a_crystal_of_stacks_is_the_chain_however_it_is_tilted(run):
    keys = {"dimension": 1, "disorder": 120, "electronic_coupling": 10, "method": "kmc"}
    chain = simulate(keys, end_time="steady", landscape_iterations=4).mobility_cm2_Vs
    assert chain == pytest.approx(1.606e-11, rel=1e-3)
    stack, tilted = (
        run(case, landscape_iterations=4) for case in ("stack_crystal", "tilted_stack")
    )
    assert stack.mobility_cm2_Vs == pytest.approx(chain, rel=1e-4)
    assert tilted.mobility_cm2_Vs == pytest.approx(chain / 2, rel=1e-4)
    assert tilted.principal_mobility_cm2_Vs == pytest.approx([chain, 0], rel=1e-4, abs=0)
    assert tilted.principal_directions[0] == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("end_time", ["steady", 1e-9])
def test_a_layered_crystal_has_its_planes_mobility(run, dkmc, end_time):
    result = run("layer_axis_choice", end_time=end_time)
    assert result.mobility_cm2_Vs == pytest.approx(0.4104, rel=1e-3)
    assert result.principal_mobility_cm2_Vs == pytest.approx([0.4104, 0.4104, 0], rel=1e-3)
    assert result.principal_directions[2] == pytest.approx([0.96, 0, 0.28], abs=1e-6)
    assert "(0.96, 0, 0.28)" in dkmc("show", "in.h5")[1]


@pytest.mark.parametrize("changes", [{}, {"field": 100}, {"carrier_density": 1e-12}])
def test_a_trap_that_no_carrier_can_reach_holds_none(run, changes):
    late = run("uncoupled_site", end_time=1e-3).mobility_tensor_cm2_Vs
    assert np.trace(late) / 3 == pytest.approx(0.0123, rel=3e-3)
    expected = late[0, 0] if "field" in changes else np.trace(late) / 3
    assert run("uncoupled_site", **changes).mobility_cm2_Vs == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "changes", "right"),
    [
        ("chain_rare_barriers", {"target_error": 0.028}, 2.89e-3),
        ("exponential_in_field", {"period": 8}, 0.0861),
        ("sharp_traps_in_field", {}, 1.72e-4),
    ],
)
@pytest.mark.slow
def test_rare_sites_of_any_distribution_count(run, case, changes, right):
    assert_agree(mobility(run(case, **changes)), (right, 0), cap=0.08)


def test_snapshots_in_a_field_give_the_mean_of_each_alone(run):
    assert run("frames_in_field").mobility_cm2_Vs == pytest.approx(2.097e-3, rel=1e-3)


def test_an_oblique_cell_is_the_square_one(run):
    oblique, square = (run("skew_cell", **keys) for keys in ({}, {"cell": "[14 nm, 14 nm]"}))
    assert square.mobility_tensor_cm2_Vs[1, 1] == pytest.approx(0.303, rel=2e-3)
    np.testing.assert_allclose(oblique.mobility_tensor_cm2_Vs, square.mobility_tensor_cm2_Vs, 1e-8)


@pytest.mark.slow
def test_a_density_counts_the_films_own_volume(run, dkmc):
    assert run("slab_density", landscape_iterations=2).carriers_a_site == pytest.approx(0.01)
    assert "carriers a site" in dkmc("show", "in.h5")[1]
    film = run("vacuum_in_density", target_error=0.02)
    assert json.loads(dkmc("show", "in.h5", "--json")[1])["carriers_a_site"] == pytest.approx(0.002)
    assert_agree(mobility(film), (1.48e-4, 0.06e-4), cap=0.1)
    assert film.conductivity_S_cm / film.mobility_cm2_Vs == pytest.approx(
        1.602e-19 * 2e18, rel=1e-3
    )


@pytest.mark.slow
def test_the_target_error_holds_for_the_diffusion_length(run):
    result = run("length_misses_target")
    assert result.mean_diffusion_length_error_nm <= 0.02 * result.mean_diffusion_length_nm
    assert result.mean_diffusion_length_nm == pytest.approx(3.2, abs=0.12)
