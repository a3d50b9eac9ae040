import numpy as np
import pytest
from scipy.sparse import diags_array, eye_array
from support import given_sample, simulate

from dkmc_hpc.solvers import factors


def test_a_search_that_stalls_is_never_taken_for_an_answer(monkeypatch):
    size = 20_000
    hops = diags_array([1.0, 1.001], offsets=[1, -1], shape=(size, size)).tocsr()
    diagonal, rows = hops.sum(axis=1) + 1e-9, np.ones((1, size))
    monkeypatch.setattr(factors, "_multigrid", lambda matrix: eye_array(size).tocsr())
    found = factors.one_way(hops, diagonal, 3, np.full(size, 2.0))(rows)
    np.testing.assert_allclose(found * diagonal - found @ hops, rows, rtol=1e-4)
    monkeypatch.setitem(factors.MOST_DIRECT_AT_NEED, 3, size - 1)
    assert np.isnan(factors.one_way(hops, diagonal, 3, np.ones(size))(rows)).all()


@pytest.mark.slow
def test_deep_traps_in_a_strong_field_give_the_drift_of_a_direct_solution(monkeypatch):
    keys = given_sample((24,) * 3, 150) | {"electronic_coupling": 10, "field": 1e8}
    found = simulate(keys, method="kmc", end_time="steady").mobility_cm2_Vs
    monkeypatch.setitem(factors.MOST_DIRECT_UNSYMMETRIC, 3, 10**5)
    direct = simulate(keys, method="kmc", end_time="steady").mobility_cm2_Vs
    assert found == pytest.approx(direct, rel=1e-5)


def smooth_energies(side, length):
    from scipy.ndimage import gaussian_filter

    energies = gaussian_filter(
        np.random.default_rng(0).normal(size=(side,) * 3), length, mode="wrap"
    )
    keys = {"site_energies": 80 * energies / energies.std(), "boundary": "periodic"}
    return keys | {"electronic_coupling": 3, "method": "kmc", "end_time": "steady"}


@pytest.mark.parametrize("field", [1e5, 1e8])
def test_dilute_carriers_need_multigrid_only_to_polish_their_drift(monkeypatch, field):
    """One cycle of it leaves a search from equilibrium stalled, as a hundred did on 56^3 sites."""
    import pyamg.krylov

    keys, gmres = smooth_energies(14, 1.5) | {"field": field}, pyamg.krylov.gmres
    direct = simulate(keys).mobility_cm2_Vs
    monkeypatch.setitem(factors.MOST_DIRECT_UNSYMMETRIC, 3, 10)
    monkeypatch.setitem(factors.MOST_DIRECT_AT_NEED, 3, 10)
    short = {"restart": 2, "maxiter": 1}
    monkeypatch.setattr(pyamg.krylov, "gmres", lambda *given, **keys: gmres(*given, **keys | short))
    assert simulate(keys).mobility_cm2_Vs == pytest.approx(direct, rel=1e-4)


@pytest.mark.slow
def test_a_large_smooth_lattice_has_a_drift_that_meets_its_linear_response():
    keys = smooth_energies(56, 3)
    along = simulate(keys).mobility_tensor_cm2_Vs[0, 0]
    weak, strong = (simulate(keys, field=field).mobility_cm2_Vs for field in (1e3, 1e8))
    assert weak == pytest.approx(along, rel=1e-3)
    assert strong > weak
