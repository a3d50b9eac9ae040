import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dkmc_hpc.kernels import edges, hashing

SLOT = np.dtype([("threshold", "u4"), ("first", "u2"), ("second", "u2")])


def test_philox_gives_its_published_test_vectors():
    assert hashing.philox_block(0, 0, 0) == (0xE169C58D6627E8D5, 0x9B00DBD8BC57AC4C)
    ones = 2**64 - 1
    assert hashing.philox_block(ones, ones, ones) == (0x41C83B0E408F276D, 0x6D5451FDA20BC7C6)


def test_hashed_normals_are_normal_and_independent():
    ids = np.arange(100_000)
    values = hashing.normals(1, 0, 2, ids)
    assert stats.kstest(values, "norm").pvalue > 0.01
    for other in ((2, 0, 2, ids), (1, 1, 2, ids), (1, 0, 3, ids), (1, 0, 2, ids + 1)):
        assert abs(np.corrcoef(values, hashing.normals(*other))[0, 1]) < 4 / np.sqrt(len(ids))


def effective_rates(rates, drop_share, duration):
    offsets, words, lifetimes = edges.alias_tables(rates[None], drop_share, duration)
    slots = words.view(SLOT)[: offsets[1]]
    first = slots["threshold"] / 2**32
    chances = np.bincount(slots["first"], first, len(rates))
    chances += np.bincount(slots["second"], 1 - first, len(rates))
    return chances / len(slots) / lifetimes[0]


rate_lists = st.lists(st.floats(-12, 0), min_size=1, max_size=60).map(lambda x: 10 ** np.array(x))


@given(rate_lists)
def test_alias_tables_reproduce_their_rates(rates):
    np.testing.assert_allclose(effective_rates(rates, 0, 1), rates, atol=1e-9 * rates.sum())


@given(rate_lists, st.floats(1, 1e6))
def test_dropped_edges_stay_under_their_bound(rates, duration):
    dropped = rates[effective_rates(rates, 1e-2, duration) == 0]
    dropped = dropped[dropped > 1e-9 * rates.sum()]
    assert dropped.sum() <= 1e-2 * min(rates.sum(), 1 / duration)


def test_a_node_without_rates_lives_for_ever():
    assert edges.alias_tables(np.zeros((1, 4)), 1e-4, 1)[2][0] == pytest.approx(np.inf)
