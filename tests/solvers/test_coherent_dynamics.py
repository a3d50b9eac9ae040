"""PTRE in time, on small samples between walls."""

import itertools

import numpy as np
import pytest
import twins
from scipy import linalg
from support import reference_rows, simulate, warned

import dkmc_hpc

PTRE = {"method": "ptre"}
CHAINS = [
    list(rows)
    for (*_, theory), rows in itertools.groupby(
        reference_rows("exact_chains.csv"),
        lambda row: (row["site_energies_meV"], row["J_meV"], row["theory"]),
    )
    if theory == "ptre"
]
ENERGIES = np.array([[40.0, -90, 10], [-30, 60, -120]])


@pytest.mark.parametrize("chain", range(4))
def test_chains_meet_the_reference(chain):
    """They are reversed, so that the second site is the middle one."""
    rows = CHAINS[chain]
    result = simulate(
        PTRE,
        site_energies=np.array(rows[0]["site_energies_meV"].split(), float)[::-1],
        electronic_coupling=float(rows[0]["J_meV"]),
        end_time=2e-13,
        number_of_sampling_times=10,
    )
    found = result.populations[[int(row["time_fs"]) // 20 for row in rows], ::-1]
    expected = [[float(row[f"p{site}"]) for site in range(4)] for row in rows]
    np.testing.assert_allclose(found, expected, atol=0.002)


def test_a_plane_in_a_field_follows_the_four_fold_sum():
    keys = {"end_time": 1e-13, "number_of_sampling_times": 4, "field": 2e7}
    result = simulate(PTRE | keys, site_energies=ENERGIES, electronic_coupling=40)
    positions, J = twins.lattice(ENERGIES.shape, 40)
    tilted = ENERGIES.ravel() - 20 * positions[:, 0]
    step = linalg.expm(25 * twins.redfield_generator(tilted, J))
    rho = np.diag(np.eye(6)[4]).ravel()
    expected = [(np.linalg.matrix_power(step, k) @ rho)[::7].real for k in range(5)]
    np.testing.assert_allclose(result.populations, expected, atol=1e-9)
    np.testing.assert_allclose(result.msd_nm2, expected @ (positions**2).sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(result.drift_nm, expected @ positions[:, 0], atol=1e-9)
    assert result.energy_meV[0] == pytest.approx(60 - 100)


def test_a_millisecond_ends_in_the_gibbs_state():
    result = simulate(PTRE, site_energies=ENERGIES, electronic_coupling=40, end_time=1e-3)
    energies, vectors = twins.eigenstates(ENERGIES, twins.lattice(ENERGIES.shape, 40)[1])
    gibbs = np.exp(-energies / twins.BATH.kT)
    gibbs /= gibbs.sum()
    np.testing.assert_allclose(result.populations[-1], vectors**2 @ gibbs, atol=1e-9)
    assert result.energy_meV[-1] == pytest.approx(gibbs @ energies)


def test_a_negative_population_gets_a_warning():
    keys = PTRE | {"site_energies": np.array([-510.0, 10, -530, -100]), "end_time": 5e-14}
    slow_bath = {"bath_reorganisation_energy": 30, "bath_cutoff_energy": 20}
    strong = simulate(keys | slow_bath, electronic_coupling=200)
    assert (strong.populations.min() < -0.005, warned(strong, "population falls")) == (True, True)
    assert not warned(simulate(keys, electronic_coupling=15), "population falls")


def test_populations_are_stored_and_drawn(folder):
    options = {"output": "chain.h5"}
    result = simulate(PTRE, options, site_energies=ENERGIES, electronic_coupling=40, end_time=1e-13)
    np.testing.assert_array_equal(dkmc_hpc.load("chain.h5").populations, result.populations)
    panel = dkmc_hpc.plot("chain.h5").axes[1]
    np.testing.assert_array_equal(panel.lines[4].get_ydata(), result.populations[:, 4])
