"""The forms that other programs and people write: tests/cases/files, and more of each kind."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, besides_too_low, simulate, warned, write_input

import dkmc_hpc
from dkmc_hpc import InputError
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.model.spectral_density import TabulatedDensity

FILES = CASES / "files"


def overrides(case, changes):
    values = {k: FILES / case / v if (FILES / case / str(v)).exists() else v
              for k, v in changes.items()}  # fmt: skip
    return [f"{name}={value}" for name, value in values.items()]


def study_of(case, **changes):
    return read_study(FILES / case / "in.yaml", overrides(case, changes))


def sites_of(case, **changes):
    return study_of(case, **changes).points[0].material.snapshots[0]


@pytest.fixture
def run(dkmc):
    def call(case, **changes):
        flags = [f"--set={each}" for each in overrides(case, changes)]
        status, out, err = dkmc("run", FILES / case / "in.yaml", "--json", "--force", *flags)
        assert status == 0, err
        return json.loads(out)

    return call


@pytest.mark.parametrize(
    ("case", "changes", "right"),
    [
        ("site_order_ignored", {}, 0.005242),
        ("density_conventions", {"spectral_density_convention": "with_pi"}, 0.01623),
        ("density_conventions", {"bath_reorganisation_energy": 57.21}, 0.01623),
        ("density_conventions", {"marcus_reorganisation_energy": 114.42}, 0.01623),
        ("density_negative_noise", {"spectral_density_convention": "without_pi"}, 0.01623),
        ("lambda_read_as_width", {}, 2.716e-4),
        ("huang_rhys_symbol_in_brackets", {}, 2.716e-4),
        ("pair_table_forms", {}, 0.4104),
        ("pair_table_forms", {"pair_couplings": "both_ways.csv"}, 0.4104),
        ("cif_symbol_unread", {}, 0.2688),
        ("chain_as_one_site", {"segment_length": "0.4 nm"}, 0.115),
    ],
)
@pytest.mark.slow
def test_a_case_gives_its_right_mobility(run, case, changes, right):
    result = run(case, **changes)
    assert result["mobility_cm2_Vs"] == pytest.approx(right, rel=2e-3)
    expected = "without a width|taken for noise"
    assert [w for w in besides_too_low(result["warnings"]) if not re.search(expected, w)] == []


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("site_order_ignored", {"morphology": "sites_no_id.csv"},
         "pairs.csv: its bonds span the sample, with a median length of 2.4 nm.* column `id`"),
        ("density_conventions", {}, "with_pi.csv: .* 180 meV.* pi.* 57.2 meV.*convention: with_pi"),
        ("density_conventions", {"spectral_density": "no_units.csv"},
         r"no_units.csv: 12% of its lambda lies above 500 meV.*\(cm-1\)"),
        ("modes_in_wavenumbers", {}, r"modes.dat: 98% of its lambda lies above 500 meV.*\(cm-1\)"),
        ("density_negative_noise", {}, "noisy.csv: 25 values are negative.* set to zero"),
        ("pair_table_forms", {"pair_couplings": "both_ways.csv", "method": "dkmc", "disorder": 90,
                              "hopping_rate": "null", "repeat": 6, "landscape_iterations": 2},
         "both_ways.csv: 1 of its pairs are listed both ways with opposite signs"),
        ("cif_solvate", {}, r"crystal.cif: its 2 kinds of site are treated alike.*`absent`"),
        ("cif_disorder", {}, "crystal.cif: has alternative positions.* not those of C9"),
        ("cif_symops", {}, "crystal.cif: lists 3 symmetry operations, which imply 4"),
        ("cif_symops", {"morphology": "number.cif"}, "number.cif: .* the setting P 1 21/c 1"),
        ("chain_as_one_site", {}, "chains.gro: some of its molecules are over .* segment_length"),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_a_doubt_names_the_file_the_cause_and_the_remedy(run, case, changes, words):
    assert any(re.search(words, text) for text in run(case, **changes)["warnings"])


@pytest.mark.parametrize(
    ("case", "changes", "right", "count"),
    [
        ("cif_disorder", {}, ("cif_disorder", "major.cif"), 2),
        ("cif_symops", {}, ("pdb_space_group", "crystal.cif"), 4),
        ("cif_symops", {"morphology": "number.cif"}, ("pdb_space_group", "crystal.cif"), 4),
        ("pdb_space_group", {}, ("pdb_space_group", "crystal.cif"), 4),
        ("residues_not_molecules", {}, ("residues_not_molecules", "whole.pdb"), 216),
    ],
)
def test_a_case_gives_its_right_sites(case, changes, right, count):
    found, expected = sites_of(case, **changes), sites_of(right[0], morphology=right[1])
    assert len(found.positions_nm) == count
    np.testing.assert_allclose(found.positions_nm, expected.positions_nm, atol=1e-4)


def test_a_solvent_can_be_left_out(run):
    found = run("cif_solvate", site_types="{C6: {}, CCl: absent}")["mobility_cm2_Vs"]
    assert found == pytest.approx(run("cif_solvate", morphology="dry.cif")["mobility_cm2_Vs"])


def test_an_ising_grid_needs_no_title(folder):
    assert sites_of("ising_v30").types.tolist() == ["1"] * 32 + ["2"] * 32
    rows = [f"{x},{y},{z},{1 + x // 2}" for x, y, z in np.ndindex(4, 4, 4)]
    Path("listed.txt").write_text("\n".join(["4", "4", "4", "2.5", "2.5", "0.5", *rows]))
    assert sites_of("ising_v30", morphology="listed.txt").types.tolist() == ["1"] * 32 + ["2"] * 32


@pytest.mark.slow
def test_a_table_for_simulators_is_along_its_field(dkmc):
    dkmc("run", FILES / "simsalabim_anisotropic/in.yaml")
    lines = dict(re.findall(r"(?m)^(\w+) = (\S+) \*", dkmc("show", "in.h5", "--simsalabim")[1]))
    assert float(lines["mu_p"]) == pytest.approx(4.4e-7, rel=0.02)
    assert abs(float(lines["gamma_p"])) * np.sqrt(1e7) < 0.02
    dkmc("run", FILES / "simsalabim_anisotropic/in.yaml", "--force",
         "--set", "sweep={field: [[1e6, 0, 0], [0, 0, 1e7]]}")  # fmt: skip
    assert "in one direction" in dkmc("show", "in.h5", "--simsalabim")[2]


def test_the_summary_prints_the_lengths_of_bonds(run, dkmc):
    run("site_order_ignored", morphology="sites_no_id.csv")
    assert "median length 2.4 nm, longest 4.16 nm" in dkmc("show", "in.h5")[1]


RANDOM = np.random.default_rng(0)
GRID = np.indices((4, 4)).reshape(2, -1).T
POSITIONS, ENERGIES = 0.8 * GRID + RANDOM.uniform(0, 0.1, GRID.shape), RANDOM.normal(0, 60, 16)
PAIRS = np.vstack(
    [np.column_stack((range(16), (GRID + s) % 4 @ (4, 1))) for s in np.eye(2, dtype=int)]
)
COUPLINGS = RANDOM.normal(0, 15, len(PAIRS))
FILM = {"cell": [3.2e-9, 3.2e-9], "end_time": "steady"}


def save(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    return path.name


@pytest.fixture(scope="module")
def in_order():
    keys = FILM | {"morphology": dkmc_hpc.Morphology(POSITIONS, ENERGIES)}
    return simulate(keys, pair_couplings=np.column_stack((PAIRS, COUPLINGS))).diffusion_tensor_cm2_s


@given(
    seed=st.integers(0, 10**6),
    numbering=st.sampled_from([range(16), range(1, 17), range(-5, 10**6)]),
    form=st.sampled_from(["one table", "energies apart", "hamiltonian", "npz"]),
)
@pytest.mark.slow
def test_neither_the_order_of_rows_nor_the_ids_change_the_result(
    tmp_path_factory, in_order, seed, numbering, form
):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("film")
    ids = numbering.start + random.choice(len(numbering), 16, replace=False)
    one, other, bonds = random.permutation(16), random.permutation(16), random.permutation(32)
    ends = random.permuted(ids[PAIRS], axis=1)[bonds]
    keys = {
        "morphology": save(folder / "sites.csv", "x,y,site_id", POSITIONS[one], ids[one]),
        "pair_couplings": save(folder / "pairs.csv", "id,i,j,J", bonds, ends, COUPLINGS[bonds]),
    }
    if form == "one table":
        save(folder / "sites.csv", "id,x,y,energy", ids[one], POSITIONS[one], ENERGIES[one])
    elif form == "npz":
        np.savez(folder / "s.npz", ids=ids[one], positions=POSITIONS[one], energies=ENERGIES[one])
        keys["morphology"] = "s.npz"
    elif form == "energies apart":
        keys["site_energies"] = save(folder / "e.csv", "site,energy", ids[other], ENERGIES[other])
    else:
        matrix = np.diag(ENERGIES)
        matrix[*PAIRS.T] = matrix[*PAIRS.T[::-1]] = COUPLINGS
        shuffled = save(folder / "h.csv", "", ids[other], matrix[np.ix_(other, other)])
        keys |= {"hamiltonian": shuffled, "pair_couplings": None}
    study = read_study(Path(write_input(folder / "in.yaml", FILM | keys)))
    found = simulate(study.points[0].keys()).diffusion_tensor_cm2_s
    np.testing.assert_allclose(found, in_order, rtol=1e-6, atol=1e-6 * in_order.max())
    assert study.notes == ()


def read(keys, **files):
    for key, text in files.items():
        Path(f"{key}.csv").write_text(text)
    return read_study(Path(write_input("in.yaml", keys, **{key: f"{key}.csv" for key in files})))


SITES = "id,x,energy\n30,0,1\n10,1,2\n20,2,3\n40,3,4\n"


@pytest.mark.parametrize(
    ("sites", "pairs", "rows", "note"),
    [
        (SITES, "i,j,J\n10,20,5\n", [1, 2], ""),
        (SITES, "i,j,J\n0,1,5\n", [0, 1], "names the site 0, which is no id .* count that file's"),
        (",x,energy\n2,0,1\n0,1,2\n1,2,3\n", "i,j,J\n0,1,5\n", [1, 2], ""),
        ("id,x,energy\n1,0,1\n2,1,2\n3,2,3\n4,3,4\n", "i,j,J\n2,3,5\n", [1, 2], ""),
        ("id,x,energy\n1,0,1\n2,1,2\n3,2,3\n4,3,4\n", "i,j,J\n0,1,5\n", [0, 1], ""),
        (SITES.replace("40", "30"), "i,j,J\n0,1,5\n", [0, 1], "'id' cannot name the sites"),
    ],
    ids=["ids", "rows", "index of pandas", "neither end", "rows beside a count", "repeated"],
)
def test_pairs_name_ids_where_they_can_and_else_rows(folder, sites, pairs, rows, note):
    study = read({}, morphology=sites, pair_couplings=pairs)
    assert study.points[0].material.listed_couplings(0).pairs.tolist() == [rows]
    assert re.search(note, study.notes[0]) if note else study.notes == ()


def test_a_plain_index_that_may_only_count_the_rows_is_questioned(folder):
    keys = {"electronic_coupling": 9, "coupling_cutoff": 1.1e-9}
    study = read(
        keys, morphology="id,x\n2,0\n0,1\n1,2\n", site_energies="no,energy\n0,.1\n1,.2\n2,.3\n"
    )
    assert study.points[0].material.site_energies.tolist() == [0.3, 0.1, 0.2]
    assert "'no' is matched to the ids in morphology.csv" in study.notes[0]


def test_the_energies_of_a_lattice_are_put_in_the_order_of_their_ids(folder):
    study = read({"electronic_coupling": 9}, site_energies="id,energy\n3,.3\n1,.1\n2,.2\n")
    assert study.points[0].material.site_energies.tolist() == [0.1, 0.2, 0.3]


CHAIN = {"dimension": 1, "disorder": 50, "electronic_coupling": 10}


@pytest.mark.parametrize(
    ("keys", "files", "words"),
    [
        ({}, {"morphology": SITES, "pair_couplings": "i,j,J\n10,50,5\n"},
         "pair_couplings.csv: names the site 50, which is no id in morphology.csv"),
        ({}, {"morphology": SITES, "pair_couplings": "i,j,J\n10,20,5\n20,10,6\n"},
         r"pair_couplings.csv: row 2 \(20, 10, 6\) is asymmetric"),
        ({}, {"morphology": SITES, "pair_couplings": "i,j,J_ij,coupling_hole\n10,20,5,6\n"},
         "could take its couplings from any of"),
        ({}, {"morphology": "2 0 0 0\n0 1 1 0\n1 2 0 1\n"}, "the first column may count the rows"),
        (CHAIN, {"site_energies": "2 .5\n0 .1\n1 .3\n"}, "the first column counts the rows"),
        (CHAIN, {"site_energies": "site,energy\n7,\n9,\n8,\n"}, "names 2 columns, but the rows"),
        (CHAIN, {"bath_modes": "frequency,lambda,lambda_h\n50,5,6\n"}, "where the width should be"),
        (CHAIN, {"spectral_density": "E,J\n1,1\n2,2.5\n3,-1\n4,2\n5,0\n"}, "more than noise"),
        (CHAIN | {"spectral_density_convention": "with_pi"}, {}, "without spectral_density"),
    ],
)  # fmt: skip
def test_a_table_that_cannot_be_settled_is_refused(folder, keys, files, words):
    with pytest.raises(InputError, match=words):
        read(keys, **files)


def test_two_strengths_of_a_mode_that_disagree_are_questioned(folder):
    (note,) = read(CHAIN, bath_modes="frequency,S,lambda\n50,0.1,40\n").notes
    assert re.search("'S' gives a lambda of 5 meV, which is used, but 'lambda' gives 40", note)


ENERGY = np.arange(1.0, 700)


@pytest.mark.parametrize("fault", ["zeros", "spikes", "added noise", "scaled noise"])
@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize(("seed", "cutoff"), list(enumerate([20, 35, 60])))
def test_whether_a_table_is_ohmic_does_not_hang_on_its_first_rows(seed, power, cutoff, fault):
    random, true = np.random.default_rng(seed), ENERGY**power * np.exp(-ENERGY / cutoff)
    values, noise = true.copy(), random.normal(size=len(true))
    if fault in ("zeros", "spikes"):
        values[:3] = 0 if fault == "zeros" else random.uniform(0, 0.05, 3) * true.max()
    else:
        values += noise * (0.005 * true.max() if fault == "added noise" else 0.1 * true)
    table = TabulatedDensity(tuple(ENERGY), tuple(values.clip(0)))
    assert table.exponent == pytest.approx(power, abs=0.3)
    # This sum sets kappa, or the width of the line at zero energy, and is ruled by the low rows.
    weight = ENERGY ** -float(power)
    assert table(ENERGY) @ weight == pytest.approx(true @ weight, rel=0.1)


@pytest.mark.parametrize(
    ("step", "shape", "exponent"),
    [
        (1.24, lambda E: E / (E**2 + 16), 1),
        (5, lambda E: (E / 10) ** 3 * np.exp(-E / 10) + 3 * np.exp(-((E - 30) ** 2) / 18), 3),
        (1, lambda E: np.exp(-(((E - 32) / 4) ** 2)), 3),
    ],
    ids=["a slow Drude bath", "a coarse table with a peak", "the tail of a peak"],
)
def test_a_table_without_noise_keeps_its_rows(step, shape, exponent):
    table = TabulatedDensity(tuple(step * ENERGY), tuple(shape(step * ENERGY)))
    assert (table.exponent, table.onset.fitted) == (exponent, ())


@pytest.mark.slow
def test_a_noisy_table_gives_the_mobility_of_the_smooth_one_and_says_what_was_fitted():
    smooth = 50 * (ENERGY / 40) ** 3 * np.exp(-ENERGY / 40)
    noisy = (smooth + np.random.default_rng(0).normal(0, 0.2, len(smooth))).clip(0)
    keys = CHAIN | {"end_time": "steady", "method": "kmc"}
    found, right = (simulate(keys, spectral_density=np.c_[ENERGY, s]) for s in (noisy, smooth))
    assert found.mobility_cm2_Vs == pytest.approx(right.mobility_cm2_Vs, rel=0.03)
    assert (warned(found, "look like noise"), warned(right, "look like noise")) == (True, False)
