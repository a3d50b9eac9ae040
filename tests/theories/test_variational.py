"""The variational frame and its generator, on random graphs."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import twins
import variational_twin as twin
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.spectral_density import Ohmic, SuperOhmic
from dkmc_hpc.theories.bond_sums import secular_rates
from dkmc_hpc.theories.redfield import Generator
from dkmc_hpc.theories.variational import (
    VariationalFrame,
    best_frame,
    class_spectra,
    classes_of,
    partial_polaron,
)

DEFAULT, SLOW, OHMIC = SuperOhmic(100.0, 62.0), SuperOhmic(50.0, 20.0), Ohmic(40.0, 50.0)


def graph(seed, sites, density=DEFAULT):
    """Couplings of both signs, so that loops are frustrated. Its frame is still the full one."""
    random = np.random.default_rng(seed)
    J = np.triu(random.normal(0, 50, (sites, sites)) * (random.random((sites, sites)) < 0.7), 1)
    J[0, 1] = 30
    bonds, bath = np.argwhere(J).astype(np.int32, "C"), thermal_frame(density, 300.0)
    full = bath.hamiltonian(random.normal(0, 100, sites), bonds, J[*bonds.T])
    frame = VariationalFrame(partial_polaron(density, bath.kT), full, np.zeros(sites))
    return SimpleNamespace(
        frame=frame, J=J + J.T, levels=full.diagonal, rho=random.normal(size=J.shape), bath=bath
    )


def generator_in(frame, classes=8):
    energies, vectors = frame.states
    spectra = class_spectra(frame, classes, np.ptp(energies))
    found = SimpleNamespace(
        energies=energies,
        vectors=vectors,
        hamiltonian=frame.hamiltonian,
        bond_spectra=lambda: spectra,
    )
    return Generator.of(found)


def between_sites(generator, rho):
    V = generator.vectors
    return V @ ((rho + rho.T) / 2 + 1j * (rho - rho.T) / 2) @ V.T


def assert_acts_as(frame, rho, expected, tolerance):
    """The tolerance is on the bath's part alone, which the coherent part would hide."""
    generator = generator_in(frame)
    found = between_sites(generator, generator(rho))
    coherent = between_sites(generator, (generator.frequencies * rho.T).T)
    np.testing.assert_allclose(
        found,
        expected(between_sites(generator, rho)),
        atol=tolerance * np.abs(found - coherent).max(),
        rtol=0,
    )


seeds, sizes = st.integers(0, 2**32), st.integers(2, 6)
graphs = st.builds(graph, seeds, st.integers(2, 12), st.sampled_from([DEFAULT, SLOW, OHMIC]))


@given(seeds, sizes)
def test_with_whole_displacements_it_is_ptre(seed, sites):
    system = graph(seed, sites)
    whole = twins.redfield_generator(system.bath.unshifted(system.levels), system.J)
    assert_acts_as(
        system.frame, system.rho, lambda rho: (whole @ rho.ravel()).reshape(rho.shape), 1e-10
    )


@pytest.mark.parametrize("density", [DEFAULT, OHMIC], ids=["super_ohmic", "ohmic"])
@pytest.mark.parametrize("seed", range(4))
def test_with_no_displacements_it_is_plain_redfield_theory(seed, density):
    system = graph(seed, 3 + seed, density)
    bare = np.diag(system.levels + density.reorganisation) + system.J
    frame = replace(system.frame, bindings=np.full(len(bare), np.inf))
    # The Ohmic K(0) is taken half a step from zero, where its kink has lowered it.
    tolerance = 2e-5 if density is DEFAULT else 1e-3
    assert_acts_as(
        frame, system.rho, lambda rho: twin.plain_redfield(density, bare, rho), tolerance
    )


@pytest.mark.parametrize("seed", range(3))
def test_between_those_it_equals_the_sum_term_by_term(seed):
    system, bindings = graph(seed, 4), np.array([5.0, 300, 40, 90])
    whole = twin.generator(DEFAULT, system.levels, system.J, bindings)
    frame = replace(system.frame, bindings=bindings)
    assert_acts_as(frame, system.rho, lambda rho: (whole @ rho.ravel()).reshape(rho.shape), 5e-4)


@given(graphs, st.integers(1, 4))
def test_any_classes_keep_the_trace_and_leave_the_gibbs_state_at_rest(system, classes):
    frame = best_frame(system.frame.bath, system.frame.full)[0]
    generator, energies = generator_in(frame, classes), frame.states[0]
    change = generator(system.rho)
    assert abs(change.trace()) < 1e-13 * np.abs(change).max()
    gibbs = np.exp((energies[0] - energies) / system.bath.kT)
    flows = np.abs(generator.hopping_escape * gibbs).max()
    assert np.abs(generator(np.diag(gibbs))).max() < 1e-12 * flows


@given(graphs)
def test_the_preconditioner_is_its_diagonal(system):
    generator = generator_in(best_frame(system.frame.bath, system.frame.full)[0], 3)
    rates = secular_rates(generator.tables, generator.vectors, generator.bonds)
    found = [generator.on_populations(start).diagonal() for start in np.eye(len(rates))]
    np.testing.assert_allclose(found, rates - np.diag(rates.sum(axis=1)), atol=1e-11 * rates.max())


@given(graphs)
def test_its_free_energy_is_never_above_the_full_frames(system):
    full = np.linalg.eigvalsh(np.diag(system.levels) + system.bath.kappa * system.J)
    bound = -system.bath.kT * np.logaddexp.reduce(-full / system.bath.kT)
    assert best_frame(system.frame.bath, system.frame.full)[0].free_energy <= bound + 1e-10


@pytest.mark.parametrize("seed", range(3))
def test_a_direct_search_finds_no_lower_free_energy(seed):
    system = graph(seed, 4)
    frame, undecided = best_frame(system.frame.bath, system.frame.full)
    searched = minimize(
        lambda logs: twin.free_energy(DEFAULT, system.levels, system.J, np.exp(logs)), np.full(4, 3)
    )
    assert (frame.free_energy, undecided) == (pytest.approx(searched.fun, abs=2e-3), 0)


def test_a_trap_keeps_its_polaron_and_its_neighbours_do_not():
    bonds, levels = np.array([[0, 1], [1, 2]], np.int32), np.array([0.0, -800, 0])
    full = twins.BATH.hamiltonian(levels, bonds, np.full(2, 10.0))
    dressings = best_frame(partial_polaron(DEFAULT, twin.KT), full)[0].dressings
    assert dressings[1] ** 2 == pytest.approx(twins.BATH.kappa, rel=0.2)
    assert dressings[[0, 2]].min() > 0.98


def test_sites_that_are_alike_share_a_class_and_others_do_not():
    frame = replace(graph(1, 6).frame, bindings=np.array([3.0, 80, 3, 500, 80, 3]))
    found = classes_of(frame, 8)
    assert (found == found[:, None]).tolist() == (
        frame.bindings == frame.bindings[:, None]
    ).tolist()
    assert classes_of(frame, 2).max() == 1
