"""The steady state against formulas, brute force and reference values."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    REFERENCE,
    assert_agree,
    given_sample,
    mobility,
    reference_rows,
    simulate,
    solver_of,
    warned,
)

import dkmc_hpc
from dkmc_hpc.bulk import chains
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers import factors
from dkmc_hpc.solvers.conduction import conduction_of
from dkmc_hpc.team import Alone
from dkmc_hpc.units import BOLTZMANN

KT = BOLTZMANN * 300
STEADY = {"end_time": "steady", "electronic_coupling": 15}
ATTEMPTS = STEADY | {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
# nu a^2, in cm^2/s.
BARE = 1e-2


def diffusion(result):
    return result.diffusion_cm2_s, result.diffusion_error_cm2_s


@pytest.mark.parametrize("s", [0.5, 2, 4, 6])
def test_a_miller_abrahams_chain_meets_its_formula(s):
    result = simulate(ATTEMPTS, dimension=1, disorder=s * KT)
    expected = BARE * math.exp(-(s**2)) / (1 + math.erf(s / 2))
    assert result.diffusion_cm2_s == pytest.approx(expected, rel=2e-3, abs=0)
    assert result.energy_meV == pytest.approx(-(s**2) * KT - 100, abs=1e-3)


def test_a_correlated_chain_meets_the_same_formula_with_a_narrower_step():
    # <exp(max(E, E')/kT)> for two Gaussians of correlation c.
    s, c = 3, math.exp(-1 / 4)
    result = simulate(ATTEMPTS, dimension=1, disorder=s * KT, correlation_length=2e-9)
    expected = BARE * math.exp(-(s**2)) / (1 + math.erf(s * math.sqrt(1 - c) / 2))
    assert result.diffusion_cm2_s == pytest.approx(expected, rel=2e-3, abs=0)


def test_an_exponential_chain_meets_its_formula():
    # The higher of two such energies is exponential with half the width.
    x = 0.6
    keys = ATTEMPTS | {"dimension": 1, "disorder_distribution": "exponential"}
    result = simulate(keys, disorder=x * KT)
    assert result.diffusion_cm2_s == pytest.approx(BARE * (1 - x) * (1 + x / 2), rel=2e-3)


@pytest.mark.parametrize("more", [{}, {"correlation_length": 1.5e-9}])
@pytest.mark.slow
def test_planted_barriers_give_a_chains_resistance_without_bias(more, monkeypatch):
    keys = ATTEMPTS | {"dimension": 1, "disorder": 100} | more
    exact = simulate(keys).diffusion_cm2_s
    monkeypatch.setattr(chains, "has_single_bonds", lambda sample: False)
    assert_agree(diffusion(simulate(keys, target_error=0.025)), (exact, 0), cap=0.08)


@pytest.mark.slow
def test_a_weakly_coupled_dkmc_chain_is_the_kmc_one():
    keys = STEADY | {"dimension": 1, "disorder": 50, "electronic_coupling": 0.2}
    assert_agree(
        mobility(simulate(keys, target_error=0.02)), mobility(simulate(keys, method="kmc"))
    )


@given(st.integers(3, 400), st.floats(0, 400), st.sampled_from([30, 100, 300]), st.integers(0, 99))
def test_a_given_ring_adds_its_resistances(sites, disorder, temperature, seed):
    ring = given_sample(sites, disorder * temperature / 300, seed)
    result, kT = simulate(ATTEMPTS | ring, T=temperature), BOLTZMANN * temperature
    energies = ring["site_energies"]
    resistance = np.exp(np.maximum(energies, np.roll(energies, 1)) / kT).mean()
    expected = BARE / resistance / np.exp(-energies / kT).mean()
    assert result.diffusion_cm2_s == pytest.approx(expected, rel=1e-4, abs=0)
    assert (result.landscape_count, result.diffusion_error_cm2_s) == (1, 0)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_crystal_has_its_rates_on_each_axis(dimension):
    couplings, spacings = np.array([15, 10, 5])[:dimension], np.array([1, 2, 3])[:dimension]
    keys = {"electronic_coupling": couplings, "site_spacing": spacings * 1e-9}
    result = simulate(ATTEMPTS | keys, dimension=dimension, disorder=0)
    expected = np.diag(BARE * (couplings / 15 * spacings) ** 2)
    np.testing.assert_allclose(result.diffusion_tensor_cm2_s, expected, rtol=1e-6, atol=1e-12)


def test_the_tensor_and_the_transport_energy_follow_from_least_squares():
    network = solver_of(STEADY | given_sample((5, 4), 80)).sample.network(Landscape(1, 0))
    energies, count = network.states.energies, network.size
    conductances = (np.exp(-energies / KT)[:, None] * network.rates).ravel()
    differences = (np.eye(count) - np.eye(count)[:, None]).reshape(-1, count)
    roots, steps = np.sqrt(conductances)[:, None], network.steps.reshape(2, -1).T
    least = roots * (steps + differences @ np.linalg.lstsq(roots * differences, -roots * steps)[0])
    found = conduction_of(network, Alone())
    expected = least.T @ least / (2 * count)
    np.testing.assert_allclose(found.tensor * np.exp(found.log_scale), expected, rtol=1e-5)
    upper, heat = np.maximum.outer(energies, energies).ravel(), (least**2).sum(axis=1)
    assert found.transport_energy == pytest.approx(np.average(upper, weights=heat), abs=0.01)


@pytest.mark.parametrize("temperature", [300, 100])
def test_multigrid_gives_what_a_factorisation_does(temperature, monkeypatch):
    keys = STEADY | given_sample((14, 14, 14), 100) | {"method": "kmc", "T": temperature}
    by_multigrid = simulate(keys).diffusion_tensor_cm2_s
    monkeypatch.setitem(factors.MOST_DIRECT, 3, 10**6)
    direct = simulate(keys).diffusion_tensor_cm2_s
    np.testing.assert_allclose(by_multigrid, direct, rtol=0, atol=1e-3 * direct.max())
    np.testing.assert_allclose(by_multigrid.diagonal(), direct.diagonal(), rtol=1e-5)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * (row["method"] == "dkmc"))
        for row in reference_rows("steady.csv")
        if row["method"] in ("kmc", "dkmc")
        if row["carrier_density"] == "0" and row["period"] != "14"
    ],
    ids=lambda row: "-".join(list(row.values())[:4]),
)
@pytest.mark.slow
def test_the_dilute_reference_values_are_met(row):
    keys = {"disorder": row["disorder_meV"], "electronic_coupling": row["J_meV"]}
    keys |= {"method": row["method"], "dimension": row["dimension"], "target_error": 0.025}
    result = simulate(STEADY | keys, period=int(row["period"]))
    expected = float(row["mobility_cm2_Vs"]), float(row["mobility_error"])
    assert_agree(mobility(result), expected, cap=0.08)
    assert result.energy_meV < result.transport_energy_meV < -100


@pytest.mark.parametrize(
    ("carrier", "reorganisation", "expected"),
    [
        ("electron", 381.9, (8.59e-6, 2.95e-5, 1.12e-4)),
        ("hole", 761.9, (4.44e-8, 9.57e-7, 1.09e-6)),
    ],
)
@pytest.mark.slow
def test_the_thiophene_film(carrier, reorganisation, expected):
    film = np.load(REFERENCE / "thiophene.npz")
    keys = {
        "morphology": dkmc_hpc.Morphology(
            film["positions_nm"], film[f"{carrier}_meV"], film["cell_nm"]
        ),
        "pair_couplings": np.column_stack((film["pairs"], film[f"{carrier}_J_meV"])),
        "bath_reorganisation_energy": reorganisation / 2,
        "end_time": "steady",
    }
    methods = ({"method": "kmc", "hopping_rate": "marcus"}, {"method": "kmc"}, {"method": "dkmc"})
    found = [simulate(keys | method).mobility_cm2_Vs for method in methods]
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_a_cell_that_is_open_on_one_axis_has_no_steady_diffusion_along_it():
    sites = np.indices((5, 4)).reshape(2, -1).T * 1.0
    film = dkmc_hpc.Morphology(sites, np.zeros(20), cell_nm=[5, 0])
    result = simulate(ATTEMPTS, morphology=film, coupling_cutoff=1.1e-9)
    np.testing.assert_allclose(result.diffusion_tensor_cm2_s, np.diag([BARE, 0]), atol=1e-9)


@pytest.mark.slow
def test_drawn_energies_on_a_morphology_give_the_lattices_result():
    sites = np.indices((12, 12)).reshape(2, -1).T * 1.0
    keys = STEADY | {"disorder": 60, "target_error": 0.015}
    film = {"morphology": dkmc_hpc.Morphology(sites, cell_nm=[12, 12]), "coupling_cutoff": 1.1e-9}
    assert_agree(mobility(simulate(keys | film)), mobility(simulate(keys, dimension=2, period=12)))


@pytest.mark.slow
def test_a_result_without_a_limit_says_so_and_names_its_period():
    keys = STEADY | {"dimension": 3, "disorder": 60, "electronic_coupling": 50}
    small, large = (simulate(keys, period=side, landscape_iterations=10) for side in (5, 8))
    assert large.mobility_cm2_Vs > 2 * small.mobility_cm2_Vs
    assert warned(large, "does not converge: it grows with the supercell")
    assert warned(large, "8 x 8 x 8")
    with pytest.warns(UserWarning, match="does not converge"):
        assert "does not converge (supercells of 8 x 8 x 8)" in dkmc_hpc.show(large)


@pytest.mark.parametrize(("shape", "radius", "error"), [((300,), 10, 1e-3), ((30, 30), 6, 0.02)])
def test_a_network_stitched_from_tiles_is_close_to_the_whole_period(shape, radius, error):
    keys = STEADY | given_sample(shape, 80)
    whole, stitched = simulate(keys), simulate(keys, hamiltonian_radius=radius)
    assert stitched.cutoffs["supercell"] == "stitched"
    assert stitched.mobility_cm2_Vs == pytest.approx(whole.mobility_cm2_Vs, rel=error)
    assert stitched.energy_meV == pytest.approx(whole.energy_meV, abs=0.01)


@pytest.mark.slow
def test_a_film_that_is_too_large_to_diagonalise_is_stitched():
    random = np.random.default_rng(0)
    sites = np.indices((28, 28)).reshape(2, -1).T + random.uniform(0, 0.3, (784, 2))
    film = dkmc_hpc.Morphology(sites, random.normal(0, 80, 784), cell_nm=[28, 28])
    keys = STEADY | {"morphology": film, "coupling_cutoff": 1.5e-9, "electronic_coupling": 10}
    whole, stitched = simulate(keys), simulate(keys, memory_budget=0.2)
    assert (warned(stitched, "stitched"), whole.warnings) == (True, ())
    assert stitched.mobility_cm2_Vs == pytest.approx(whole.mobility_cm2_Vs, rel=0.04)


@pytest.mark.parametrize(
    "more",
    [
        {"correlation_length": 1.5e-9},
        {"coupling_disorder": 1e-3},
        {"disorder_distribution": "exponential", "disorder": 15, "correlation_length": 1e-9},
    ],
)
@pytest.mark.slow
def test_every_kind_of_disorder_gives_kmcs_steady_state_as_the_coupling_vanishes(more):
    keys = STEADY | {"dimension": 2, "disorder": 50, "electronic_coupling": 1e-3} | more
    keys |= {"period": 15, "landscape_iterations": 12}
    delocalised, localised = simulate(keys), simulate(keys, method="kmc")
    assert delocalised.mobility_cm2_Vs == pytest.approx(localised.mobility_cm2_Vs, rel=1e-3)
    assert delocalised.energy_meV == pytest.approx(localised.energy_meV, abs=0.1)
