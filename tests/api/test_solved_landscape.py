"""One landscape: its currents balance and make its mobility, and its files open elsewhere."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, softmax
from support import SEPARATION, given_sample, simulate, write_input

import dkmc_hpc
from dkmc_hpc import InputError, Morphology
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.units import BOLTZMANN

pytestmark = pytest.mark.usefixtures("unmeasured_lengths")
KT = BOLTZMANN * 300
SHEET = {"dimension": 2, "electronic_coupling": 25, "end_time": "steady"}
DRAWN = SHEET | {"disorder": 80, "period": 6}
GIVEN = SHEET | given_sample((6, 6), 80)
VARIATIONAL = {"method": "ptre", "polaron_frame": "variational"}
THEORIES = [{"method": name} for name in ("kmc", "dkmc", "green", "ptre")] + [VARIATIONAL]
CONDITIONS = [{"carrier_density": 0.05}, {"field": 3e7}, {"field": 3e7, "carrier_density": 0.05}]
CASES = THEORIES + [theory | more for theory in THEORIES[:3] for more in CONDITIONS]


def solved(keys, axis="x", **more):
    point = point_from_keys({"seed": 1} | keys | more)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dkmc_hpc.landscape(point.material, point.asked, axis=axis)


def mobility_of_currents(found):
    force = found.force_eV_cm
    velocity_cm_s = 1e-7 * found.currents_per_s @ found.steps_nm / found.occupations.sum()
    return velocity_cm_s @ force / (force @ force)


def assert_conserved(found):
    leaving, arriving = (
        np.bincount(ends, found.currents_per_s, len(found.sites)) for ends in found.pairs.T
    )
    assert leaving.max() > 0
    assert arriving == pytest.approx(leaving, abs=1e-5 * leaving.max())


@pytest.mark.parametrize("keys", CASES, ids=str)
def test_currents_are_conserved_and_add_up_to_the_mobility_of_a_run(keys):
    found = solved(GIVEN | keys)
    assert_conserved(found)
    assert found.mobility_cm2_Vs == pytest.approx(mobility_of_currents(found), rel=1e-3)
    run = simulate(GIVEN | keys)
    expected = run.mobility_cm2_Vs if "field" in keys else run.mobility_tensor_cm2_Vs[0, 0]
    assert mobility_of_currents(found) == pytest.approx(expected, rel=1e-3)
    assert found.occupations.sum() == pytest.approx(
        len(found.sites) * keys["carrier_density"] if "carrier_density" in keys else 1
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "green", "dynamic_disorder": 10},
        {"method": "green", "dynamic_disorder": 10, "carrier_density": 0.05},
        {"method": "green", "dynamic_disorder": 10, "disorder": 0},
        {"method": "green", "disorder": 0},
        {"method": "ptre", "disorder": 0},
        VARIATIONAL | {"disorder": 0},
        {"method": "green", "dimension": 3, "period": 4, "site_spacing": (1e-9, 2e-9, 1.5e-9)},
        {"method": "kmc", "disorder": 150, "T": 120},
        {"method": "ptre", "coupling_decay_length": 5e-10, "coupling_cutoff": 2.1e-9},
    ],
    ids=str,
)
@pytest.mark.slow
def test_so_they_do_with_fluctuations_order_deep_traps_and_long_bonds(keys):
    found = solved(DRAWN | keys, axis="y")
    assert_conserved(found)
    assert found.mobility_cm2_Vs == pytest.approx(mobility_of_currents(found), rel=1e-3)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0, 120), st.sampled_from([0, 1e3, -8e7]))
def test_a_chain_carries_one_current_through_all_its_bonds(seed, disorder, field):
    found = solved(DRAWN, dimension=1, method="kmc", seed=seed, disorder=disorder, field=field)
    assert found.currents_per_s == pytest.approx(np.full(6, found.currents_per_s[0]), rel=1e-6)
    assert found.steps_nm.ravel() == pytest.approx(np.full(6, -1 if field < 0 else 1))


@pytest.mark.slow
def test_weakly_coupled_theories_have_the_same_currents_on_each_bond():
    """No two neighbours are in resonance, where the lines' width would count."""
    energies = GIVEN["site_energies"] / 5 + 90 * (np.indices((6, 6)).sum(axis=0) % 2)

    def by_bond(method):
        found = solved(GIVEN, method=method, electronic_coupling=0.3, site_energies=energies)
        currents = np.zeros((36, 36))
        np.add.at(currents, tuple(found.pairs.T), found.currents_per_s)
        return currents - currents.T

    expected = by_bond("kmc")
    for method in ("dkmc", "ptre", "green"):
        assert by_bond(method) == pytest.approx(expected, abs=0.02 * expected.max())


def test_rows_are_the_users_sites_in_equilibrium():
    found, energies = solved(GIVEN, method="kmc"), GIVEN["site_energies"].ravel() - 100
    assert found.energies_meV == pytest.approx(energies, abs=1e-3)
    assert found.occupations == pytest.approx(softmax(-energies / KT))
    level = simulate(GIVEN, method="kmc", carrier_density=0.1).fermi_level_meV
    filled = solved(GIVEN, method="kmc", carrier_density=0.1).occupations
    assert filled == pytest.approx(expit((level - found.energies_meV) / KT))


@pytest.mark.parametrize("method", ["kmc", "dkmc", "green"])
def test_a_film_keeps_its_own_places_its_clusters_and_its_cut_off_sites(method):
    rows = np.indices((6, 2)).reshape(2, -1).T * [1.0, 3.0] + [0.4, 0.3]
    places = np.vstack((rows[:5], [[2.0, 1.8]], rows[5:]))
    film = Morphology(places, 25.0 * np.arange(13), cell_nm=[6, 6])
    keys = {"morphology": film, "electronic_coupling": 5, "coupling_cutoff": 1.1e-9}
    keys |= {"method": method, "end_time": "steady"}
    found = solved(keys)
    assert found.positions_nm == pytest.approx(places, abs=0.2 if method == "dkmc" else 1e-9)
    assert (5 not in found.pairs, found.occupations[5]) == (True, pytest.approx(1 / 13))
    assert_conserved(found)
    expected = simulate(keys).mobility_tensor_cm2_Vs[0, 0]
    assert mobility_of_currents(found) == pytest.approx(expected, rel=1e-3)
    across = solved(keys, axis="y")
    assert (across.mobility_cm2_Vs, "no current" in across.warnings[-1]) == (0, True)
    assert dkmc_hpc.plot(across).axes


def test_an_exciton_has_a_diffusion_constant():
    keys = GIVEN | {"process": "exciton_transport", "method": "kmc"}
    found = solved(keys)
    expected = simulate(keys).diffusion_tensor_cm2_s[0, 0]
    assert (found.mobility_cm2_Vs, found.diffusion_cm2_s) == (None, pytest.approx(expected))
    assert mobility_of_currents(found) * KT / 1000 == pytest.approx(expected)


def test_the_seed_and_the_number_choose_it_whatever_the_end_time():
    keys = DRAWN | {"method": "kmc"}
    first, timed = solved(keys), solved(keys, end_time=1e-9, saved_trajectories=2)
    assert timed.energies_meV.tolist() == first.energies_meV.tolist()
    for change in ({"seed": 2}, {"first_landscape": 1}):
        assert not np.allclose(solved(keys | change).energies_meV, first.energies_meV)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_command_writes_a_picture_and_a_file_that_ase_reads(dimension, dkmc):
    import ase.io

    keys = DRAWN | {"method": "kmc", "dimension": dimension}
    status, out, _ = dkmc("landscape", write_input("in.yaml", keys))
    found, atoms = solved(keys), ase.io.read("in_landscape.xyz")
    assert (status, f"{found.mobility_cm2_Vs:.4g}" in out) == (0, True)
    assert Path("in_landscape.png").read_bytes().startswith(b"\x89PNG")
    assert atoms.positions[:, :dimension] == pytest.approx(10 * found.positions_nm)
    assert (atoms.pbc.sum(), atoms.cell[0, 0]) == (dimension, 60)
    assert atoms.arrays["energy_meV"] == pytest.approx(found.energies_meV)
    assert atoms.arrays["occupation"] == pytest.approx(found.occupations)
    assert 1e-7 * atoms.arrays["current_nm_s"][:, 0].sum() == pytest.approx(found.mobility_cm2_Vs)


def test_the_command_gives_the_arrays_and_replaces_no_data_unasked(dkmc):
    keys, words = DRAWN | {"method": "kmc"}, ["landscape", "in.yaml", "-o", "a.npz"]
    write_input("in.yaml", keys)
    printed = json.loads(dkmc(*words, "--json")[1])
    for arrays in (printed, np.load("a.npz")):
        assert arrays["currents_per_s"] == pytest.approx(solved(keys).currents_per_s)
    assert (dkmc(*words)[0], dkmc(*words, "--force")[0]) == (2, 0)
    assert "should end in" in dkmc("landscape", "in.yaml", "-o", "a.txt")[2]
    write_input("in.yaml", keys, sweep={"T": [250, 300]})
    assert "fix the swept keys" in dkmc("landscape", "in.yaml")[2]


@pytest.mark.parametrize(
    ("keys", "axis", "words"),
    [
        (SEPARATION, "x", "not a pair"),
        (DRAWN, "z", "axis: 'z' is not one of x, y"),
        (DRAWN | {"field": 1e7, "film_thickness": 1e-7, "end_time": None}, "x", "film_thickness"),
        (DRAWN | {"method": "ptre", "field": 1e7}, "x", "field"),
    ],
)
def test_what_has_no_such_state_is_refused(keys, axis, words):
    with pytest.raises(InputError, match=words):
        solved(keys, axis)
