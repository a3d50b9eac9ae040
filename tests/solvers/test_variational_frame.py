"""Runs of PTRE in the variational frame."""

import numpy as np
import pytest
import variational_twin as twin
from scipy.linalg import expm
from scipy.optimize import minimize
from small_samples import DISORDERED, SAMPLES, keys_of, matrices_of
from support import given_sample, plan_of, simulate, solver_of, warned

import dkmc_hpc
from dkmc_hpc.bulk.carriers import bulk_partition
from dkmc_hpc.inputs.bath import BATH_SHAPES
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.units import CM2_S_PER_NM2_FS

VARIATIONAL = {"method": "ptre", "polaron_frame": "variational"}
STEADY = VARIATIONAL | {"end_time": "steady"}
PLANE = {"dimension": 2, "disorder": 60, "electronic_coupling": 30}
FAST = [each for each in DISORDERED if each["bath"][::2] == ["super_ohmic", 62]]


def along_x(sample, antiperiodic):
    return simulate(keys_of(sample, antiperiodic) | VARIATIONAL).diffusion_tensor_cm2_s[0, 0]


def bindings_of(keys):
    solver = solver_of(keys)
    medium = solver.sample.medium
    region = medium.geometry.period() if "morphology" in keys else medium.geometry.whole()
    return solver.sample.theory.carrier_states(medium, Landscape(1, 0), region).frame.bindings


@pytest.mark.slow
def test_the_reference_values_are_met():
    ratios = [np.divide([along_x(each, 0), along_x(each, 1)], each["variational"]) for each in FAST]
    assert len(ratios) == 22
    np.testing.assert_allclose(ratios, 1, atol=0.01)


@pytest.mark.parametrize(
    "sample",
    [SAMPLES[1], SAMPLES[10], SAMPLES[1] | {"bath": ["ohmic", 30, 50]}],
    ids=["degenerate", "ladder", "degenerate_ohmic"],
)
def test_d_is_the_slowest_decay_of_the_sum_term_by_term(sample):
    (H, velocity), (shape, *bath) = matrices_of(sample, False), sample["bath"]
    J = H - np.diag(H.diagonal())
    bindings = bindings_of(keys_of(sample, False) | VARIATIONAL)
    steps = velocity / np.where(J, J, 1)
    expected = twin.diffusion(BATH_SHAPES[shape](*bath), H.diagonal(), J, bindings, steps)
    assert along_x(sample, False) == pytest.approx(expected * CM2_S_PER_NM2_FS, rel=2e-3)


def test_populations_follow_the_sum_term_by_term():
    levels, J = np.array([40.0, 0, -60]), 45 * (np.eye(3, k=1) + np.eye(3, k=-1))
    keys = VARIATIONAL | {"site_energies": levels, "electronic_coupling": 45, "end_time": 1e-13}
    result = simulate(keys)
    rho = expm(100 * twin.generator(SuperOhmic(100, 62), levels, J, bindings_of(keys)))[:, 4]
    np.testing.assert_allclose(result.populations[-1], rho[::4].real, atol=2e-4)
    assert result.kappa < result.bond_dressing < 1


def test_weak_coupling_gives_kmc():
    keys = STEADY | given_sample((5, 5), 80) | {"electronic_coupling": 0.003}
    ours, hops = simulate(keys), simulate(keys, method="kmc", polaron_frame="full")
    assert ours.mobility_cm2_Vs == pytest.approx(hops.mobility_cm2_Vs, rel=3e-3)
    assert ours.bond_dressing == pytest.approx(ours.kappa, rel=3e-3)


def test_the_error_bar_of_a_given_sample_covers_its_classes():
    keys = STEADY | given_sample((7, 7), 100) | {"electronic_coupling": 30}
    usual, fine = simulate(keys), simulate(keys, accuracy=0.999)
    assert (usual.cutoffs["site_classes"], fine.cutoffs["site_classes"]) == (6, 19)
    gap = abs(usual.mobility_cm2_Vs - fine.mobility_cm2_Vs)
    assert 0 < gap < usual.mobility_error_cm2_Vs < 0.011 * usual.mobility_cm2_Vs


@pytest.mark.parametrize(("width", "shape"), [(250, (4, 4, 4)), (200, (32,))])
def test_deep_traps_leave_digits_to_spare(width, shape):
    """Shifting the sites round the period changes the rounding, and nothing else."""
    keys = STEADY | given_sample(shape, width, 1) | {"electronic_coupling": 45}
    first, second = (
        simulate(keys, site_energies=np.roll(keys["site_energies"], k, 0)) for k in (0, 2)
    )
    assert first.mobility_cm2_Vs == pytest.approx(second.mobility_cm2_Vs, rel=2e-3)


@pytest.mark.slow
def test_deep_traps_are_counted_in_the_same_frame():
    """Coupling raises the weight of a trap at -sigma^2 / kT. Exactly, it would do so 1.63-fold."""
    keys = STEADY | {"dimension": 3, "disorder": 150, "electronic_coupling": 45, "period": 3}
    sample = solver_of(keys).sample
    found = np.mean([bulk_partition(sample, Landscape(1, k)).weight for k in range(32)])
    levels, J = np.array([-(150**2) / twin.KT, *[0.0] * 6]), np.zeros((7, 7))
    J[0, 1:] = J[1:, 0] = 45
    least = minimize(
        lambda logs: twin.free_energy(SuperOhmic(100, 62), levels, J, np.exp(logs)), np.full(7, 3)
    )
    assert found == pytest.approx(np.exp((levels[0] - least.fun) / twin.KT), rel=0.02)


def test_a_crystal_is_the_mean_of_its_two_ends_and_has_one_class():
    crystal = simulate(STEADY, dimension=1, disorder=0, electronic_coupling=20, period=6)
    assert crystal.diffusion_cm2_s == pytest.approx(np.mean(SAMPLES[0]["variational"]), rel=2e-3)
    assert (crystal.cutoffs["ends"], crystal.cutoffs["site_classes"]) == ("both", 1)


def test_a_given_sample_reports_the_gap_to_its_antiperiodic_copy():
    own, copy = SAMPLES[10]["variational"]
    result = simulate(keys_of(SAMPLES[10], False) | VARIATIONAL)
    assert result.period_bias == pytest.approx((own - copy) / (own + copy), abs=2e-3)
    assert warned(result, "has not settled")


def test_drawn_landscapes_take_both_ends_in_turn():
    sample = solver_of(STEADY | PLANE | {"period": 4}).sample
    flipped = [(sample.states(Landscape(1, k)).hamiltonian.couplings < 0).sum() for k in range(4)]
    assert flipped == [0, 4, 4, 8]


@pytest.mark.parametrize(
    ("bath", "coupling", "words"),
    [
        (["super_ohmic", 100, 62], 45, []),
        (["super_ohmic", 50, 20], 45, ["is slow"]),
        (["ohmic", 60, 50], 20, ["is slow", "has collapsed"]),
        (["ohmic", 60, 50], 75, ["is slow", "two solutions"]),
    ],
)
def test_a_frame_that_collapses_or_jumps_says_so_and_names_green(bath, coupling, words):
    result = simulate(keys_of(SAMPLES[3] | {"bath": bath, "J": coupling}, True) | VARIATIONAL)
    said = [text for text in result.warnings if "variational frame" in text]
    assert all(
        word in text and "method: green" in text for word, text in zip(words, said, strict=True)
    )


def test_a_collapsed_frame_is_kmc():
    keys = keys_of(SAMPLES[3] | {"bath": ["ohmic", 60, 50]}, False)
    ours, hops = simulate(keys | VARIATIONAL), simulate(keys, method="kmc")
    assert (ours.bond_dressing, ours.input["method"]) == (0, "ptre")
    assert ours.diffusion_cm2_s == pytest.approx(hops.diffusion_cm2_s, rel=1e-3)


def test_the_key_needs_ptre():
    with pytest.raises(dkmc_hpc.InputError, match="polaron_frame: variational needs method: ptre"):
        simulate(PLANE, polaron_frame="variational")


@pytest.mark.slow
def test_a_supercell_of_512_sites_fits_the_default_budget_and_a_far_larger_one_is_refused():
    keys = STEADY | given_sample((8, 8, 8), 60) | {"electronic_coupling": 50}
    assert plan_of(keys).window_sites == 512
    with pytest.raises(dkmc_hpc.InputError, match="variational PTRE on 1,331 sites needs"):
        simulate(keys | given_sample((11, 11, 11), 60))


def test_a_sweep_prints_the_theories_side_by_side(folder):
    material = dkmc_hpc.Material(
        site_energies=given_sample((4, 4), 60)["site_energies"], electronic_coupling=20
    )
    settings = dkmc_hpc.Settings(
        polaron_frame="variational", end_time="steady", boundary="periodic"
    )
    sweep = {"electronic_coupling": [20, 30], "method": ["green", "ptre"]}
    results = dkmc_hpc.run_sweep(material, settings, sweep, output="both.h5")
    assert not any(warned(each, "polaron_frame") for each in results)
    lines = dkmc_hpc.show(dkmc_hpc.load_sweep("both.h5")).splitlines()
    values, ratios = (
        lines.index(title)
        for title in ("Side by side, mobility (cm^2/Vs):", "Over Green's functions:")
    )
    assert lines[values + 1].split() == [
        "electronic_coupling",
        "(meV)",
        "Green's",
        "functions",
        "variational",
        "PTRE",
    ]
    green, ours = (each.mobility_cm2_Vs for each in results[2:])
    assert list(map(float, lines[values + 3].split()[1::3])) == pytest.approx(
        [green, ours], rel=3e-3
    )
    assert float(lines[ratios + 3].split()[1]) == pytest.approx(ours / green, rel=3e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "polaron_frame: variational and end_time: steady; `dkmc check`"),
        ({"carrier_density": 1e-3, "end_time": "steady"}, "for dilute carriers"),
        ({"bath_reorganisation_energy": 20}, "the nearer of the two"),
        ({"bath_reorganisation_energy": 400, "electronic_coupling": 60}, "often jumps"),
        ({"period": 40}, "needs about 4.2"),
        ({"bath_shape": "drude"}, "cannot serve"),
        ({"dimension": 1, "disorder": 200}, "rounding hides"),
        ({"electronic_coupling": 1}, None),
        (STEADY, None),
    ],
)
def test_the_second_opinion_is_offered_beside_green(keys, words):
    point = point_from_keys(PLANE | keys)
    found = process_of(point).second_opinion(point)
    assert found is None if words is None else words in found


@pytest.mark.slow
def test_check_prints_the_second_opinion():
    material = dkmc_hpc.Material(
        site_energies=given_sample((4, 4), 60)["site_energies"], electronic_coupling=30
    )
    found = dkmc_hpc.check(
        material, dkmc_hpc.Settings(method="green", end_time="steady", boundary="periodic")
    )
    assert found.as_dict()["second_opinion"] == found.second_opinion
    assert f"second opinion, {found.second_opinion}" in str(found)


@pytest.mark.slow
def test_an_ordinary_plane_agrees_with_greens_functions():
    keys = PLANE | {"end_time": "steady", "period": 10, "landscape_iterations": 16}
    ours, green = simulate(keys | VARIATIONAL), simulate(keys, method="green")
    assert 1 / 1.4 < ours.mobility_cm2_Vs / green.mobility_cm2_Vs < 1.4
    assert simulate(keys, method="ptre").mobility_cm2_Vs < ours.mobility_cm2_Vs / 2
