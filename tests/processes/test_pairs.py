"""Pairs against an explicit whole-sample model, written out configuration by configuration."""

import itertools
from functools import cache

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate
from support import (
    GENERATION,
    SEPARATION,
    TOLERANCE_CAP,
    assert_agree,
    assert_same_datasets,
    simulate,
    warned,
)

from dkmc_hpc import InputError
from dkmc_hpc.inputs.blend import blend_of
from dkmc_hpc.kernels import eigen, pair_rates
from dkmc_hpc.model.blend import PairSpace
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.geometry import box
from dkmc_hpc.model.sites import Landscape, Stream, pack
from dkmc_hpc.planning import pairs as pair_plan
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.units import HBAR

UNEVEN = GENERATION | {
    "hole_bath_reorganisation_energy": 80,
    "hole_bath_cutoff_energy": 50,
    "interface_electron_coupling": 60,
    "acceptor_hole_coupling": 50,
    "acceptor_hole_disorder": 130,
    "acceptor_exciton_disorder": 60,
    "acceptor_exciton_binding_energy": 600,
    "acceptor_transition_dipole_moment": 6,
    "donor_CT_lifetime": 3e-11,
}
LANDSCAPE = Landscape(1, 0)


def blend_for(keys):
    return blend_of(point_from_keys(keys).material)


@cache
def uneven_blend(dimension):
    return blend_for(UNEVEN | {"dimension": dimension})


@settings(max_examples=12)
@given(st.integers(1, 3), st.integers(0, 2**32))
def test_the_pair_kernel_equals_the_explicit_sum(dimension, seed):
    blend, random = uneven_blend(dimension), np.random.default_rng(seed)
    side = {1: 4, 2: 2, 3: 2}[dimension]
    everything = box(np.zeros(2 * dimension, int), np.full(2 * dimension, side - 1))
    space = PairSpace.of(
        everything[random.random(len(everything)) < (0.5 if dimension == 3 else 0.9)]
    )
    couplings = random.normal(0, 60, len(space.bonds))
    energies, vectors = eigen.diagonalise(
        random.normal(0, 50, len(space.ids)), space.bonds, couplings
    )
    a, b = random.choice(len(energies), 2, replace=False)
    found = pair_rates.pair_hop_rates(
        vectors, energies, space.bonds, couplings, space.moves, np.array([a]), blend.tables
    )
    A = np.zeros((3, len(space.sites), len(space.sites)))
    for bond, coupling in zip(space.bonds, couplings, strict=True):
        for i, j in (bond, bond[::-1]):
            moved = [sites[i] != sites[j] for sites in (space.electron_sites, space.hole_sites)]
            sites = space.electron_sites if moved[0] else space.hole_sites
            channel = 2 if all(moved) else int(moved[1])
            A[channel, sites[i], sites[j]] += coupling * vectors[i, a] * vectors[j, b]
    released = np.array(energies[a] - energies[b])
    expected = sum(
        twins.four_fold_sum(A[c], A[e], blend.tables[min(c, e), max(c, e)].at(released))
        for c, e in itertools.product(range(3), repeat=2)
    )
    assert found[0, b] == pytest.approx(max(expected, 0), rel=1e-9, abs=1e-18)


@pytest.mark.slow
def test_the_cross_spectrum_meets_a_direct_time_integral():
    blend = uneven_blend(1)
    first, second = blend.densities[:2]
    energies, times = np.linspace(1e-4, 2000, 8001), np.linspace(0, 1500, 3001)
    weights = np.sqrt(first(energies) * second(energies)) / energies**2
    phase = np.outer(times, energies) / HBAR
    thermal = np.cos(phase) / np.tanh(energies / (2 * blend.frames[0].kT))
    phi = integrate.simpson(weights * (thermal - 1j * np.sin(phase)), x=energies)
    K2 = integrate.simpson(np.exp(100j * times / HBAR) * np.expm1(2 * phi), x=times).real
    expected = 2 * blend.frames[0].kappa * blend.frames[1].kappa * K2 / HBAR**2
    assert blend.tables[0, 1].at(np.array(100.0))[0] == pytest.approx(expected, rel=1e-3)


def test_levels_have_the_asked_means_and_widths():
    sites = np.arange(-499, 501)[:, None]
    blend, space = uneven_blend(1), PairSpace.of(np.hstack((sites, sites)))
    donor, acceptor = np.split(
        np.array([blend.diagonal(Landscape(2, k), space) for k in range(10)]), [500], axis=1
    )
    assert (donor.mean(), donor.std()) == pytest.approx((1600 - 700 - 150, 30), abs=1.5)
    assert (acceptor.mean(), acceptor.std()) == pytest.approx((1600 - 600 - 150, 60), abs=3)


def whole_chain(keys, localised):
    """Outcome probabilities from the absorbing master equation of all configurations."""
    blend, N = blend_for(keys), keys["N"]
    x = np.arange(1 - N // 2, N // 2 + 1)
    pairs = [(m, n) for m in x for n in x if blend.has_excitons or m > 0 >= n]
    e, h = np.transpose(pairs)
    side = dict(zip(x, np.where(x > 0, "acceptor", "donor"), strict=True))
    u = dict(zip(x, dipole_directions(LANDSCAPE, pack(x[:, None])), strict=True))
    V = np.zeros((3, len(pairs), len(pairs)))
    for (i, (m, n)), (j, (p, q)) in itertools.product(enumerate(pairs), repeat=2):
        for channel, who, a, b in ((0, "electron", m, p), (1, "hole", n, q)):
            if abs(m - p) + abs(n - q) == 1 and a != b:
                place = side[a] if side[a] == side[b] else "interface"
                V[channel, i, j] = keys[f"{place}_{who}_coupling"]
        if m == n and p == q and m != p:
            moments = np.prod([keys[f"{side[s]}_transition_dipole_moment"] for s in (m, p)])
            angles = u[m] @ u[p] - 3 * u[m][0] * u[p][0]
            V[2, i, j] = 0.6241509 * moments * angles / (3.5 * abs(m - p) ** 3)
    V = V[: len(blend.frames)]
    at_rest = blend_for(keys | {"field": 0})
    diagonal = at_rest.diagonal(LANDSCAPE, PairSpace.of(np.array(pairs)))
    diagonal += keys["field"] * 1e-6 * (e - h)
    hopping = sum(frame.kappa * part for frame, part in zip(blend.frames, V, strict=True))
    energies, psi = np.linalg.eigh(np.diag(diagonal) + hopping * (not localised))

    on_site = [np.eye(N)[who - x[0]] for who in (e, h, e)]
    rates = np.zeros((len(pairs), len(pairs)))
    for a in range(len(pairs)):
        A = [
            np.einsum("im,ij,jn->mnj", s * psi[:, [a]], v, s, optimize=True) @ psi
            for s, v in zip(on_site, V, strict=False)
        ]
        for c, other in itertools.product(range(len(V)), repeat=2):
            if table := blend.tables.get((min(c, other), max(c, other))):
                K, B, C = table.at(energies[a] - energies).T, A[c], A[other]
                P, Q = (B * C).sum((0, 1)), (B * C.swapaxes(0, 1)).sum((0, 1))
                U = (B.sum(0) * C.sum(0) + B.sum(1) * C.sum(1)).sum(0)
                W = (B.sum(0) * C.sum(1) + B.sum(1) * C.sum(0)).sum(0)
                rates[a] += P * K[0] + (U - 2 * P) * K[1] + (W - 2 * Q) * K[2] + Q * K[3]
        rates[a, a] = 0

    def decay(members, name):
        return (members @ psi) ** 2 / (keys[name] * 1e15) if name in keys else 0 * energies

    close, across = np.abs(e - h) == 1, (e > 0) != (h > 0)
    halves = {"donor": (e <= 0) & (h <= 0), "acceptor": (e > 0) & (h > 0)}
    decays = {
        "interfacial_ct_recombination": decay(close & across, "CT_lifetime")
        + decay(close & across, "interfacial_CT_lifetime"),
        "bulk_ct_recombination": sum(
            decay(close & s, f"{n}_CT_lifetime") for n, s in halves.items()
        ),
        "exciton_recombination": sum(
            decay((e == h) & s, f"{n}_exciton_lifetime") for n, s in halves.items()
        ),
    }
    Re, Rh = e @ psi**2, h @ psi**2
    separated = np.abs(Re - Rh) > 4.5
    walled = ~separated & (np.maximum(np.abs(Re - 0.5), np.abs(Rh - 0.5)) > N / 2 - 1)
    alive, rates = ~(separated | walled), rates.clip(0)
    exits = {"iqe": rates @ separated, "edge": rates @ walled} | decays
    generator = (np.diag(rates.sum(axis=1) + sum(decays.values())) - rates)[np.ix_(alive, alive)]

    start = np.eye(len(pairs))[np.argmin(np.abs(Re - 1) + np.abs(Rh))]
    if blend.has_excitons:
        exciton = psi**2 * (e == h)[:, None]
        weight = exciton.sum(axis=0)
        brightness = ((exciton.T @ np.array([u[m] for m in e])) ** 2).sum(axis=1)
        distances = np.abs(e @ exciton / np.maximum(weight, 1e-30) + np.array([[1], [2]]))
        chances = brightness * (weight > 0.1) * (distances <= 1)
        start = (chances / chances.sum(axis=1, keepdims=True)).mean(axis=0)
    return {n: start[alive] @ np.linalg.solve(generator, out[alive]) for n, out in exits.items()}


SHAPED, CHOSEN = {"core_size": 2}, {"window_states": 144}


@pytest.mark.parametrize(
    ("method", "field", "windows"),
    [("kmc", 0, SHAPED), ("dkmc", 0, SHAPED), ("dkmc", -1e7, SHAPED), ("dkmc", 3e7, CHOSEN)],
    ids=str,
)
@pytest.mark.parametrize(
    "keys", [SEPARATION, UNEVEN | {"maximum_excitation_distance": 2e-9}], ids=["CS", "CG"]
)
@pytest.mark.slow
def test_yields_equal_the_absorption_probabilities_of_the_whole_chain(
    keys, method, field, windows, monkeypatch
):
    monkeypatch.setitem(pair_plan.LOCALISED_CORES, 1, 2)
    keys = keys | {
        "N": 12,
        "separation_cutoff": 4.5e-9,
        "maximum_hops_cutoff": 10**9,
        "field": field,
    }
    wide = {"exciton_hamiltonian_radius": 12} if "LUMO_offset" in keys else {}
    count = 30_000
    result = simulate(
        keys | wide | windows,
        method=method,
        hamiltonian_radius=18,
        landscape_iterations=1,
        trajectory_iterations=count,
    )
    exact = whole_chain(keys, localised=method == "kmc")
    assert 0.005 < exact["iqe"] < 0.995
    assert result.provenance["tiles_built"] > 1
    for name, chance in exact.items():
        error = np.sqrt(chance * (1 - chance) / count)
        found = result.averages.get(name, 0), 1 / count
        assert_agree(found, (chance, error), sigmas=3.5, scale=max(chance, 0.1))


def test_the_diagonal_of_a_charge_transfer_state():
    ids = pack(np.array([[3], [-1]]))
    lumo, homo = LANDSCAPE.normals(Stream.ENERGY, ids)[0], LANDSCAPE.normals(Stream.HOMO, ids)[1]
    found = blend_for(SEPARATION).diagonal(LANDSCAPE, PairSpace.of(np.array([[3, -1]])))
    assert found[0] == pytest.approx(1600 + 150 * (lumo - homo) - 1439.9645 / (3.5 * 4) - 200)


@pytest.mark.slow
def test_the_radii_of_dkmc_jl_give_its_separation_results():
    result = simulate(
        SEPARATION, hamiltonian_radius=3.7, hopping_radius=2.85, landscape_iterations=1500
    )
    for name, reference in {
        "iqe|": (0.556, 0.014),
        "interfacial_ct_recombination|": (0.428, 0.014),
        "initial_energy|_meV": (991, 7),
        "separated_final_separation|_nm": (5.89, 0.02),
    }.items():
        stem, unit = name.split("|")
        found = result.averages[stem + unit], result.averages[f"{stem}_error{unit}"]
        # dKMC.jl's own shares are only good to 3%.
        assert_agree(found, reference, cap=0.09 if not unit else TOLERANCE_CAP)
    # So a run of 20,000 landscapes holds the yield more tightly.
    assert_agree((result.iqe, result.iqe_error), (0.538, 0.003))
    assert result.separation_time_q10_s < result.separation_time_median_s < result.separated_time_s


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("keys", [SEPARATION, GENERATION], ids=["CS", "CG"])
@pytest.mark.slow
def test_weakly_coupled_pairs_move_as_in_localised_kmc(keys, dimension):
    """Slower hops and as much slower decay, on the same landscapes for a sharp difference."""
    slow = {n: v / 1e3 for n, v in keys.items() if n.endswith("coupling")}
    slow |= {n: v * 1e6 for n, v in keys.items() if n.endswith("lifetime")}
    slow |= {n: 0 for n in keys if n.endswith("moment")}
    keys = (
        keys | slow | {"dimension": dimension, "separation_cutoff": 2.1e-9, "hamiltonian_radius": 1}
    )
    keys |= {"landscape_iterations": 12, "trajectory_iterations": 50, "maximum_hops_cutoff": 300}
    keys["trajectory_iterations"] *= 4 if dimension == 2 else 1
    if "LUMO_offset" in keys:
        keys |= {"exciton_hamiltonian_radius": 1, "maximum_excitation_distance": 1e-9}
    full, localised = (simulate(keys, method=m).landscapes["iqe"] for m in ("dkmc", "kmc"))
    assert localised.mean() > 0.05
    assert_agree((full.mean(), (full - localised).std(ddof=1) / 12**0.5), (localised.mean(), 0))


@pytest.mark.slow
def test_pairs_resume_plot_and_warn(dkmc):
    keys = GENERATION | {
        "maximum_hops_cutoff": 20,
        "hamiltonian_radius": 3,
        "saved_trajectories": 1,
    }
    simulate(keys, landscape_iterations=3, options={"output": "grown.h5"})
    simulate(keys, landscape_iterations=10, options={"output": "grown.h5", "resume": True})
    whole = simulate(keys, landscape_iterations=10, options={"output": "whole.h5"})
    assert_same_datasets("grown.h5", "whole.h5")
    assert warned(whole, "hop limit")
    assert "yield (IQE)" in dkmc("show", "whole.h5")[1]
    assert [dkmc(*words, "whole.h5")[0] for words in (["plot"], ["show", "--csv"])] == [0, 0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"donor_exciton_disorder": 400}, "donor_exciton_disorder: no covariance"),
        ({"acceptor_hole_disorder": 50}, "acceptor_exciton_disorder: no covariance"),
        ({"exciton_population_cutoff": 0.999999}, "no excitonic state"),
        ({"N": 51}, "N: must be even"),
        ({"LUMO_offset": None}, "LUMO_offset: this key is required"),
        ({"separation_cutoff": 1e-6}, "separation_cutoff"),
        ({"end_time": 1e-9}, "end_time: is not supported"),
        ({"method": "sptre"}, "method"),
        ({"dimension": 3, "hamiltonian_radius": 30}, "hamiltonian_radius"),
    ],
)
def test_impossible_pairs_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        simulate(GENERATION | change, landscape_iterations=2)


RARE = SEPARATION | {
    "acceptor_electron_disorder": 30,
    "donor_hole_disorder": 30,
    "acceptor_electron_coupling": 20,
    "donor_hole_coupling": 20,
    "CT_lifetime": 3e-12,
}


@pytest.mark.slow
def test_a_run_to_a_target_does_not_stop_before_any_pair_has_separated():
    result = simulate(RARE, target_error=0.3)
    assert not result.landscapes["iqe"][:64].any(), "the first round should have met none"
    assert 0 < result.iqe_error <= 0.3 * result.iqe
    assert result.iqe - result.iqe_error < 0.0014 < result.iqe + 2 * result.iqe_error


@pytest.mark.slow
def test_a_yield_without_scatter_still_has_an_error_bar():
    never = simulate(RARE, CT_lifetime=1e-15, landscape_iterations=100, target_error=0.1)
    assert (never.landscape_count, never.iqe, never.iqe_error) == (100, 0, 0.01)
    assert warned(never, "no pair separated")
    assert warned(never, "was not reached")
    assert warned(simulate(RARE, landscape_iterations=256), "rests on few separations")
    always = simulate(RARE, CT_lifetime=1, epsilon_r=1000, landscape_iterations=20)
    assert (always.iqe, always.iqe_error) == (1, 0.05)


def test_separations_beyond_the_last_time_bin_are_not_hidden():
    slow = {"acceptor_electron_coupling": 1e-5, "donor_hole_coupling": 1e-5, "CT_lifetime": 1e3}
    result = simulate(RARE | slow, epsilon_r=1000, method="kmc", landscape_iterations=10)
    assert warned(result, "over 1 s")
    assert np.isnan(result.separation_time_q90_s)


@pytest.mark.slow
def test_without_delocalisation_the_twins_of_generation_agree():
    """Dipoles alone carry the exciton to the interface, in windows that cut its long hops."""
    slow = {n: v / 1e2 for n, v in GENERATION.items() if n.endswith("coupling")}
    slow |= {n: v / 10 for n, v in GENERATION.items() if n.endswith("moment")}
    slow |= {n: v * 1e4 for n, v in GENERATION.items() if n.endswith("lifetime")}
    keys = GENERATION | slow | {"hamiltonian_radius": 1, "maximum_excitation_distance": 1e-8}
    keys |= {"donor_exciton_lifetime": 1e-7, "separation_cutoff": 1.1e-9, "core_size": 1}
    keys |= {"landscape_iterations": 30, "trajectory_iterations": 1000}
    results = [simulate(keys, method=m, saved_trajectories=20) for m in ("dkmc", "kmc")]
    full, localised = (result.landscapes["exciton_recombination"] for result in results)
    assert_agree((localised.mean(), (full - localised).std(ddof=1) / 30**0.5), (full.mean(), 0))
    hops = results[1].trajectories
    steps = np.diff(hops["position_nm"][:, 0])[hops["arrival_s"][1:] > 0]
    assert np.abs(steps).max() == 1
