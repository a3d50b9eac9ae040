"""sPTRE, localised KMC and the paper's cutoffs."""

import numpy as np
import pytest
import twins
from scipy import constants
from support import CHAIN, assert_agree, mobility, simulate, small_lattices, warned

from dkmc_hpc.model.bath import thermal_bath
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.solvers.paper_cutoffs import grow_radii


@pytest.mark.parametrize("case", small_lattices(), ids=lambda case: str(case["shape"]))
def test_sptre_meets_the_reference_curves(case):
    result = simulate(
        method="sptre",
        electronic_coupling=case["electronic_coupling_meV"],
        site_energies=np.reshape(case["site_energies_meV"], case["shape"]),
    )
    for name in ("msd_nm2", "energy_meV", "ipr"):
        np.testing.assert_allclose(result.averages[name][case["times_ps"]], case[name], rtol=1e-4)
    assert result.mobility_error_cm2_Vs == 0


@pytest.mark.parametrize(("temperature", "end_time"), [(300, 1e-3), (40, 1e-3)])
def test_sptre_reaches_equilibrium_with_stiff_rates(temperature, end_time):
    energies = np.linspace(-250, 350, 12) + np.random.default_rng(0).normal(0, 10, 12)
    bath = thermal_bath(SuperOhmic(100.0, 62.0), temperature)
    levels, _ = twins.eigenstates(energies, twins.lattice((12,), 75)[1], bath)
    weights = np.exp(-(levels - levels[0]) / bath.kT)
    result = simulate(
        method="sptre",
        site_energies=energies,
        electronic_coupling=75,
        T=temperature,
        end_time=end_time,
    )
    assert result.energy_meV[-1] == pytest.approx(levels @ weights / weights.sum(), rel=1e-9)


def test_sptre_can_add_each_states_spread():
    energies = np.random.default_rng(3).normal(0, 150, (5, 4))
    positions, J = twins.lattice((5, 4), 45)
    density = twins.eigenstates(energies, J)[1].T ** 2
    start = np.argmin(((density @ positions) ** 2).sum(axis=1))
    spread = density[start] @ ((positions - density[start] @ positions) ** 2).sum(axis=1)
    result = simulate(
        method="sptre", site_energies=energies, electronic_coupling=45, position="spread"
    )
    assert result.msd_nm2[0] == pytest.approx(spread)


def test_sptre_from_anywhere_averages_the_starts():
    energies = np.random.default_rng(4).normal(0, 150, 9)
    positions, J = twins.lattice((9,), 45)
    each = [twins.master_equation(energies, J, positions, 1e3, 100, site)[0] for site in positions]
    result = simulate(
        method="sptre", site_energies=energies, electronic_coupling=45, start="anywhere"
    )
    np.testing.assert_allclose(result.msd_nm2, np.mean(each, axis=0), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_dkmc_meets_polaron_kmc_as_the_coupling_vanishes(dimension):
    """On the same landscapes, so that their paired difference is sharp."""
    keys = {
        "dimension": dimension,
        "disorder": 150,
        "electronic_coupling": 0.05,
        "end_time": 1e-5,
        "landscape_iterations": (count := 30 if dimension < 3 else 12),
        "trajectory_iterations": 2000,
    }
    full, localised = (
        simulate(keys, method=m).landscapes["msd_nm2"][:, -1] for m in ("dkmc", "kmc")
    )
    error = (full - localised).std(ddof=1) / np.sqrt(count)
    assert error < 0.015 * localised.mean()
    assert_agree((full.mean(), error), (localised.mean(), 0))


def ordered_rate_per_s(rate, coupling):
    hbar, kT = constants.hbar / constants.e * 1e3, constants.k * 300 / constants.e * 1e3
    return {
        "polaron": 2 * 0.336434806**2 * coupling**2 * 31.07145e-15 / hbar**2,
        "marcus": coupling**2 / hbar * np.sqrt(np.pi / (200 * kT)) * np.exp(-50 / kT),
        "miller_abrahams": 1e12,
    }[rate]


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("rate", ["polaron", "marcus", "miller_abrahams"])
def test_ordered_kmc_gives_the_analytic_diffusion_constant(rate, dimension):
    result = simulate(
        method="kmc",
        hopping_rate=rate,
        dimension=dimension,
        disorder=0,
        electronic_coupling=5,
        attempt_frequency=1e12,
        end_time=2e-11,
        landscape_iterations=30,
        trajectory_iterations=2000,
    )
    expected = ordered_rate_per_s(rate, 5) * 1e-14
    assert result.diffusion_error_cm2_s < 0.02 * expected
    assert_agree((result.diffusion_cm2_s, result.diffusion_error_cm2_s), (expected, 0))


def test_a_hopping_radius_gives_the_result_of_dkmc_jl():
    result = simulate(CHAIN, electronic_coupling=75, hopping_radius=3.1, target_error=0.018)
    assert_agree(mobility(result), (0.0191, 0.0016), sigmas=2)
    assert_agree((result.msd_nm2[-1], result.msd_error_nm2[-1]), (26.6, 1.0), sigmas=2)


def test_the_papers_cutoffs_rise_toward_the_master_equation():
    keys = CHAIN | {"electronic_coupling": 75, "landscape_iterations": 100}
    cut = [simulate(keys, cutoffs="paper", accuracy=a).msd_nm2[-1] for a in (0.8, 0.99, 0.9999)]
    exact = simulate(keys, method="sptre", N=101).msd_nm2[-1]
    assert cut[0] < cut[1] < cut[2] < exact * 1.02
    assert cut[2] > 0.85 * exact


def test_the_papers_calibration_does_not_settle_on_a_zero_rate():
    def total(hop, overlap):
        return min(max(overlap - 1, 0), 1) if hop >= 3 else np.nan

    assert grow_radii(total, 0.99, 1) == (3, 2)


@pytest.mark.parametrize(("shape", "start"), [((15,), "centre"), ((7, 7), "anywhere")])
def test_sptre_counts_the_carriers_that_ever_reached_a_wall(shape, start):
    keys = {"site_energies": np.random.default_rng(1).normal(0, 100, shape), "start": start}
    keys |= {"electronic_coupling": 45, "end_time": 1e-11 if start == "centre" else 3e-13}
    walked = simulate(keys, landscape_iterations=10, hamiltonian_radius=20)
    assert 0.1 < walked.wall_fraction < 0.9
    exact = simulate(keys, method="sptre").wall_fraction
    assert_agree((walked.wall_fraction, walked.wall_fraction_error), (exact, 0))


@pytest.mark.parametrize(("sites", "too_few"), [(41, True), (45, True), (101, False)])
def test_walls_that_few_carriers_reach_are_warned_of_if_they_matter(sites, too_few):
    keys = CHAIN | {"electronic_coupling": 75, "method": "sptre", "number_of_sampling_times": 10}
    assert warned(simulate(keys, N=sites, landscape_iterations=200), "reached a wall") == too_few
