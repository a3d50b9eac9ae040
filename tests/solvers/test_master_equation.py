"""sPTRE: the master equation of a whole sample."""

import numpy as np
import pytest
import twins
from support import CHAIN, assert_agree, simulate, small_lattices, warned

from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.spectral_density import SuperOhmic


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
    frame = thermal_frame(SuperOhmic(100.0, 62.0), temperature)
    levels, _ = twins.eigenstates(energies, twins.lattice((12,), 75)[1], frame)
    weights = np.exp(-(levels - levels[0]) / frame.kT)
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


@pytest.mark.parametrize(("shape", "start"), [((15,), "centre"), ((7, 7), "anywhere")])
def test_sptre_counts_the_carriers_that_ever_reached_a_wall(shape, start):
    keys = {"site_energies": np.random.default_rng(1).normal(0, 100, shape), "start": start}
    keys |= {"electronic_coupling": 45, "end_time": 1e-11 if start == "centre" else 3e-13}
    walked = simulate(keys, landscape_iterations=10, hamiltonian_radius=20)
    assert 0.1 < walked.wall_fraction < 0.9
    exact = simulate(keys, method="sptre").wall_fraction
    assert_agree((walked.wall_fraction, walked.wall_fraction_error), (exact, 0))


@pytest.mark.parametrize(("sites", "too_few"), [(41, True), (45, True), (101, False)])
@pytest.mark.slow
def test_walls_that_few_carriers_reach_are_warned_of_if_they_matter(sites, too_few):
    keys = CHAIN | {"electronic_coupling": 75, "method": "sptre", "number_of_sampling_times": 10}
    assert warned(simulate(keys, N=sites, landscape_iterations=200), "reached a wall") == too_few
