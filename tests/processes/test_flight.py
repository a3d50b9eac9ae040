"""Time of flight against first-passage times, limits and Excimontec."""

import math

import numpy as np
import pytest
from support import assert_agree, plan_of, reference_rows, simulate, warned

import dkmc_hpc
from dkmc_hpc.processes.flight import Kink
from dkmc_hpc.units import BOLTZMANN

KT = BOLTZMANN * 300
ATTEMPTS = {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
ATTEMPTS |= {"electronic_coupling": 15, "landscape_iterations": 16, "trajectory_iterations": 500}


def arrival(result):
    return result.mean_arrival_s, result.mean_arrival_error_s


def transit(result):
    return result.transit_mobility_cm2_Vs, result.transit_mobility_error_cm2_Vs


def first_passage(energies, work):
    """The mean time from the first of a row of sites to the last, in seconds."""
    released = energies[:-1] - energies[1:] + work
    weights = np.exp((work * np.arange(len(released)) - energies[:-1]) / KT)
    return float(
        np.sum(np.cumsum(weights) / (weights * 1e12 * np.exp(released.clip(None, 0) / KT)))
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("direction", [{}, {"carrier": "electron"}])
def test_a_crystal_has_the_first_passage_time_of_a_biased_walk(dimension, direction):
    field = [0] * (dimension - 1) + [2e7]
    keys = ATTEMPTS | direction | {"dimension": dimension, "disorder": 0, "field": field}
    result = simulate(keys, film_thickness="30 nm", trajectory_iterations=200)
    assert_agree(arrival(result), (first_passage(np.zeros(31), 20), 0))
    assert result.transit_time_s * result.transit_mobility_cm2_Vs == pytest.approx(3e-6 / 2e5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", ["lattice", "morphology"])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_given_chain_is_crossed_or_repeated(sign, kind, periodic):
    energies = np.random.default_rng(3).normal(0, 40, 21)
    keys = {"site_energies": energies, "boundary": "periodic" if periodic else None}
    if kind == "morphology":
        sites = dkmc_hpc.Morphology(np.arange(21.0), energies, [21] if periodic else None)
        keys = {"morphology": sites, "coupling_cutoff": 1.1e-9}
    thickness = 50 if periodic else 20
    result = simulate(ATTEMPTS | keys, field=sign * 3e7, film_thickness=f"{thickness} nm")
    row = np.resize(energies[::sign], thickness + 1)
    assert_agree(arrival(result), (first_passage(row, 30), 0))
    assert warned(result, "copies of one cell") == periodic


def test_the_current_is_a_plateau_at_the_drift_velocity_and_holds_one_charge():
    keys = ATTEMPTS | {"dimension": 1, "disorder": 0, "field": 5e7, "film_thickness": 2e-7}
    result = simulate(keys)
    time = 200 / (1e12 * -math.expm1(-50 / KT))
    plateau = (result.times_s > time / 10) & (result.times_s < time / 2)
    assert result.current[plateau].mean() * time == pytest.approx(1, rel=0.01)
    assert np.trapezoid(result.current, result.times_s) == pytest.approx(1, rel=0.01)
    assert result.kink_time_s == pytest.approx(time, rel=0.07)
    assert (result.warnings, result.arrived_fraction[-1]) == ((), 1)


@pytest.mark.parametrize("alpha", [0.5, 0.8])
def test_the_kink_of_scher_and_montrolls_current(alpha):
    times = np.geomspace(1e-4, 1e6, 401)
    current = np.where(times < 3, (times / 3) ** (alpha - 1), (times / 3) ** (-1 - alpha))
    kink = Kink.of(times, current, 1 - (times / 3).clip(1) ** -alpha)
    assert kink.time(current) == pytest.approx(3, rel=0.02)
    assert [slope for slope, _ in kink.lines(current)] == pytest.approx(
        [alpha - 1, -1 - alpha], abs=0.02
    )


@pytest.mark.slow
def test_delocalised_carriers_cross_at_their_steady_drift():
    keys = {"site_energies": np.random.default_rng(1).normal(0, 50, (24, 12)), "field": 3e7}
    keys |= {"electronic_coupling": 15, "boundary": "periodic", "hamiltonian_radius": 3}
    keys |= {"landscape_iterations": 40}
    walked = simulate(keys, trajectory_iterations=50, start="anywhere", end_time=3e-9)
    # Carriers start a little inside the film, which must be thick enough for that not to show.
    flown = simulate(keys, trajectory_iterations=10, film_thickness=2.4e-6)
    found = np.multiply(2.4e-4 / 3e5 / flown.mean_arrival_s**2, arrival(flown))
    assert_agree(found, (walked.drift_mobility_cm2_Vs, walked.drift_mobility_error_cm2_Vs))


def test_no_carrier_leaves_by_the_front_or_starts_near_the_back():
    keys = {"dimension": 2, "disorder": 100, "electronic_coupling": 45, "hamiltonian_radius": 3}
    keys |= {"field": -2e7, "film_thickness": 2e-8, "period": 12, "landscape_iterations": 3}
    result = simulate(keys, trajectory_iterations=20, saved_trajectories=20, end_time=2e-11)
    front = result.cutoffs["shape"][0] / 2
    depths = front - result.trajectories["position_nm"][:, 0]
    starts = depths[result.trajectories["arrival_s"] == 0]
    assert (len(starts), starts.max() < 3.5, depths.min() > -2) == (60, True, True)
    assert warned(result, "still in the film") and warned(result, "no kink")


def test_a_low_voltage_and_a_dispersive_flight_are_warned_of():
    keys = ATTEMPTS | {"dimension": 3, "film_thickness": 3e-8, "trajectory_iterations": 50}
    assert any("only 1.2 kT" in note for note in plan_of(keys, disorder=0, field=1e6).notes)
    assert warned(simulate(keys, disorder=130, field=5e7, landscape_iterations=4), "dispersive")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"field": None}, "field: film_thickness needs"),
        ({"field": [1e7, 1e7]}, "along one axis"),
        ({"end_time": "steady"}, "end_time: .* transient"),
        ({"carrier_density": 1e-3}, "carrier_density: .* space charge"),
        ({"film_thickness": 100}, "film_thickness: 100 m is outside"),
        ({"film_thickness": "2 nm"}, "film_thickness: is 2 site spacings"),
        ({"N": 20}, "film_thickness: .* span 19 nm"),
        ({"N": [None, 20]}, "N: "),
        ({"method": "sptre"}, "method: sptre is not available with film_thickness"),
        ({"method": "ptre"}, "method: ptre is not available"),
        ({"start": "centre"}, "start: "),
        ({"electronic_coupling": [0, 15]}, "field: no path"),
    ],
)
def test_refusals(keys, words):
    film = {"dimension": 2, "disorder": 50, "electronic_coupling": 15, "method": "kmc"}
    with pytest.raises(dkmc_hpc.InputError, match=words):
        simulate(film | {"field": 1e7, "film_thickness": 1e-7} | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", reference_rows("excimontec.csv")[::3], ids=["weak", "mid", "strong"]
)
def test_excimontecs_flights(row):
    keys = ATTEMPTS | {"dimension": 3, "disorder": 65, "attempt_frequency": 1e12 * math.exp(-4)}
    keys |= {
        "coupling_cutoff": "3 nm",
        "coupling_decay_length": "0.5 nm",
        "landscape_iterations": 8,
    }
    result = simulate(keys, field=f"{row['field_V_cm']} V/cm", film_thickness="148 nm")
    expected = float(row["time_of_flight_mobility_cm2_Vs"])
    assert_agree(transit(result), (expected, 0.03 * expected), cap=0.1)


def test_no_carrier_starts_in_a_closed_cluster():
    sites = np.indices((40, 2)).reshape(2, -1).T * 1.0
    pairs = [[2 * k, 2 * k + 2, 15] for k in range(39)] + [[1, 3, 15]]
    keys = ATTEMPTS | {"electronic_coupling": None, "pair_couplings": pairs, "field": 3e7}
    film = dkmc_hpc.Morphology(sites, np.zeros(80))
    result = simulate(keys, morphology=film, film_thickness=3e-8, end_time=1e-8)
    assert (warned(result, "no carrier starts on those"), result.arrived_fraction[-1]) == (True, 1)


def test_check_says_when_it_has_tried_only_a_thinner_film(monkeypatch):
    monkeypatch.setattr("dkmc_hpc.planning.trial.TRIAL_LANDSCAPES", 1)
    keys = {"dimension": 3, "disorder": 20, "electronic_coupling": 15, "field": 1e8}
    settings = dkmc_hpc.Settings(method="kmc")
    thin = dkmc_hpc.check(dkmc_hpc.Material(film_thickness=1e-7, **keys), settings)
    with pytest.warns(UserWarning, match="scaled up from a film of 1000"):
        thick = dkmc_hpc.check(dkmc_hpc.Material(film_thickness=1e-5, **keys), settings)
    assert (thin.warnings, thick.estimate.landscapes) == ((), 16)


def test_a_typed_end_time_holds_even_where_it_is_the_default():
    keys = {"dimension": 2, "disorder": 50, "electronic_coupling": 15, "method": "kmc"}
    keys |= {"field": 5e7, "film_thickness": 2e-8, "landscape_iterations": 2}
    typed, left_out = (
        simulate(keys | more, trajectory_iterations=20) for more in ({"end_time": "100 ps"}, {})
    )
    assert typed.times_s[-1] <= 1e-10 < 1e-3 < left_out.times_s[-1]
