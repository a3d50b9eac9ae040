import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import reference_rows

from dkmc_hpc.model import site_rates
from dkmc_hpc.model.bath import thermal_bath
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.units import HBAR


@pytest.mark.parametrize("row", reference_rows("bath.csv"))
def test_kappa_and_spectra_meet_the_reference(row):
    reorganisation, cutoff, temperature, kappa, released, *expected = map(float, row.values())
    bath = thermal_bath(SuperOhmic(reorganisation, cutoff), temperature)
    assert bath.kappa == pytest.approx(kappa, rel=1e-6)
    spectra = bath.table.at(np.array(released)) * HBAR**2 / (2 * bath.kappa**2)
    np.testing.assert_allclose(spectra, expected, rtol=1e-4)


@given(st.floats(1, 500), st.floats(10, 200), st.floats(30, 600))
def test_phi0_meets_its_closed_form(reorganisation, cutoff, temperature):
    bath = thermal_bath(SuperOhmic(reorganisation, cutoff), temperature)
    x = bath.kT / cutoff
    expected = reorganisation / (2 * cutoff) * (1 + 2 * x**2 * special.polygamma(1, 1 + x))
    assert bath.phi0 == pytest.approx(expected, rel=1e-6)
    assert bath.reorganisation == pytest.approx(reorganisation, rel=1e-6)


def test_a_slow_strong_bath_gives_the_marcus_rate_although_kappa_underflows():
    bath = thermal_bath(SuperOhmic(300.0, 0.5), 300.0)
    released = np.array([400.0, 600.0, 800.0])
    assert bath.kappa == 0
    np.testing.assert_allclose(
        site_rates.polaron(bath, 10.0, released), site_rates.marcus(bath, 10.0, released), rtol=2e-3
    )
