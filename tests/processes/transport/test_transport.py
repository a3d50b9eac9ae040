"""Excitons, fields, anisotropy and slabs."""

import numpy as np
import pytest
import twins
from support import CHAIN, assert_agree, mobility, simulate, warned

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


@pytest.mark.slow
def test_excitons_meet_the_reference_and_give_a_diffusion_length():
    result = simulate(EXCITON, target_error=0.015, exciton_lifetime="200 ps")
    assert_agree(pair(result, "diffusion|_cm2_s"), (2.865e-3, 0.024e-3))
    assert result.ipr[0] == pytest.approx(1.242, abs=0.02)
    assert result.diffusion_length_nm == pytest.approx(
        np.sqrt(result.diffusion_cm2_s * 2e-10) * 1e7
    )
    assert result.dipole_range == 5
    assert "mobility_cm2_Vs" not in result.averages


@pytest.mark.slow
def test_a_hopping_radius_gives_the_exciton_result_of_dkmc_jl():
    result = simulate(EXCITON, target_error=0.015, hopping_radius=2.9)
    assert_agree(pair(result, "diffusion|_cm2_s"), (2.08e-3, 0.03e-3))


def test_excitons_with_plain_couplings_move_as_charges_do():
    exciton = simulate(CHAIN, process="exciton_transport", landscape_iterations=10)
    assert exciton.diffusion_cm2_s == simulate(CHAIN, landscape_iterations=10).diffusion_cm2_s


@pytest.mark.parametrize("method", ["dkmc", "kmc"])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.slow
def test_a_weak_field_gives_the_einstein_mobility(method, boundary):
    keys = {"dimension": 1, "disorder": 25, "electronic_coupling": 8, "method": method}
    keys |= {"boundary": boundary, "end_time": 3e-10, "landscape_iterations": 250}
    keys |= {"trajectory_iterations": 400, "N": 1000 if boundary == "periodic" else None}
    still, driven = simulate(keys), simulate(keys, field=-1.5e6)
    assert driven.drift_velocity_cm_s[0] < 0
    assert_agree(pair(driven, "drift_mobility|_cm2_Vs"), mobility(still))
    assert_agree(pair(still, "drift_velocity|_cm_s"), (0, 0), scale=-driven.drift_velocity_cm_s)


@pytest.mark.slow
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
        trajectory_iterations=1500,
    )
    back = np.exp(-30 / twins.BATH.kT)
    velocity, tensor = np.array([0, 1e5 * (1 - back)]), np.diag([1, (1 + back) / 2]) * 1e-2
    assert_agree(pair(result, "drift_velocity|_cm_s"), (velocity, 0), scale=velocity[1])
    assert_agree(pair(result, "diffusion_tensor|_cm2_s"), (tensor, 0), scale=tensor[1, 1])


def test_a_field_enters_the_hamiltonian_of_both_methods():
    energies = np.random.default_rng(1).normal(0, 100, 150)
    positions, J = twins.lattice((150,), 60)
    exact, _ = twins.master_equation(energies - 20 * positions[:, 0], J, positions, 1e3, 100)
    keys = {"site_energies": energies, "electronic_coupling": 60, "field": 2e7}
    np.testing.assert_allclose(simulate(keys, method="sptre").msd_nm2, exact, rtol=1e-7, atol=1e-9)
    walked = simulate(keys, landscape_iterations=16, trajectory_iterations=2000)
    assert_agree((walked.msd_nm2[-1], walked.msd_error_nm2[-1]), (exact[-1], 0))


@pytest.mark.slow
def test_anisotropy_shows_in_the_tensor():
    """Uncoupled chains side by side are the 1D problem, on the axis that is coupled."""
    energies = np.random.default_rng(2).normal(0, 100, 120)
    chain = simulate(
        site_energies=energies, electronic_coupling=45, method="sptre", start="anywhere"
    )
    keys = {"electronic_coupling": [0, 45], "site_spacing": [1e-9, 2e-9], "start": "anywhere"}
    result = simulate(keys, site_energies=[energies], target_error=0.015)
    tensor, error = pair(result, "mobility_tensor|_cm2_Vs")
    assert tensor[0].tolist() == [0, 0]
    assert_agree((tensor[1, 1], error[1, 1]), (4 * chain.mobility_cm2_Vs, 0))
    assert result.mobility_cm2_Vs == pytest.approx(np.trace(tensor) / 2)


def test_a_slab_confines_one_axis_only():
    keys = {"dimension": 3, "N": ["unbounded", None, 3], "disorder": 50, "method": "kmc"}
    result = simulate(CHAIN | keys, electronic_coupling=15, landscape_iterations=20)
    assert result.axis_variance_nm2[2] < 1 < 10 < result.axis_variance_nm2[:2].min()


@pytest.mark.parametrize("method", ["dkmc", "kmc", "sptre"])
def test_a_field_pushes_electrons_the_other_way(method):
    keys = CHAIN | {"method": method, "N": 60, "landscape_iterations": 10}
    electron = simulate(keys, carrier="electron", field=3e7)
    reversed_hole, hole = (simulate(keys, carrier="hole", field=f) for f in (-3e7, 3e7))
    assert electron.drift_velocity_cm_s[0] == reversed_hole.drift_velocity_cm_s[0] < 0
    assert electron.drift_mobility_cm2_Vs == reversed_hole.drift_mobility_cm2_Vs > 0
    assert hole.drift_mobility_cm2_Vs == simulate(keys, field=3e7).drift_mobility_cm2_Vs


@pytest.mark.parametrize(
    ("keys", "fails"),
    [
        ({"T": 300}, False),
        ({"T": 77}, True),
        ({"T": 77, "disorder": 20}, False),
        ({"T": 300, "disorder": 100, "disorder_distribution": "exponential"}, False),
        ({"T": 77, "disorder": 100, "disorder_distribution": "exponential"}, True),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_failing_einstein_relation_is_foreseen_without_a_field(keys, fails):
    keys = CHAIN | {"dimension": 2, "method": "kmc", "electronic_coupling": 3} | keys
    keys |= {"N": 120, "boundary": "periodic", "start": "anywhere", "number_of_sampling_times": 10}
    keys |= {"landscape_iterations": 10, "trajectory_iterations": 30_000 if fails else 3000}
    driven = simulate(keys, field=max(1e7, 4e4 * keys["T"]))
    assert driven.drift_mobility_error_cm2_Vs < driven.drift_mobility_cm2_Vs / 3
    assert (driven.mobility_cm2_Vs > 2.5 * driven.drift_mobility_cm2_Vs) == fails
    assert warned(driven, "times the drift mobility; quote the latter") == fails
    still = simulate(keys, trajectory_iterations=500)
    assert warned(still, "Einstein relation fails") == fails
