"""The walk on site and energy against exact dynamics, its limits, and a plain NumPy twin."""

import warnings
from dataclasses import replace

import green_twin
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_samples import DRIVEN, IN_A_FIELD, KINETIC, drift_by_green, driven_keys
from support import assert_agree, given_sample, mobility, simulate, solver_of, warned

import dkmc_hpc
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers.drift import dilute_speed
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.green import energy_walk, in_a_field, theory
from dkmc_hpc.units import BOLTZMANN, CM_S_PER_NM_FS, HBAR

GREEN = {"method": "green", "end_time": "steady"}
DRUDE = {"bath_shape": "drude", "bath_cutoff_energy": 20}
PLANE = GREEN | given_sample((8, 4), 80) | {"electronic_coupling": [30, -20]}
ACCEPTOR = GREEN | {"dimension": 3, "disorder": 65, "electronic_coupling": 30}
FIRST = Landscape(1, 0)


def mu(keys, **more):
    return simulate(keys, **more).mobility_cm2_Vs


@pytest.mark.slow
def test_the_reference_drifts_are_met_at_their_line_width_and_range():
    ratios = {id(each): drift_by_green(each) / each["green"] for each in IN_A_FIELD}
    # In this weak field, flights count that the reference has left out; see the next test.
    del ratios[id(KINETIC[5])]
    np.testing.assert_allclose(list(ratios.values()), 1, rtol=0.05)


@pytest.mark.slow
def test_the_last_is_met_once_its_flights_are_cut_short(monkeypatch):
    sample = KINETIC[5]
    keys, flights = driven_keys(sample) | GREEN, energy_walk.FlightSums
    whole = simulate(keys).drift_velocity_cm_s[0]
    monkeypatch.setattr(energy_walk, "FlightSums", lambda *most: flights(*most[:-1], 10))
    monkeypatch.setattr(
        energy_walk.EnergyWalk, "was_cut", property(lambda _: 0, lambda *_: 0), False
    )
    assert drift_by_green(sample) == pytest.approx(sample["green"], rel=0.05)
    assert simulate(keys).drift_velocity_cm_s[0] < 0.95 * whole


@pytest.mark.slow
def test_with_default_keys_it_stays_near_exact_dynamics():
    samples = [each for each in DRIVEN if each["force"]]
    found = [simulate(driven_keys(each) | GREEN).drift_velocity_cm_s[0] for each in samples]
    logs = np.abs(np.log(np.divide(found, [CM_S_PER_NM_FS * each["exact"] for each in samples])))
    assert (len(logs), np.count_nonzero(logs < np.log(1.25)) >= 36) == (40, True)


@pytest.mark.parametrize(("bath", "force"), [({}, 12), ({}, 90), (DRUDE, 60), (DRUDE, 600)])
@pytest.mark.slow
def test_the_drift_is_that_of_the_numpy_twin(bath, force):
    keys = GREEN | given_sample((4, 3), 60) | bath | {"electronic_coupling": 30}
    sample = solver_of(keys | {"field": 1e6 * force}).sample
    (site,) = sample.theory.baths(sample.medium)
    twin = green_twin.drift(*green_twin.layered(sample, FIRST), force, site, 1.5, 12, 7, 16)
    ours = dilute_speed(sample.network(FIRST), Alone()) * force / site.frame.kT
    assert ours == pytest.approx(twin, rel=0.015)


@pytest.mark.parametrize("more", [{}, DRUDE, {"carrier_density": 0.01}, DRUDE | {"T": 150}])
@pytest.mark.slow
def test_a_weak_field_gives_the_linear_response(more):
    """The sample is long, so its ends do not matter."""
    keys = GREEN | given_sample((14, 4), 60) | more | {"electronic_coupling": 25}
    at_rest = simulate(keys).mobility_tensor_cm2_Vs[0, 0]
    assert [mu(keys, field=field) for field in (10, -1e3)] == pytest.approx([at_rest] * 2, rel=0.04)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.slow
def test_so_it_does_in_a_crystal(dimension):
    keys = ACCEPTOR | {"dimension": dimension, "disorder": 0}
    assert mu(keys, field=10) == pytest.approx(mu(keys), rel=0.02)


@pytest.mark.parametrize("density", [None, 0.05])
@pytest.mark.parametrize("field", [1e7, 1e8])
def test_weak_couplings_give_the_golden_rule(field, density):
    keys = GREEN | given_sample((4, 3), 100) | DRUDE | {"electronic_coupling": 1}
    keys |= {"field": field, "carrier_density": density}
    assert mu(keys) == pytest.approx(mu(keys, method="kmc"), rel=0.02)


def test_carriers_tunnel_out_of_a_dead_end_as_the_fourth_power_of_the_coupling():
    """KMC has only the second power, so it is too low in a strong field even at 1 meV."""
    energies = np.array([-100.0, -500, 100, -200, 0, 50])
    keys = GREEN | DRUDE | {"site_energies": energies, "boundary": "periodic", "field": 1e8}
    weak, weaker = (
        mu(keys, electronic_coupling=J) / mu(keys, electronic_coupling=J, method="kmc") - 1
        for J in (1, 0.5)
    )
    assert weak > 0.5
    assert weak == pytest.approx(4 * weaker, rel=0.05)


@pytest.mark.parametrize("bath", [{}, DRUDE])
@pytest.mark.parametrize("field", [3e7, 1e8])
def test_they_pass_a_high_site_at_the_rate_of_superexchange(field, bath):
    """McConnell's coupling is J^2 over the bridge's height where the two levels cross."""
    ring = (
        GREEN | bath | {"boundary": "periodic", "bath_reorganisation_energy": 100, "field": field}
    )
    bridged = mu(ring, site_energies=np.tile([0.0, 1000], 2), electronic_coupling=10)
    direct = {"site_energies": np.zeros(4), "electronic_coupling": 10**2 / (1000 + 100)}
    assert bridged == pytest.approx(mu(ring | direct, method="kmc", site_spacing=2e-9), rel=0.08)


@pytest.mark.slow
def test_unequal_baths_give_the_golden_rule():
    chance = np.random.default_rng(0)
    places = np.indices((4, 4)).reshape(2, -1).T + chance.uniform(0, 0.2, (16, 2))
    sites = places, chance.normal(0, 60, 16), 4 * np.eye(2)
    strength = "bath_reorganisation_energy"
    keys = GREEN | DRUDE | {
        "morphology": dkmc_hpc.Morphology(*sites, types=np.array(list("aab" * 6))[:16]),
        "site_types": {"a": {strength: 60}, "b": {strength: 150}},
        "electronic_coupling": 0.2,
        "coupling_cutoff": 1.7e-9,
        "coupling_decay_length": 0.5e-9,
        "field": [0, 6e7],
    }  # fmt: skip
    ours, kmc = (simulate(keys, method=name).drift_velocity_cm_s for name in ("green", "kmc"))
    np.testing.assert_allclose(ours, kmc, rtol=0.02, atol=0.005 * kmc[1])


@settings(max_examples=3)
@given(st.integers(0, 1), st.integers(1, 7), st.floats(5e6, 2e8), st.integers(0, 99))
@pytest.mark.slow
def test_the_drift_follows_the_sample_when_it_is_turned_or_shifted(axis, shift, field, seed):
    keys = GREEN | DRUDE | given_sample((4, 5), 70, seed) | {"electronic_coupling": 30}
    moved = np.roll(keys["site_energies"].T[::-1], shift, axis)
    turned = mu(keys, site_energies=moved, field=[-field, 0])
    assert turned == pytest.approx(mu(keys, field=[0, field]), rel=0.01)


@pytest.mark.slow
def test_a_cell_and_its_repeat_are_one_material():
    twice = np.tile(PLANE["site_energies"], (2, 1))
    assert mu(PLANE, field=4e7, site_energies=twice) == pytest.approx(
        mu(PLANE, field=4e7), rel=0.01
    )


def square_lattice(cell, coupling, **more):
    """The same endless material in any cell that is 8 by 6, whatever its shear."""
    places = np.indices((8, 6)).reshape(2, -1).T * 1.0
    morphology = dkmc_hpc.Morphology(places, np.random.default_rng(2).normal(0, 60, 48), cell)
    bonds = {"coupling_cutoff": 1.1e-9, "coupling_decay_length": 1e-9}
    return (
        GREEN | DRUDE | bonds | {"morphology": morphology, "electronic_coupling": coupling} | more
    )


@pytest.mark.slow
def test_a_cell_may_be_written_with_any_of_its_vectors():
    plain, skew = (square_lattice([[8, 0], [shear, 6]], 30, field=5e7) for shear in (0, 8))
    assert mu(skew) == pytest.approx(mu(plain), rel=0.005)


@pytest.mark.parametrize(
    ("field", "warns"), [([1e7, 0], False), ([6e7, -2e7], False), ([1e8, 0], True)]
)
def test_an_oblique_cell_takes_a_field_along_an_axis_or_across_a_face(field, warns):
    keys = square_lattice([[8, 0], [2, 6]], 1, field=field)
    ours, kmc = (simulate(keys, method=name) for name in ("green", "kmc"))
    assert warned(ours, "the cell is oblique") == warns
    assert ours.mobility_cm2_Vs == pytest.approx(kmc.mobility_cm2_Vs, rel=0.3 if warns else 0.02)


@pytest.mark.parametrize("field", [[3e7, 0], [2e7, 5e7], [10, 5e7]])
def test_stacks_take_a_field_in_any_direction(field):
    keys = PLANE | DRUDE | {"electronic_coupling": [1, 0], "field": field}
    ours, kmc = (simulate(keys, method=name).drift_velocity_cm_s for name in ("green", "kmc"))
    np.testing.assert_allclose(ours, kmc, rtol=0.03, atol=1e-9 * kmc[0])


@pytest.mark.slow
def test_a_deep_trap_holds_its_boltzmann_share_and_costs_no_digits():
    """At zero field, the probes in the tails of the deeper two would short-circuit one another."""

    def over_its_share(depth, **more):
        energies = np.random.default_rng(0).normal(0, 50, (10, 4))
        energies[9, 2] = -depth
        keys = GREEN | {"site_energies": energies, "boundary": "periodic", "accuracy": 0.96}
        result = simulate(keys, electronic_coupling=30, **more)
        along = result.averages.get("mobility_tensor_cm2_Vs", [[result.mobility_cm2_Vs]])[0][0]
        return along * np.exp(depth / (300 * BOLTZMANN))

    shallow, deep, deeper = (over_its_share(depth, field=10) for depth in (450, 1200, 1500))
    assert shallow == pytest.approx(over_its_share(450), rel=0.04)
    assert deeper == pytest.approx(deep, rel=0.04)


@pytest.fixture
def walks(monkeypatch):
    """The steady walks from which networks are made."""
    found, network_of = [], theory.network_of
    monkeypatch.setattr(theory, "network_of", lambda *own: found.append(own[0]) or network_of(*own))
    return found


@pytest.mark.parametrize(
    ("shape", "depth", "field", "coupling"),
    [((6, 3), 1000, 1e8, 45), ((6, 3), 1500, 2e8, 45), ((6, 3), 2200, 3e8, 30), (8, 2000, 3e8, 45)],
)
def test_a_deep_trap_in_a_field_fills_as_by_a_direct_solution(
    walks, monkeypatch, shape, depth, field, coupling
):
    """Carriers go to and fro between it and its tails far more often than they escape."""
    energies = np.random.default_rng(0).normal(0, 100, shape)
    energies.flat[4] = -depth
    monkeypatch.setattr(in_a_field, "MOST_HALVINGS", 0)
    keys = GREEN | {"site_energies": energies, "boundary": "periodic", "accuracy": 0.8}
    solver_of(keys | {"field": field, "electronic_coupling": coupling}).sample.network(FIRST)
    walk, (bins, sites) = walks[0].walk, walks[0].excess.shape
    states = np.arange(bins * sites, dtype=np.int32).reshape(bins, sites)
    flights = walk.flights.between_groups(np.ones((bins, sites)), states, states.size)
    flights = (flights + np.diag(walk.stays.ravel())).reshape(-1, bins, sites)
    hops = np.einsum("abs,sbc->acs", flights / walk.throughput, walk.scatterings)
    held = energy_walk._balancing_factors(hops.reshape(states.size, -1)).reshape(bins, sites)
    direct = energy_walk.steady_walk(walk, 1e-3, Alone(), held)
    assert (direct.excess * walk.dwell).sum(axis=0).max() > 0.9
    assert walks[0].drift == pytest.approx(direct.drift, rel=0.02, abs=0)


def test_the_network_keeps_the_walks_own_drift(walks):
    result = simulate(PLANE, field=5e7)
    assert result.drift_velocity_cm_s[0] / CM_S_PER_NM_FS == pytest.approx(
        8 * walks[0].drift / HBAR, 1e-4
    )


@pytest.mark.slow
def test_the_bins_are_halved_until_they_meet_the_accuracy(monkeypatch):
    keys = PLANE | DRUDE | {"field": 1e8}
    usual = mu(keys)
    monkeypatch.setattr(energy_walk, "BIN_WIDTH", 6)
    assert mu(keys) == pytest.approx(usual, rel=0.005)
    monkeypatch.setattr(in_a_field, "MOST_HALVINGS", 0)
    assert warned(simulate(keys), "did not converge, as when")


@pytest.mark.slow
def test_flights_that_outrun_the_solver_give_no_result(monkeypatch):
    monkeypatch.setattr(energy_walk, "FURTHEST_SITES", 0)
    keys = ACCEPTOR | {"dimension": 1, "disorder": 0, "electronic_coupling": 75, "field": 1e5}
    assert warned(simulate(keys, bath_reorganisation_energy=30), "there is no result")


@pytest.mark.slow
def test_a_sweeps_densities_share_one_network(monkeypatch):
    cells, solve = [], theory.tilted_spectrum
    monkeypatch.setattr(theory, "tilted_spectrum", lambda *own: cells.append(0) or solve(*own))
    material = dkmc_hpc.Material(dimension=2, disorder=80, electronic_coupling=30, field=3e7)
    own = dkmc_hpc.Settings(period=5, landscape_iterations=2, seed=1, **GREEN)
    monkeypatch.setattr("dkmc_hpc.planning.steady.AMPLE_CARRIERS", 0)
    monkeypatch.setattr("dkmc_hpc.planning.steady.PILOT_SITES", 1)
    with warnings.catch_warnings(action="ignore"):
        swept = dkmc_hpc.run_sweep(material, own, {"carrier_density": [0.02, 0.05, 0.1]})
        # One for each landscape, and one for each point's search for its level.
        assert len(cells) == 2 + 3
        alone = dkmc_hpc.run(replace(material, carrier_density=0.1), own)
    assert swept[2].mobility_cm2_Vs == alone.mobility_cm2_Vs


def test_a_field_too_weak_for_the_grid_is_solved_as_the_weakest_that_it_resolves():
    weakest, above = (simulate(PLANE | DRUDE, field=field) for field in (10, 8.2e4))
    assert "solved at 8.1e+04 V/m" in str(weakest.cutoffs["choices"])
    assert not above.cutoffs["choices"]
    assert weakest.mobility_cm2_Vs == pytest.approx(above.mobility_cm2_Vs, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, DRUDE | {"disorder": 80}])
@pytest.mark.parametrize("density", [None, 0.01])
def test_a_drawn_material_joins_its_zero_field_value(keys, density):
    keys = ACCEPTOR | keys | {"dimension": 2, "carrier_density": density, "period": [12, 8]}
    keys |= {"disorder": 50, "landscape_iterations": 40}
    at_rest = simulate(keys)
    along = at_rest.mobility_tensor_cm2_Vs[0, 0], at_rest.mobility_tensor_error_cm2_Vs[0, 0]
    assert_agree(mobility(simulate(keys, field=10)), along, bias=0.03)
