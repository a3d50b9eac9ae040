from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dkmc_hpc import InputError, Material, read_input
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.text import decode

CLEAN = (
    "# σ = 150\ndimension: 1\nN: 20\ndisorder: 150\nelectronic_coupling: -75\nsite_spacing: 1e-9\n"
)


def read(folder, content):
    path = folder / "in.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_input(path).material


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("σ", "é").replace("1e-9", "10 Å").encode("cp1252"),
        *(("# 温度、です\n" + CLEAN + end).encode("shift_jis", "replace") for end in ("", " ")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(": ", " : "),
        CLEAN.replace(": ", ":"),
        CLEAN.replace(": ", ":\u00a0"),
        CLEAN.upper(),
        CLEAN.lower(),
        CLEAN.replace("1e-9", "1d-9"),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("disorder: 150", "disorder: 150,0"),
        "---\n\n" + CLEAN + "\n\n",
    ],
)
def test_inputs_as_people_save_them(folder, content):
    assert read(folder, content).as_dict() == read(folder, CLEAN).as_dict()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "disorder: 100\n", "disorder: duplicate key, given again on line 7"),
        (CLEAN + "Disorder: 100\n", "duplicate"),
        (CLEAN + "T:\n", "T: has no value"),
        (CLEAN + "T = 300\n", "line 7"),
        (CLEAN + "T: [300\n", "line 7"),
        (CLEAN + "T: &a [*a]\n", "T"),
        ("", "key: value"),
        (b"\x89HDF\0\0\xff", "not a text file"),
    ],
)
def test_broken_inputs_name_the_cause(folder, content, words):
    with pytest.raises(InputError, match=words):
        read(folder, content)


def energies_from(folder, table, extra=""):
    (folder / "data").mkdir(exist_ok=True)
    (folder / "data/e.txt").write_bytes(table if isinstance(table, bytes) else table.encode())
    (folder / "data/in.yaml").write_text(f"site_energies: e.txt\nelectronic_coupling: 45\n{extra}")
    return read_input(Path("data/in.yaml")).material.site_energies


@pytest.mark.parametrize(
    "table",
    [
        "1.5 -2\n30 4.25\n",
        "1.5,-2\r\n30,4.25\r\n,\r\n",
        "1,5;-2\n30;4,25\n",
        "1,5\t\u22122\n30\t4,25\n".encode("utf-16"),
        "1,5 -2\n30 4,25\n",
        "１．５ -2\n30 4.25\n",
        "a,b,note\n1.5,-2,checked\n30,4.25,fine\n",
        "a,b\n(eV),MEV\n0.0015,-2\n0.03,4.25\n",
        "Energies of run 7\n\n# meV\na,b\n1.5,-2\n\n3d1,4.25",
        '"1,5","-2"\n"30","4,25"\n',
        "a (eV);b (eV)\n0,0015;-0,002\n0,03;0,00425\n",
    ],
)
def test_tables_as_people_save_them(folder, table):
    np.testing.assert_allclose(energies_from(folder, table), [[1.5, -2], [30, 4.25]], rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("1 2\n3\n", "line 2"),
        ("1\nnan\n", "line 2"),
        ("1.0\n#N/A\n2.0\n", "line 2"),
        ("1.o\n2.0\n", "line 1"),
        ("energy\nabout 1.5\n2.0\n", "line 2"),
        ('energy\n1.5\n""\n2.0\n', "line 3"),
        ("1.0\nend\n", "line 2"),
        ("1,5\n2,25\n", "decimal comma"),
        ("1,500;2\n3;4,250\n", "decimals or thousands"),
        ("0 5.5\n1 6.5\n2 7.5\n", "counts the rows"),
        ("energy\n", "no rows"),
    ],
)
def test_doubtful_tables_are_refused(folder, table, words):
    with pytest.raises(InputError, match=f"site_energies.*{words}"):
        energies_from(folder, table)


def test_a_flat_list_is_folded_by_N(folder):
    energies = energies_from(folder, "\n".join(f"{k}.5" for k in range(24)), "N: [2, 3, 4]")
    np.testing.assert_array_equal(energies, np.arange(24).reshape(2, 3, 4) + 0.5)


def test_pickled_arrays_are_not_loaded(folder):
    np.save(folder / "e.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="site_energies"):
        read(folder, "site_energies: e.npy\nelectronic_coupling: 1")


def refusal_of(text, folder):
    (folder / "in.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as refused:
        read_study(folder / "in.yaml")
    return str(refused.value)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("dimension: 4\ndisordr: 1\nT: hot\nseeed: 1\nN:\n", "disordr seeed N dimension T"),
        ("dimension: 4\ndisorder: -1\ntarget_error: 9\n", "dimension disorder target_error"),
    ],
)
def test_all_bad_keys_are_reported_at_once(text, named, folder):
    assert [line.split(":")[0] for line in refusal_of(text, folder).split("\n")] == named.split()


@pytest.mark.parametrize("key", ["reorganisation_energy", "Reorganization_energy", "lambda", "λ"])
def test_lambda_is_offered_in_both_conventions(key, folder):
    message = refusal_of(f"{key}: 200\n", folder)
    assert "marcus_reorganisation_energy for Marcus's lambda of a hop" in message
    assert "bath_reorganisation_energy for the relaxation energy of one molecule" in message


def test_python_gets_the_same_hints_for_every_bad_key():
    with pytest.raises(TypeError) as refused:
        Material(dimension=3, sigma=80, reorganisation_energy=200, sigma_J=9)
    misspelt, ambiguous, absent = str(refused.value).split("\n")
    assert misspelt == "sigma: is no key of Material; did you mean disorder?"
    assert "marcus_reorganisation_energy" in ambiguous
    assert "bath_reorganisation_energy" in ambiguous
    assert "dynamic_disorder is the sigma_J" in absent
    with pytest.raises(TypeError, match=r"^end_time: is no key of Material$"):
        Material(end_time="steady")


@pytest.mark.parametrize("key", ["peierls", "sigma_J"])
def test_other_names_for_fluctuations_lead_to_their_key(key, folder):
    assert "dynamic_disorder is the sigma_J" in refusal_of(f"{key}: 20\n", folder)


@settings(max_examples=300)
@given(st.text("aE1 \n√σµμÅ°²−±温", min_size=1), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_symbols_in_a_short_text_are_never_taken_for_another_code(text, encoding):
    assert decode(f"T {text}".encode(encoding), Path("in.csv")) == f"T {text}"
