"""The steady state with all coherences."""

import json

import numpy as np
import pytest
import twins
from support import REFERENCE, besides_too_low, mobility, reference_rows, simulate, warned

import dkmc_hpc
from dkmc_hpc.solvers import coherent_conduction
from dkmc_hpc.theories import bond_sums
from dkmc_hpc.units import CM2_S_PER_NM2_FS

PTRE = {"method": "ptre", "end_time": "steady"}
GIVEN = PTRE | {"boundary": "periodic", "electronic_coupling": 45}
PLANE = PTRE | {"dimension": 2, "disorder": 60, "electronic_coupling": 40, "period": 6}
# Its traps are so deep that their states carry a current of either sign round the period.
TOO_ROUGH = PTRE | {"dimension": 3, "disorder": 350, "electronic_coupling": 45, "period": 4}


def drawn(width, shape, seed=1):
    return np.random.default_rng(seed).normal(0, width, shape)


@pytest.mark.parametrize(
    "case", json.loads((REFERENCE / "ptre_periods.json").read_text()), ids=lambda c: str(c["N"])
)
def test_given_periods_meet_the_reference(case):
    energies = np.reshape(case["site_energies"], case["N"])
    keys = {"site_energies": energies, "electronic_coupling": case["electronic_coupling"]}
    result = simulate(GIVEN | keys, dynamic_disorder=0)
    assert result.diffusion_tensor_cm2_s[0, 0] == pytest.approx(case["diffusion_xx_cm2_s"], 1e-3)
    assert (result.landscape_count, besides_too_low(result.warnings)) == (1, [])


@pytest.mark.parametrize("width", [0, 70], ids=["degenerate", "disordered"])
def test_the_tensor_of_a_skew_cell_gives_the_slowest_decay(width):
    """A triangular lattice with signed couplings, against phases in the four-fold sum."""
    basis, cells = np.array([[1, 0], [0.4, 0.9]]), np.indices((3, 3)).reshape(2, -1).T
    energies, J, steps = drawn(width, 9), np.zeros((9, 9)), np.zeros((9, 9, 2))
    for offset, coupling in (((1, 0), 60), ((0, 1), -25), ((1, -1), 40)):
        starts, ends = np.arange(9), (cells + offset) % 3 @ (3, 1)
        J[ends, starts], steps[ends, starts] = coupling, offset @ basis
    J, steps = J + J.T, steps - steps.transpose(1, 0, 2)
    pairs = np.argwhere(np.triu(J))
    result = simulate(
        PTRE,
        morphology=dkmc_hpc.Morphology(cells @ basis, energies, 3 * basis),
        pair_couplings=np.column_stack((pairs, J[*pairs.T])),
    )
    for way in np.array([(1, 0), (0, 1), (0.6, 0.8)]):
        expected = twins.redfield_diffusion(energies, J, steps @ way) * CM2_S_PER_NM2_FS
        assert way @ result.diffusion_tensor_cm2_s @ way == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("bath", [{}, {"bath_modes": [[180, 60, 20]]}], ids=["plain", "mode"])
def test_weak_coupling_gives_kmc(bath):
    keys = GIVEN | bath | {"site_energies": drawn(80, (4, 4, 4)), "electronic_coupling": 0.03}
    keys["bath_reorganisation_energy"] = 100
    ours, localised = (simulate(keys, method=name) for name in ("ptre", "kmc"))
    expected = localised.mobility_tensor_cm2_Vs
    np.testing.assert_allclose(ours.mobility_tensor_cm2_Vs, expected, atol=1e-3 * expected.max())


@pytest.mark.slow
def test_a_weakly_coupled_endless_chain_has_kmcs_resistance():
    keys = PTRE | {"dimension": 1, "disorder": 40, "electronic_coupling": 0.3}
    value, error = mobility(simulate(keys, landscape_iterations=40))
    expected = simulate(keys, method="kmc").mobility_cm2_Vs
    assert abs(value - expected) < 3 * error < 0.15 * expected


@pytest.mark.parametrize(("width", "shape"), [(250, (5, 5, 5)), (250, (9, 9)), (200, (48,))])
def test_deep_traps_leave_digits_to_spare(width, shape):
    """Shifting the sites round the period changes the rounding, and nothing else."""
    energies = drawn(width, shape)
    first, second = (simulate(GIVEN, site_energies=np.roll(energies, k, 0)) for k in (0, 2))
    np.testing.assert_allclose(
        first.mobility_tensor_cm2_Vs.diagonal(), second.mobility_tensor_cm2_Vs.diagonal(), 1e-3
    )
    assert first.mobility_cm2_Vs > 0


@pytest.mark.slow
def test_the_reverse_terms_of_weak_bonds_can_be_left_out(monkeypatch):
    keys = PTRE | {"dimension": 2, "exciton_disorder": 30, "transition_dipole_moment": 15}
    keys |= {"epsilon_r": 3.5, "dipole_range": 3, "period": 7, "landscape_iterations": 1}
    monkeypatch.setattr(coherent_conduction, "TOLERANCE", 1e-7)
    usual = simulate(keys).diffusion_cm2_s
    monkeypatch.setattr(bond_sums, "UNREVERSED_SHARE", 0)
    assert 0 < abs(simulate(keys).diffusion_cm2_s / usual - 1) < 1e-4


def test_open_axes_and_stray_sites_carry_no_current():
    sites, energies = np.indices((5, 3)).reshape(2, -1).T * 1.0, drawn(50, 15)
    keys = PTRE | {"electronic_coupling": 45, "coupling_cutoff": 1.1e-9}
    strip = simulate(keys, morphology=dkmc_hpc.Morphology(sites, energies, [5, 0]))
    assert (strip.diffusion_tensor_cm2_s != 0).tolist() == [[True, False], [False, False]]
    # A lone site and a pair. The carriers that start there stand still, as they do in time.
    strays = np.vstack((sites, [(0, 6), (2, 6), (3, 6)])), np.append(energies, [500, 520, 510])
    strewn = simulate(keys, morphology=dkmc_hpc.Morphology(*strays, [5, 0]))
    assert strewn.diffusion_cm2_s == pytest.approx(strip.diffusion_cm2_s * 15 / 18, rel=1e-3)
    stacks = simulate(GIVEN, site_energies=drawn(50, (4, 4)), electronic_coupling=[45, 0])
    assert (stacks.diffusion_tensor_cm2_s != 0).tolist() == [[True, False], [False, False]]


@pytest.mark.slow
def test_landscapes_with_a_negative_d_are_left_out_and_counted(folder):
    result = simulate(TOO_ROUGH, {"output": "rough.h5"}, landscape_iterations=12)
    negative = (np.diagonal(result._sums["conductance"], axis1=1, axis2=2) < 0).any(axis=1)
    rows = result.landscapes["mobility_cm2_Vs"]
    assert np.isnan(rows).tolist() == negative.tolist()
    assert 0 < result.negative_count == negative.sum() < 12
    assert result.mobility_cm2_Vs == pytest.approx(rows[~negative].mean())
    assert warned(dkmc_hpc.load("rough.h5"), f"on {negative.sum()} landscapes D was negative")


@pytest.mark.parametrize("keys", [PLANE, GIVEN | {"site_energies": drawn(60, (4, 4))}])
def test_a_solve_that_has_not_converged_gives_no_result(monkeypatch, keys):
    monkeypatch.setattr(coherent_conduction, "MOST_CYCLES", 0)
    result = simulate(keys)
    assert np.isnan(result.mobility_cm2_Vs)
    assert result.unsettled_count == result.landscape_count <= 16
    assert warned(result, "did not converge") and warned(result, "there is no result")
    assert json.loads(dkmc_hpc.show(result, "json"))["mobility_cm2_Vs"] is None
    assert "nan" in dkmc_hpc.show(result) and dkmc_hpc.plot(result).axes


def test_a_trap_beyond_the_arithmetic_gives_no_result():
    result = simulate(GIVEN, site_energies=np.array([-900.0, 0, 10, 20, -10, 30]), T=20)
    assert np.isnan(result.mobility_cm2_Vs) and warned(result, "did not converge")


@pytest.mark.slow
def test_companions_lower_the_error_and_leave_the_mean():
    result = simulate(PLANE, landscape_iterations=40)
    own = np.log(np.diagonal(result._sums["conductance"], axis1=1, axis2=2)).mean(axis=1)
    plain = np.exp(own.mean()) / result._sums["partition"][:, 0].mean() * CM2_S_PER_NM2_FS
    plain_error = plain * own.std(ddof=1) / 40**0.5
    assert result.diffusion_error_cm2_s < 0.7 * plain_error
    assert abs(result.diffusion_cm2_s - plain) < 3 * plain_error


@pytest.mark.slow
def test_a_sweep_pairs_it_with_kmc_and_shows_it():
    material = dkmc_hpc.Material(dimension=2, disorder=60, electronic_coupling=40)
    settings = dkmc_hpc.Settings(end_time="steady", period=6, target_error=0.1, seed=1)
    ours, twin = dkmc_hpc.run_sweep(material, settings, {"method": ["ptre", "kmc"]})
    assert ours.enhancement == pytest.approx(ours.mobility_cm2_Vs / twin.mobility_cm2_Vs)
    assert 1 + 3 * ours.enhancement_error < ours.enhancement
    assert ours.mobility_error_cm2_Vs <= 0.1 * ours.mobility_cm2_Vs
    assert "PTRE" in dkmc_hpc.plot(ours).get_suptitle()


def test_an_excitons_length_says_that_it_takes_the_steady_d():
    keys = {"process": "exciton_transport", "exciton_lifetime": 1e-9, "landscape_iterations": 2}
    result = simulate(PLANE | keys)
    assert result.diffusion_length_nm == pytest.approx((result.diffusion_cm2_s * 1e5) ** 0.5)
    assert warned(result, "PTRE has no average over their lifetime")


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [row for row in reference_rows("steady.csv") if row["method"] == "ptre"],
    ids=lambda row: row["disorder_meV"],
)
def test_drawn_lattices_meet_the_reference(row):
    keys = {"disorder": float(row["disorder_meV"]), "electronic_coupling": float(row["J_meV"])}
    result = simulate(PTRE | keys, dimension=3, target_error=0.1)
    (value, error), expected = mobility(result), float(row["mobility_cm2_Vs"])
    assert abs(value - expected) < 2.5 * np.hypot(error, float(row["mobility_error"]))
    assert (error < 0.1 * value, besides_too_low(result.warnings)) == (True, [])
