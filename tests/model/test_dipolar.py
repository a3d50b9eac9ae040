"""Dipolar disorder as it is drawn, against sums over the dipoles themselves."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dkmc_hpc import InputError, Material, Morphology
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.model.geometry import box
from dkmc_hpc.model.sites import Landscape

POLAR = {"disorder": 80, "disorder_correlation": "dipolar", "electronic_coupling": 3}


@cache
def summed(lag, spacings=(1, 1, 1), reach=60):
    """The covariance of sum_m u_m . r / r^3 at two sites. Far dipoles are a continuum."""
    sites = box(np.full(3, -reach), np.full(3, reach)) * spacings
    sites = sites[np.linalg.norm(sites, axis=1) <= (radius := reach * min(spacings))]
    first, second = (
        each / np.linalg.norm(each, axis=1, keepdims=True).clip(0.1) ** 3
        for each in (sites, sites - np.multiply(lag, spacings))
    )
    return np.vdot(first, second) + 4 * np.pi / (radius * np.prod(spacings))


def expected(lag, spacings=(1, 1, 1)):
    return summed((*lag, 0, 0)[:3], spacings) / summed((0, 0, 0), spacings)


@pytest.mark.slow
def test_the_drawn_covariance_is_that_of_the_dipoles_out_to_eight_spacings():
    medium = medium_of(Material(dimension=3, **POLAR), (20, 20, 20), True)
    region = medium.geometry.period()
    fields = np.array([medium.energies.at(Landscape(1, k), region) for k in range(4000)]) / 80
    fields = fields.reshape(-1, 20, 20, 20)
    for lag in (0, 0, 0), (1, 0, 0), (0, 1, 1), (0, 0, 2), (3, 2, 1), (0, 5, 0), (8, 0, 0):
        found = np.mean(fields * np.roll(fields, lag, (1, 2, 3)))
        assert found == pytest.approx(expected(lag), rel=0.05)


@pytest.mark.parametrize(
    ("shape", "spacings"),
    [
        ((64,), (1, 1, 1)),
        ((18, 18), (1, 1, 1)),
        ((60, 18, 18), (1, 1, 1)),
        ((24,) * 3, (1, 1, 1.5)),
    ],
)
def test_so_is_the_covariance_by_which_traps_are_planted(shape, spacings):
    lengths = [1e-9 * each for each in spacings[: len(shape)]]
    medium = medium_of(Material(dimension=len(shape), site_spacing=lengths, **POLAR), shape, True)
    found = medium.energies.covariances(medium.geometry.period(), [0]).reshape(shape)
    for lag in [steps * axis for steps in (0, 1, 3, 8) for axis in np.eye(len(shape), dtype=int)]:
        assert found[tuple(lag)] == pytest.approx(expected(tuple(lag), spacings), rel=0.03)


@settings(max_examples=8)
@given(st.sampled_from([(None,), (None, None), (9, 7), (None,) * 3]), st.integers(-3, 0))
def test_every_window_of_an_open_lattice_sees_the_same_energies(shape, corner):
    medium, d = medium_of(Material(dimension=len(shape), **POLAR), shape), len(shape)
    small, large = (
        medium.geometry.region(box(np.full(d, low), np.full(d, 3))) for low in (corner, -3)
    )
    few, many = (medium.energies.at(Landscape(2, 0), each) for each in (small, large))
    np.testing.assert_array_equal(few, many[np.isin(large.ids, small.ids)])
    assert many.std() > 10


def film(positions, cell):
    keys = {"morphology": Morphology(positions, None, cell), "coupling_cutoff": 1.3e-9}
    medium = medium_of(Material(**POLAR, **keys), None, cell is not None)
    return medium.energies, medium.geometry.period()


@pytest.mark.slow
def test_a_film_of_lattice_sites_has_the_lattices_covariance():
    energies, region = film(np.indices((24,) * 3).reshape(3, -1).T * 1.0, [24] * 3)
    found = energies.covariances(region, [0]).reshape((24,) * 3)
    for lag in (0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 0, 2), (3, 2, 1), (0, 5, 0):
        assert found[lag] == pytest.approx(expected(lag), rel=0.05)


def test_an_amorphous_film_has_the_correlations_of_its_own_dipoles():
    positions = np.indices((7,) * 3).reshape(3, -1).T + np.random.default_rng(0).uniform(
        0, 0.5, (343, 3)
    )
    energies, region = film(positions, None)
    offsets = positions[:, None] - positions
    kernel = (offsets / np.linalg.norm(offsets, axis=2, keepdims=True).clip(0.01) ** 3).reshape(
        343, -1
    )
    kernel /= np.linalg.norm(kernel, axis=1, keepdims=True)
    found = energies.covariances(region, [171])
    np.testing.assert_allclose(found, kernel @ kernel[171], atol=0.03)
    assert found[171] == pytest.approx(1)
    drawn = np.array([energies.scores(Landscape(1, k), region) for k in range(400)])
    np.testing.assert_allclose(drawn[:, 171] @ drawn / 400, found, atol=0.2)
    assert drawn.var() == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"dimension": 3, "correlation_length": 2e-9}, "correlation_length"),
        ({"dimension": 3, "disorder_distribution": "exponential"}, "disorder_distribution"),
        ({"dimension": 3, "site_types": {"a": {"fraction": 0.5}, "b": {}}}, "site_types"),
        ({"site_energies": np.arange(5.0)}, "with given site energies"),
        ({"morphology": np.arange(5.0), "coupling_cutoff": 1.1e-9}, "three dimensions"),
    ],
)
def test_refusals_name_their_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Material(**POLAR | keys)
