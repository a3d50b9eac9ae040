"""Units, headers and columns: every way of writing a table reads the same, or is refused."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import write_input

from dkmc_hpc import InputError, read_input
from dkmc_hpc.inputs.medium import medium_of

HARTREE, WAVENUMBER = 27211.386246, 0.1239841984
SIZES = {
    "energy": {"meV": 1, "eV": 1e3, "cm-1": WAVENUMBER, "cm^-1": WAVENUMBER, "1/cm": WAVENUMBER,
               "cm⁻¹": WAVENUMBER, "Hartree": HARTREE, "Ha": HARTREE, "kJ/mol": 10.36426966},
    "length": {"nm": 1, "Å": 0.1, "angstrom": 0.1, "Bohr": 0.0529177211, "pm": 1e-3},
}  # fmt: skip
RANDOM = np.random.default_rng(0)
ENERGIES, GRID = RANDOM.normal(0, 80, 6), np.linspace(3.3, 900, 40)
POSITIONS = np.arange(6.0)[:, None] * (0.9, 0.1, 0.2) + RANDOM.uniform(0.1, 0.3, (6, 3))
LATTICE = {"dimension": 1, "disorder": 50, "electronic_coupling": 10}
CLOUD = {"electronic_coupling": 10, "coupling_cutoff": 1.5e-9}
# For each key: the other keys, and each column's name, kind and values in meV or nm.
TABLES = {
    "site_energies": ({"electronic_coupling": 10}, [("energy", "energy", ENERGIES)]),
    "morphology": (
        CLOUD,
        [*zip("xyz", ["length"] * 3, POSITIONS.T, strict=True),
         ("site energy", "energy", ENERGIES)],
    ),
    "pair_couplings": (
        {"morphology": POSITIONS.tolist(), "disorder": 50},
        [("i", None, np.arange(5)), ("j", None, np.arange(1, 6)), ("J", "energy", ENERGIES[:5])],
    ),
    "spectral_density": (
        LATTICE,
        [("omega", "energy", GRID), ("J", "energy", (GRID / 62) ** 3 * np.exp(-GRID / 62))],
    ),
    "bath_modes": (
        LATTICE,
        [("frequency", "energy", [50.5, 150.5]), ("lambda", "energy", [20.5, 30.5]),
         ("width", "energy", [5.5, 6.5])],
    ),
}  # fmt: skip
WITH_UNIT = ["{} ({})", "{}({})", "{} [{}]", "{}_{}", "{} / {}", "{}/{}", "{} in {}", "{} {}"]
SEPARATORS = [",", ", ", ";", "\t", " ", "   ", " | "]
TITLES = ["", "# run 7\n", "Film of the second run\n\n", "# written by a script at 300 K\n"]


def read(key, text, name="data.txt", **more):
    """(the material, the warnings) of an input with this file."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Path(folder, name).write_text(text)
        keys = TABLES[key][0] | {key: name} | more
        material = read_input(write_input(Path(folder, "in.yaml"), keys)).material
    return material, " ".join(str(warning.message) for warning in caught)


def values_of(key, material):
    value = getattr(material, key)
    if key == "morphology":
        return np.column_stack((value.positions_nm, value.energies_meV))
    return np.reshape(value, (len(value), -1))


@st.composite
def written_tables(draw):
    """(key, text, whether that style leaves no doubt about any unit)."""
    key = draw(st.sampled_from(sorted(TABLES)))
    units = {kind: draw(st.sampled_from(sorted(sizes))) for kind, sizes in SIZES.items()}
    place = draw(st.sampled_from(["header", "row", "title", "first", "aside", "below"]))
    columns = TABLES[key][1]
    columns = draw(st.permutations(columns)) if place in ("header", "row") else columns
    separator = draw(st.sampled_from(SEPARATORS))
    between = draw(st.sampled_from([separator, separator, ",", " "]))
    mark, form = draw(st.sampled_from(["", "# ", "#", "## "])), draw(st.sampled_from(WITH_UNIT))
    names = [name for name, _, _ in columns]
    own = [units.get(kind) for _, kind, _ in columns]
    used = [units[kind] for kind in SIZES if any(kind == column[1] for column in columns)]
    labelled = [form.format(n, unit) if unit else n for n, unit in zip(names, own, strict=True)]
    statement = ", ".join(map("{} in {}".format, ("energies", "positions"), used))
    header = [mark + between.join(names)] * draw(st.booleans())
    above = {
        "header": [mark + between.join(labelled)],
        "row": [mark + separator.join(row) for row in (names, [unit or "-" for unit in own])],
        "title": [mark + statement, *header],
        "first": [mark + between.join(labelled[:1] + names[1:]), "# and " + " or ".join(used)],
        "aside": [f"{mark}taken from a table of {' and '.join(used)} values", *header],
        "below": header,
    }[place]
    numbers = [np.divide(v, SIZES[kind][units[kind]]) if kind else v for _, kind, v in columns]
    rows = [separator.join(f"{value:.12g}" for value in row) for row in zip(*numbers, strict=True)]
    if "," not in separator and draw(st.booleans()):
        rows = [row.replace(".", ",") for row in rows]
    rows += [f"# {statement}"] * (place == "below")
    # In a single column, a decimal comma could also be a separator.
    clear = place in ("header", "row", "title", "below") and (
        len(columns) > 1 or "," not in rows[0]
    )
    return key, draw(st.sampled_from(TITLES)) + "\n".join(above + rows) + "\n", clear


@settings(max_examples=600)
@given(written_tables())
@pytest.mark.slow
def test_a_table_in_any_style_reads_the_same_or_is_refused(written):
    key, text, clear = written
    try:
        found = values_of(key, read(key, text)[0])
    except InputError as error:
        assert not clear, f"{error}\n{text}"
        assert "data.txt" in str(error)
        return
    if key == "pair_couplings":
        found = np.column_stack((np.sort(found[:, :2]), found[:, 2]))
    expected = np.column_stack([values for _, _, values in TABLES[key][1]])
    np.testing.assert_allclose(found, expected, rtol=1e-7, err_msg=text)


NUMBERS = "0.011\n-0.032\n0.053\n"


@pytest.mark.parametrize(
    ("above", "factor"),
    [
        ("eV", 1e3),
        ("# (eV)", 1e3),
        ("# units: eV", 1e3),
        ("value_eV", 1e3),
        ("ENERGY (MEV)", 1),
        ("Site energies of the film, all values in electronvolts", 1e3),
        ("# sigma = 80 meV", 1),
        ("# sigma = 80 meV\nenergy (eV)", 1e3),
        ("energy (eV)\nfrom the second run", 1e3),
        ("# A film on Au, with a spacing of 8 Å", 1),
    ],
)
def test_a_stated_unit_is_honoured(above, factor):
    found = read("site_energies", f"{above}\n{NUMBERS}")[0].site_energies
    np.testing.assert_allclose(found, factor * np.array([0.011, -0.032, 0.053]))


MATRIX = "10.5 30 0\n30 -20.5 30\n0 30 5.5\n"


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("site_energies", "# sigma = 0.08 eV\n" + NUMBERS, "line 1 .* names the unit eV"),
        ("site_energies", "# converted from eV\n" + NUMBERS, "names the unit eV"),
        ("site_energies", "# energies in eV\nenergy (meV)\n" + NUMBERS, "names the unit eV"),
        ("site_energies", "# energy (eV)\n1.5\n# energy (meV)\n2.5\n", "line 3"),
        ("site_energies", "# energies in a.u.\n" + NUMBERS, "cannot be converted"),
        ("site_energies", "# energies in K\n" + NUMBERS, "cannot be converted"),
        ("site_energies", "phase\n1\n2\n1\n", "should hold energies, but has 'phase'"),
        ("site_energies", "1\n2\n2\n1\n1\n2\n", "phase labels"),
        ("site_energies", "4\n0.5\n1.5\n0.1\n2.2\n", r"starts with \[4\]"),
        ("site_energies", "2 2\n0.5\n1.5\n0.1\n2.2\n", "line 1.* gives the size"),
        ("site_energies", "energy (eV)\nabout 0.1\n" + NUMBERS, "line 2"),
        ("site_energies", 'energy (eV)\n""\n' + NUMBERS, "line 2"),
        ("morphology", "name,x,y\nA,0.5,1\nA,1.5,1\nTotal,2,2\n", "line 4: the row 'Total'"),
        ("site_energies", MATRIX, "symmetric matrix, as a Hamiltonian"),
        ("site_energies", "homo,lumo\n-5.1,-3.2\n-5.2,-3.1\n", "needs `carrier: electron` or"),
        ("morphology", "x (Å),y,z\n0,0,0\n9.5,1,1\n", "'y' has no unit"),
        ("morphology", "# x y z phase\n0 0 0 1\n1 0 0 2\n", "give site_types"),
        ("morphology", "# id x y z\n0 0 0\n1 0.5 0\n", "names 4 columns, but the rows have 3"),
        ("pair_couplings", "i,j,distance\n0,1,0.5\n", "'distance' where the coupling should be"),
        ("pair_couplings", "# squared couplings\n0 1 0.5\n", "leaves in doubt"),
        ("pair_couplings", "# values in eV^2\n0 1 0.5\n", "cannot be converted"),
        ("pair_couplings", "i,j,J^2 (eV)\n0,1,0.5\n", "needs a squared unit"),
        ("pair_couplings", "1 2 0 0\n2 5 2 0\n0 2 7 2\n0 0 2 3\n", "Hamiltonian matrix"),
        ("bath_modes", "# modes with their Huang-Rhys factors\n50.5 0.3 5\n", "leaves in doubt"),
    ],
)
def test_what_is_in_doubt_is_refused(key, text, words):
    with pytest.raises(InputError, match=f"{key}: .*{words}"):
        read(key, text)


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("pair_couplings", "seg1,seg2,Jeff2 (eV^2)\n0,1,0.0009\n", [0, 1, 30]),
        ("pair_couplings", "# a b J² [meV²]\n0 1 900\n", [0, 1, 30]),
        ("pair_couplings", "J (eV),from,to\n-0.03,0,1\n", [0, 1, -30]),
        ("bath_modes", "omega,S,FWHM\n100.0,0.5,23.5482\n", [100, 50, 10]),
        ("bath_modes", "# wavenumber Huang Rhys width(cm-1)\n1000 0.5 100\n", [124, 62, 12.4]),
        ("site_energies", "site,energy (eV),lambda\n1,0.1,5\n2,0.2,5\n3,0.4,7\n", [100]),
        ("morphology", ",x,y,z,energy\n0,0.5,0,0,7\n1,1.5,0,0,8\n2,2,0,0,9\n", [0.5, 0, 0, 7]),
    ],
)
def test_a_named_quantity_is_converted(key, text, expected):
    np.testing.assert_allclose(values_of(key, read(key, text)[0])[0], expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("site_energies", "energy,lambda\n1.5,100\n2.5,400\n", "'lambda' is not used"),
        ("site_energies", "# from the HOMO of each molecule\n" + NUMBERS, "add `carrier: hole`"),
        ("site_energies", "0.5 1.5\n2.5 3.5\n" * 4, "2 columns are all read as energies"),
        (
            "morphology",
            "x,energy,name\n0,1,PCBM\n1,2,P3HT\n2,3,PCBM\n",
            "2 kinds are treated alike",
        ),
        ("pair_couplings", "i,j,overlap\n0,1,0.5\n", "'overlap' is read as the coupling"),
        ("pair_couplings", "s,t,energy\n0,1,0.5\n", "'energy' is read as the coupling"),
        ("pair_couplings", "i,j,J2 (eV2)\n0,1,0.0009\n", "every J is taken to be positive"),
    ],
)
def test_what_is_guessed_or_left_out_is_warned_of(key, text, words):
    assert words in read(key, text)[1]


def test_a_size_confirms_that_a_symmetric_matrix_is_a_landscape():
    assert read("site_energies", MATRIX, N=[3, 3])[0].site_energies[1, 1] == -20.5


@pytest.mark.parametrize(
    ("header", "sign", "carrier"),
    [
        ("energy", 1, None),
        ("energy", 1, "electron"),
        ("energy", -1, "hole"),
        ("HOMO", -1, None),
        ("E_HOMO", -1, "hole"),
        ("LUMO", 1, None),
        ("LUMO", 1, "electron"),
        ("ionization energy", 1, None),
        ("IP", 1, "hole"),
        ("electron affinity", -1, None),
        ("EA", -1, "electron"),
    ],
)
def test_each_level_gives_its_carrier_the_right_sign(header, sign, carrier):
    material = read("site_energies", f"{header}\n{NUMBERS}", carrier=carrier)[0]
    assert medium_of(material).energies.values.tolist() == [
        sign * e for e in (0.011, -0.032, 0.053)
    ]


def test_the_carrier_picks_its_level_and_refuses_the_others():
    both = "x,homo,lumo\n0,-5.1,-3.2\n1,-5.2,-3.1\n"
    for carrier, first in (("hole", -5.1), ("electron", -3.2)):
        assert read("morphology", both, carrier=carrier)[0].morphology.energies_meV[0] == first
    for keys in ({"carrier": "electron"}, {"process": "exciton_transport"},
                 {"sweep": {"carrier": ["hole", "electron"]}}):  # fmt: skip
        with pytest.raises(InputError, match="holds HOMO levels"):
            read("site_energies", "homo\n" + NUMBERS, **keys)


def xyz(comment, rows="C 0 0 0 0.1\nC 10 0 0 -0.1\n", count=2, **more):
    return read("morphology", f"{count}\n{comment}\n{rows}", "sites.xyz", **more)


def test_an_xyz_files_comment_line_is_honoured():
    found = xyz('Lattice="90 0 0 5 90 0 0 0 90" pbc="T T F" positions in nm, energies in meV')[0]
    assert found.morphology.positions_nm[1].tolist() == [10, 0, 0]
    assert found.morphology.energies_meV.tolist() == [0.1, -0.1]
    assert found.morphology.cell_nm.tolist() == [[90, 0, 0], [5, 90, 0], [0, 0, 0]]


def test_an_xyz_column_is_not_dropped_in_silence():
    assert "column 4 is not used" in xyz("energy=-3.2", disorder=50)[1]
    assert "'q' is not used" in xyz("Properties=species:S:1:pos:R:3:q:R:1", disorder=50)[1]
    with pytest.raises(InputError, match="(?s)disorder: this key is required.*column 4 is not"):
        xyz("")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("", "C 0 0 0\n"), "promises 2 sites, but 1 follow"),
        (("", "C 0 0 0\nC 9 0 0\n2\n\nC 0 0 0\n"), "line 5: promises 2 sites, but 1"),
        (("", "C 0 0 0\nC 9 0 nan\n"), "line 4"),
        (("", "C 0 0\nC 9 0\n"), "line 3: expected 4 values"),
        (('Lattice="1 2 3"',), "line 2"),
        (("Properties=species:S:1:pos",), "line 2"),
        (("", "C 0 0 0\n", "two"), "line 1"),
    ],
)
def test_a_broken_xyz_file_names_its_line(arguments, words):
    with pytest.raises(InputError, match=words):
        xyz(*arguments, disorder=50)
