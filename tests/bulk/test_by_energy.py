"""The densities of states, of carriers and of the current, against closed forms and brute force."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm
from support import REFERENCE, given_sample, simulate

import dkmc_hpc
from dkmc_hpc.bulk.sums import EnergyAxis
from dkmc_hpc.units import BOLTZMANN

KT, CENTRE = BOLTZMANN * 300, -100
SHEET = {"dimension": 2, "disorder": 90, "electronic_coupling": 2, "method": "kmc"}
SHEET |= {"end_time": "steady", "period": 8, "landscape_iterations": 6}


def moments(result, name):
    """The area, the mean and the rms width."""
    energies, curve = result.energy_axis_meV, result.averages[f"{name}_per_meV"]
    mean = np.average(energies, weights=curve)
    width = np.average((energies - mean) ** 2, weights=curve) ** 0.5
    return curve.sum() * (energies[1] - energies[0]), mean, width


@pytest.mark.parametrize(("sigma", "T"), [(40, 300), (90, 300), (120, 150)])
def test_dilute_carriers_peak_at_the_equilibrium_energy(sigma, T):
    found = simulate(SHEET, disorder=sigma, T=T)
    energies, depth = found.energy_axis_meV, sigma**2 / (BOLTZMANN * T)
    peak = energies[found.occupied_dos_per_meV.argmax()]
    assert abs(peak - (CENTRE - depth)) <= 0.51 * (energies[1] - energies[0])
    for curve, mean in ((found.dos_per_meV, CENTRE), (found.occupied_dos_per_meV, CENTRE - depth)):
        assert curve == pytest.approx(norm.pdf(energies, mean, sigma), abs=0.006 * curve.max())


@pytest.mark.parametrize("density", [1e-6, 1e-3, 0.3, 0.9])
@pytest.mark.parametrize("more", [{}, {"disorder_distribution": "exponential", "disorder": 50}])
def test_at_a_density_they_are_the_fermi_function_times_the_states(density, more):
    found = simulate(SHEET | more, carrier_density=density)
    energies, carriers = found.energy_axis_meV, found.occupied_dos_per_meV
    expected = found.dos_per_meV * expit((found.fermi_level_meV - energies) / KT)
    assert carriers == pytest.approx(expected, abs=0.03 * carriers.max())
    assert moments(found, "occupied_dos")[0] == pytest.approx(density, rel=1e-3)


def test_a_rare_kind_of_trap_holds_its_boltzmann_share():
    types = {"host": {}, "trap": {"energy": -350, "fraction": 1e-6}}
    found = simulate(SHEET, disorder=20, site_types=types)
    carriers, odds = found.occupied_dos_per_meV, 1e-6 * np.exp(350 / KT)
    trapped = carriers[found.energy_axis_meV < CENTRE - 200].sum() / carriers.sum()
    assert trapped == pytest.approx(odds / (1 + odds), rel=0.01)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"dimension": 1, "disorder": 50},
        {"field": 4e7},
        {"field": 4e7, "carrier_density": 1e-3},
        {"disorder_correlation": "dipolar", "dimension": 3, "disorder": 70, "period": 6},
        {"method": "dkmc", "electronic_coupling": 25},
        {"method": "dkmc", "electronic_coupling": 25, "carrier_density": 1e-3},
        {"method": "dkmc", "electronic_coupling": 10, "dimension": 1, "disorder": 50},
        {"method": "green", "electronic_coupling": 15, "period": 6, "landscape_iterations": 4},
        {"method": "ptre", "electronic_coupling": 15, "period": 5},
        given_sample((8, 8), 90) | {"disorder": None, "period": None, "carrier_density": 0.05},
    ],
    ids=str,
)
def test_the_curves_hold_all_and_have_the_means_that_the_result_gives(more):
    found = simulate(SHEET | more)
    area, mean, _ = moments(found, "occupied_dos")
    assert area == pytest.approx(more.get("carrier_density", 1), rel=3e-3)
    assert mean == pytest.approx(found.energy_meV, abs=3)
    assert moments(found, "dos")[0] == pytest.approx(1, rel=3e-3)
    assert ("current_per_meV" in found.averages) == ("transport_energy_meV" in found.averages)
    if "current_per_meV" in found.averages:
        area, mean, _ = moments(found, "current")
        assert area == pytest.approx(1, rel=3e-3)
        assert mean == pytest.approx(found.transport_energy_meV, abs=3)


@pytest.mark.slow
def test_coupling_widens_the_states_by_the_second_moment_of_the_hamiltonian():
    keys = {
        "method": "dkmc",
        "disorder": 50,
        "electronic_coupling": 80,
        "landscape_iterations": 300,
    }
    found = simulate(SHEET | keys)
    axis = found.cutoffs["energy_axis"]
    variance = 50**2 + 4 * (80 * found.kappa) ** 2 + axis["broadening"] ** 2 + axis["step"] ** 2 / 6
    assert moments(found, "dos")[2] == pytest.approx(variance**0.5, rel=0.01)


def test_dipolar_states_have_the_waves_that_the_supercell_lacks():
    found = simulate(SHEET, disorder_correlation="dipolar", dimension=3, disorder=70, period=5)
    assert found.cutoffs["long_waves"]["withheld"] > 0.1
    assert moments(found, "dos")[2] == pytest.approx(70, rel=0.01)


def test_a_given_sample_has_its_own_sites():
    keys = given_sample((8, 8), 90)
    found = simulate(SHEET | keys, disorder=None, period=None)
    energies, axis = found.energy_axis_meV, found.cutoffs["energy_axis"]
    sites = keys["site_energies"].reshape(-1, 1) + CENTRE
    width = np.hypot(axis["broadening"], axis["step"] / 6**0.5)
    expected = norm.pdf(energies, sites, width).mean(axis=0)
    assert found.dos_per_meV == pytest.approx(expected, abs=0.01 * expected.max())
    assert not found.dos_error_per_meV.any()


def test_the_axis_reaches_a_trap_that_only_a_later_snapshot_has():
    places, energies = (
        np.indices((5, 5)).reshape(2, -1).T,
        np.random.default_rng(0).normal(0, 20, 25),
    )
    films = [
        dkmc_hpc.Morphology(places, energies - depth * (np.arange(25) == 7), cell_nm=[5, 5])
        for depth in (0, 400)
    ]
    keys = {"disorder": None, "period": None, "morphology": films, "coupling_cutoff": 1.1e-9}
    found = simulate(SHEET | keys)
    assert moments(found, "occupied_dos")[:2] == pytest.approx((1, found.energy_meV), rel=3e-3)


@given(st.lists(st.tuples(st.floats(-200, 200), st.floats(0.01, 5)), min_size=1, max_size=20))
def test_the_axis_keeps_the_area_and_the_mean_and_counts_what_lies_beyond(levels):
    axis, census = EnergyAxis(-300, 7, 90, 12), np.array(levels).T
    *curve, total = axis.broadened(axis.sums(np.hstack((census, [[-900, 900], [1, 2]]))))[0]
    assert (sum(curve) * axis.step, total) == pytest.approx(census[1].sum() + np.array([0, 3]))
    assert np.dot(curve, axis.energies) * axis.step == pytest.approx(np.vdot(*census), abs=1e-6)


@pytest.mark.slow
def test_the_errors_are_those_of_the_scatter_between_seeds():
    runs = [simulate(SHEET, seed=seed, landscape_iterations=12) for seed in range(12)]
    curves, errors = (
        np.array([run.averages[name] for run in runs])
        for name in ("current_per_meV", "current_error_per_meV")
    )
    near = curves.mean(axis=0) > 0.3 * curves.mean(axis=0).max()
    ratio = np.sqrt(curves.var(axis=0, ddof=1)[near].sum() / (errors**2).mean(axis=0)[near].sum())
    assert 0.7 < ratio < 1.4


@pytest.mark.parametrize("name", ["format_2", "format_3", "format_3_auto", "format_4"])
def test_earlier_files_have_no_curves_and_are_still_drawn(name, folder):
    shutil.copy(REFERENCE / f"{name}.h5", "old.h5")
    results = dkmc_hpc.load_sweep("old.h5")
    assert not any("dos_per_meV" in result.averages for result in results)
    for subject in (results, *results):
        assert dkmc_hpc.plot(subject).axes[0].has_data()


@pytest.mark.parametrize("is_old_first", [False, True])
def test_landscapes_without_curves_merge_and_weigh_nothing_in_them(is_old_first, monkeypatch):
    new = simulate(SHEET, first_landscape=6 * is_old_first)
    monkeypatch.setattr("dkmc_hpc.processes.transport.process.with_energy_axis", lambda p, *_: p)
    old = simulate(SHEET, first_landscape=6 * (not is_old_first))
    for parts in ([new, old], [old, new]):
        merged = dkmc_hpc.merge(parts)
        assert merged.landscape_count == 12
        if parts[0] is new:
            assert merged.dos_per_meV == pytest.approx(new.dos_per_meV)
        else:
            assert "dos_per_meV" not in merged.averages
