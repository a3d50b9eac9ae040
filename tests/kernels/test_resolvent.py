"""The sparse inverse and the probes' potentials, against NumPy on random graphs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dkmc_hpc.kernels import probes
from dkmc_hpc.kernels.resolvent import Resolvent
from dkmc_hpc.theories.green.ordered_cell import least_degree_first


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 130), st.floats(0, 12), st.integers(0, 999))
def test_the_resolvent_is_the_inverse(sites, neighbours, seed):
    """Some sites have no bond, and some pairs have two."""
    chance = np.random.default_rng(seed)
    bonds = chance.integers(sites, size=(int(sites * neighbours / 2), 2), dtype=np.int32)
    bonds = bonds[bonds[:, 0] != bonds[:, 1]]
    plan = least_degree_first(sites, bonds.tobytes())
    bonds = np.sort(np.argsort(plan.order)[bonds], axis=1).astype(np.int32)
    couplings, matrix = chance.normal(0, 40, len(bonds)), np.zeros((sites, sites))
    np.add.at(matrix, tuple(bonds.T), couplings)
    a = chance.normal(0, 100, (2, sites)) + 1j * chance.exponential(20, (2, sites))
    resolvent = Resolvent(sites, plan.starts, plan.later, bonds, couplings)
    for own, diagonal in zip(a, resolvent.diagonals(a), strict=True):
        inverse = np.linalg.inv(np.diag(own) - matrix - matrix.T)
        np.testing.assert_allclose(resolvent.whole(own), inverse, atol=1e-11)
        np.testing.assert_allclose(diagonal, inverse.diagonal(), atol=1e-11)


def test_resistances_in_series_add_whatever_their_contrast():
    links = 10.0 ** np.random.default_rng(0).uniform(-40, 40, 30)
    order = np.random.default_rng(1).permutation(31)
    conductances, currents = np.zeros((31, 31)), np.zeros((31, 1))
    conductances[tuple(np.sort([order[:-1], order[1:]], axis=0))] = links
    currents[order[[0, -1]], 0] = 1, -1
    probes.potentials(conductances, currents)
    assert currents[order[0], 0] - currents[order[-1], 0] == pytest.approx((1 / links).sum())
