import numpy as np
from scipy.sparse import diags_array, eye_array

from dkmc_hpc.solvers import factors


def test_a_search_that_stalls_gives_no_answer(monkeypatch):
    size = 20_000
    hops = diags_array([1.0, 1.001], offsets=[1, -1], shape=(size, size)).tocsr()
    diagonal = hops.sum(axis=1) + 1e-9
    exact = factors.both_ways(hops, diagonal)[0](np.ones((1, size)))
    found = factors.one_way(hops, diagonal, 3, np.ones(size))(np.ones((1, size)))
    np.testing.assert_allclose(found, exact, rtol=1e-3, atol=1e-4 * exact.max())
    monkeypatch.setattr(factors, "_multigrid", lambda matrix: eye_array(size).tocsr())
    assert np.isnan(factors.one_way(hops, diagonal, 3, np.ones(size))(np.ones((1, size)))).all()
