"""Excitons, fields, anisotropy and slabs."""

import numpy as np
import pytest
import twins
from support import CHAIN, assert_agree, mobility, simulate

EXCITON = {
    "dimension": 1,
    "exciton_disorder": 30,
    "transition_dipole_moment": 10,
    "epsilon_r": 3.5,
    "exciton_bath_reorganisation_energy": 150,
}


def pair(result, name):
    stem, unit = name.split("|")
    return result.averages[stem + unit], result.averages[f"{stem}_error{unit}"]


def test_excitons_meet_the_reference_and_give_a_diffusion_length():
    result = simulate(EXCITON, target_error=0.015, exciton_lifetime="200 ps")
    assert_agree(pair(result, "diffusion|_cm2_s"), (2.865e-3, 0.024e-3))
    assert result.ipr[0] == pytest.approx(1.242, abs=0.02)
    assert result.diffusion_length_nm == pytest.approx(
        np.sqrt(result.diffusion_cm2_s * 2e-10) * 1e7
    )
    assert result.dipole_range == 5
    assert "mobility_cm2_Vs" not in result.averages


def test_a_hopping_radius_gives_the_exciton_result_of_dkmc_jl():
    result = simulate(EXCITON, target_error=0.015, hopping_radius=2.9)
    assert_agree(pair(result, "diffusion|_cm2_s"), (2.08e-3, 0.03e-3))


def test_excitons_with_plain_couplings_move_as_charges_do():
    exciton = simulate(CHAIN, process="exciton_transport", landscape_iterations=10)
    assert exciton.diffusion_cm2_s == simulate(CHAIN, landscape_iterations=10).diffusion_cm2_s


@pytest.mark.parametrize("method", ["dkmc", "kmc"])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_weak_field_gives_the_einstein_mobility(method, boundary):
    keys = {"dimension": 1, "disorder": 25, "electronic_coupling": 8, "method": method}
    keys |= {"boundary": boundary, "end_time": 3e-10, "landscape_iterations": 150}
    keys |= {"trajectory_iterations": 400, "N": 1000 if boundary == "periodic" else None}
    still, driven = simulate(keys), simulate(keys, field=-1.5e6)
    assert driven.drift_mobility_error_cm2_Vs < 0.06 * driven.drift_mobility_cm2_Vs
    assert driven.drift_velocity_cm_s[0] < 0
    assert_agree(pair(driven, "drift_mobility|_cm2_Vs"), mobility(still))
    assert_agree(pair(still, "drift_velocity|_cm_s"), (0, 0))


def test_ordered_kmc_in_a_field_has_the_analytic_drift_and_spread():
    result = simulate(
        dimension=2,
        disorder=0,
        electronic_coupling=1,
        method="kmc",
        hopping_rate="miller_abrahams",
        attempt_frequency=1e12,
        field=[0, "300 kV/cm"],
        landscape_iterations=30,
        trajectory_iterations=500,
    )
    back = np.exp(-30 / twins.BATH.kT)
    assert_agree(pair(result, "drift_velocity|_cm_s"), (np.array([0, 1e5 * (1 - back)]), 0))
    assert_agree(pair(result, "diffusion_tensor|_cm2_s"), (np.diag([1, (1 + back) / 2]) * 1e-2, 0))


def test_a_field_enters_the_hamiltonian_of_both_methods():
    energies = np.random.default_rng(1).normal(0, 100, 150)
    positions, J = twins.lattice((150,), 60)
    exact, _ = twins.master_equation(energies - 20 * positions[:, 0], J, positions, 1e3, 100)
    keys = {"site_energies": energies, "electronic_coupling": 60, "field": 2e7}
    np.testing.assert_allclose(simulate(keys, method="sptre").msd_nm2, exact, rtol=1e-7, atol=1e-9)
    walked = simulate(keys, landscape_iterations=16, trajectory_iterations=2000)
    assert_agree((walked.msd_nm2[-1], walked.msd_error_nm2[-1]), (exact[-1], 0))


def test_anisotropy_shows_in_the_tensor():
    """Uncoupled chains side by side are the 1D problem, on the axis that is coupled."""
    keys = {"dimension": 2, "electronic_coupling": [0, 45], "site_spacing": [1e-9, 2e-9]}
    result = simulate(
        CHAIN | keys, N=[1, None], landscape_iterations=1500, trajectory_iterations=20
    )
    tensor, error = pair(result, "mobility_tensor|_cm2_Vs")
    assert tensor[0].tolist() == [0, 0]
    assert_agree((tensor[1, 1], error[1, 1]), (4 * 0.01271, 4 * 0.00015))
    assert result.mobility_cm2_Vs == pytest.approx(np.trace(tensor) / 2)


def test_a_slab_confines_one_axis_only():
    keys = {"dimension": 3, "N": ["unbounded", None, 3], "disorder": 50, "method": "kmc"}
    result = simulate(CHAIN | keys, electronic_coupling=15, landscape_iterations=20)
    assert result.axis_variance_nm2[2] < 1 < 10 < result.axis_variance_nm2[:2].min()
