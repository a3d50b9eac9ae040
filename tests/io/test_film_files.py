"""Films, crystals and grids in other programs' formats give the sites that were put in."""

import gzip
import pickle
import warnings

import films
import h5py
import numpy as np
import pytest
from films import THIOPHENE, assert_same_places
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE, simulate, warned, write_input

from dkmc_hpc import InputError
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.structures.molecules import made_whole, parents_within

COUPLED = {"disorder": 80, "electronic_coupling": 10, "coupling_cutoff": 1e-9}
HARTREE, BOHR = 27211.386, 0.05291772
needs_votca = pytest.mark.skipif(not THIOPHENE.exists(), reason="needs Debian's votca-tutorials")


@pytest.fixture
def read(folder):
    def call(name, content=None, base=COUPLED, **keys):
        if content is not None:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_study(folder / write_input("in.yaml", base, morphology=name, **keys))

    return call


def frames_of(study):
    return study.points[0].material.snapshots


WRITERS = {
    "film.gro": (films.gro, 0),
    "film.pdb": (films.pdb, 0),
    "film.data": (films.lammps_data, 0),
    "data.film": (films.lammps_data, 0),
    "film.dump": (films.lammps_dump, -0.3),
    "scaled.lammpstrj": (lambda *film: films.lammps_dump(*film, scaled=True), -0.3),
}


@pytest.mark.parametrize("tilt", [0, 0.3])
@pytest.mark.parametrize("name", WRITERS)
def test_molecules_cut_by_the_cell_become_sites_at_their_centres_of_mass(read, name, tilt):
    (atoms, centres, cell), (write, corner) = films.film(tilt=tilt), WRITERS[name]
    assert np.abs(np.average(atoms, 1, films.MASSES) - centres).max() > 0.5
    study = read(name, write(atoms, cell))
    (sites,) = frames_of(study)
    np.testing.assert_allclose(sites.cell_nm, cell, atol=1e-3)
    assert_same_places(sites.positions_nm, centres + corner, cell)
    assert study.notes == ()


@pytest.mark.parametrize("name", ["film.gro", "film.pdb", "film.dump"])
@pytest.mark.parametrize(
    ("choice", "numbers"),
    [(None, range(5)), ("last", [4]), ("last 2", [3, 4]), ("0 to 4 every 3", [0, 3]), ([2], [2])],
)
def test_the_chosen_frames_are_read(read, name, choice, numbers):
    made, (write, corner) = [films.film(seed=seed) for seed in range(5)], WRITERS[name]
    text = "".join(write(atoms, cell) for atoms, _, cell in made)
    for sites, k in zip(frames_of(read(name, text, frames=choice)), numbers, strict=True):
        assert_same_places(sites.positions_nm, made[k][1] + corner, made[k][2])


def test_a_list_of_files_and_a_binary_trajectory_are_frames_too(read, folder):
    import MDAnalysis

    made = [films.film(seed=seed) for seed in range(3)]
    for k, (atoms, _, cell) in enumerate(made):
        (folder / f"{k}.gro").write_text(films.gro(atoms, cell))
    with warnings.catch_warnings(), MDAnalysis.Writer("run.xtc", 81) as writer:
        warnings.simplefilter("ignore")
        for k in range(3):
            writer.write(MDAnalysis.Universe(f"{k}.gro"))
    before = set(folder.iterdir())
    for study in (read(["0.gro", "1.gro", "2.gro"]), read("run.xtc", topology="0.gro")):
        for sites, (_, centres, cell) in zip(frames_of(study), made, strict=True):
            assert_same_places(sites.positions_nm, centres, cell)
    assert {path.name for path in set(folder.iterdir()) - before} == {"in.yaml"}


def test_segments_choose_atoms_and_name_types(read):
    atoms, _, cell = films.film()
    text = films.gro(atoms, cell, ("DON", "ACC", "SOL"))
    (sites,) = frames_of(read("f.gro", text, segments="resname DON and name S1"))
    assert_same_places(sites.positions_nm, atoms[2::3, 0], cell)
    (sites,) = frames_of(read("f.gro", segments={"head": "name S1", "tail": "name C1 H1"}))
    assert sites.types.tolist() == ["head", "tail"] * 27
    assert_same_places(sites.positions_nm[::2], atoms[:, 0], cell)


def test_a_lammps_wall_leaves_that_direction_open(read):
    atoms, _, cell = films.film()
    (sites,) = frames_of(
        read("f.dump", films.lammps_dump(atoms - [0, 0, 9], cell, flags="pp pp fs"))
    )
    assert sites.cell_nm.any(axis=1).tolist() == [True, True, False]


@given(st.integers(0, 10**6), st.integers(2, 60))
def test_a_branched_molecule_longer_than_the_cell_is_made_whole_along_its_bonds(seed, count):
    random, cell = np.random.default_rng(seed), np.array([[1, 0, 0], [0.3, 1, 0], [0, 0.2, 1]])
    bonds = np.array([(k, random.integers(max(k - 3, 0), k)) for k in range(1, count)])
    true = np.zeros((count, 3))
    for atom, parent in bonds:
        true[atom] = true[parent] + random.uniform(0, 0.2, 3)
    order = random.permutation(count)
    wrapped = (true[order] @ np.linalg.inv(cell)) % 1 @ cell
    parents = parents_within(np.zeros(count, int), np.argsort(order)[bonds])
    whole = made_whole(wrapped, cell, parents)
    np.testing.assert_allclose(whole - whole[0], true[order] - true[order][0], atol=1e-9)


ATOMS, _, CELL = films.film()
GRO, DUMP = films.gro(ATOMS, CELL), films.lammps_dump(ATOMS, CELL)
NO_MOLECULES = DUMP.replace("id mol type", "id proc type")


@pytest.mark.parametrize(
    ("name", "content", "keys", "words"),
    [
        ("f.gro", GRO[:-200], {}, "expected 81 atoms in the fixed columns"),
        ("f.gro", GRO, {"frames": 1}, "frames: is 1, but the file has 1"),
        ("f.gro", GRO, {"frames": "first"}, "frames: 'first' is not one of"),
        ("f.gro", GRO, {"segments": "resname PEN"}, "selects no atom; it has resname MOL"),
        ("f.gro", GRO, {"segments": ["all", "name S1"]}, "some of the same atoms"),
        ("f.gro", GRO, {"segments": "nmae S1"}, "segments: .* is not a selection"),
        ("f.gro", GRO * 2, {"site_energies": [0] * 27}, "site_energies: .* with 2 snapshots"),
        ("f.gro", GRO, {"coupling_cutoff": 2e-9}, "which is 1.2 nm; .*`repeat`"),
        ("f.dump", DUMP + DUMP[:-300], {}, "snapshot 1 is unfinished"),
        ("f.dump", NO_MOLECULES, {}, "does not say which molecule.*topology"),
        ("f.dump", "ITEM: UNITS\nlj\n" + DUMP, {}, "is in lj units"),
        ("f.dump", DUMP.replace("pp pp pp", "pp pp p"), {}, "is not a box that can be read"),
        ("f.data", films.lammps_data(ATOMS, CELL).replace("xy xz", "xy"), {}, "no count, box side"),
        ("f.xtc", b"\0\0\x07\xcb", {}, "give a .gro, .pdb, .tpr or .psf as topology"),
        ("f.csv", "x,y\n0,0\n1,1\n", {"segments": "all"}, "segments: is for files of molecular"),
        ("f.gro.gz", gzip.compress(GRO.encode()), {}, "compressed file.*unpack.*Supported are"),
        ("f.pickle", pickle.dumps([1]), {}, "pickle, as MorphCT.*Supported are"),
        ("f.xml", '<?xml version="1.0"?>\n<hoomd_xml>', {}, "HOOMD.*Supported are"),
        ("f.mol2", "@<TRIPOS>MOLECULE\n", {}, "MOL2.*Supported are"),
        ("f.xyz", "0 0 0 g 0.1\n9 0 0 - 0.0\n18 0 0 c 0.2\n", {}, "ToFeT.*Supported are"),
        ("f.bin", bytes(range(256)), {}, "binary file.*Supported are"),
        ("f.cif", films.CIF.replace("0.350 0.10", "0.430 0.02").replace("0.210", "0.250"), {},
         "polymer or a framework"),
        ("f.cif", films.CIF.replace("7.5", "7,5"), {}, "_cell_length_b should be a number"),
        ("f.txt", films.ising(np.ones((3, 3, 3), int))[:-2], {}, "runs hold 2 sites, .* 27"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)  # fmt: skip
def test_a_file_that_cannot_be_read_says_why(read, name, content, keys, words):
    from dkmc_hpc.driver.preparation import check_study

    with pytest.raises(InputError, match=words):
        check_study(read(name, content, **keys))


def test_a_dump_takes_its_molecules_from_the_data_file(read, folder):
    (folder / "f.data").write_text(films.lammps_data(ATOMS, CELL))
    (sites,) = frames_of(read("f.dump", NO_MOLECULES, topology="f.data"))
    assert_same_places(sites.positions_nm, films.film()[1] - 0.3, CELL)


def test_one_atom_of_each_molecule_can_be_selected_without_a_topology(read):
    (sites,) = frames_of(read("f.dump", NO_MOLECULES, segments="type 1"))
    assert_same_places(sites.positions_nm, ATOMS[:, 0] - 0.3, CELL)


def test_a_cif_gives_its_molecules_by_symmetry_and_is_repeated(read):
    study = read("rods.cif", films.CIF)
    (sites,) = frames_of(study)
    fractions = sites.positions_nm @ np.linalg.inv(sites.cell_nm)
    np.testing.assert_allclose(fractions, [[0, 0, 0], [0, 0.5, 0.5]], atol=1e-9)
    volume = 0.9 * 0.75 * 0.8 * np.sin(np.radians(100))
    assert study.points[0].material.site_size == pytest.approx(volume / 2 * 1e-27, abs=0, rel=1e-9)
    assert "site 1 C6 at (0, 0.5, 0.5)" in study.accounts[0]
    assert study.points[0].material.is_repeated


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("compressed", [True, False])
def test_an_ising_grid_gives_its_phases(read, version, compressed):
    phases = 1 + (np.random.default_rng(0).random((4, 5, 30)) < 0.1)
    text, keys = films.ising(phases, compressed, version), COUPLED | {"coupling_cutoff": None}
    (sites,) = frames_of(read("morphology_0.txt", text, keys))
    assert (sites.types.astype(int) == phases[tuple(sites.positions_nm.astype(int).T)]).all()
    assert sites.cell_nm.diagonal().tolist() == [4, 5, 30 * (version == 4)]


def test_layers_of_one_phase_conduct_as_a_lattice_within_them_and_not_across(read):
    phases = np.broadcast_to(np.array([1, 1, 2, 2]), (4, 4, 4))
    keys = {"electronic_coupling": 10, "site_spacing": 2e-9, "disorder": 0, "end_time": "steady"}
    keys |= {"method": "kmc"}
    point = read("m.txt", films.ising(phases), keys, site_types={1: {}, 2: "absent"}).points[0]
    plane = simulate(keys, dimension=2, landscape_iterations=2).diffusion_cm2_s
    found = simulate(point.keys()).diffusion_tensor_cm2_s.diagonal()
    np.testing.assert_allclose(found, [plane, plane, 0], atol=1e-6 * plane)


def write_state(path, atoms, cell, signs=None, letter="h"):
    """Three molecules in a row, of which the last is another kind."""
    row = [("element", "S2"), *((f"pos.{axis}", float) for axis in "xyz")]
    pair = [("Seg1Id", int), ("Seg2Id", int), (f"jeff2{letter}", float)]
    pair += [(f"lambda0{letter}", float), (f"jeff{letter}" if signs else "other", float)]
    with h5py.File(path, "w") as file:
        frame = file.create_group("frame_5")
        frame["box"] = cell.T / BOHR
        sizes = zip((0, 2), np.array([20, 30]) / HARTREE, signs or (0, 0), strict=True)
        pairs = [(site, 1, J**2, 0, sign * J) for site, J, sign in sizes]
        frame["neighborlist/pairs"] = np.array(pairs, pair)[:, None]
        for k, molecule in enumerate(atoms[:3]):
            segment = frame.create_group(f"segments/segment{k}")
            table = [(e, *at) for e, at in zip(films.ELEMENTS, molecule / BOHR, strict=True)]
            segment["atoms"] = np.array(table, row)[:, None]
            values = {
                "site_eng": 10 * k,
                "U_xX_nN": 6000,
                "U_nX_nN": 100,
                "U_xN_xX": 140 + k // 2 * 60,
            }
            segment.attrs.update({f"{name}_{letter}": [v / HARTREE] for name, v in values.items()})
            segment.attrs.update({"id": [k], "type": "guest" if k == 2 else "host"})


JOB = """<job><input><segment id="{}"/><segment id="{}"/></input><output>
<dftcoupling homoA="4" homoB="4"><hole><coupling j="9" levelA="3" levelB="4"/>
<coupling j="{}" levelA="4" levelB="4"/></hole></dftcoupling></output></job>"""


def test_a_state_file_gives_sites_couplings_and_a_bath_for_each_type(read, folder):
    from dkmc_hpc.inputs.medium import medium_of

    atoms, centres, cell = films.film(tilt=0.3)
    write_state("state.hdf5", atoms, cell)
    (folder / "iqm.jobs").write_text(
        f"<jobs>{JOB.format(0, 1, 0.02)}{JOB.format(2, 1, -0.03)}</jobs>"
    )
    keys = {"carrier": "hole", "landscape_iterations": 2, "trajectory_iterations": 2}
    point = read("state.hdf5", None, keys | {"boundary": "open"}).points[0]
    assert_same_places(point.material.snapshots[0].positions_nm, centres[:3], cell)
    np.testing.assert_allclose(point.material.snapshots[0].cell_nm, cell, rtol=1e-6)
    medium = medium_of(point.material, None, True)
    np.testing.assert_allclose(medium.energies.values, [6000, 6010, 6020], rtol=1e-6)
    np.testing.assert_allclose(medium.couplings.values, [20, 30], rtol=1e-6)
    found = simulate(point.keys())
    assert found.cutoffs["material"]["reorganisation_meV"] == pytest.approx([150, 120], rel=1e-5)
    assert warned(found, "holds only J^2")
    assert not warned(simulate(point.keys(), method="kmc"), "J^2")
    signed = read("state.hdf5", None, keys, pair_couplings="iqm.jobs").points[0].material
    # The hole's couplings are minus those of the HOMOs.
    np.testing.assert_allclose(medium_of(signed, None, True).couplings.values, [-20, 30])
    with pytest.raises(InputError, match="needs `carrier: electron` or `carrier: hole`"):
        read("state.hdf5", None, {})


@pytest.mark.parametrize(
    ("signs", "expected", "notes"), [((1, -1), [-20, 30], 0), ((-1, 0), [20, -30], 1)]
)
def test_a_newer_state_file_gives_signs(read, signs, expected, notes):
    write_state("state.hdf5", *films.film()[::2], signs)
    keys = {"carrier": "hole", "landscape_iterations": 2, "trajectory_iterations": 2}
    study = read("state.hdf5", None, keys | {"boundary": "open"})
    np.testing.assert_allclose(study.points[0].material.listed_couplings(0).couplings, expected)
    assert ["1 of its couplings have no sign" in note for note in study.notes] == [True] * notes
    assert not warned(simulate(study.points[0].keys()), "J^2")


def test_a_job_file_leaves_the_distant_pairs_of_excitons(read, folder):
    write_state("state.hdf5", *films.film()[::2], letter="s")
    singlet = '<singlet><coupling j_diag="-0.02" stateA="s1" stateB="s1"/></singlet>'
    job = JOB.format(1, 0, 9).replace("<output>", f"<output><bsecoupling>{singlet}</bsecoupling>")
    (folder / "iqm.jobs").write_text(f"<jobs>{job}</jobs>")
    study = read("state.hdf5", None, {"process": "exciton_transport"}, pair_couplings="iqm.jobs")
    np.testing.assert_allclose(study.points[0].material.listed_couplings(0).couplings, [-20, 30])
    assert "1 further pairs in state.hdf5 have no signs" in study.notes[0]


@needs_votca
@pytest.mark.slow
@pytest.mark.parametrize(
    ("carrier", "sigma", "marcus", "mobilities"),
    [
        ("electron", 177.3, 381.9, [8.59e-6, 2.95e-5, 1.12e-4, 8.40e-6]),
        ("hole", 153.4, 761.9, [4.44e-8, 9.57e-7, 1.09e-6, 4.76e-8]),
    ],
)
def test_votcas_own_files_give_the_reference_values(read, carrier, sigma, marcus, mobilities):
    keys = {"carrier": carrier, "end_time": "steady", "method": "kmc"}
    alone = read(str(THIOPHENE / "state.hdf5"), None, keys).points[0].keys()
    jobs = str(THIOPHENE / "iqm.jobs")
    signed = read(str(THIOPHENE / "state.hdf5"), None, keys, pair_couplings=jobs).points[0].keys()
    found = [
        simulate(alone, hopping_rate="marcus"),
        simulate(alone),
        simulate(signed, method="dkmc"),
        simulate(alone, hopping_rate="marcus", field=1e7),
    ]
    np.testing.assert_allclose([r.mobility_cm2_Vs for r in found], mobilities, rtol=0.006)
    facts = found[0].cutoffs["material"]
    assert facts["disorder_meV"] == pytest.approx([sigma], abs=0.05)
    assert facts["reorganisation_meV"] == pytest.approx([marcus / 2], abs=0.05)


@needs_votca
@pytest.mark.slow
def test_votcas_lammps_files_give_the_centres_of_its_state_file(read):
    md, reference = THIOPHENE / "MD_FILES", np.load(REFERENCE / "thiophene.npz")
    (sites,) = frames_of(
        read(str(md / "traj.dump"), topology=str(md / "newfile.data"), frames="last")
    )
    (state,) = frames_of(read(str(THIOPHENE / "state.hdf5"), None, {"carrier": "hole"}))
    np.testing.assert_allclose(sites.cell_nm, state.cell_nm, atol=1e-5)
    assert_same_places(state.positions_nm, reference["positions_nm"], state.cell_nm, 1e-4)
    # VOTCA moves the box's corner to the origin.
    shift = -state.cell_nm[0, 0] / 2 + 1.5
    assert_same_places(sites.positions_nm - shift, state.positions_nm, state.cell_nm, 1e-4)


@pytest.mark.parametrize(
    "text", ["i,j,na,J\n0,1,-1,5\n0,1,0,7\n", "J (meV),n_a,j,i\n5,-1,1,0\n7,0,1,0\n"]
)
def test_an_offset_stays_with_the_second_site_in_any_order_of_columns(read, folder, text):
    (folder / "pairs.csv").write_text(text)
    keys = {"disorder": 50, "cell": [1e-9], "pair_couplings": "pairs.csv"}
    material = read("cell.csv", "x\n0\n0.4\n", keys).points[0].material
    assert material.pair_couplings.tolist() == [[0, 1, -1, 0, 0, 5], [0, 1, 0, 0, 0, 7]]


def test_a_hamiltonian_dipoles_and_modes_are_read_in_their_units(read, folder):
    (folder / "h.txt").write_text("# Hamiltonian in eV\n0.1 0.02\n0.02 -0.1\n")
    (folder / "modes.csv").write_text(
        "S,frequency (cm-1),mode\n.1,806.55,1\n0,900,2\n.5,1613.1,3\n"
    )
    keys = {"hamiltonian": "h.txt", "bath_modes": "modes.csv"}
    material = read("sites.csv", "x\n0\n1\n", keys).points[0].material
    np.testing.assert_allclose(material.hamiltonian, [[100, 20], [20, -100]])
    np.testing.assert_allclose(material.bath_modes, [[100, 10], [200, 100]], rtol=1e-4)
    text = "x,mu_x (a.u.),mu_y (a.u.),mu_z (a.u.)\n0,1,0,0\n1,0,2,0\n"
    (sites,) = frames_of(read("sites.csv", text, {"exciton_disorder": 9, "epsilon_r": 2}))
    np.testing.assert_allclose(sites.dipoles_debye, [[2.5417, 0, 0], [0, 5.0835, 0]], rtol=1e-4)


def test_frames_of_an_xyz_file_keep_their_own_energies_and_types(read):
    frame = "2\nProperties=species:S:1:pos:R:3:energy:R:1\nA 0 0 0 {}\nB 9 0 0 0\n"
    keys = COUPLED | {"site_types": {"A": {"bath_reorganisation_energy": 50}, "B": {}}}
    frames = frames_of(read("f.xyz", frame.format(0.1) + frame.format(0.2), keys))
    assert [f.energies_meV.tolist() for f in frames] == [[100, 0], [200, 0]]
    assert frames[1].types.tolist() == ["A", "B"]
