import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import small_lattices
from twins import BATH

from dkmc_hpc.kernels import eigen, rates, states


def random_system(seed, sites):
    """Any graph, with couplings of either sign."""
    random = np.random.default_rng(seed)
    J = np.triu(random.normal(0, 60, (sites, sites)) * (random.random((sites, sites)) < 0.6), 1)
    J[0, -1] = 40
    return random.normal(0, 100, sites), J + J.T


def kernel_arguments(site_energies, J, single=False):
    bonds = np.ascontiguousarray(np.argwhere(np.triu(J)), np.int32)
    couplings = J[tuple(bonds.T)]
    diagonal = np.ravel(site_energies) - 100.0
    energies, vectors = eigen.diagonalise(diagonal, bonds, BATH.kappa * couplings, single)
    return vectors, energies, bonds, couplings, np.arange(len(J)), BATH.table


systems = st.builds(random_system, st.integers(0, 2**32), st.integers(2, 6))


@given(systems)
def test_factorised_rates_equal_the_four_fold_sum(system):
    vectors, energies, *_ = arguments = kernel_arguments(*system)
    found = rates.hop_rates(*arguments)
    for a, b in np.argwhere(~np.eye(len(energies), dtype=bool)):
        expected = twins.rate(vectors[:, a], vectors[:, b], system[1], energies[a] - energies[b])
        assert found[a, b] == pytest.approx(expected, rel=1e-9, abs=1e-13 * found.max())


@given(systems)
def test_rates_obey_detailed_balance(system):
    arguments = kernel_arguments(*system)
    flux = np.exp(-arguments[1] / BATH.kT)[:, None] * rates.hop_rates(*arguments)
    np.testing.assert_allclose(flux, flux.T, rtol=1e-8, atol=1e-13 * flux.max())


@given(st.integers(0, 2**32), st.floats(0.8, 3), st.floats(1, 3))
def test_masked_rates_equal_the_sum_over_sites_near_both_centres(seed, hop, overlap):
    positions, J = twins.lattice((3, 3), 60.0)
    arguments = kernel_arguments(np.random.default_rng(seed).normal(0, 80, 9), J)
    vectors, energies = arguments[:2]
    centres = (vectors**2).T @ positions
    found = rates.masked_hop_rates(*arguments, positions.copy(), centres, hop, overlap)
    near = np.linalg.norm(positions - centres[:, None], axis=2) < overlap
    for b in range(1, 9):
        mask = near[0] & near[b] & (np.linalg.norm(centres[0] - centres[b]) < hop)
        expected = twins.rate(
            vectors[:, 0] * mask, vectors[:, b] * mask, J, energies[0] - energies[b]
        )
        assert found[0, b] == pytest.approx(max(expected, 0), rel=1e-9, abs=1e-18)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("case", small_lattices(), ids=lambda case: str(case["shape"]))
def test_states_and_rates_meet_the_reference(case, single):
    positions, J = twins.lattice(case["shape"], case["electronic_coupling_meV"])
    vectors, energies, *_ = arguments = kernel_arguments(case["site_energies_meV"], J, single)
    start = case["start_state"]
    expected = np.array(case["rates_from_start_per_ps"])
    np.testing.assert_allclose(energies, case["state_energies_meV"], atol=1e-3)
    np.testing.assert_allclose(
        rates.hop_rates(*arguments)[start] * 1e3, expected, rtol=0, atol=1e-4 * expected.max()
    )
    centres, iprs = states.expectations(vectors, (positions - positions[0]).copy())
    np.testing.assert_allclose(centres[:, start], case["start_centre"], atol=1e-4)
    assert iprs[start] == pytest.approx(case["start_ipr"], rel=1e-4)


def test_rates_over_many_chunks_equal_dense_products():
    _, J = twins.lattice((7, 6, 5), 45.0)
    vectors, energies, *_ = arguments = kernel_arguments(
        np.random.default_rng(0).normal(0, 150, 210), J
    )
    expected = twins.all_rates(energies, vectors, J)
    np.testing.assert_allclose(rates.hop_rates(*arguments), expected, rtol=1e-7, atol=1e-16)


@given(st.integers(3, 300), st.integers(0, 2**32))
def test_single_precision_states_solve_the_hamiltonian(sites, seed):
    """Sizes straddle the blocks in which the states are transformed back."""
    random = np.random.default_rng(seed)
    bonds = np.argwhere(np.triu(np.ones((sites, sites)), 1)).astype(np.int32, order="C")
    H = np.triu(random.normal(0, 10, (sites, sites)))
    H += H.T
    energies, vectors = eigen.diagonalise(H.diagonal().copy(), bonds, H[*bonds.T], single=True)
    np.testing.assert_allclose(vectors * energies @ vectors.T, H, atol=2e-3)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(sites), atol=1e-5)


def test_largest_amplitudes_are_the_largest():
    vectors = np.linalg.qr(np.random.default_rng(1).normal(size=(30, 30)))[0].copy()
    sites, amplitudes = states.largest_amplitudes(vectors, 5)
    for state, column in enumerate(vectors.T):
        assert set(sites[state]) == set(np.argsort(-np.abs(column))[:5])
        np.testing.assert_allclose(amplitudes[state], column[sites[state]], rtol=1e-6)
