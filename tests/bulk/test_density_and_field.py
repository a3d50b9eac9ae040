"""The steady state at a finite density and in a field, against formulas and brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import expit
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
from dkmc_hpc.bulk.carriers import bulk_levels, in_equilibrium
from dkmc_hpc.bulk.in_a_field import natural_share, with_rare_traps
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers import factors
from dkmc_hpc.units import BOLTZMANN

KT = BOLTZMANN * 300
STEADY = {"end_time": "steady", "electronic_coupling": 15}
KMC = STEADY | {"method": "kmc"}
ATTEMPTS = KMC | {"hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
# nu a^2, in cm^2/s.
BARE = 1e-2


@given(st.integers(0, 1000), st.integers(3, 30), st.floats(5, 8.5))
def test_a_ring_has_derridas_drift(seed, sites, log_field):
    keys, work = given_sample(sites, 80, seed), 10 ** (log_field - 6)
    released = keys["site_energies"] - np.roll(keys["site_energies"], -1) + work
    forward = 1e12 * np.exp(np.minimum(released, 0) / KT)
    backward = 1e12 * np.exp(np.minimum(-released, 0) / KT)
    # The time that a carrier spends on each site, for each turn that it makes.
    waits = []
    for site in range(sites):
        on, back = np.roll(forward, -site), np.roll(backward, -site)
        waits.append((1 + np.cumprod(back[:-1] / on[1:]).sum()) / on[0])
    velocity = 1e-7 * sites * -math.expm1(-sites * work / KT) / sum(waits)
    result = simulate(ATTEMPTS | keys, field=10**log_field)
    assert result.drift_velocity_cm_s[0] == pytest.approx(velocity, rel=1e-6)
    assert result.drift_mobility_cm2_Vs == pytest.approx(velocity / 10 ** (log_field - 2), rel=1e-6)


@pytest.mark.parametrize("method", ["kmc", "dkmc"])
@pytest.mark.parametrize(
    ("shape", "density", "field"),
    [((4, 5), 0.05, [3e7, -1e7]), ((4, 5), 0.6, [3e8, 0]), ((12,), 0.5, [2e8])],
)
def test_newtons_method_ends_where_the_motion_in_time_does(method, shape, density, field):
    keys = STEADY | given_sample(shape, 70) | {"method": method, "field": field}
    network = solver_of(keys).sample.network(Landscape(1, 0))
    rates = network.dense_rates()

    def gains(_, f):
        return (1 - f) * (f @ rates) - f * (rates @ (1 - f))

    start = np.full(network.size, density)
    f = solve_ivp(gains, (0, 1e8), start, "LSODA", rtol=1e-7, atol=1e-11).y[:, -1]
    flows = network.rates * network.at_source(f) * network.at_target(1 - f)
    velocity = [1e8 * np.sum(flows * steps) / f.sum() for steps in network.steps]
    result = simulate(keys, carrier_density=density)
    np.testing.assert_allclose(result.drift_velocity_cm_s, velocity, atol=1e-5 * abs(velocity[0]))
    assert result.energy_meV == pytest.approx(f @ network.states.energies / f.sum(), abs=1e-3)


def test_a_jam_in_a_ring_is_the_same_for_carriers_and_for_the_gaps_between_them():
    """Newton's method alone does not settle here."""
    keys = KMC | given_sample(100, 50) | {"field": 3e8}
    mirrored = keys | {"site_energies": -keys["site_energies"], "field": -3e8}
    carriers, gaps = simulate(keys, carrier_density=0.4), simulate(mirrored, carrier_density=0.6)
    assert carriers.conductivity_S_cm == pytest.approx(gaps.conductivity_S_cm, rel=1e-5)


@pytest.mark.parametrize("method", ["kmc", "dkmc"])
def test_weak_fields_and_few_carriers_return_the_dilute_mobility(method):
    keys = STEADY | given_sample((5, 6, 5), 150) | {"method": method}
    dilute = simulate(keys).mobility_tensor_cm2_Vs
    for density in (None, 1e-16):
        driven = simulate(keys, field=[0, 10, 0], carrier_density=density)
        np.testing.assert_allclose(driven.drift_velocity_cm_s, 0.1 * dilute[1], rtol=1e-4)
    np.testing.assert_allclose(
        simulate(keys, carrier_density=1e-16).mobility_tensor_cm2_Vs, dilute, rtol=1e-5
    )
    crowded = simulate(keys, carrier_density=0.05).mobility_tensor_cm2_Vs[0, 0]
    driven = simulate(keys, carrier_density=0.05, field=10).drift_mobility_cm2_Vs
    assert (driven, crowded > 3 * dilute[0, 0]) == (pytest.approx(crowded, rel=1e-5), True)


@pytest.mark.parametrize("method", ["kmc", pytest.param("dkmc", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_they_do_so_in_a_drawn_material_whose_periods_lack_the_traps(method):
    keys = STEADY | {"method": method, "dimension": 3, "disorder": 130, "period": 5}
    keys["landscape_iterations"] = 10
    dilute = simulate(keys)
    assert simulate(keys, carrier_density=1e-14).mobility_cm2_Vs == pytest.approx(
        dilute.mobility_cm2_Vs, rel=0.03
    )
    driven = simulate(keys, field=10)
    along = dilute.mobility_tensor_cm2_Vs[0, 0]
    assert driven.drift_mobility_cm2_Vs == pytest.approx(along, rel=0.03)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_crystal_is_the_simple_exclusion_process(dimension):
    keys = ATTEMPTS | {"dimension": dimension, "disorder": 0, "period": 5, "carrier_density": 0.3}
    result = simulate(keys, landscape_iterations=1)
    assert result.mobility_cm2_Vs == pytest.approx(0.7 * BARE / (KT * 1e-3), rel=1e-5)
    assert result.diffusion_cm2_s == pytest.approx(BARE, rel=1e-5)
    assert result.fermi_level_meV == pytest.approx(-100 + KT * math.log(3 / 7), abs=1e-3)
    charge = 0.3e21 * 1.602176634e-19
    assert result.conductivity_S_cm == pytest.approx(charge * result.mobility_cm2_Vs)
    assert warned(result, "Coulomb forces")
    electrons = simulate(keys, field=4e7, carrier="electron", landscape_iterations=1)
    velocity = 0.7 * 1e5 * -math.expm1(-40 / KT)
    assert electrons.drift_velocity_cm_s[0] == pytest.approx(-velocity, rel=1e-3)
    assert electrons.drift_mobility_cm2_Vs == pytest.approx(velocity / 4e5, rel=1e-3)


def test_unequal_spacings_scale_the_drift_in_a_slanted_field():
    keys = ATTEMPTS | given_sample((4, 4), 0) | {"site_spacing": [1e-9, 2e-9], "field": [3e7, 1e7]}
    result = simulate(keys)
    velocity = [1e5 * -math.expm1(-30 / KT), 2e5 * -math.expm1(-20 / KT)]
    np.testing.assert_allclose(result.drift_velocity_cm_s, velocity, rtol=1e-6)
    assert result.drift_mobility_cm2_Vs == pytest.approx(np.dot(velocity, [3e5, 1e5]) / 1e11)


def gaussian_mean(function, width):
    return quad(lambda z: function(width * z) * math.exp(-z * z / 2), -12, 12)[0] / math.tau**0.5


@pytest.mark.slow
def test_the_fermi_level_and_the_generalised_einstein_relation():
    keys = KMC | {"dimension": 2, "disorder": 100, "period": 8, "landscape_iterations": 2}
    level = brentq(lambda at: gaussian_mean(lambda E: expit((at - E) / KT), 100) - 1e-2, -600, 0)
    growth = gaussian_mean(lambda E: expit((level - E) / KT) * expit((E - level) / KT), 100) / KT
    for field in (0, 3e7):
        result = simulate(keys, carrier_density=1e-2, field=field)
        assert result.fermi_level_meV == pytest.approx(level - 100, abs=0.01)
        ratio = result.diffusion_cm2_s / result.mobility_cm2_Vs
        assert ratio == pytest.approx(1e-3 * 1e-2 / growth, rel=1e-4)


def test_a_chain_of_single_bonds_at_a_density():
    keys = ATTEMPTS | {"dimension": 1, "disorder": 50, "carrier_density": 0.05}
    result = simulate(keys, landscape_iterations=40)
    first, second = np.random.default_rng(0).normal(-100, 50, (2, 10**6))
    low, high = (
        expit((result.fermi_level_meV - pick(first, second)) / KT)
        for pick in (np.minimum, np.maximum)
    )
    expected = BARE / np.mean(1 / (high * (1 - low))) / (0.05 * KT * 1e-3)
    assert result.mobility_cm2_Vs == pytest.approx(expected, rel=0.02)


def test_a_dilute_chain_in_a_weak_field_has_the_exact_mobility():
    result = simulate(ATTEMPTS, dimension=1, disorder=KT, field=10, target_error=0.01)
    assert_agree(mobility(result), (BARE / math.e / (1 + math.erf(0.5)) / (KT * 1e-3), 0))
    assert result.warnings == ()


def test_the_count_of_delocalised_carriers_is_that_of_plain_diagonalisation():
    keys = STEADY | {"dimension": 1, "disorder": 80, "electronic_coupling": 90, "period": 32}
    sample, level = solver_of(keys).sample, -330
    landscapes = [Landscape(1, number) for number in range(1500)]
    plain = [expit((level - sample.states(each).energies) / KT).mean() for each in landscapes]
    ours = [in_equilibrium(bulk_levels(sample, e, level), level)[0, 0] for e in landscapes[:150]]
    assert_agree(*((np.mean(x), np.std(x) / len(x) ** 0.5) for x in (ours, plain)), cap=0.1)
    assert np.mean(ours) > 1.4 * gaussian_mean(lambda E: expit((level + 100 - E) / KT), 80)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"correlation_length": 1.5e-9}, {"method": "dkmc"}])
def test_the_traps_weights_undo_their_draws_whatever_the_guess(more):
    keys = KMC | {"dimension": 2, "disorder": 100, "period": 14, "field": 1e6} | more
    sample, found = solver_of(keys).sample, []
    states = sample.network(Landscape(2, 0)).states
    for number in range(400):
        potentials = np.random.default_rng(number).normal(0, 1, 196)
        traps = with_rare_traps(sample, Landscape(1, number), -500, False, (states, potentials))
        found.append(traps.weights @ expit((-400 - traps.energies) / KT))
    exact = gaussian_mean(lambda E: expit((-400 - E) / KT) * (1 - natural_share(E / 100)), 100)
    assert_agree((np.mean(found), np.std(found) / 20), (exact, 0), cap=0.08)


def test_the_slope_of_a_current_is_that_between_two_densities():
    for field in (0, 10, 1e8):
        keys = KMC | given_sample((8, 8), 90) | {"field": field}
        low, high = (simulate(keys, carrier_density=c) for c in (0.05, 0.0501))
        rise = math.log(high.conductivity_S_cm / low.conductivity_S_cm) / math.log(0.0501 / 0.05)
        if not field:
            count, growth = low._sums["filling"][0, :, 0]
        else:
            count, growth = low._sums["driven_filling"][0, :, 0]
        assert low._sums["current_slope"][0] * count / growth == pytest.approx(rise, rel=0.01)


def test_clusters_keep_their_carriers_in_a_field():
    """A ring beside as many lone sites, which hold half of the carriers."""
    sites = np.indices((6, 2)).reshape(2, -1).T * 1.0
    pairs = [[2 * k, 2 * (k + 1) % 12, 15] for k in range(6)]
    keys = {"morphology": dkmc_hpc.Morphology(sites, np.zeros(12), cell_nm=[6, 5])}
    keys |= ATTEMPTS | {"pair_couplings": pairs, "electronic_coupling": None, "field": 5e7}
    for density in (0, 0.2):
        velocity = simulate(keys, carrier_density=density).drift_velocity_cm_s[0]
        assert velocity == pytest.approx(0.5e5 * (1 - density) * -math.expm1(-50 / KT))


def test_multigrid_gives_the_direct_drift(monkeypatch):
    keys = KMC | given_sample((9, 9, 9), 100) | {"field": 5e7, "carrier_density": 0.01}
    direct = simulate(keys).drift_velocity_cm_s
    monkeypatch.setitem(factors.MOST_DIRECT_UNSYMMETRIC, 3, 10)
    np.testing.assert_allclose(simulate(keys).drift_velocity_cm_s, direct, atol=1e-6 * direct[0])


def test_a_strong_field_goes_into_the_hamiltonian_or_is_warned_of():
    keys = STEADY | {"dimension": 2, "disorder": 100, "period": 12, "landscape_iterations": 1}
    routes = [simulate(keys, field=field).cutoffs["supercell"] for field in (1e6, 3e7)]
    assert routes == ["whole", "opened"]
    assert warned(simulate(STEADY | given_sample((6, 6), 100), field=3e7), "rates alone")


@pytest.mark.parametrize(
    ("carrier", "reorganisation", "field", "expected"),
    [("electron", 381.9, -1e7, 8.40e-6), ("hole", 761.9, 1e7, 4.76e-8)],
)
def test_the_thiophene_film_in_a_field(carrier, reorganisation, field, expected):
    film = np.load(REFERENCE / "thiophene.npz")
    sites = dkmc_hpc.Morphology(film["positions_nm"], film[f"{carrier}_meV"], film["cell_nm"])
    keys = {"pair_couplings": np.column_stack((film["pairs"], film[f"{carrier}_J_meV"]))}
    keys |= {"method": "kmc", "hopping_rate": "marcus", "end_time": "steady", "field": field}
    result = simulate(keys, morphology=sites, bath_reorganisation_energy=reorganisation / 2)
    assert result.drift_mobility_cm2_Vs == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * (row["method"] == "dkmc"))
        for row in reference_rows("steady.csv")
        if float(row["carrier_density"]) and row["period"] == "10"
    ],
    ids=lambda row: "-".join(list(row.values())[:5]),
)
@pytest.mark.slow
def test_reference_values_at_a_density(row):
    keys = {name: row[name] for name in ("method", "dimension", "carrier_density", "period")}
    keys |= {"disorder": row["disorder_meV"], "electronic_coupling": row["J_meV"]}
    result = simulate(STEADY | keys, target_error=0.025)
    expected = float(row["mobility_cm2_Vs"]), float(row["mobility_error"])
    assert_agree(mobility(result), expected, cap=0.08)


@pytest.mark.parametrize("s", [3, 4, 5])
@pytest.mark.parametrize("density", [1e-4, 1e-2])
@pytest.mark.slow
def test_pasveers_fit_at_zero_field(s, density):
    delta = 2 * (math.log(s * s - s) - math.log(math.log(4))) / s**2
    fit = 0.873 * BARE / (s * KT * 1e-3) * math.exp(-0.42 * s * s)
    fit *= math.exp((s * s - s) * (2 * density) ** delta / 2)
    result = simulate(ATTEMPTS, dimension=3, disorder=s * KT, carrier_density=density)
    assert 1 / 1.6 < result.mobility_cm2_Vs / fit < 1.6


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", reference_rows("excimontec.csv")[::3], ids=["weak", "mid", "strong"]
)
def test_excimontecs_steady_runs(row):
    keys = ATTEMPTS | {"dimension": 3, "disorder": 65, "attempt_frequency": 1e12 * math.exp(-4)}
    keys |= {"coupling_cutoff": "3 nm", "coupling_decay_length": "0.5 nm", "target_error": 0.012}
    result = simulate(keys, field=f"{row['field_V_cm']} V/cm", carrier_density=1e-5)
    assert result.mobility_cm2_Vs == pytest.approx(float(row["steady_mobility_cm2_Vs"]), rel=0.05)


@pytest.mark.slow
def test_small_periods_with_planted_traps_give_the_drift_of_large_ones():
    keys = KMC | {"field": 5e7}
    small = simulate(keys, dimension=2, disorder=55, period=24, target_error=0.01)
    slowness = [
        1 / simulate(keys | given_sample((200, 200), 55, k)).mobility_cm2_Vs for k in range(16)
    ]
    large = 1 / np.mean(slowness)
    assert_agree(mobility(small), (large, large**2 * np.std(slowness) / 4))


@pytest.mark.parametrize("more", [{"method": "dkmc"}, {"method": "kmc", "field": 3e7}])
@pytest.mark.slow
def test_a_nearly_full_material_conducts_as_a_nearly_empty_one(more):
    keys = (
        STEADY | more | {"dimension": 2, "disorder": 50, "period": 10, "landscape_iterations": 40}
    )
    full, empty = (simulate(keys, carrier_density=density) for density in (0.97, 0.03))
    assert full.conductivity_S_cm == pytest.approx(empty.conductivity_S_cm, rel=0.1)
    assert not warned(full, "periods held")
