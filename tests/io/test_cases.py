"""Inputs in the forms that people save, each of which gives the right result or says why not."""

import json
import re

import numpy as np
import pytest
from support import CASES, assert_agree, besides_too_low


@pytest.fixture
def run(dkmc):
    """(the JSON result or None, stderr) of a case, with keys overridden."""

    def call(case, command="run", **changes):
        folder = CASES / case
        values = {k: folder / v if (folder / str(v)).exists() else v for k, v in changes.items()}
        flags = [f"--set={name}={value}" for name, value in values.items()]
        flags += ["--force"] * (command == "run")
        status, out, err = dkmc(command, folder / "in.yaml", "--json", *flags)
        assert status in (0, 2)
        return json.loads(out) if status == 0 else None, err

    return call


@pytest.mark.parametrize(
    ("case", "changes", "right"),
    [
        ("hash_header_units", {}, {"morphology": "plain.dat"}),
        ("spaced_header_units", {}, {"site_energies": "under.txt"}),
        ("spectral_density_units", {}, {"spectral_density": "both.csv"}),
        ("huang_rhys_as_lambda", {}, {"bath_modes": "lambda.csv"}),
        ("hole_homo_sign", {"carrier": "hole"}, {"morphology": "minus_homo.csv"}),
        ("xyz_forms", {"morphology": "molecule_names.xyz"}, {}),
        ("xyz_forms", {"morphology": "energy_column.xyz", "cell": "[1e-8, 1e-8, 0]"}, {}),
        ("xyz_forms", {"morphology": "fifth_column.xyz", "cell": "[1e-8, 1e-8, 0]"}, {}),
    ],
)
def test_another_form_of_the_same_data_gives_the_same_result(run, case, changes, right):
    found, expected = (run(case, method="kmc", **keys)[0] for keys in (changes, right))
    np.testing.assert_allclose(found["msd_nm2"], expected["msd_nm2"], rtol=1e-9)
    assert found["msd_nm2"][-1] > 1


@pytest.mark.parametrize(
    ("case", "fact", "value"),
    [
        ("hash_header_units", "disorder_meV", 75.2),
        ("spaced_header_units", "disorder_meV", 75.2),
        ("xyz_energy_column_ignored", "disorder_meV", 66.7),
        ("spectral_density_units", "reorganisation_meV", 49.6),
        ("huang_rhys_as_lambda", "reorganisation_meV", 70.7),
    ],
)
def test_the_value_that_was_read_is_right_and_is_printed(run, dkmc, case, fact, value):
    assert run(case)[0]["cutoffs"]["material"][fact] == [pytest.approx(value, abs=0.05)]
    assert f" {value} meV" in dkmc("show", "in.h5")[1]


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("disconnected_network", {}, "do not percolate.* 308 of 512 .* largest cluster has 5"),
        ("disconnected_network", {"method": "kmc"}, "do not percolate"),
        ("einstein_cold", {}, "far from equilibrium, so the Einstein relation fails"),
        ("einstein_cold", {"T": 20, "field": 0}, "the Einstein relation fails"),
        ("energies_in_eV", {}, r"0.0752 meV is implausibly small.* in eV \(75.2 meV\)"),
        ("extra_column_ignored", {}, r"'reorganisation_energy \(meV\)' is not used"),
        ("hole_homo_sign", {"method": "kmc"}, "near -5.4 eV .* add `carrier: hole`"),
        ("lifetime_default_end_time", {}, r"end_time \(100 ps\), but exciton_lifetime is 1 ns"),
        (
            "xyz_energy_column_ignored",
            {},
            "holds HOMO levels, so the carrier is taken to be a hole",
        ),
    ],
)
@pytest.mark.slow
def test_a_doubtful_input_is_warned_of_in_the_result(run, case, changes, words):
    result, err = run(case, **changes)
    assert re.search(f"warning: .*{words}", err)
    assert any(re.search(words, text) for text in result["warnings"])
    assert "window" not in err


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("energies_in_eV", {"site_energies": "labelled.txt"}),
        ("hole_homo_sign", {"method": "kmc", "carrier": "hole"}),
        ("lifetime_default_end_time", {"end_time": 1e-9}),
    ],
)
def test_the_mended_input_has_no_warning(run, case, changes):
    assert besides_too_low(run(case, **changes)[0]["warnings"]) == []


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("phase_label_as_energy", {}, "column 4 holds only 1, 2, which look like phase labels"),
        ("size_lines_as_energies", {}, r"starts with \[8, 8, 8\], which looks like the size"),
        ("spectral_density_units", {"spectral_density": "first_unit_only.csv"}, "'J' has no unit"),
        ("squared_couplings", {}, "'Jeff2' names a squared coupling"),
    ],
)
def test_what_could_mean_two_things_is_refused(run, case, changes, words):
    result, err = run(case, **changes)
    assert result is None
    assert re.search(f"error: .*{words}", err)


def test_atoms_in_an_xyz_file_become_molecules(run):
    result, err = run("atoms_as_sites")
    assert result["cutoffs"]["material"]["nearest_nm"] > 0.3
    assert "implausibly" not in err


def test_a_file_that_is_overridden_is_not_read(run):
    assert run("phase_label_as_energy", morphology="donor.csv")[0]["mobility_cm2_Vs"] > 0


@pytest.mark.slow
def test_check_says_when_a_weak_field_puts_the_target_out_of_reach(run):
    report, err = run("check_low_field", "check")
    assert "target error of 5% cannot be reached" in err
    assert "the field is too weak" in err
    assert report["estimate"]["relative_error"] > 100
    assert run("check_low_field", "check", field=2e7)[1] == ""
    assert "the field is too weak" in run("check_low_field", landscape_iterations=20)[1]


@pytest.mark.slow
def test_weak_far_bonds_do_not_speed_up_miller_abrahams_hops(run):
    """D is the sum of k r^2 / 6 over a site's bonds."""
    results = run("miller_abrahams_scale")[0]
    found = np.transpose([(r["mobility_cm2_Vs"], r["mobility_error_cm2_Vs"]) for r in results])
    assert_agree(found, (np.array([0.00387, 0.00793, 0.00886]), 0))


def test_states_repeats_the_doubts_about_its_input(run):
    assert "is not used" in run("extra_column_ignored", "states")[1]
    assert "implausibly small" in run("energies_in_eV", "states")[1]


FEW = {"landscape_iterations": 2, "trajectory_iterations": 5, "end_time": 1e-12}
BEADS = {"repeat": 2, "end_time": "steady", "landscape_iterations": 2, "seed": 1}


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("crystal_unit_cell", {}, "couples a site to itself. In a crystal's cell, add .* na, nb"),
        ("md_formats", {}, "half the periodic cell's width, which is 1 nm; .*`repeat`"),
        ("small_box_raise_N", {"N": 24}, "N: .*`repeat` makes a larger sample"),
        ("dipoles_small_box", {"dipole_range": 5}, r"which is 3.82 spacings \(3.4 nm\)"),
    ],
)
def test_what_is_out_of_reach_says_what_to_change(run, case, changes, words):
    result, err = run(case, **changes)
    assert result is None
    assert re.search(f"error: .*{words}", err)


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("dipoles_small_box", FEW, "dipole_range is 3.8 spacings, the most that this cell holds"),
        ("drude_bath_kmc", {"method": "dkmc"}, "is run as hops between sites"),
        ("small_box_raise_N", {"method": "kmc"}, "more copies of its cell with `repeat`"),
        ("sparse_box_refused", {}, "do not percolate.* the largest cluster has 15"),
    ],
)
@pytest.mark.slow
def test_what_was_refused_runs_and_says_what_it_did(run, case, changes, words):
    result, err = run(case, **changes)
    assert result["msd_nm2"][-1] > 0
    assert re.search(f"warning: .*{words}", err)


def test_marcus_hops_need_only_the_lambda_of_a_drude_bath(run):
    strength = run("drude_bath_kmc")[0]["cutoffs"]["material"]["reorganisation_meV"]
    assert strength == [pytest.approx(34 * 0.12398, rel=0.02)]


@pytest.mark.slow
def test_a_gro_file_and_a_dump_of_the_same_beads_agree(run):
    gro, dump = (
        run("md_formats", **BEADS, morphology=f"film.{kind}")[0] for kind in ("gro", "dump")
    )
    assert gro["cutoffs"]["material"]["sites"] == [64]
    np.testing.assert_allclose(gro["mobility_cm2_Vs"], dump["mobility_cm2_Vs"], rtol=1e-5)


def test_a_column_of_phases_gives_types(run):
    found = run("phase_label_as_energy", site_types="{1: {}, 2: absent}", method="kmc")[0]
    expected = run("phase_label_as_energy", morphology="donor.csv", method="kmc")[0]
    assert found["cutoffs"]["material"]["sites"] == expected["cutoffs"]["material"]["sites"]
    np.testing.assert_allclose(found["msd_nm2"], expected["msd_nm2"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["in", "fullerene", "acceptor_exciton"])
def test_a_microsecond_is_planned_on_a_small_period(dkmc, monkeypatch, name):
    monkeypatch.setattr("dkmc_hpc.planning.trial.TRIAL_LANDSCAPES", 1)
    report = json.loads(dkmc("check", CASES / f"microsecond_defaults/{name}.yaml", "--json")[1])
    assert report["cutoffs"]["route"] is not None
    assert report["cutoffs"]["window_sites"] < 1500
