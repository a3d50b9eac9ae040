"""Structured baths, disorder of other kinds, and dipoles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, integrate, stats
from support import CHAIN, reference_rows

from dkmc_hpc import ExcitonMaterial, Material
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.model.couplings import dipole_directions
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.units import HBAR

LANDSCAPE = Landscape(1, 0)


def default_density(energy):
    return 50 * (energy / 62) ** 3 * np.exp(-energy / 62)


def tabulated(energies):
    return np.column_stack((energies, default_density(energies)))


@pytest.mark.parametrize(
    "density",
    [default_density, tabulated(np.arange(0.0, 2000, 5)), tabulated(np.geomspace(0.1, 2500, 300))],
    ids=["function", "even table", "logarithmic table"],
)
def test_the_default_bath_given_another_way_meets_the_reference(density):
    frame = medium_of(Material(**CHAIN, spectral_density=density)).frame
    for row in reference_rows("bath.csv")[:8]:
        *_, kappa, released, K2, K1, Km1, Km2 = map(float, row.values())
        spectra = frame.table.at(np.array(released)) * HBAR**2 / (2 * frame.kappa**2)
        assert frame.kappa == pytest.approx(kappa, rel=1e-4)
        np.testing.assert_allclose(spectra, [K2, K1, Km1, Km2], rtol=1e-3)


@pytest.mark.parametrize("power", [2.5, 4])
def test_kappa_of_other_power_laws_meets_quadrature(power):
    def density(energy):
        return 20 * (energy / 40) ** power * np.exp(-energy / 40)

    frame = medium_of(Material(**CHAIN, spectral_density=density)).frame
    phi0, _ = integrate.quad(
        lambda u: 2 * density(u * u) / u**3 / np.tanh(u * u / (2 * frame.kT)), 0, 50
    )
    assert frame.phi0 == pytest.approx(phi0, rel=1e-5)


@given(st.floats(20, 200), st.floats(1, 100), st.floats(2, 60))
@pytest.mark.slow
def test_modes_add_their_reorganisation_energy_to_the_continuum(energy, reorganisation, width):
    modes = [(energy, reorganisation, width)]
    frame = medium_of(Material(**CHAIN, bath_modes=modes, bath_reorganisation_energy=30)).frame
    assert frame.reorganisation == pytest.approx(30 + reorganisation, rel=1e-6)


def test_a_narrow_mode_gives_the_holstein_kappa():
    frame = medium_of(Material(**CHAIN, bath_modes=[("150 meV", 75, 0.5)])).frame
    assert frame.phi0 == pytest.approx(0.5 / np.tanh(75 / frame.kT), rel=1e-4)


def landscape(**keys):
    medium = medium_of(Material(**CHAIN | keys))
    return medium.hamiltonian(LANDSCAPE, medium.geometry.whole())


def test_exponential_disorder_has_its_distribution():
    depths = -100 - landscape(N=20_000, disorder=60, disorder_distribution="exponential").diagonal
    assert stats.kstest(depths, "expon", (0, 60)).pvalue > 0.01


@pytest.mark.parametrize("length", [0.7, 1.5, 4])
def test_correlated_disorder_has_its_width_and_length(length):
    keys = {"dimension": 2, "N": 500, "site_spacing": (1e-9, 2e-9)}
    field = landscape(**keys, correlation_length=length * 1e-9).diagonal.reshape(500, 500) + 100
    noise = 4 * max(length, 1) * np.sqrt(2) / 500
    for lag in range(6):
        for axis, spacing in enumerate((1, 2)):
            covariance = (field * np.roll(field, lag, axis)).mean() / 150**2
            assert covariance == pytest.approx(np.exp(-((lag * spacing / length) ** 2)), abs=noise)


def test_disordered_couplings_have_their_mean_and_width():
    couplings = landscape(dimension=2, N=100, coupling_disorder=10).couplings
    assert stats.kstest(couplings, "norm", (45, 10)).pvalue > 0.01


def test_overlapping_regions_agree_on_correlated_energies_and_random_bonds():
    medium = medium_of(Material(**CHAIN, correlation_length=3e-9, coupling_disorder=10))
    small, large = (
        medium.hamiltonian(LANDSCAPE, medium.geometry.cube(n, None, n)) for n in (5, 21)
    )
    np.testing.assert_array_equal(small.diagonal, large.diagonal[8:13])
    np.testing.assert_array_equal(small.couplings, large.couplings[8:12])


def test_dipole_couplings_follow_the_formula_in_si_units():
    material = ExcitonMaterial(
        dimension=2,
        N=4,
        exciton_disorder=30,
        transition_dipole_moment=10,
        epsilon_r=3.5,
        dipole_range=3,
        site_spacing=(1e-9, 0.8e-9),
    )
    medium = medium_of(material)
    region = medium.geometry.whole()
    u = dipole_directions(LANDSCAPE, region.ids)
    steps = np.linalg.norm(region.positions[:, None] - region.positions, axis=2)
    assert len(region.bonds) == ((steps > 0) & (steps <= 3)).sum() // 2
    for (m, n), coupling in zip(region.bonds, medium.couplings.on(LANDSCAPE, region), strict=True):
        r = np.append((region.positions[n] - region.positions[m]) * (1e-9, 0.8e-9), 0)
        angles = u[m] @ u[n] - 3 * (u[m] @ r) * (u[n] @ r) / (r @ r)
        joules = (
            3.33564095e-29**2 * angles / (4 * np.pi * constants.epsilon_0 * 3.5 * (r @ r) ** 1.5)
        )
        assert coupling == pytest.approx(joules / constants.e * 1e3, rel=1e-7)


def test_dipoles_are_uniform_on_the_sphere():
    for component in dipole_directions(LANDSCAPE, np.arange(20_000)).T:
        assert stats.kstest(component, "uniform", (-1, 2)).pvalue > 0.01


def test_a_small_supercell_keeps_the_couplings_of_the_bonds_that_fit():
    keys = {"coupling_cutoff": 3.1e-9, "coupling_decay_length": 1e-9, "electronic_coupling": 10}
    small = medium_of(Material(dimension=2, disorder=50, **keys)).on_supercell([5, 5])
    region = small.geometry.period()
    expected = 10 * np.exp(1 - np.linalg.norm(region.bond_vectors, axis=1))
    np.testing.assert_allclose(small.couplings.on(Landscape(0, 0), region), expected)
