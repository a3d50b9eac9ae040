"""Green's functions in time, against exact dynamics, the whole walk, KMC and the steady state."""

from dataclasses import replace
from unittest.mock import patch

import green_twin
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_samples import IN_A_LIFETIME, spread_by_green
from support import (
    assert_agree,
    assert_within_errors,
    given_sample,
    mobility,
    plan_of,
    simulate,
    solver_of,
    warned,
)

import dkmc_hpc
from dkmc_hpc import InputError
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers.moment_equations import Relaxer, Transforms
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.green import in_time, theory

GREEN, LOGARITHMIC = {"method": "green", "start": "anywhere"}, {"sampling_times": "logarithmic"}
DRUDE = {"bath_shape": "drude", "bath_cutoff_energy": 20}
PLANE = GREEN | given_sample((8, 5), 70) | {"electronic_coupling": [30, -20]}
DRAWN = DRUDE | {"method": "green", "dimension": 2, "disorder": 55, "electronic_coupling": 25}
FIRST = Landscape(1, 0)
RINGS = [s for s in IN_A_LIFETIME if "exact" in s and s["lifetime_fs"] >= 1000]
# The reference for the sample of 4 x 4 x 3 lacks its flights of over ten layers.
BLOCKS = [s for s in IN_A_LIFETIME if s["shape"] == [5, 3, 3]]


@pytest.mark.parametrize(
    "sample", [*RINGS, *(pytest.param(s, marks=pytest.mark.slow) for s in BLOCKS)]
)
def test_the_spread_in_a_lifetime_is_that_of_an_independent_program(sample):
    assert spread_by_green(sample) == pytest.approx(sample["green"], rel=0.07)


@pytest.mark.parametrize("sample", RINGS)
def test_and_near_the_exact_one_with_default_keys(sample):
    assert 0.8 < spread_by_green(sample, as_the_reference=False) / sample["exact"] < 1.25


@pytest.mark.parametrize("more", [{}, DRUDE, {"field": 3e7}, {"field": [0, -1e7]}])
@pytest.mark.slow
def test_one_state_a_site_follows_the_whole_walk(more):
    solver, lifetimes = solver_of(PLANE | more | {"accuracy": 0.92}), [1e3, 1e4, 1e6]
    with patch.object(theory, "Cores", wraps=theory.Cores) as made:
        network = solver.sample.network(FIRST)
    found = []
    for lifetime in lifetimes:
        asked = replace(solver.experiment, times=np.empty(0), lifetime=lifetime)
        stored = Relaxer(solver.sample, asked).solve(network, Alone()).transforms
        own = Transforms.from_stored(stored, 2)
        found.append((own.velocity[0, 0, 0].real, own.growth[0, 0, 0].real))
    drifts, spreads = np.transpose(found) / green_twin.at_decay(made.call_args.args[0], lifetimes)
    # Along a field, the whole walk's long waits in sidebands would also widen its pulse.
    lengths = drifts if more.get("field") == 3e7 else np.sqrt(spreads)
    assert (np.abs(lengths - 1) < [0.05, 0.05, 0.02]).all()


@pytest.mark.parametrize("more", [{}, DRUDE, {"T": 150}])
@pytest.mark.slow
def test_the_limit_at_long_times_is_the_steady_tensor(more):
    late, steady = (
        simulate(PLANE | more, end_time=end).mobility_tensor_cm2_Vs for end in (1e-3, "steady")
    )
    np.testing.assert_allclose(late, steady, rtol=0.05, atol=0.005 * steady.max())


@pytest.mark.parametrize("field", [10, [0, 2e7], -1e8])
@pytest.mark.slow
def test_and_in_a_field_the_steady_drift(field):
    late, steady = (simulate(PLANE | DRUDE, field=field, end_time=end) for end in (1e-6, "steady"))
    assert late.drift_mobility_cm2_Vs == pytest.approx(steady.drift_mobility_cm2_Vs, rel=0.01)


@pytest.mark.parametrize("field", [0, 3e7])
def test_a_carrier_on_a_site_that_is_cut_off_stands_still(field):
    keys = GREEN | DRUDE | {"electronic_coupling": 20, "field": field, "end_time": 1e-8}
    keys |= {"coupling_cutoff": 1.1e-9, "coupling_decay_length": 1e-9}
    places = np.vstack((np.indices((6, 3)).reshape(2, -1).T, [[2.0, 5]]))
    energies, cell = np.random.default_rng(0).normal(0, 50, 19), np.diag([6, 8])
    with_it, without = (
        simulate(keys, morphology=dkmc_hpc.Morphology(places[:count], energies[:count], cell))
        for count in (19, 18)
    )
    assert with_it.msd_nm2[-1] == pytest.approx(without.msd_nm2[-1] * 18 / 19, rel=0.01)


def test_a_field_too_weak_to_resolve_leaves_the_spread_of_zero_field():
    keys = GREEN | DRUDE | given_sample((14, 8), 70) | {"electronic_coupling": 15, "end_time": 1e-7}
    weak, none = (simulate(keys, field=field) for field in (10, 0))
    assert weak.msd_nm2[-1] == pytest.approx(none.msd_nm2[-1], rel=0.04)


@pytest.mark.parametrize("more", [{}, {"field": 1e7}, {"start": "centre"}, {"boundary": "open"}])
def test_weak_couplings_give_the_curves_of_the_golden_rule(more):
    keys = GREEN | DRUDE | LOGARITHMIC | given_sample((5, 4), 80) | more
    keys |= {"electronic_coupling": 0.5, "end_time": 1e-6, "number_of_sampling_times": 37}
    ours = simulate(keys)
    # At so weak a coupling, its master equation is that of KMC with the Drude bath's rate.
    walked = {"trajectory_iterations": 40_000, "end_time": 1e-8} if "boundary" in more else {}
    kmc = simulate(keys | walked, method="kmc")
    late = (kmc.times_s >= 1e-12) & (kmc.msd_nm2 > 0.3 * bool(walked))
    spread = np.exp(
        np.interp(np.log(kmc.times_s[late]), *np.log([ours.times_s[1:], ours.msd_nm2[1:]]))
    )
    assert late.sum() > 4
    np.testing.assert_allclose(spread, kmc.msd_nm2[late], rtol=0.05)
    assert ours.energy_meV[0] == pytest.approx(kmc.energy_meV[0], abs=2)


def test_and_an_excitons_length_by_the_golden_rule():
    keys = GREEN | DRUDE | given_sample((5, 4), 80) | {"electronic_coupling": 0.5}
    keys |= {"exciton_lifetime": 1e-9, "end_time": "steady", "start": None}
    ours, kmc = (simulate(keys, method=name) for name in ("green", "kmc"))
    assert ours.mean_diffusion_length_nm == pytest.approx(kmc.mean_diffusion_length_nm, rel=0.01)
    assert ours.mean_diffusion_length_nm > 1.2 * ours.diffusion_length_nm
    assert not warned(ours, "lifetime")
    in_time = simulate(keys, end_time=1e-12, start="anywhere")
    assert in_time.mean_diffusion_length_nm == pytest.approx(ours.mean_diffusion_length_nm, 1e-6)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_crystal_diffuses_at_its_steady_rate_from_the_start(dimension):
    keys = {"method": "green", "dimension": dimension, "disorder": 0, "electronic_coupling": 20}
    early, steady = (simulate(keys | DRUDE, end_time=end) for end in (3e-12, "steady"))
    assert early.mobility_cm2_Vs == pytest.approx(steady.mobility_cm2_Vs, rel=0.02)


@settings(max_examples=5)
@given(st.integers(0, 99), st.floats(3, 60), st.floats(100, 400), st.booleans())
@pytest.mark.slow
def test_at_zero_field_the_thermal_state_is_at_rest(seed, coupling, T, is_slow):
    keys = GREEN | given_sample((4, 5), 120, seed) | (DRUDE if is_slow else {})
    sample = solver_of(keys | {"electronic_coupling": coupling, "T": T, "accuracy": 0.9}).sample
    network = sample.network(FIRST)
    weights = np.exp(
        -(network.states.energies - network.states.energies.min()) / sample.medium.frame.kT
    )
    fluxes, flows = weights[:, None] * network.rates, weights[:, None] * network.flows
    np.testing.assert_allclose(fluxes, fluxes.T, rtol=1e-9, atol=1e-30 * fluxes.max())
    np.testing.assert_allclose(flows, -flows.mT, atol=1e-9 * np.abs(flows).max())
    assert network.landing.populations.min() >= 0


@pytest.mark.parametrize("field", [0, 3e7])
@pytest.mark.slow
def test_neither_the_precision_nor_the_cores_taken_at_once_matter(monkeypatch, field):
    usual = simulate(PLANE | DRUDE, field=field).msd_nm2
    monkeypatch.setattr(in_time, "SINGLE_PRECISION_RANGE", 0)
    monkeypatch.setattr(in_time, "CORES_AT_ONCE", 3)
    np.testing.assert_allclose(simulate(PLANE | DRUDE, field=field).msd_nm2, usual, rtol=1e-3)


def test_a_trap_too_deep_for_single_precision_keeps_its_boltzmann_weight():
    def level(depth):
        energies = np.zeros((4, 4))
        energies[1, 2] = -depth
        keys = GREEN | {"site_energies": energies, "boundary": "periodic", "accuracy": 0.8}
        network = solver_of(keys | {"electronic_coupling": 10, "T": 150}).sample.network(FIRST)
        trap = network.states.energies.argmin()
        assert network.rates[trap].sum() > 0
        return network.states.energies[trap] + depth

    assert level(1500) == pytest.approx(level(500), abs=2)


def test_a_walk_that_is_not_followed_to_its_end_is_warned_of(monkeypatch):
    monkeypatch.setattr(in_time, "MOST_FLIGHTS", 1)
    result = simulate(PLANE | DRUDE)
    assert warned(result, "did not converge")
    assert not result.converged


@pytest.mark.parametrize("failing", [{1}, {0, 1, 2}])
def test_and_is_left_out_of_a_steady_excitons_averages(monkeypatch, failing):
    solve = theory.Green.network

    def network(self, medium, landscape, *more):
        monkeypatch.setattr(in_time, "MOST_FLIGHTS", 1 if landscape.number in failing else 200)
        return solve(self, medium, landscape, *more)

    monkeypatch.setattr(theory.Green, "network", network)
    keys = DRAWN | {"period": 5, "exciton_lifetime": 1e-9, "landscape_iterations": 3}
    result = simulate(keys, end_time="steady")
    assert set(np.flatnonzero(np.isnan(result.landscapes["decay_msd_nm2"]))) == failing
    assert np.isnan(result.mean_diffusion_length_nm) == (len(failing) == 3)


@pytest.mark.slow
def test_a_plane_whose_conductances_scatter_is_widened_in_time():
    def sites(disorder, end_time):
        return plan_of(DRAWN, disorder=disorder, end_time=end_time, target_error=0.1).volume

    assert sites(150, 1e-10) > 1.5 * sites(150, "steady")
    assert sites(30, 1e-10) == sites(30, "steady")


def test_a_small_samples_interference_is_warned_of():
    keys = GREEN | given_sample((3, 3), 20) | {"electronic_coupling": 60}
    assert warned(simulate(keys), "has not settled on a supercell")


@pytest.mark.parametrize(
    ("more", "warns"),
    [
        ({"end_time": 1e-12}, False),
        ({"end_time": "steady", "exciton_lifetime": 2e-13}, True),
        ({"end_time": 1e-12, "bath_reorganisation_energy": 10}, True),
    ],
)
def test_a_time_too_short_for_one_state_a_site_is_warned_of(more, warns):
    assert warned(simulate(PLANE | more), "to settle on a state") == warns


def test_a_steady_exciton_too_large_for_its_lifetimes_average_still_runs():
    keys = given_sample((30, 30), 50) | {"electronic_coupling": 10, "exciton_lifetime": 1e-9}
    plan = plan_of(keys, method="green", end_time="steady", memory_budget=0.4)
    assert not plan.over_lifetime
    assert "too large for it" in str(plan.notes)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"end_time": 5e-13}, "end_time: .* from 1 ps"),
        ({"field": 1e7, "boundary": "open"}, "field: .* must be periodic"),
        ({"field": [0, 1e7], "electronic_coupling": [10, 0]}, "field: no path of bonds"),
        ({"field": [1e7, 1e7]}, "field: .* along an axis"),
        ({"carrier_density": 0.01}, "carrier_density: a run in time"),
        ({"saved_trajectories": 2}, "saved_trajectories"),
        (given_sample((50, 50), 50), "N: .* GiB"),
    ],
)
def test_what_it_cannot_follow_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(PLANE | keys)


def film(keys, thickness, **more):
    more = {"film_thickness": thickness, "target_error": 0.01, "start": None} | more
    result = simulate(keys, **more)
    return result.transit_mobility_cm2_Vs, result.transit_mobility_error_cm2_Vs


def as_morphology(energies):
    places = np.indices(energies.shape).reshape(2, -1).T * 1.0
    morphology = dkmc_hpc.Morphology(places, energies.ravel(), np.diag(energies.shape))
    bonds = {"coupling_cutoff": 1.1e-9, "coupling_decay_length": 1e-9}
    return bonds | {"morphology": morphology, "site_energies": None}


@pytest.mark.parametrize(
    ("shape", "field", "is_cloud"),
    [
        ((30, 3), 2e7, False),
        ((3, 30), [0, -2e7], False),
        ((4, 3), 6e7, False),
        ((4, 3), -2e7, True),
    ],
)
@pytest.mark.slow
def test_a_thick_film_drifts_as_the_steady_state_does(shape, field, is_cloud):
    """Its slabs are shorter than the first two samples, and longer than the others."""
    keys = GREEN | DRUDE | given_sample(shape, 50) | {"electronic_coupling": 25, "field": field}
    keys |= {"accuracy": 0.96} | (as_morphology(keys["site_energies"]) if is_cloud else {})
    steady = simulate(keys, end_time="steady").mobility_cm2_Vs
    assert_agree(film(keys, 2e-6), (steady, 0), bias=0.02)


@pytest.mark.slow
def test_weak_couplings_give_the_flight_of_the_golden_rule():
    keys = GREEN | DRUDE | given_sample((30, 3), 80) | {"electronic_coupling": 0.5, "field": 1e7}
    assert_agree(film(keys, 25e-9), film(keys, 25e-9, method="kmc"), bias=0.02)


def test_a_films_slabs_do_not_grow_with_its_thickness():
    keys = DRUDE | {"method": "green", "dimension": 1, "disorder": 40, "electronic_coupling": 20}
    keys |= {"field": 3e7, "accuracy": 0.96}
    thin, thick = (plan_of(keys, film_thickness=nm * 1e-9) for nm in (200, 20_000))
    assert thin.window_sites == thick.window_sites < 200


def test_a_slab_that_does_not_settle_is_warned_of(monkeypatch):
    monkeypatch.setattr(in_time, "MOST_FLIGHTS", 1)
    keys = PLANE | DRUDE | {"field": 3e7, "film_thickness": 2e-8, "start": None, "accuracy": 0.96}
    assert warned(simulate(keys), "crossed a slab whose equations did not converge")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"field": 100}, "field: .* resolves a film's field"), ({"boundary": "open"}, "periodic")],
)
def test_a_film_that_it_cannot_follow_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        film(PLANE | {"field": 1e7} | keys, 6e-9)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"field": 2e7}])
def test_linked_supercells_reach_the_steady_mobility(more):
    keys = DRAWN | more | {"period": 8, "disorder": 45, "landscape_iterations": 96}
    late, steady = (simulate(keys, end_time=end) for end in (1e-7, "steady"))
    name = "drift_mobility" if more else "mobility"
    assert late.cutoffs["linked"]
    ours = late.averages[f"{name}_cm2_Vs"], late.averages[f"{name}_error_cm2_Vs"]
    assert_agree(ours, mobility(steady), bias=0.05)


@pytest.mark.slow
def test_a_drawn_film_meets_the_steady_drift():
    keys = DRAWN | {"dimension": 1, "disorder": 30, "field": 3e7, "accuracy": 0.98}
    steady = simulate(keys, end_time="steady", target_error=0.03)
    assert_agree(film(keys, 4e-7, target_error=0.03), mobility(steady), bias=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("disorder", "lifetime"), [(45, 1e-9), (80, 1e-9)])
def test_excitons_that_go_far_decay_alike_on_the_small_supercell(monkeypatch, disorder, lifetime):
    """In the second, the traps have not all filled by then."""
    keys = DRAWN | {"dimension": 3, "disorder": disorder, "exciton_lifetime": lifetime}
    keys |= {"electronic_coupling": 35, "end_time": "steady", "landscape_iterations": 16}
    keys |= {"period": 6, "accuracy": 0.98}
    small = simulate(keys)
    monkeypatch.setattr("dkmc_hpc.planning.green_in_time.FAR_IN_SIDES", np.inf)
    large = simulate(keys)
    assert [each.cutoffs["decays_on_small"] for each in (small, large)] == [True, False]
    lengths = [
        (r.mean_diffusion_length_nm, r.mean_diffusion_length_error_nm) for r in (small, large)
    ]
    assert_within_errors(*lengths, sigmas=2)
