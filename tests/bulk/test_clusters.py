"""What the bonds connect decides the average, and not the coordinates or the cell."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agree, given_sample, mobility, simulate

import dkmc_hpc
from dkmc_hpc import InputError, Morphology
from dkmc_hpc.model.geometry import Enclosure

STEADY = {"end_time": "steady", "method": "kmc"}
ATOM = Morphology([[0, 0, 0]], cell_nm=[1, 2, 2])
STACK = STEADY | {
    "morphology": ATOM,
    "pair_couplings": [[0, 0, 1, 0, 0, 10]],
    "first_site_index": 0,
}


def chain(coupling=10, **keys):
    return simulate(STEADY | {"dimension": 1, "electronic_coupling": coupling} | keys)


@pytest.mark.parametrize("more", [{}, {"carrier_density": 1e-3}])
def test_stacks_side_by_side_each_have_their_own_resistance(more, folder):
    keys = {"disorder": 100, "landscape_iterations": 2} | more
    many = simulate(STACK | keys, repeat=(20, 2, 2), options={"output": "many.h5"})
    assert many.principal_mobility_cm2_Vs[0] == pytest.approx(
        chain(**keys).mobility_cm2_Vs, rel=1e-3
    )
    assert dkmc_hpc.load("many.h5")._sums["conductance"].shape == (2, 4, 3, 3)


def test_unlike_stacks_that_cross_keep_their_own_carriers():
    cell = Morphology([[0, 0, 0], [0.5, 0.5, 1]], cell_nm=[1, 1, 2], types=["a", "b"])
    keys = STEADY | {
        "morphology": cell,
        "pair_couplings": [[0, 0, 1, 0, 0, 10], [1, 1, 0, 1, 0, 4]],
    }
    keys["site_types"] = {"a": {"disorder": 40}, "b": {"disorder": 70, "energy": -300}}
    found = simulate(keys, repeat=(4, 4, 1), landscape_iterations=2).principal_mobility_cm2_Vs
    each = [
        chain(J, disorder=s, landscape_iterations=2).mobility_cm2_Vs for J, s in ((10, 40), (4, 70))
    ]
    assert found == pytest.approx([each[0] / 2, each[1] / 2], rel=1e-3)


def test_snapshots_of_columns_are_pieces_of_one_chain():
    places = np.indices((12, 3)).reshape(2, -1).T * [1.0, 2.0]
    films = [Morphology(places + shift, cell_nm=[12, 6]) for shift in (0, 0.3)]
    keys = {"disorder": 100, "landscape_iterations": 4, "electronic_coupling": 10}
    found = simulate(STEADY | keys, morphology=films, coupling_cutoff=1.1e-9)
    assert found.principal_mobility_cm2_Vs[0] == pytest.approx(
        chain(**keys).mobility_cm2_Vs, rel=1e-3
    )


@pytest.mark.parametrize("method", ["dkmc", "ptre"])
@pytest.mark.slow
def test_a_weakly_coupled_stack_meets_its_rare_barriers_by_any_theory(method):
    types = {"host": {}, "barrier": {"energy": 150, "fraction": 1e-3}}
    keys = {"disorder": 20, "site_types": types}
    weak = {"pair_couplings": [[0, 0, 1, 0, 0, 0.02]], "repeat": 12, "method": method}
    expected = chain(0.02, **keys, target_error=0.01)
    assert expected.mobility_cm2_Vs < 0.8 * chain(0.02, disorder=20).mobility_cm2_Vs
    assert_agree(
        mobility(simulate(STACK | keys | weak, target_error=0.025)), mobility(expected), cap=0.08
    )


@pytest.mark.parametrize("method", ["dkmc", "ptre", "green"])
def test_every_theory_leaves_out_a_trap_that_is_cut_off(method):
    places, energies = np.arange(9.0), np.random.default_rng(0).normal(0, 60, 9)
    keys = STEADY | {"pair_couplings": [[k, (k + 1) % 9, 15] for k in range(9)], "method": method}
    ring = simulate(keys, morphology=Morphology(places, energies, [9]))
    with_trap = Morphology(np.append(places, 4.5), np.append(energies, -500), [9])
    found = simulate(keys, morphology=with_trap)
    assert found.mobility_cm2_Vs == pytest.approx(0.9 * ring.mobility_cm2_Vs, rel=1e-3)
    assert found.energy_meV == pytest.approx(ring.energy_meV, abs=0.1)


@pytest.mark.parametrize("method", ["kmc", "dkmc"])
def test_the_uncoupled_rows_of_a_given_lattice_keep_their_carriers(method):
    keys = STEADY | given_sample((7, 3), 60) | {"electronic_coupling": [15, 0], "method": method}
    late = simulate(keys, end_time=1e-4, start="anywhere", sampling_times="logarithmic")
    assert simulate(keys).mobility_cm2_Vs == pytest.approx(late.mobility_cm2_Vs, rel=1e-3)


def test_a_stack_is_refused_where_a_chain_is():
    with pytest.raises(InputError, match="mean resistance of an endless chain is infinite"):
        simulate(STACK, disorder=50, coupling_disorder=5)
    with pytest.raises(InputError, match="queue behind the worst bottleneck"):
        simulate(STACK, disorder=50, field=1e6, carrier_density=0.01)


@pytest.mark.slow
def test_fixed_types_count_their_rare_traps_in_a_field():
    places = np.indices((6, 6, 6)).reshape(3, -1).T * 1.0
    film = Morphology(places, cell_nm=[6, 6, 6], types=np.arange(216) % 7 // 6)
    keys = STEADY | {"morphology": film, "electronic_coupling": 5, "coupling_cutoff": 1.1e-9}
    keys |= {"site_types": {"0": {"disorder": 30}, "1": {"disorder": 110, "energy": 50}}}
    at_rest = simulate(keys, landscape_iterations=30)
    assert_agree(
        mobility(simulate(keys, field=1000, landscape_iterations=200)), mobility(at_rest), cap=0.08
    )


def test_a_merge_counts_each_snapshot_once():
    places, random = np.indices((5, 5)).reshape(2, -1).T * 1.0, np.random.default_rng(0)
    films = [Morphology(places, random.normal(0, 60, 25), [5, 5]) for _ in range(5)]
    keys = STEADY | {"morphology": films, "electronic_coupling": 5, "coupling_cutoff": 1.1e-9}
    whole, part = simulate(keys), simulate(keys, seed=2, landscape_iterations=3)
    with pytest.warns(UserWarning, match="too few"):
        both = dkmc_hpc.merge([part, whole])
    assert (both.landscape_count, mobility(both)) == (5, pytest.approx(mobility(whole), rel=0.2))
    assert both.mobility_cm2_Vs == pytest.approx(whole.mobility_cm2_Vs)


@given(st.integers(2, 3), st.integers(0, 999))
def test_steps_lead_to_the_nearest_image_however_the_cell_is_written(d, seed):
    random = np.random.default_rng(seed)
    cell = np.eye(d) + random.uniform(-0.35, 0.35, (d, d))
    written = (np.eye(d) + np.tril(random.integers(-4, 5, (d, d)), -1)) @ cell
    points = random.random((12, d)) @ cell
    steps = Enclosure(np.zeros(d), written, *np.ones((2, d), bool)).steps_between(points)
    images = np.array(list(itertools.product(range(-3, 4), repeat=d))) @ cell
    shortest = np.linalg.norm(points - points[:, None] + images[:, None, None], axis=3).min(axis=0)
    np.testing.assert_allclose(np.linalg.norm(steps, axis=0), shortest, atol=1e-9)
    np.testing.assert_allclose(steps, -steps.mT, atol=1e-9)
