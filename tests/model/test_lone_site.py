"""A lone site's line shape and self-energy, against the golden rule and plain sums."""

import numpy as np
import pytest

from dkmc_hpc.model import site_rates
from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.spectral_density import BroadenedMode, Drude, Ohmic, SummedDensity, SuperOhmic
from dkmc_hpc.theories.green.lone_site import lone_site
from dkmc_hpc.units import HBAR

BATHS = [
    SuperOhmic(100, 62),
    Ohmic(60, 50),
    Drude(100, 20),
    SummedDensity((BroadenedMode(180, 60, 18), SuperOhmic(30, 20))),
]
STEP = 0.1
X = np.arange(-3500, 3500, STEP)


@pytest.fixture(params=BATHS, ids=lambda bath: type(bath).__name__)
def site(request):
    return lone_site(thermal_frame(request.param, 300), 1.0)


def test_absorption_and_emission_have_unit_area_and_lie_lambda_from_the_level(site):
    shares = site.line_shape(X) * STEP
    assert (shares.sum(), shares @ np.exp(-X / site.frame.kT)) == pytest.approx((1, 1), abs=1e-3)
    assert shares @ X == pytest.approx(site.frame.reorganisation, rel=0.01)


@pytest.mark.parametrize("released", [-150, 40, 300])
def test_the_overlap_of_emission_and_absorption_is_the_golden_rule(site, released):
    overlap = site.line_shape(X) @ site.line_shape(released - X) * STEP
    rate = site_rates.polaron(site.frame, np.ones(1), np.array([released]))[0]
    assert 2 * np.pi / HBAR * overlap == pytest.approx(rate, rel=3e-3)


def test_the_table_is_the_self_energy_even_where_its_width_is_tiny(site):
    chance = np.random.default_rng(1)
    z = np.sinh(chance.uniform(-7.3, 7.3, 60)) + 1j * np.exp(chance.uniform(-1, 6, 60))
    shares = site.line_shape(X) / site.line_shape(X).sum()
    plain = z - 1 / (shares / (z[:, None] - X)).sum(axis=1)
    np.testing.assert_allclose(site.self_energy(z[None])[0], plain, rtol=0.015)
    np.testing.assert_allclose(site.self_energy(z[None])[0].imag, plain.imag, rtol=0.02)
    below = np.array([[-700.0 + 0j, -400.0]])
    green = 1 / (below - site.self_energy(below))
    np.testing.assert_allclose(-green.imag / np.pi, site.line_shape(below.real), rtol=0.01)
