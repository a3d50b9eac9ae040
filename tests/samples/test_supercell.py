"""A whole period: its bonds, centres and rates."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import simulate, solver_of

from dkmc_hpc.model.geometry import Enclosure
from dkmc_hpc.model.sites import Landscape

DRAWN = {"disorder": 80, "electronic_coupling": 40, "method": "sptre", "boundary": "periodic"}
DIPOLES = {"transition_dipole_moment": 10, "epsilon_r": 3.5, "dipole_range": 2}
shapes = st.sampled_from([(12,), (5, 6), (3, 4, 5)])


def period(shape, **more):
    return solver_of(DRAWN | {"dimension": len(shape), "N": shape} | more).sample


@given(shapes, st.integers(0, 99))
def test_all_rates_at_once_are_those_from_each_state_and_keep_detailed_balance(shape, number):
    sample, landscape = period(shape, coupling_disorder=10), Landscape(1, number)
    network, found = sample.network(landscape), sample.states(landscape)
    each = found.rates(np.arange(network.size))
    np.testing.assert_allclose(network.rates, each, rtol=1e-9, atol=1e-14 * each.max())
    flux = np.exp(-found.energies / found.medium.frame.kT)[:, None] * network.rates
    np.testing.assert_allclose(flux, flux.T, rtol=1e-10)
    np.testing.assert_allclose(network.steps, -network.steps.mT, atol=1e-12)


@given(shapes, st.integers(1, 4), st.integers(0, 99))
def test_a_period_has_no_seam(shape, shift, seed):
    sample, landscape = period(shape), Landscape(1, 0)
    energies = np.random.default_rng(seed).normal(0, 80, shape)
    here, there = (sample.network(landscape, np.roll(energies, k, 0).ravel()) for k in (0, shift))
    np.testing.assert_allclose(here.rates, there.rates, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(here.steps, there.steps, atol=1e-8)


def test_dipoles_couple_to_the_nearest_image():
    sample = period((5, 6), electronic_coupling=None, **DIPOLES)
    region, landscape = sample.region, Landscape(1, 0)
    assert len(region.bonds) == len(np.unique(np.sort(region.bonds), axis=0)) == 30 * 6
    # The same sites as the middle of an unwrapped patch, three periods wide.
    patch = sample.medium.geometry.region(np.indices((15, 18)).reshape(2, -1).T - 7)
    couplings = sample.medium.couplings

    def by_pair(sites):
        pairs = map(tuple, np.sort(sites.ids[sites.bonds]).tolist())
        return dict(zip(pairs, couplings.on(landscape, sites), strict=True))

    assert by_pair(region) == pytest.approx(by_pair(patch))


def test_in_a_field_hops_keep_detailed_balance_with_the_work_done():
    network = period((5, 6), field=[2e7, -1e7]).network(Landscape(1, 0))
    energies, kT = network.states.energies, network.states.medium.frame.kT
    released = energies[:, None] - energies + 20 * network.steps[0] - 10 * network.steps[1]
    np.testing.assert_allclose(network.rates, network.rates.T * np.exp(released / kT), rtol=1e-9)


@given(st.integers(0, 99), st.lists(st.booleans(), min_size=3, max_size=3))
def test_the_kernels_equal_their_numpy_twins(seed, wraps):
    random = np.random.default_rng(seed)
    cell = Enclosure(
        random.normal(size=3), 5 * np.eye(3) + random.normal(size=(3, 3)), np.array(wraps)
    )
    sites, points = (cell.corner + random.random((count, 3)) @ cell.vectors for count in (20, 9))
    steps = cell.shortest(points - points[:, None])
    np.testing.assert_allclose(cell.steps_between(points), np.moveaxis(steps, -1, 0), atol=1e-12)
    distances = np.linalg.norm(cell.shortest(points - sites[:, None]), axis=2)
    np.testing.assert_array_equal(cell.nearest(sites, points), distances.argmin(axis=1))
    vectors = np.ascontiguousarray(np.linalg.qr(random.normal(size=(20, 7)))[0])
    peaks = sites[np.abs(vectors).argmax(axis=0)]
    around = np.einsum("ms,msi->si", vectors**2, cell.shortest(sites[:, None] - peaks))
    np.testing.assert_allclose(cell.centres(vectors, sites), peaks + around, atol=1e-12)


def test_rough_states_are_close_to_the_lowest_exact_ones():
    sample, landscape = period((7, 7, 7), disorder=150), Landscape(1, 0)
    exact = sample.states(landscape)
    rough = replace(sample, theory=replace(sample.theory, rough_share=0.3)).states(landscape)
    assert rough.vectors.shape == (343, 102)
    np.testing.assert_allclose(rough.energies[:40], exact.energies[:40], atol=0.5)
    np.testing.assert_allclose(rough.centres[:10], exact.centres[:10], atol=0.02)


@pytest.mark.parametrize("field", [[4e7, 0], [3e7, -2e7]])
@pytest.mark.slow
def test_an_opened_period_drifts_as_tiles_do_with_the_field_in_their_hamiltonian(field):
    keys = {"dimension": 2, "disorder": 100, "electronic_coupling": 20, "field": field}
    keys |= {"landscape_iterations": 1, "end_time": 3e-11, "period": 24}
    opened = simulate(keys, method="sptre")
    tiles = simulate(keys, hamiltonian_radius=6, trajectory_iterations=40_000)
    in_rates = simulate(keys, method="sptre", boundary="periodic", period=None, N=24)
    assert (opened.cutoffs["supercell"], opened.cutoffs["planted"]) == ("opened", False)
    assert opened.drift_nm[-1] == pytest.approx(tiles.drift_nm[-1], rel=0.03)
    assert opened.energy_meV[-1] == pytest.approx(tiles.energy_meV[-1], abs=2)
    assert in_rates.drift_nm[-1] > 1.1 * tiles.drift_nm[-1]
