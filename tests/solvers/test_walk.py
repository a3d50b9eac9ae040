"""What the walk keeps in memory, and what it records."""

import numpy as np
import pytest
from support import PLANE, simulate


@pytest.mark.parametrize("boundary", [{}, {"boundary": "periodic", "N": 24, "start": "anywhere"}])
@pytest.mark.slow
def test_evicting_tiles_changes_nothing(boundary):
    keys = PLANE | boundary | {"landscape_iterations": 2, "trajectory_iterations": 30}
    roomy, tight = simulate(keys), simulate(keys, memory_budget=1e-4)
    assert tight.provenance["tiles_built"] > roomy.provenance["tiles_built"]
    for name, rows in roomy.landscapes.items():
        np.testing.assert_array_equal(tight.landscapes[name], rows)


def test_saved_trajectories_give_the_sampled_msd():
    result = simulate(
        PLANE,
        boundary="periodic",
        N=12,
        landscape_iterations=1,
        trajectory_iterations=40,
        saved_trajectories=40,
    )
    hops, squares = result.trajectories, []
    for number in range(40):
        mine = hops["trajectory"] == number
        visited = np.searchsorted(hops["arrival_s"][mine], result.times_s, side="right") - 1
        path = hops["position_nm"][mine]
        squares.append(((path[visited] - path[0]) ** 2).sum(axis=1))
        assert np.linalg.norm(np.diff(path, axis=0), axis=1).max(initial=0) < 11
    assert np.abs(hops["position_nm"]).max() > 6.5, "no carrier crossed the period"
    np.testing.assert_allclose(np.mean(squares, axis=0), result.msd_nm2, atol=1e-5)
    assert len(hops["trajectory"]) == result.total_hops + 40
