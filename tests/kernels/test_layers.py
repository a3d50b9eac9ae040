"""The recursion over layers against a dense inverse, and the solver that never subtracts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.kernels import energy_walk
from dkmc_hpc.kernels.layers import FlightSums, Layers


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 9), st.integers(0, 99))
def test_a_row_of_layers_has_the_dense_inverse(sizes, held, seed):
    chance, count, width = np.random.default_rng(seed), len(sizes), max(sizes)
    starts, length, first = np.cumsum([0, *sizes]).astype(np.int32), 7, seed % count
    within, onward = np.zeros((2, count, width, width))
    for layer, size in enumerate(sizes):
        within[layer, :size, :size] = np.triu(chance.normal(size=(size, size)), 1)
        shape = size, sizes[(layer + 1) % count]
        onward[layer, :size, : shape[1]] = chance.normal(size=shape) * (chance.random(shape) < 0.7)
    within += within.mT
    links = np.argwhere(onward).astype(np.int32)
    firsts = np.searchsorted(links[:, 0], np.arange(count + 1)).astype(np.int32)
    cell = Layers(starts, within, firsts, links[:, 1:].copy(), onward[onward != 0], held)
    a = chance.normal(size=(length, starts[-1])) + 1j * chance.uniform(0.1, 1, (length, starts[-1]))
    energies, ones = np.arange(length, dtype=np.int32), np.ones(length)
    sums, local = FlightSums(cell, ones, ones, energies, 0, length), np.zeros_like(a)
    cell.sweep(a, energies, first, local, sums, lambda: None)

    layers = (first + energies) % count
    is_real = np.arange(width) < np.take(sizes, layers)[:, None]
    own = (starts[:-1, None] <= np.arange(starts[-1])) & (np.arange(starts[-1]) < starts[1:, None])
    matrix = np.zeros((length, width) * 2)
    for k, layer in enumerate(layers):
        matrix[k, :, k] = within[layer]
        if k + 1 < length:
            matrix[k, :, k + 1], matrix[k + 1, :, k] = onward[layer], onward[layer].T
    diagonal = a[own[layers]]
    green = np.linalg.inv(np.diag(diagonal) - matrix[is_real][:, is_real])
    held = 2 * diagonal.imag[:, None] * np.abs(green) ** 2
    np.testing.assert_allclose(local[own[layers]], green.diagonal(), rtol=1e-9)
    np.testing.assert_allclose(np.asarray(sums.dwell)[own[layers]], held.sum(axis=1), rtol=1e-9)
    assert 2 * sums.take()[0].sum() == pytest.approx((held * 2 * diagonal.imag).sum(), rel=1e-9)


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_scatterings_are_added_between_groups(bins, sites, seed):
    chance = np.random.default_rng(seed)
    groups, arriving = chance.integers(3, size=(bins, sites)), chance.random((bins, sites))
    chances, members, between = chance.random((sites, bins, bins)), np.eye(3)[groups], np.eye(3)
    energy_walk.add_scatterings(between, groups.astype(np.int32), arriving, chances)
    wanted = np.einsum("asg,as,sab,bsh->gh", members, arriving, chances, members)
    np.testing.assert_allclose(between, np.eye(3) + wanted, rtol=1e-12)


@given(st.integers(1, 12), st.integers(0, 99))
def test_a_chain_is_solved_as_by_a_dense_solver(size, seed):
    chance = np.random.default_rng(seed)
    hops, (leaks, sources) = chance.random((1, size, size)), chance.random((2, 1, size))
    wanted = np.linalg.solve((np.diag(hops[0].sum(axis=1) + leaks[0]) - hops[0]).T, sources[0])
    energy_walk.factorise(hops, leaks)
    energy_walk.solve(hops, sources)
    np.testing.assert_allclose(sources[0], wanted, rtol=1e-10)


def test_a_trap_of_any_depth_costs_no_digits():
    """Two states swap a carrier 10^100 times before it leaks."""
    hops, sources = np.array([[[0, 1.0], [1, 0]]]), np.array([[1.0, 0]])
    energy_walk.factorise(hops, np.array([[0, 1e-100]]))
    energy_walk.solve(hops, sources)
    np.testing.assert_allclose(sources, 1e100, rtol=1e-14)
