"""The two ways to hold rates say the same."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.theories.network import DenseHops, ListedHops


@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 9))
def test_a_list_of_hops_behaves_as_its_matrix(seed, sources, states):
    random = np.random.default_rng(seed)
    # A small periodic cell can join two sites by several bonds.
    rows, columns = random.integers(0, (sources, states), (12, 2)).T
    listed = ListedHops(rows, columns, random.random(12), (sources, states))
    matrix = np.zeros(listed.shape)
    for row, column, rate in zip(rows, columns, listed.rates, strict=True):
        matrix[row, column] += rate
    allowed = random.random(listed.shape) < 0.7
    events = random.random((sources, 3)) * (random.random((sources, 3)) < 0.5)
    expected = np.hstack((np.where(allowed, matrix, 0), events))
    for hops in (listed, DenseHops(matrix)):
        changed = hops.only(allowed).with_events(events)
        np.testing.assert_allclose(changed.matrix(), expected)
        for row, (rates, links) in enumerate(zip(*_with_links(*changed.padded()), strict=True)):
            np.testing.assert_allclose(np.bincount(links, rates, states + 3), expected[row])


def _with_links(rates, links):
    return rates, np.indices(rates.shape)[1] if links is None else links
