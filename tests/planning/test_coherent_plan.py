"""PTRE's period and its refusals."""

import numpy as np
import pytest
from support import SEPARATION, plan_of, simulate, warned

import dkmc_hpc
from dkmc_hpc import InputError
from dkmc_hpc.planning import size_scan as scan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.study import point_from_keys

PTRE = {"method": "ptre", "end_time": "steady"}
FILM = {"dimension": 3, "disorder": 60, "electronic_coupling": 50}
CRYSTAL = PTRE | {"dimension": 2, "disorder": 0, "electronic_coupling": 80}
WEAK_BATH = {"bath_reorganisation_energy": 45}
REMEDY = "method: green with end_time: steady"


def test_a_crystal_shows_its_convergence_and_states_its_bias():
    settled = simulate(CRYSTAL | WEAK_BATH, dynamic_disorder=0)
    size_scan = settled.cutoffs["ladder"]
    assert (settled.landscape_count, settled.warnings) == (1, ())
    assert size_scan[-1]["diffusion_cm2_s"] == pytest.approx(settled.diffusion_cm2_s, rel=1e-3)
    assert f"6 x 6: D = {size_scan[0]['diffusion_cm2_s']:.4g}" in dkmc_hpc.show(settled)
    for side in (4, 5):
        short = simulate(CRYSTAL | WEAK_BATH, period=side)
        measured = short.diffusion_cm2_s / settled.diffusion_cm2_s - 1
        assert short.period_bias == pytest.approx(measured, rel=0.25)
        assert abs(measured) > 0.13 and warned(
            short, f"not settled on a supercell of {side} x {side}"
        )


def test_converge_grows_a_crystals_period():
    material = dkmc_hpc.Material(dimension=1, disorder=0, electronic_coupling=30)
    rows = dkmc_hpc.converge(material, dkmc_hpc.Settings(**PTRE), periods=[6, 24, 48]).rows
    assert rows[0]["mobility_cm2_Vs"] * 0.025852 == pytest.approx(0.3624, rel=1e-3)
    assert abs(rows[1]["bias_to_largest"]) < 1e-3 < rows[0]["bias_to_largest"]


@pytest.mark.slow
def test_the_period_grows_with_the_coherence_and_with_the_disorder():
    plane = PTRE | {"dimension": 2, "disorder": 20, "electronic_coupling": 80}
    damped, coherent = plan_of(plane, electronic_coupling=20), plan_of(plane | WEAK_BATH)
    assert len(damped.size_scan) < len(coherent.size_scan)
    assert abs(coherent.size_scan[0].bias) > 0.032 > abs(coherent.size_scan[-1].bias)
    assert plan_of(plane, disorder=150, electronic_coupling=20).volume > damped.volume


def test_a_period_that_must_exceed_every_unsettled_rung_is_measured_too(monkeypatch):
    monkeypatch.setattr(scan, "SHORTEST", {2: 6})
    monkeypatch.setattr(scan, "USUALLY_LONGEST", {2: 6})
    plan = plan_of(CRYSTAL | WEAK_BATH, disorder=5, correlation_length=1.7e-9)
    assert [scanned.shape for scanned in plan.size_scan] == [[6, 6], plan.shape] == [[6, 6], [7, 7]]


def test_a_period_follows_unequal_couplings():
    along, across = plan_of(PTRE, dimension=2, disorder=60, electronic_coupling=[40, 10]).shape
    assert along > 2 * across


@pytest.mark.slow
def test_a_periods_bias_is_below_that_allowed_for_kmc_on_it():
    """The side for the current's paths is measured on KMC, whose ratio to PTRE is steady."""
    keys = PTRE | {"dimension": 3, "disorder": 150, "electronic_coupling": 5}
    localised = keys | {"method": "kmc"}
    small = simulate(localised, period=plan_of(keys).shape[0], landscape_iterations=400)
    bulk = simulate(localised, period=16, landscape_iterations=30)
    error = np.hypot(*(r.mobility_error_cm2_Vs / r.mobility_cm2_Vs for r in (small, bulk)))
    assert abs(small.mobility_cm2_Vs / bulk.mobility_cm2_Vs - 1) < 0.0625 + 2 * error < 0.14


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"end_time": 1e-10}, "end_time: .* give end_time: steady"),
        ({"end_time": 1e-10, "N": 5}, "up to 64 sites"),
        ({"end_time": 1e-10, "N": 3, "boundary": "periodic"}, "only between walls"),
        ({"end_time": 1e-10, "N": 2, "sampling_times": "logarithmic"}, "sampling_times: .* even"),
        ({"end_time": 1e-10, "N": 2, "start": "anywhere"}, "start: .* middle site"),
        ({"end_time": 1e-10, "N": 4, "memory_budget": 0.5}, "N: PTRE on 64 sites needs"),
        ({"field": 1e6}, "field: .* zero field only"),
        ({"N": 6}, "between walls the MSD stops"),
        ({"period": 14}, "period: PTRE on 2,744 sites needs"),
        ({"dimension": 1, "disorder": 200}, "disorder: .* rounding"),
        ({"hamiltonian_radius": 3}, "hamiltonian_radius: .* method: ptre"),
        ({"hopping_radius": 3}, "hopping_radius: .* method: ptre"),
        ({"saved_trajectories": 1}, "saved_trajectories: .* method: ptre"),
    ],
)
def test_what_it_cannot_do_is_refused_before_planning(keys, message):
    with pytest.raises(InputError, match=message):
        point = point_from_keys(FILM | PTRE | keys)
        process_of(point).check(point)


def test_pairs_are_refused():
    with pytest.raises(InputError, match="method: ptre is not available"):
        simulate(SEPARATION, method="ptre")


@pytest.mark.slow
def test_check_names_the_theory_and_the_periods_tried():
    material = dkmc_hpc.Material(dimension=1, disorder=0, electronic_coupling=30)
    found = dkmc_hpc.check(material, dkmc_hpc.Settings(**PTRE))
    assert REMEDY in found.as_dict()["theory"]
    assert f"theory    {found.theory}" in str(found) and "sizes     16: D = 0.3573" in str(found)
    assert found.estimate.landscapes == 1
