import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import reference_rows

from dkmc_hpc.model import site_rates
from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.units import HBAR


@pytest.mark.parametrize("row", reference_rows("bath.csv"))
def test_kappa_and_spectra_meet_the_reference(row):
    reorganisation, cutoff, temperature, kappa, released, *expected = map(float, row.values())
    frame = thermal_frame(SuperOhmic(reorganisation, cutoff), temperature)
    assert frame.kappa == pytest.approx(kappa, rel=1e-6)
    spectra = frame.table.at(np.array(released)) * HBAR**2 / (2 * frame.kappa**2)
    np.testing.assert_allclose(spectra, expected, rtol=1e-4)


@given(st.floats(1, 500), st.floats(10, 200), st.floats(30, 600))
@pytest.mark.slow
def test_phi0_meets_its_closed_form(reorganisation, cutoff, temperature):
    frame = thermal_frame(SuperOhmic(reorganisation, cutoff), temperature)
    x = frame.kT / cutoff
    expected = reorganisation / (2 * cutoff) * (1 + 2 * x**2 * special.polygamma(1, 1 + x))
    assert frame.phi0 == pytest.approx(expected, rel=1e-6)
    assert frame.reorganisation == pytest.approx(reorganisation, rel=1e-6)


def test_a_slow_strong_bath_gives_the_marcus_rate_although_kappa_underflows():
    frame = thermal_frame(SuperOhmic(300.0, 0.5), 300.0)
    released = np.array([400.0, 600.0, 800.0])
    assert frame.kappa == 0
    np.testing.assert_allclose(
        site_rates.polaron(frame, 10.0, released),
        site_rates.marcus(frame, 10.0, released),
        rtol=2e-3,
    )
