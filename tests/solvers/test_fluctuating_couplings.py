"""Couplings that fluctuate: Green's functions in snapshots, and KMC with the mean of J^2."""

import warnings
from dataclasses import replace

import green_twin
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    ROOT,
    assert_same_datasets,
    assert_within_errors,
    command,
    mobility,
    plan_of,
    reference_rows,
    simulate,
    solver_of,
    succeed,
    warned,
    write_input,
)

from dkmc_hpc import InputError, Morphology, plot, read_input
from dkmc_hpc.inputs.settings import Point
from dkmc_hpc.model.morphology import UnitCell
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.problem import problem_of
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.units import BOLTZMANN, HBAR

STEADY = {"method": "green", "end_time": "steady"}
MODES = [[26, 17.91], [124, 8.38], [167, 19.31], [198, 27.11]]
STACK = STEADY | {"dimension": 1, "bath_modes": MODES, "intermolecular_mode_energy": 6.2}
STACK |= {"site_spacing": 7.2e-10, "electronic_coupling": 45, "dynamic_disorder": 20}
KT = BOLTZMANN * 300


def rubrene():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return read_input(ROOT / "dkmc_hpc/tutorial/rubrene.yaml").material.as_dict() | STEADY


def snapshots_of(keys, shape, count, number=0):
    medium = problem_of(point_from_keys(STEADY | keys)).medium.on_supercell(shape)
    theory = Green(coupling_snapshots=count)
    return theory.snapshots(medium, Landscape(1, number), medium.geometry.period())


@pytest.mark.slow
def test_the_conductance_is_that_of_one_network_of_all_snapshots():
    """In which each site of each snapshot is tied to a common node, by a least-squares solve."""
    keys = STEADY | {"dimension": 2, "period": [4, 3], "disorder": 40, "accuracy": 0.999}
    solver = solver_of(keys | {"electronic_coupling": [25, 10], "dynamic_disorder": [15, 8]})
    sample = replace(solver.sample, theory=replace(solver.sample.theory, coupling_snapshots=4))
    response = solver.response(sample, Landscape(1, 0), Alone())
    baths, terms = sample.theory.baths(sample.medium) * 12, []
    for number in range(4):
        cell, weight = response.solved.snapshots[number]
        upper = np.zeros((3, 12, 12))
        for matrix, factors in zip(upper, (1, *cell.steps.T), strict=True):
            np.add.at(matrix, tuple(cell.bonds.T[::-1]), cell.couplings * factors)
        hamiltonian = np.diag(cell.levels) + upper[0] + upper[0].T
        found = green_twin.network(hamiltonian, upper[1:] - upper[1:].mT, baths, 0.7, 8)
        terms.append([weight * each for each in found])

    def least(some):
        size = 12 * (len(some) + 1)
        matrix, source = np.zeros((size, size)), np.zeros((2, size))
        for k, (laplacian, b, _, weights) in enumerate(some, start=1):
            own, ties = slice(12 * k, 12 * k + 12), np.diag(2 * 6 / HBAR * weights)
            matrix[own, own], source[:, own] = laplacian + ties, b
            matrix[:12, own] = matrix[own, :12] = -ties
            matrix[:12, :12] += ties
        return sum(each[2] for each in some) - source @ np.linalg.pinv(matrix, 1e-12) @ source.T

    conductance = 2 * least(terms) - least(terms[:2]) - least(terms[2:])
    found, levels = response.conduction(), response.levels().energies
    ours = found.tensor / np.exp(-levels / KT - found.log_scale).mean()
    expected = conductance / sum(each[3].sum() for each in terms)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=0.01 * expected.max())


@settings(max_examples=6)
@given(st.floats(0, 100), st.floats(5, 50), st.sampled_from([0, 60]))
@pytest.mark.slow
def test_weighted_snapshots_have_the_stated_gaussian(mean, spread, disorder):
    keys = {"dimension": 1, "electronic_coupling": -mean, "dynamic_disorder": spread}
    drawn = [snapshots_of(keys | {"disorder": disorder}, [4], 32, k) for k in range(40)]
    cells, weights = zip(*(each[k] for each in drawn for k in range(32)), strict=True)
    scores = (np.array([cell.couplings for cell in cells]) + mean) / spread
    found = [np.mean(weights * (scores**power).mean(axis=1)) for power in (0, 1, 2)]
    np.testing.assert_allclose(found, [1, 0, 1], atol=0.08)


def test_planted_bonds_hold_the_weight_that_plain_sampling_would_miss():
    """Between two sites alone, Z is a Gaussian's mean of 2 cosh(J / kT)."""
    keys = {"dimension": 1, "electronic_coupling": 0, "dynamic_disorder": 4 * KT}
    drawn = [snapshots_of(keys, [8], 32, k) for k in range(20)]
    found = [
        weight * np.cosh(cell.couplings / KT).mean()
        for cell, weight in (each[k] for each in drawn for k in range(32))
    ]
    assert np.mean(found) == pytest.approx(np.exp(8), rel=0.1)


@pytest.mark.parametrize(("coupling", "spread"), [(5, 30), (45, 30), (60, 20)])
@pytest.mark.slow
def test_chains_meet_td_dmrg(coupling, spread):
    rows = {(r["J_meV"], r["sigma_J_meV"]): r for r in reference_rows("fluctuating_chains.csv")}
    exact = float(rows[str(coupling), str(spread)]["mobility_cm2_Vs"])
    result = simulate(STACK, electronic_coupling=coupling, dynamic_disorder=spread)
    assert 1 / 1.4 < result.mobility_cm2_Vs / exact < 1.4
    assert result.converged


@pytest.mark.slow
def test_without_fluctuations_the_fixed_value_returns():
    keys = STACK | {"disorder": 0, "dynamic_disorder": None, "intermolecular_mode_energy": None}
    fixed, none = simulate(keys), simulate(keys, dynamic_disorder=0, disorder=None)
    assert mobility(none) == mobility(fixed)
    assert (warned(fixed, "will be too high"), warned(none, "will be too high")) == (True, False)
    slight = simulate(keys, dynamic_disorder=0.01, landscape_iterations=2)
    assert slight.mobility_cm2_Vs == pytest.approx(fixed.mobility_cm2_Vs, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({}, True),
        ({"disorder": 40}, False),
        ({"coupling_disorder": 40}, False),
        ({"electronic_coupling": 10}, False),
        ({"method": "kmc"}, False),
    ],
)
def test_only_a_strongly_coupled_and_orderly_material_is_said_to_be_too_high(keys, warns):
    usual = STEADY | {"dimension": 2, "period": 4, "disorder": 3, "electronic_coupling": 60}
    assert any("too high" in note for note in plan_of(usual | keys).notes) == warns


@pytest.mark.parametrize("more", [{}, {"carrier_density": 0.05}])
@pytest.mark.parametrize("mean", [0, 0.4])
@pytest.mark.slow
def test_weak_couplings_give_kmc_with_their_mean_square(mean, more):
    energies = np.random.default_rng(1).normal(0, 60, (4, 4))
    keys = {"site_energies": energies, "boundary": "periodic", "bath_shape": "ohmic"} | more
    keys |= STEADY | {"electronic_coupling": mean, "dynamic_disorder": 0.3}
    hops = simulate(keys, method="kmc")
    fixed = keys | {"dynamic_disorder": None, "electronic_coupling": np.hypot(mean, 0.3)}
    assert hops.mobility_cm2_Vs == pytest.approx(simulate(fixed, method="kmc").mobility_cm2_Vs)
    found = simulate(keys, target_error=0.015)
    assert found.mobility_cm2_Vs == pytest.approx(hops.mobility_cm2_Vs, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 3])
def test_so_do_drawn_energies(dimension):
    keys = STEADY | {"dimension": dimension, "disorder": 50, "bath_shape": "ohmic"}
    keys |= {"electronic_coupling": 0.2, "dynamic_disorder": 0.3, "landscape_iterations": 24}
    keys |= {"period": {1: 16, 3: 4}[dimension], "target_error": 0.05}
    green, hops = (simulate(keys, method=name) for name in ("green", "kmc"))
    allowed = 0.05 + 2 * (dimension == 1) * green.mobility_error_cm2_Vs / green.mobility_cm2_Vs
    assert green.mobility_cm2_Vs == pytest.approx(hops.mobility_cm2_Vs, rel=allowed)


def stack_in_cells(sites, spread=20.0):
    """STACK as a crystal whose cell has so many sites."""
    pairs = [[k, (k + 1) % sites, (k + 1) // sites, 45] for k in range(sites)]
    cell = Morphology(0.72 * np.arange(sites), None, [0.72 * sites])
    keys = {"morphology": cell, "pair_couplings": pairs, "dynamic_disorder": np.full(sites, spread)}
    return STACK | keys | {"electronic_coupling": None, "first_site_index": 0}


@pytest.mark.parametrize("sites", [1, 3])
@pytest.mark.slow
def test_a_crystal_does_not_depend_on_its_cell(sites):
    lattice, crystal = (simulate(k, target_error=0.025) for k in (STACK, stack_in_cells(sites)))
    assert_within_errors(mobility(crystal), mobility(lattice))
    assert crystal.cutoffs["repeat"] == crystal.cutoffs["material"]["repeat"]


@pytest.mark.slow
def test_nor_on_its_period_being_known_or_on_the_number_of_snapshots(monkeypatch):
    """A ring of given energies has no period, and so needs more snapshots on each landscape."""
    keys = STACK | {"target_error": 0.015}
    ring = keys | {"site_energies": np.zeros(32), "boundary": "periodic"}
    lattice = mobility(simulate(keys))
    assert simulate(ring, landscape_iterations=1).cutoffs["coupling_snapshots"] > 2
    assert_within_errors(mobility(simulate(ring)), lattice, bias=0.02)
    monkeypatch.setattr("dkmc_hpc.planning.fluctuations.FEWEST_SNAPSHOTS", 16)
    many = simulate(keys)
    assert many.cutoffs["coupling_snapshots"] == 16
    assert_within_errors(mobility(many), lattice)


@pytest.mark.slow
def test_a_crystal_that_is_coupled_by_distance_gets_copies_enough_for_its_cutoff():
    cell = UnitCell([[0, 0, 0]], None, [1, 1, 1])
    keys = {"morphology": cell, "electronic_coupling": 3, "coupling_cutoff": 2.2e-9}
    keys |= {"coupling_decay_length": 2e-10, "dynamic_disorder": 2, "bath_shape": "ohmic"}
    assert plan_of(STEADY | keys).repeat == [5, 5, 5]


def test_a_run_that_an_earlier_release_began_goes_on_without_its_column(folder, monkeypatch):
    keys = stack_in_cells(2) | {"disorder": 50, "method": "kmc", "landscape_iterations": 4}
    keys |= {"intermolecular_mode_energy": None}
    unread, stored = keys | {"dynamic_disorder": None}, Point.stored_input
    with monkeypatch.context() as earlier:
        earlier.setattr(
            Point,
            "stored_input",
            lambda p: {k: v for k, v in stored(p).items() if "dynamic" not in k},
        )
        simulate(unread, landscape_iterations=2, options={"output": "old.h5"})
    resumed = simulate(keys, options={"output": "old.h5", "resume": True})
    assert mobility(resumed) == mobility(simulate(unread)) != mobility(simulate(keys))


@pytest.mark.slow
def test_a_trace_of_static_disorder_or_of_carriers_changes_nothing():
    keys = STACK | {"target_error": 0.04}
    plain = simulate(keys)
    sparse = simulate(keys, carrier_density=1e-6)
    assert sparse.mobility_cm2_Vs == pytest.approx(plain.mobility_cm2_Vs, rel=0.03)
    rough = simulate(keys, disorder=1, period=16, landscape_iterations=8)
    assert_within_errors(mobility(rough), mobility(plain), bias=0.03)


@pytest.mark.slow
def test_stacks_that_no_bond_joins_each_keep_their_carriers():
    cell = Morphology([[0, 0], [0, 1]], None, [0.72, 2])
    keys = stack_in_cells(2) | {"morphology": cell, "dimension": None, "repeat": [24, 1]}
    keys |= {"pair_couplings": [[0, 0, 1, 45], [1, 1, 1, 5]], "target_error": 0.03}
    both = simulate(keys, dynamic_disorder=np.array([20, 30.0]))
    alone = [
        mobility(simulate(STACK, electronic_coupling=J, dynamic_disorder=spread, target_error=0.03))
        for J, spread in ((45, 20), (5, 30))
    ]
    along = both.principal_mobility_cm2_Vs[0], both.principal_mobility_error_cm2_Vs[0]
    assert_within_errors(along, np.mean(alone, axis=0))


@pytest.mark.slow
def test_an_exciton_diffuses_as_a_charge_does():
    charge, exciton = (
        simulate(STACK, landscape_iterations=4, exciton_lifetime=life) for life in (None, 1e-9)
    )
    assert exciton.diffusion_cm2_s == pytest.approx(charge.diffusion_cm2_s)
    assert warned(exciton, "or its couplings fluctuate")


@pytest.mark.parametrize(("T", "variance"), [(300, 1), (600, 1.9934), (1, 0.11552)])
def test_the_variance_follows_the_modes_temperature(T, variance):
    """coth(3 meV / kT), over that at 300 K."""
    keys = {"dimension": 1, "electronic_coupling": 0, "dynamic_disorder": 10, "method": "kmc"}
    medium = problem_of(point_from_keys(keys | {"T": T})).medium
    assert medium.couplings.values**2 == pytest.approx(100 * variance, rel=2e-4)


def test_fluctuations_decay_with_their_coupling():
    keys = {"electronic_coupling": 4, "dynamic_disorder": 3, "method": "kmc", "disorder": 50}
    keys |= {"coupling_cutoff": 2.1e-9, "coupling_decay_length": 1e-9}
    for sample in {"dimension": 1}, {"morphology": np.arange(3.0)}:
        values = problem_of(point_from_keys(keys | sample)).medium.couplings.values
        np.testing.assert_allclose(np.unique(values.round(9)), [5 / np.e, 5])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"method": "dkmc"}, "not modelled by dKMC"),
        ({"method": "ptre"}, "not modelled by PTRE"),
        ({"field": 1e7}, "in a field or in time"),
        ({"end_time": 1e-11}, "in a field or in time"),
        ({"end_time": None, "field": 1e7, "film_thickness": 2e-8}, "in a field or in time"),
        ({"dynamic_disorder": [1, 2]}, "has 2 values, but dimension is 1"),
        ({"dynamic_disorder": None}, "without dynamic_disorder"),
        ({"electronic_coupling": None, "transition_dipole_moment": 5, "epsilon_r": 3}, "dipoles"),
        (stack_in_cells(2) | {"dynamic_disorder": [1, 2]}, "add a column sigma_J"),
        (stack_in_cells(2) | {"dynamic_disorder": np.ones(3)}, "one for each row"),
    ],
)
def test_refusals_name_their_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(STACK | {"disorder": 50} | keys)


def test_a_column_gets_only_a_warning_from_a_theory_that_leaves_it_out():
    keys = stack_in_cells(2) | {"disorder": 80, "method": "dkmc", "landscape_iterations": 2}
    found = simulate(keys)
    plain = simulate(keys, dynamic_disorder=None, intermolecular_mode_energy=None)
    assert mobility(found) == mobility(plain)
    assert warned(found, "sigma_J is not used, since couplings that fluctuate in time are not")


@pytest.mark.parametrize(
    ("keys", "method"), [({}, "green"), ({"field": 1e7}, "kmc"), ({"end_time": 1e-12}, "kmc")]
)
def test_auto_avoids_the_theories_that_leave_them_out(keys, method):
    result = simulate(stack_in_cells(2) | keys, method="auto", landscape_iterations=2)
    assert result.input["method"] == method
    assert warned(result, "takes the mean of J^2") == (method == "kmc")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_sweeps_plot_has_the_mobility_against_direction():
    keys = rubrene() | {"method": "kmc", "repeat": 4}
    results = [replace(simulate(keys, T=T), swept={"T": T}) for T in (250.0, 300.0)]
    angles, values = plot(results).axes[-1].lines[1].get_data()
    along_axes = np.interp([0, np.pi / 2], angles, values)
    np.testing.assert_allclose(along_axes, results[1].mobility_tensor_cm2_Vs.diagonal())


@pytest.mark.slow
def test_ranks_share_the_snapshots_and_change_no_bit(folder):
    energies = np.random.default_rng(1).normal(0, 30, (4, 4))
    np.savetxt("energies.txt", energies)
    keys = STACK | {"dimension": 2, "site_energies": "energies.txt", "boundary": "periodic"}
    keys |= {"landscape_iterations": 1}
    path = write_input("in.yaml", keys | {"carrier_density": 1e-3})
    for ranks in 1, 2:
        succeed(command(ranks, "run", path, "-o", f"{ranks}.h5"))
    assert_same_datasets("1.h5", "2.h5")


@pytest.mark.slow
def test_the_rubrene_layer_in_either_cell():
    """26 cm^2/Vs along the stacks is a prototype's value, good to about a fifth."""
    pairs = [[0, 0, 1, 0, -96.1], [0, 0, 0, 1, 14.7], [0, 0, -1, 1, 14.7]]
    primitive = {
        "morphology": Morphology([[0, 0]], None, [[0.72, 0], [0.36, 0.715]]),
        "cell": None,
        "pair_couplings": pairs,
        "dynamic_disorder": np.array([23.7, 6.2, 6.2]),
    }
    results = [simulate(rubrene() | keys) for keys in ({}, primitive)]
    first, second = (
        (each.principal_mobility_cm2_Vs, each.principal_mobility_error_cm2_Vs) for each in results
    )
    assert first[0][0] == pytest.approx(26, rel=0.25)
    assert_within_errors(second, first)
    assert all(each.converged and abs(each.period_bias) < 0.06 for each in results)
