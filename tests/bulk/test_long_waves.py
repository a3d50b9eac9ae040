"""Mobilities in dipolar disorder, whose longest waves no supercell holds."""

from functools import partial

import numpy as np
import pytest
from support import ROOT, assert_within_errors, mobility, plan_of, simulate, warned

import dkmc_hpc
from dkmc_hpc.model.dipolar import lattice_covariance
from dkmc_hpc.units import BOLTZMANN

GLASS = {"dimension": 3, "disorder": 80, "disorder_correlation": "dipolar"}
GLASS |= {"electronic_coupling": 3, "method": "kmc", "end_time": "steady"}
# By field in V/um: 1e-3 cm^2/Vs with its error, from ten samples of 56^3 by another program.
REFERENCE = {1: (1.08, 0.09), 10: (1.80, 0.09), 40: (5.22, 0.13), 90: (11.39, 0.11)}
KT = BOLTZMANN * 300

assert_near = partial(assert_within_errors, sigmas=2, noise=0.1)


@pytest.mark.parametrize(
    "field", [10, *(pytest.param(f, marks=pytest.mark.slow) for f in (1, 40, 90))]
)
@pytest.mark.slow
def test_kmc_meets_large_samples(field):
    result = simulate(GLASS, field=1e6 * field)
    assert_near(mobility(result), 1e-3 * np.array(REFERENCE[field]), 0.05)
    assert result.converged


@pytest.mark.parametrize("more", [{}, {"carrier_density": 1e-3}, {"dimension": 2}])
@pytest.mark.slow
def test_the_correction_makes_up_for_a_small_supercell(more):
    small = simulate(GLASS | more, period=8, landscape_iterations=100)
    large = simulate(
        GLASS | more, period=24 if "dimension" not in more else 64, landscape_iterations=8
    )
    assert_near(mobility(small), mobility(large), 0.04)
    assert small.long_wave_factor < 0.8 * large.long_wave_factor
    einstein = (each.diffusion_cm2_s / each.mobility_cm2_Vs for each in (small, large))
    assert next(einstein) == pytest.approx(next(einstein), rel=0.005)
    assert small.energy_meV == pytest.approx(large.energy_meV, abs=0.5)


@pytest.mark.slow
def test_a_chain_at_rest_does_not_depend_on_its_ring():
    short, long = (simulate(GLASS, dimension=1, period=side) for side in (16, 2048))
    assert short.mobility_cm2_Vs == pytest.approx(long.mobility_cm2_Vs, rel=0.01)


def test_in_a_field_a_chains_correction_is_that_of_its_exact_drift():
    """Dunlap, Parris and Kenkre's: 1 / mobility goes as sum_y exp(-f y + C(0) - C(y))."""
    side, tilt, lags = 64, 0.02, np.arange(20_000.0)
    waves = plan_of(
        GLASS, dimension=1, disorder=KT / 2, period=side, field=tilt * KT * 1e6
    ).long_waves
    on_ring = np.minimum(lags % side, -lags % side)
    ring, chain = (
        np.exp(-tilt * lags - lattice_covariance([each], (1.0,)) / 4).sum()
        for each in (on_ring, lags)
    )
    assert waves.slowing[0] == pytest.approx(np.log(chain / ring), rel=0.1)


@pytest.mark.slow
def test_a_film_of_lattice_sites_has_the_lattices_mobility():
    sites = dkmc_hpc.Morphology(np.indices((8,) * 3).reshape(3, -1).T * 1.0, None, [8] * 3)
    keys = GLASS | {"landscape_iterations": 60}
    film = simulate(keys, morphology=sites, coupling_cutoff=1.1e-9)
    assert_near(mobility(film), mobility(simulate(keys, period=8)), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("end_time", [1e-9, 3e-8])
def test_in_time_a_chosen_supercell_meets_a_walk_on_a_large_one(end_time):
    keys = GLASS | {"end_time": end_time}
    small = simulate(keys)
    large = simulate(keys, period=48, landscape_iterations=12, trajectory_iterations=2000)
    assert_near(mobility(small), mobility(large), 0.07)


@pytest.mark.slow
def test_a_late_drift_meets_the_steady_one_of_large_samples():
    late = simulate(GLASS, end_time=1e-5, field=1e6)
    drift = late.drift_mobility_cm2_Vs, late.drift_mobility_error_cm2_Vs
    assert_near(drift, 1e-3 * np.array(REFERENCE[1]), 0.05)
    assert late.long_wave_factor < 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"method": "green"},
        {"method": "green", "field": 2e7},
        {"method": "green", "end_time": 1e-9},
        {"method": "dkmc"},
        {"method": "ptre"},
        {"method": "ptre", "polaron_frame": "variational"},
    ],
)
def test_at_a_weak_coupling_every_theory_agrees_with_kmc(keys):
    usual = GLASS | {"electronic_coupling": 1, "disorder": 60, "period": 4}
    usual |= {"landscape_iterations": 6, "sampling_times": "logarithmic"}
    found = simulate(usual | keys)
    hops = simulate(usual | keys | {"method": "kmc", "polaron_frame": None})
    name = "drift_mobility_cm2_Vs" if "field" in keys else "mobility_cm2_Vs"
    assert found.averages[name] == pytest.approx(hops.averages[name], rel=0.15)


def test_a_narrow_film_says_what_it_lacks():
    keys = GLASS | {"end_time": None, "field": 5e6, "film_thickness": 6e-8}
    notes = (plan_of(keys, period=period).notes for period in (5, None))
    assert [any("lacks the longest waves" in note for note in each) for each in notes] == [1, 0]


@pytest.mark.slow
def test_a_stored_run_keeps_its_correction(folder):
    keys = GLASS | {"period": 6, "landscape_iterations": 6}
    simulate(keys, landscape_iterations=3, options={"output": "a.h5"})
    resumed = simulate(keys, options={"output": "a.h5", "resume": True})
    assert mobility(resumed) == mobility(simulate(keys))
    assert not warned(resumed, "No real sample")


@pytest.mark.slow
def test_a_fit_follows_npbs_rise_with_the_field():
    """To four of its 17 rows, from a start that is nearer than the published disorder."""
    rows = np.loadtxt(ROOT / "examples/experiment/npb_against_field.csv", delimiter=",", skiprows=1)
    data = {"field": 100 * rows[::5, 0], "mobility": rows[::5, 1]}
    keys = {"marcus_reorganisation_energy": 205, "site_spacing": 9e-10, "T": 295}
    material = dkmc_hpc.Material(
        dimension=3, disorder=65, electronic_coupling=1, disorder_correlation="dipolar", **keys
    )
    settings = dkmc_hpc.Settings(method="kmc", end_time="steady", seed=1, period=6)
    found = dkmc_hpc.fit(material, settings, data, ["disorder", "electronic_coupling"])
    assert np.abs(found.residuals).max() < 0.1
    assert 45 < found.values["disorder"] < 62
