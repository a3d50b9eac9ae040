"""Sites of several types: their energies, their baths, and what traps do to the mobility."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agree, mobility, simulate, warned

from dkmc_hpc import InputError, Material, Morphology
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.model.site_types import MixedEnergies, Mixture
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.secular import Secular
from dkmc_hpc.units import BOLTZMANN, HBAR

KT = 300 * BOLTZMANN
HOST = {"dimension": 3, "disorder": 50, "electronic_coupling": 10, "end_time": "steady"}
CUBE = np.indices((8, 8, 8)).reshape(3, -1).T * 1.0


def with_traps(fraction, energy=-250, **trap):
    return {"site_types": {"host": {}, "trap": {"energy": energy, "fraction": fraction, **trap}}}


@given(st.floats(1e-6, 0.9), st.floats(-400, 400), st.floats(0, 100), st.floats(0, 100))
def test_scores_give_the_mixtures_own_moments_and_boltzmann_weight(share, gap, first, second):
    parts = np.array([1 - share, share]), np.array([0, gap]), np.array([first, second])
    energies, scores = MixedEnergies(Mixture(*parts)), np.arange(-12, 12, 2e-4)
    levels, weights = energies.of_scores(scores), np.exp(-(scores**2) / 2)
    assert np.average(levels, weights=weights) == pytest.approx(share * gap, abs=0.05)
    expected = parts[0] @ np.exp(-parts[1] / KT + (parts[2] / KT) ** 2 / 2)
    assert np.average(np.exp(-levels / KT), weights=weights) == pytest.approx(expected, rel=2e-3)
    assert energies.log_mean_weight(KT) == pytest.approx(np.log(expected))


def test_each_drawn_type_has_its_share_its_energies_and_its_bath():
    types = {"a": {"disorder": 60}, "b": {"energy": -80, "disorder": 20, "fraction": 0.3}}
    types["b"]["marcus_reorganisation_energy"] = 400
    medium = medium_of(Material(dimension=2, N=300, electronic_coupling=10, site_types=types))
    found = medium.hamiltonian(Landscape(1, 0), medium.geometry.whole())
    energies, is_b = medium.frame.unshifted(found.diagonal), found.site_baths == 1
    assert is_b.mean() == pytest.approx(0.3, abs=0.005)
    moments = [f(energies[chosen]) for chosen in (~is_b, is_b) for f in (np.mean, np.std)]
    assert moments == pytest.approx([0, 60, -80, 20], abs=0.8)


@pytest.mark.parametrize("fraction", [1e-5, 1e-3])
@pytest.mark.parametrize("method", ["kmc", pytest.param("dkmc", marks=pytest.mark.slow)])
def test_traps_lower_the_steady_mobility_by_their_boltzmann_factor(method, fraction):
    """The coupling is weak, or else it would lower the host's levels more than the traps'."""
    keys = HOST | {"method": method, "landscape_iterations": 24, "period": 8}
    keys |= {"electronic_coupling": 3}
    free, trapped = simulate(keys), simulate(keys | with_traps(fraction))
    expected = 1 / (1 + fraction * np.expm1(250 / KT))
    ratio = trapped.mobility_cm2_Vs / free.mobility_cm2_Vs
    assert ratio == pytest.approx(expected, rel=0.02)
    assert expected < 0.9


@pytest.mark.slow
def test_filled_traps_hold_no_more_carriers_up():
    keys = HOST | {"method": "kmc", "landscape_iterations": 16, "disorder": 25}
    free = simulate(keys, carrier_density=0.009).conductivity_S_cm
    filled = simulate(keys | with_traps(1e-3, -500), carrier_density=0.01).conductivity_S_cm
    assert filled == pytest.approx(free, rel=0.02)


@pytest.mark.parametrize("method", ["kmc", pytest.param("dkmc", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_types_from_a_column_give_the_result_of_drawn_ones(method):
    labels = np.random.default_rng(3).permutation(512) < 128
    types = {"0": {}, "1": {"energy": -60, "disorder": 70, "bath_reorganisation_energy": 150}}
    keys = HOST | {"method": method, "landscape_iterations": 60}
    film = Morphology(CUBE, cell_nm=[8, 8, 8], types=labels.astype(int))
    fixed = simulate(keys, morphology=film, coupling_cutoff=1.1e-9, site_types=types)
    types["1"]["fraction"] = 0.25
    drawn = simulate(keys, period=8, site_types=types)
    assert_agree(mobility(fixed), mobility(drawn), bias=0.03)
    assert fixed.energy_meV == pytest.approx(drawn.energy_meV, abs=1)


def _site_correlation(reorganisation, times):
    """phi(t) of the usual bath, by quadrature."""
    energies = np.arange(0.25, 2500, 0.5)
    weights = 0.5 * reorganisation / 2 * energies / 62**3 * np.exp(-energies / 62)
    phases = np.outer(times, energies) / HBAR
    return np.cos(phases) @ (weights / np.tanh(energies / (2 * KT))) - 1j * np.sin(phases) @ weights


@pytest.mark.slow
def test_rates_with_unequal_baths_equal_the_four_fold_sum():
    """Each term is its own integral over time, of the baths at the sites that two bonds share."""
    random, strengths = np.random.default_rng(5), np.array([40, 100, 100, 220, 40, 220.0])
    J = np.triu(random.normal(0, 60, (6, 6)) * (random.random((6, 6)) < 0.8), 1)
    J, energies = J + J.T, random.normal(0, 70, 6)
    material = Material(
        morphology=Morphology(random.random((6, 3)) * 2, types=strengths),
        hamiltonian=J + np.diag(energies),
        site_types={f"{s:g}": {"bath_reorganisation_energy": s} for s in strengths},
    )
    medium = medium_of(material)
    found = Secular().carrier_states(medium, Landscape(0, 0), medium.geometry.whole())

    times = np.arange(0, 1000, 0.2)
    phi = np.outer(strengths, _site_correlation(1, times))
    taper = 0.2 * np.where(times, 1, 0.5) * np.exp(-((times / 700) ** 8))
    roots = np.exp(-phi[:, 0].real / 2)
    dressed = J * np.outer(roots, roots)
    levels, vectors = np.linalg.eigh(np.diag(energies) + dressed)
    np.testing.assert_allclose(found.energies, levels - strengths.mean(), atol=1e-3)
    expected, bonds = np.zeros((6, 6)), np.argwhere(J).tolist()
    waves = np.exp(1j * np.multiply.outer(levels[:, None] - levels, times) / HBAR) * taper
    for (m, n), (p, q) in itertools.product(bonds, bonds):
        if {m, n} & {p, q}:
            shared = [((m == p) - (m == q)) * phi[m], ((n == q) - (n == p)) * phi[n]]
            spectrum = (waves @ np.expm1(sum(shared))).real
            amplitudes = np.outer(vectors[m] * vectors[p], vectors[n] * vectors[q])
            expected += 2 / HBAR**2 * dressed[m, n] * dressed[p, q] * amplitudes * spectrum
    np.fill_diagonal(expected, 0)
    downhill = np.tril(np.ones((6, 6), bool), -1)
    for rates in (found.all_hops().matrix(), found.hops(np.arange(6)).matrix()):
        np.testing.assert_allclose(rates[downhill], expected[downhill], rtol=1e-3)
        flows = rates * np.exp(-levels / KT)[:, None]
        np.testing.assert_allclose(flows, flows.T, rtol=1e-4)


def test_a_marcus_hop_between_two_types_takes_the_mean_of_their_reorganisation_energies():
    types = {n: {"marcus_reorganisation_energy": v} for n, v in (("a", 200), ("b", 500))}
    film = Morphology([0, 1, 2], [0, -50, -50], types=["a", "b", "b"])
    medium = medium_of(
        Material(morphology=film, pair_couplings=[[0, 1, 5], [1, 2, 5]], site_types=types)
    )
    theory = StandardHopping(hopping_rate="marcus")
    rates = theory.carrier_states(medium, Landscape(0, 0), medium.geometry.whole()).all_hops()
    for hop, total, released in (((0, 1), 350, 50), ((1, 0), 350, -50), ((1, 2), 500, 0)):
        marcus = np.sqrt(np.pi / (total * KT)) * np.exp(
            -((total - released) ** 2) / (4 * total * KT)
        )
        assert rates.matrix()[hop] == pytest.approx(25 / HBAR * marcus, rel=1e-4)


@pytest.mark.slow
def test_a_holes_trap_is_the_higher_homo():
    keys = HOST | {"method": "kmc", "landscape_iterations": 2, "period": 5}
    homos = {"host": {"energy": "-5.5 eV"}, "trap": {"energy": "-5.25 eV", "fraction": 1e-3}}
    hole, own = simulate(keys, carrier="hole", site_types=homos), simulate(keys | with_traps(1e-3))
    assert hole.mobility_cm2_Vs == pytest.approx(own.mobility_cm2_Vs)
    assert warned(simulate(keys, site_types=homos), "add `carrier: hole`")
    assert warned(simulate(keys | with_traps(1e-3), carrier="hole"), "is a barrier")


TWO_KINDS = Morphology([0, 1, 2, 3], types=["a", "b", "a", "b"])
ON_A_FILM = {"dimension": None, "morphology": TWO_KINDS, "coupling_cutoff": 1.1e-9}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"site_types": {"a": {"fraction": 0.5}, "b": {"fraction": 0.6}}}, "add up to 1.1"),
        ({"site_types": {"a": {}, "b": {}, "c": {"fraction": 0.1}}}, "a and b have no fraction"),
        ({"site_types": {"a": {}, "b": {}}}, "give each type its fraction"),
        ({"site_types": {"a": {"sigma": 5}}}, "a: has no key sigma; a type takes energy"),
        (with_traps(0.1, "-5.2 eV"), "host has no energy"),
        (with_traps(0.1) | {"correlation_length": 1e-9}, "correlation_length: .*site_types"),
        (with_traps(0.1, bath_reorganisation_energy=50) | {"method": "ptre"}, "one bath for all"),
        (ON_A_FILM | {"site_types": {"a": {}}}, "does not name b, .* are a, b"),
        (ON_A_FILM | {"site_types": {"a": {}, "b": {}, "c": {}}}, "also names c"),
        (ON_A_FILM | {"site_types": {"a": {"energy": 1}, "b": {}}, "site_energies": [0, 1, 2, 9]},
         "a can only have a reorganisation energy"),
    ],
)  # fmt: skip
def test_types_that_make_no_sense_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simulate(HOST | keys)
