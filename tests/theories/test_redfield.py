"""The Redfield generator, on random graphs."""

from types import SimpleNamespace

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from twins import BATH

from dkmc_hpc.theories import bond_sums
from dkmc_hpc.theories.bond_sums import BondSpectra
from dkmc_hpc.theories.redfield import Generator


def random_system(seed, sites):
    """With the generator, and a Hermitian matrix between its states."""
    random = np.random.default_rng(seed)
    site_energies = random.normal(0, 100, sites)
    J = np.triu(random.normal(0, 50, (sites, sites)) * (random.random((sites, sites)) < 0.7), 1)
    J[0, 1] = 30
    bonds, J = np.argwhere(J), J + J.T
    energies, vectors = twins.eigenstates(site_energies, J)
    found = SimpleNamespace(
        energies=energies,
        vectors=np.ascontiguousarray(vectors),
        hamiltonian=BATH.hamiltonian(site_energies, bonds, J[*bonds.T]),
        bond_spectra=lambda: BondSpectra.of_full_frame(BATH, sites),
    )
    rho = random.normal(size=(sites, sites))
    return SimpleNamespace(
        generator=Generator.of(found), site_energies=site_energies, J=J, rho=rho, **vars(found)
    )


def as_complex(rho):
    return (rho + rho.T) / 2 + 1j * (rho - rho.T) / 2


systems = st.builds(random_system, st.integers(0, 2**32), st.integers(2, 6))


@given(systems)
def test_it_equals_the_four_fold_sum(system):
    V = system.vectors
    whole = twins.redfield_generator(system.site_energies, system.J)
    expected = (whole @ (V @ as_complex(system.rho) @ V.T).ravel()).reshape(V.shape)
    found = V @ as_complex(system.generator(system.rho)) @ V.T
    np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())


@given(systems)
def test_it_keeps_the_trace(system):
    change = system.generator(system.rho)
    assert abs(change.trace()) < 1e-13 * np.abs(change).max()


@given(systems)
def test_the_gibbs_state_is_at_rest(system):
    gibbs = np.exp((system.energies[0] - system.energies) / BATH.kT)
    flows = np.abs(system.generator.hopping_escape * gibbs).max()
    for change in (system.generator(np.diag(gibbs)), system.generator.on_populations(gibbs)):
        assert np.abs(change).max() < 1e-12 * flows


@given(systems)
def test_its_diagonal_is_the_secular_rate(system):
    rates = twins.all_rates(system.energies, system.vectors, system.J)
    found = [system.generator(np.diag(start)).diagonal() for start in np.eye(len(rates))]
    expected = rates - np.diag(rates.sum(axis=1))
    np.testing.assert_allclose(found, expected, atol=1e-12 * rates.max())


@given(systems)
def test_the_preconditioner_has_those_rates(system):
    rates, generator = twins.all_rates(system.energies, system.vectors, system.J), system.generator
    found = bond_sums.secular_rates(generator.tables, generator.vectors, generator.bonds)
    np.testing.assert_allclose(found, rates, atol=1e-12 * rates.max())


@given(systems)
def test_single_precision_follows_double(system):
    expected = system.generator(system.rho)
    found = system.generator.in_single_precision()(system.rho.astype(np.float32))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(("name", "value"), [("ROWS_AT_ONCE", 4), ("DENSE_SHARE", 2.0)])
def test_how_the_products_are_laid_out_changes_nothing(monkeypatch, name, value):
    usual = random_system(1, 19)
    expected = usual.generator(usual.rho)
    monkeypatch.setattr(bond_sums, name, value)
    np.testing.assert_allclose(random_system(1, 19).generator(usual.rho), expected, atol=1e-12)
