"""Each kind of disorder on each kind of sample has one mobility, however it is asked for."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation
from support import assert_agree, mobility, simulate

from dkmc_hpc import Morphology

SIDE = 6
GRID = np.indices((SIDE,) * 3).reshape(3, -1).T * 1.0
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
# The same lattice of images as a cube's.
OBLIQUE = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1]])
STEADY = {"electronic_coupling": 10, "end_time": "steady"}
TRAP = {"energy": -400, "disorder": 0, "fraction": 1e-6}
DRAWN = {
    "gaussian": {"disorder": 60},
    "exponential": {"disorder": 21, "disorder_distribution": "exponential"},
    "correlated": {"disorder": 35, "correlation_length": 1e-9},
    "sharp types": {"disorder": 30, "site_types": {"host": {}, "trap": TRAP}},
}


def given_energies(disorder, seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=(SIDE,) * 3)
    return {
        "gaussian": 60 * noise,
        "exponential": -50 * random.exponential(size=noise.shape),
        "correlated": 250 * gaussian_filter(noise, 0.7, mode="wrap"),
        "sharp types": 60 * noise - 200 * (random.random(noise.shape) < 0.02),
    }[disorder]


def sample_of(kind, energies=(None, None)):
    """Its keys, and the direction of the lattice's first axis."""
    if kind == "lattice":
        given = {"site_energies": energies[0], "boundary": "periodic"}
        return {"dimension": 3, "period": SIDE} if energies[0] is None else given, np.eye(3)[0]
    turn, vectors = (TURN, OBLIQUE) if kind == "tilted cell" else (np.eye(3), np.eye(3))
    films = [Morphology(GRID @ turn, each, SIDE * vectors @ turn) for each in energies]
    keys = {"morphology": films if kind == "snapshots" else films[0], "coupling_cutoff": 1.1e-9}
    return keys, turn[0]


def along(result, axis):
    return axis @ result.mobility_tensor_cm2_Vs @ axis


@cache
def on_the_lattice(disorder):
    keys = STEADY | DRAWN[disorder] | sample_of("lattice")[0]
    return mobility(simulate(keys, method="kmc", target_error=0.005))


@pytest.mark.parametrize("kind", ["lattice", "cell", "tilted cell", "snapshots"])
@pytest.mark.parametrize("disorder", DRAWN)
@pytest.mark.slow
def test_a_weak_field_zero_field_and_a_long_time_agree_with_the_lattice(disorder, kind):
    # With given energies, every snapshot is a sample of its own, and the answers are exact.
    energies = [given_energies(disorder, seed) for seed in (1, 2)]
    alone = [simulate(STEADY | sample_of("lattice", [each])[0]) for each in energies]
    expected = np.mean([along(each, np.eye(3)[0]) for each in alone[: 1 + (kind == "snapshots")]])
    keys, axis = sample_of(kind, energies)
    keys |= STEADY
    assert along(simulate(keys), axis) == pytest.approx(expected, rel=1e-6)
    drift = simulate(keys, field=tuple(10 * axis))
    assert drift.drift_mobility_cm2_Vs == pytest.approx(expected, rel=1e-3)
    late = simulate(keys, end_time=1e-4, number_of_sampling_times=4)
    assert along(late, axis) == pytest.approx(expected, rel=2e-3)

    # Drawn energies stand for one material. Only a lattice can correlate them, or follow its rare
    # traps in time.
    if disorder == "correlated" and kind != "lattice":
        return
    keys, axis = sample_of(kind)
    keys |= STEADY | DRAWN[disorder] | {"method": "kmc", "landscape_iterations": 40}
    assert_agree(mobility(simulate(keys)), on_the_lattice(disorder))
    drift = simulate(keys, field=tuple(1000 * axis), landscape_iterations=60)
    assert_agree(mobility(drift), on_the_lattice(disorder), cap=0.08)
    if kind == "lattice":
        late = simulate(keys, end_time=1e-2, number_of_sampling_times=4, landscape_iterations=100)
        assert_agree(mobility(late), on_the_lattice(disorder), bias=abs(late.period_bias), cap=0.1)
