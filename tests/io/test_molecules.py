"""Molecules are what bonds join, in any format, and polymers are cut along their backbones."""

import re
import tempfile
from pathlib import Path

import films
import numpy as np
import pytest
from films import assert_same_places
from support import CASES, simulate, write_input

import dkmc_hpc
from dkmc_hpc import InputError
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.io.input_file import read_study

pytestmark = pytest.mark.usefixtures("unmeasured_lengths")
COUPLED = {"disorder": 60, "electronic_coupling": 10, "coupling_cutoff": 1e-9}
MASSES = {"C": 12.011, "S": 32.06, "H": 1.008, "Ir": 192.217, "Se": 78.96, "Cl": 35.45}


@pytest.fixture
def read(folder):
    def call(name, text, **keys):
        Path(name).write_text(text)
        study = read_study(Path(write_input("in.yaml", COUPLED | keys, morphology=name)))
        return study.points[0].material, study.notes

    return call


def gro(names, residues, positions, box, resnames=None):
    rows = zip(residues, resnames or ["MOL"] * len(names), names, positions, strict=True)
    lines = [
        f"{residue + 1:5d}{resname:<5}{name:>5}{k + 1:5d}{x:8.3f}{y:8.3f}{z:8.3f}"
        for k, (residue, resname, name, (x, y, z)) in enumerate(rows)
    ]
    return "\n".join(["a film", str(len(lines)), *lines, " ".join(map(str, box)), ""])


def xyz(elements, positions, cell):
    lines = [f"{e} {x} {y} {z}" for e, (x, y, z) in zip(elements, 10 * positions, strict=True)]
    lattice = " ".join(map(str, 10 * np.ravel(cell)))
    return "\n".join([str(len(lines)), f'Lattice="{lattice}"', *lines, ""])


def poscar(elements, positions, cell):
    names, order = np.unique(elements, return_counts=True), np.argsort(elements, kind="stable")
    rows = [*10 * cell, *names, ["Direct"], *(positions @ np.linalg.inv(cell))[order]]
    return "\n".join(["a crystal", "1.0", *(" ".join(map(str, row)) for row in rows), ""])


# A thiophene ring with a hydrogen and a side chain of three carbons, in nm. It repeats along x.
MONOMER = np.array([
    (0.070, 0, 0), (0.195, -0.118, 0), (0.320, 0, 0), (0.266, 0.127, 0), (0.124, 0.127, 0),
    (0.065, 0.217, 0), (0.340, 0.255, 0), (0.290, 0.350, 0.11), (0.330, 0.495, 0.09),
])  # fmt: skip
MONOMERS, CHAINS, BOX = 12, 9, np.array([5.2, 4.2, 1.8])
ELEMENTS = np.tile(list("CSCCCHCCC"), MONOMERS * CHAINS)
MONOMER_OF = np.arange(len(ELEMENTS)) // len(MONOMER)
CHAIN = np.vstack([MONOMER * (1, (-1) ** k, 1) + (0.39 * k, 0, 0) for k in range(MONOMERS)])
STARTS = [(0.7 * k, 1.4 * (k // 3), 0.6 * (k % 3)) for k in range(CHAINS)]
WHOLE = np.vstack([CHAIN + start for start in STARTS]).round(3)
POLYMER = {"coupling_cutoff": 0.85e-9, "end_time": "steady", "chain_coupling": 80, "method": "kmc"}
POLYMER |= {"landscape_iterations": 2}


def polymer(monomers_a_residue):
    return gro([e + "1" for e in ELEMENTS], MONOMER_OF // monomers_a_residue, WHOLE % BOX, BOX)


def centres(count):
    masses = np.array([MASSES[e] for e in ELEMENTS]).reshape(-1, count * len(MONOMER), 1)
    return (WHOLE.reshape(len(masses), -1, 3) * masses).sum(axis=1) / masses.sum(axis=1)


@pytest.mark.parametrize(
    ("name", "text", "length"),
    [
        ("chains.gro", polymer(MONOMERS), "1.2 nm"),
        ("monomers.gro", polymer(1), "3 residues"),
        ("monomers.gro", polymer(1), "11 Å"),
        ("atoms.xyz", xyz(ELEMENTS, WHOLE % BOX, np.diag(BOX)), "1.2 nm"),
    ],
    ids=["chains", "residues", "monomers", "xyz"],
)
def test_a_polymer_cut_into_segments_equals_one_residue_a_segment(read, name, text, length):
    given, _ = read("segments.gro", polymer(3), segment_length="1 residue", **POLYMER)
    cut, notes = read(name, text, segment_length=length, **POLYMER)
    assert notes == ()
    assert_same_places(cut.snapshots[0].positions_nm, centres(3), np.diag(BOX), 1e-4)
    assert cut.snapshots[0].links.tolist() == [[k, k + 1] for k in range(36) if k % 4 < 3]
    found, expected = (simulate(each.as_dict(), **POLYMER) for each in (cut, given))
    np.testing.assert_allclose(found.principal_mobility_cm2_Vs, expected.principal_mobility_cm2_Vs,
                               rtol=1e-4, atol=1e-12)  # fmt: skip
    assert found.mobility_cm2_Vs > 0


def test_the_chains_own_coupling_holds_beyond_the_cutoff_and_in_every_copy(read):
    material, _ = read("f.gro", polymer(12), segment_length="1.2 nm", repeat=[1, 1, 2], **POLYMER)
    medium = medium_of(material, None, True)
    lengths = np.linalg.norm(medium.geometry.bond_vectors * medium.spacing_nm, axis=1)
    along = medium.couplings.values == 80
    assert (along.sum(), set(medium.couplings.values[~along])) == (2 * CHAINS * 3, {10})
    assert lengths[~along].max() < 0.85 < 1.17 <= lengths[along].min() + 1e-3


@pytest.mark.slow
def test_a_chain_that_closes_through_the_cell_conducts_as_a_lattice(read):
    box, names = np.array([0.39 * MONOMERS, 3, 3]), ELEMENTS[: len(CHAIN)]
    keys = {"disorder": 0, "end_time": "steady", "method": "kmc", "coupling_cutoff": 1e-10}
    text = xyz(names, CHAIN % box, np.diag(box))
    material, _ = read("ring.xyz", text, segment_length="0.8 nm", chain_coupling=20, **keys)
    keys.pop("coupling_cutoff")
    lattice = simulate(keys, dimension=1, electronic_coupling=20, site_spacing=0.78e-9)
    found = simulate(material.as_dict(), **keys)
    assert found.mobility_cm2_Vs == pytest.approx(lattice.mobility_cm2_Vs, rel=1e-3)


def test_segments_of_half_the_cell_are_questioned(read):
    (note,) = read("f.gro", polymer(12), segment_length="2.4 nm", **POLYMER)[1]
    assert "nearly half as long as the cell" in note


def test_a_few_long_chains_are_no_crystal(read):
    material, (note,) = read("f.xyz", xyz(ELEMENTS, WHOLE * (1.05, 1, 1), np.diag(BOX + (1, 0, 0))))
    assert (material.is_repeated, "Cut polymers" in note) == (False, True)


def test_only_the_selected_atoms_count_and_a_guest_stays_whole(read):
    guest = CHAIN[: 3 * len(MONOMER)] + (0, 0, 2.3)
    names = [f"{e}{k % 9}" for k, e in enumerate([*ELEMENTS, *ELEMENTS[: len(guest)]])]
    residues = [*MONOMER_OF // MONOMERS, *[CHAINS] * len(guest)]
    text = gro(names, residues, np.vstack((WHOLE, guest)), BOX + (0, 0, 1))
    material, _ = read("f.gro", text, segment_length="0.4 nm", segments="name C0 S1 C2 C3 C4")
    rings = np.average(WHOLE.reshape(-1, 9, 3)[:, :5], 1, [MASSES[e] for e in "CSCCC"])
    assert_same_places(material.snapshots[0].positions_nm[:-1], rings, np.diag(BOX + (0, 0, 1)))


@pytest.mark.parametrize(
    ("length", "sites", "words"),
    [(None, 108, "join its residues into polymer chains"), ("molecule", 9, None)],
)
def test_the_residues_of_a_polymer_stay_sites_unless_told_otherwise(read, length, sites, words):
    material, notes = read("f.gro", polymer(1), segment_length=length, coupling_cutoff=0.8e-9)
    assert len(material.snapshots[0].positions_nm) == sites
    assert [words in note for note in notes] == [True] * bool(words)


ATOMS, CENTRES, CELL = films.film(tilt=0.3)
FLAT, SYMBOLS = ATOMS.reshape(-1, 3), np.tile(list(films.ELEMENTS), len(ATOMS))


def test_the_molecules_of_an_xyz_file_are_found_in_any_order_of_atoms(read):
    order = np.argsort(SYMBOLS, kind="stable")
    material, notes = read("f.xyz", xyz(SYMBOLS[order], FLAT[order], CELL) * 2)
    for sites in material.snapshots:
        assert_same_places(sites.positions_nm, CENTRES, CELL)
        assert set(sites.types) == {"CHS"}
    assert (len(material.snapshots), notes) == (2, ())


@pytest.mark.parametrize(
    ("name", "write"), [("POSCAR", poscar), ("c.vasp", poscar), ("c.xyz", xyz)]
)
def test_a_cell_of_atoms_gives_the_crystal_of_its_cif(read, name, write):
    expected = read("rods.cif", films.CIF)[0]
    cell, half = expected.snapshots[0].cell_nm, np.outer([1, 3, 5], (0.07, 0.02, 0))
    rod = np.vstack((half, -half))
    fractions = np.vstack((rod * (-1, 1, -1) + (0, 0.5, 0.5), rod)) % 1
    found = read(name, write(["C"] * 12, fractions @ cell, cell))[0]
    np.testing.assert_allclose(found.layout().positions, expected.layout().positions, atol=1e-9)


def test_sites_that_are_named_as_elements_stay_sites(read):
    material, _ = read("f.xyz", xyz(["C"] * 27, CENTRES, CELL))
    np.testing.assert_allclose(material.snapshots[0].positions_nm, CENTRES)


@pytest.mark.parametrize(
    ("name", "element", "is_questioned"),
    [("C0S", "C", False), ("Ir", "Ir", False), ("Se1", "Se", False), ("CA", "C", False),
     ("1HG", "H", False), ("SE", "Se", True), ("CL2", "Cl", True), ("Cs", "C", True)],
)  # fmt: skip
def test_an_atoms_name_gives_its_element(read, name, element, is_questioned):
    positions = np.array([(x + dx, 1, 1) for x in (0.5, 1.3) for dx in (0, 0.14)])
    material, notes = read("f.gro", gro([name, "C1"] * 2, [0, 0, 1, 1], positions, [3, 3, 3]))
    shift = 0.14 * 12.011 / (12.011 + MASSES[element])
    assert material.snapshots[0].positions_nm[0, 0] == pytest.approx(0.5 + shift, abs=1e-5)
    assert [f"{name} as {element}" in note for note in notes] == [True] * is_questioned


def test_a_column_of_elements_comes_before_the_names(read):
    material, notes = read("f.pdb", films.pdb(ATOMS, CELL).replace("  S1 ", " SE1 "))
    assert_same_places(material.snapshots[0].positions_nm, CENTRES, CELL)
    assert notes == ()


def pdb_line(serial, name, residue, position, location=" ", occupancy=1.0):
    place = "".join(f"{x:8.3f}" for x in position)
    return f"HETATM{serial:>5} {name:<4}{location}MOL A{residue:>4}    {place}{occupancy:6.2f}\n"


def test_hexadecimal_numbers_lose_no_molecule_and_no_bond(read):
    def label(number, places):
        past = number - 10**places
        return f"{past + 10 * 16 ** (places - 1):X}" if past >= 0 else str(number)

    # Beads, so that only the CONECT records can join the last two residues.
    grid, first = 8.0 * np.indices((23,) * 3).reshape(3, -1).T, 95_000
    lines = [pdb_line(label(first + k, 5), "C1", label(k + 1, 4), at) for k, at in enumerate(grid)]
    last = [label(first + len(grid) - k, 5) for k in (1, 2)]
    material, _ = read("f.pdb", "".join(lines) + f"CONECT{''.join(last)}\n",
                       segment_length="1 residue", chain_coupling=5)  # fmt: skip
    np.testing.assert_allclose(material.snapshots[0].positions_nm, grid / 10, atol=1e-5)
    assert material.snapshots[0].links.tolist() == [[12_165, 12_166]]


def test_only_the_likeliest_location_of_an_atom_counts(read):
    atoms = [(1, 0, " ", 1), (1, 1.4, "A", 0.3), (1, -1.4, "B", 0.7), (2, 7, " ", 1)]
    lines = [pdb_line(k, "C1", r, (x, 0, 0), *rest) for k, (r, x, *rest) in enumerate(atoms)]
    material, notes = read("f.pdb", "".join(lines))
    assert material.snapshots[0].positions_nm[:, 0] == pytest.approx([-0.07, 0.7])
    assert "alternative locations" in notes[0]


def test_a_warning_of_mdanalysis_is_passed_on(read):
    text = re.sub("CRYST1.{9}", "CRYST1   broken", films.pdb(ATOMS, CELL))
    assert any("MDAnalysis warns: Failed to read CRYST1" in note for note in read("f.pdb", text)[1])


def test_a_film_that_kept_its_space_group_is_not_multiplied(read):
    lines = [
        pdb_line(k, "C1", k, at)
        for k, at in enumerate(4.0 * np.indices((3,) * 3).reshape(3, -1).T + 0.2)
    ]
    box = "CRYST1   12.000   12.000   12.000  90.00  90.00  90.00 P -1          2\n"
    material, notes = read("f.pdb", box + "".join(lines), coupling_cutoff=5e-10)
    assert (len(material.snapshots[0].positions_nm), "would overlap" in notes[0]) == (27, True)


def test_bonds_from_distances_join_residues_and_part_them(read):
    names, box = [e + "1" for e in SYMBOLS], [2.4] * 3
    atoms, expected, cell = films.film()
    halves = gro(names, np.arange(81) // 3 * 2 + (SYMBOLS != "S"), atoms.reshape(-1, 3), box,
                 ["COR", "SID", "SID"] * 27)  # fmt: skip
    for text in (halves, gro(names, np.arange(81) // 9, atoms.reshape(-1, 3), box)):
        material, (note,) = read("f.gro", text)
        assert_same_places(material.snapshots[0].positions_nm, expected, cell)
        assert re.search("(54|9) residues make 27 molecules.*segment_length: 1 residue", note)


def test_pairs_can_name_the_numbers_of_residues(read):
    Path("pairs.csv").write_text("i,j,J\n12,11,5\n")
    text = gro(["C1"] * 3, [11, 30, 10], np.outer([0, 1, 2], [0.5, 0, 0]), [3, 3, 3])
    keys = {"pair_couplings": "pairs.csv", "electronic_coupling": None, "coupling_cutoff": None}
    assert read("f.gro", text, **keys)[0].listed_couplings(0).pairs.tolist() == [[0, 2]]


def test_nothing_is_copied_to_the_temporary_folder(read, monkeypatch):
    import MDAnalysis

    sizes, cleanup = [], tempfile.TemporaryDirectory.cleanup

    def measured(folder):
        sizes.append(sum(path.lstat().st_size for path in Path(folder.name).iterdir()))
        cleanup(folder)

    monkeypatch.setattr(tempfile.TemporaryDirectory, "cleanup", measured)
    read("f.gro", films.gro(*films.film(side=6)[::2]))
    with MDAnalysis.Writer("run.trr", 648) as writer:
        writer.write(MDAnalysis.Universe("f.gro"))
    read_study(Path(write_input("in.yaml", COUPLED, morphology="run.trr", topology="f.gro")))
    assert len(sizes) == 2
    assert max(sizes) < Path("run.trr").stat().st_size / 4


SYMOPS = (CASES / "files/cif_symops/crystal.cif").read_text()


@pytest.mark.parametrize(
    ("name", "text", "keys", "words"),
    [
        ("f.gro", polymer(1), {"segment_length": 5}, "segment_length: .*`5 residues`"),
        ("f.gro", polymer(12), {"chain_coupling": 5}, "cut whole chains with segment_length"),
        ("f.csv", "x\n0\n1\n", {"segment_length": "1 nm"}, "is for films of atoms"),
        ("f.dump", films.lammps_dump(ATOMS, CELL), {"segment_length": "1 nm"}, "neither bonds"),
        ("f.xyz", xyz(SYMBOLS, FLAT, CELL), {"segment_length": "2 residues"}, "has no residues"),
        ("POSCAR", poscar(SYMBOLS, FLAT, CELL)[:-200], {}, "is not a whole POSCAR"),
        ("f.cif", SYMOPS.replace("y+1/2", "y+x"), {}, "does not fit the lengths and angles"),
        ("f.cif", SYMOPS.replace("y+1/2", "q"), {}, "form no group|not valid"),
        ("f.cif", re.sub("(?s)P 21/c'.*?loop_\n_atom", "Q 5'\nloop_\n_atom", films.CIF), {},
         "its space group 'Q 5' is not known"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)  # fmt: skip
def test_what_cannot_be_cut_or_expanded_says_why(read, name, text, keys, words):
    with pytest.raises(InputError, match=words):
        read(name, text, **keys)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("count", [1, 2])
def test_a_film_resumes_and_merges_whatever_its_last_bits(folder, count):
    def run(shift, seed=1, **options):
        frames = [dkmc_hpc.Morphology(CENTRES + shift, None, CELL * (1 + 1e-7 * shift.any()))]
        material = dkmc_hpc.Material(morphology=frames * count, **COUPLED)
        keys = {"method": "kmc", "end_time": "steady", "landscape_iterations": 2, "seed": seed}
        return dkmc_hpc.run(material, dkmc_hpc.Settings(**keys), **options)

    rounding = np.random.default_rng(0).normal(0, 1e-7, CENTRES.shape)
    first = run(0 * rounding, output="a.h5")
    assert run(rounding, output="a.h5", resume=True).mobility_cm2_Vs == first.mobility_cm2_Vs
    assert dkmc_hpc.merge([first, run(rounding, seed=2)]).landscape_count == 4
    rounding[5, 1] = 1e-3
    with pytest.raises(InputError, match="morphology: is .* restore it to resume"):
        run(rounding, output="a.h5", resume=True)
