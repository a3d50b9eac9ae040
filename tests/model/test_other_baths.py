"""Baths as people have them: Ohmic and Drude ones, bare modes, and Marcus's lambda."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import CHAIN, simulate, warned

import dkmc_hpc
from dkmc_hpc import InputError, Material
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.model import site_rates
from dkmc_hpc.units import HBAR

FEW = {"landscape_iterations": 3, "trajectory_iterations": 10}


def golden_rule(density, kT, released):
    """For J = 1 meV, by quadrature over the energy and then over the time."""
    roots = np.arange(0.005, 60, 0.01)
    energies, weights = roots**2, density(roots**2) / roots**4 * 2 * roots * 0.01
    times = np.arange(0, 250, 0.1)
    phases = np.outer(times, energies) / HBAR
    decay = -2 * np.sin(phases / 2) ** 2 @ (weights / np.tanh(energies / (2 * kT)))
    correlation = np.exp(2 * (decay - 1j * np.sin(phases) @ weights))
    waves = np.exp(1j * np.outer(released, times) / HBAR)
    return 2 / HBAR**2 * np.trapezoid(waves * correlation, times).real


def ohmic(energy):
    return 100 * energy / 62 * np.exp(-energy / 62)


def drude(energy):
    return 200 / np.pi * energy * 20 / (energy**2 + 400)


def sub_ohmic(energy):
    return 50 * np.sqrt(energy / 62) * np.exp(-energy / 62)


TABLE = np.arange(0, 1500, 2.0)


@pytest.mark.parametrize(
    ("keys", "density"),
    [
        ({"bath_shape": "ohmic"}, ohmic),
        ({"bath_shape": "drude", "bath_cutoff_energy": 20}, drude),
        ({"spectral_density": np.column_stack((TABLE, ohmic(TABLE)))}, ohmic),
        ({"spectral_density": sub_ohmic}, sub_ohmic),
    ],
    ids=["ohmic", "drude", "table", "sub-ohmic"],
)
@pytest.mark.slow
def test_where_kappa_vanishes_the_rate_is_the_golden_rules(keys, density):
    frame, released = medium_of(Material(**CHAIN, **keys)).frame, np.array([-60, 0, 30, 200, 400.0])
    assert frame.kappa == 0
    expected = golden_rule(density, frame.kT, released)
    np.testing.assert_allclose(site_rates.polaron(frame, 1.0, released), expected, rtol=2e-3)
    strength = quad(lambda energy: density(energy) / energy, 0, np.inf)[0]
    assert frame.reorganisation == pytest.approx(strength, rel=2e-3)


def test_a_drude_bath_approaches_marcus_as_it_gets_hot():
    material, released = (
        CHAIN | {"bath_shape": "drude", "bath_cutoff_energy": 2},
        np.arange(4) * 100,
    )
    gaps = []
    for T in (30, 300, 3000):
        frame = medium_of(Material(**material, T=T)).frame
        ratio = site_rates.polaron(frame, 1.0, released) / site_rates.marcus(frame, 1.0, released)
        gaps.append(np.abs(np.log(ratio)).max())
    assert gaps[0] > 5 * gaps[1] > 25 * gaps[2]
    assert gaps[2] < 0.01


@pytest.mark.parametrize("method", ["dkmc", "sptre", "ptre"])
def test_such_a_bath_is_run_as_hops_between_sites_and_says_so(method):
    keys = CHAIN | FEW | {"bath_shape": "drude"}
    found, hops = simulate(keys, method=method, hopping_rate="marcus"), simulate(keys, method="kmc")
    np.testing.assert_array_equal(found.msd_nm2, hops.msd_nm2)
    assert warned(found, "is run as hops between sites at the golden-rule rate")
    assert not warned(hops, "is run as")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_other_points_of_a_sweep_keep_their_method():
    material, sweep = (
        Material(**CHAIN, bath_shape="drude"),
        {"bath_shape": ["ohmic", "super-Ohmic"]},
    )
    results = dkmc_hpc.run_sweep(material, dkmc_hpc.Settings(**FEW), sweep)
    assert [result.input["method"] for result in results] == ["kmc", "dkmc"]


def test_marcuss_reorganisation_energy_is_that_of_both_sites():
    keys = CHAIN | FEW | {"method": "kmc"}
    found = simulate(keys, marcus_reorganisation_energy="0.3 eV")
    np.testing.assert_array_equal(
        found.msd_nm2, simulate(keys, bath_reorganisation_energy=150).msd_nm2
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sweeping_it_replaces_the_default():
    settings, sweep = dkmc_hpc.Settings(**FEW), {"marcus_reorganisation_energy": [300]}
    (found,) = dkmc_hpc.run_sweep(Material(**CHAIN), settings, sweep)
    assert found.cutoffs["material"]["reorganisation_meV"] == [pytest.approx(150)]


def test_modes_without_widths_keep_their_lambda_and_nearly_their_kappa():
    modes = np.array([[40, 10], [90, 0], [150, 30], [190, 20.0]])
    frame = medium_of(Material(**CHAIN, bath_modes=modes)).frame
    holstein = modes[:, 1] / modes[:, 0] / np.tanh(modes[:, 0] / (2 * frame.kT))
    assert frame.reorganisation == pytest.approx(60, rel=1e-5)
    assert frame.phi0 == pytest.approx(holstein.sum(), rel=0.015)
    assert warned(simulate(CHAIN | FEW, bath_modes=modes), "modes without a width get 10%")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"spectral_density": lambda energy: np.exp(-energy / 50)}, "lambda, diverges"),
        ({"marcus_reorganisation_energy": 9, "bath_reorganisation_energy": 9}, "beside marcus"),
        ({"bath_modes": [[100, 5], [-20, 1]]}, "row 2: -20 meV is outside"),
        ({"bath_modes": [[100, 5]], "bath_shape": "drude"}, "bath_shape: .*adds a continuum"),
    ],
)
def test_a_bath_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Material(**CHAIN, **keys)
