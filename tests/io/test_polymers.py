"""Polymers and blends as simulations save them: tests/cases/polymers, and more of each kind."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import CASES, simulate, write_input

from dkmc_hpc import InputError
from dkmc_hpc.io.input_file import read_study

POLYMERS = CASES / "polymers"
COUPLED = {"disorder": 60, "electronic_coupling": 5}


def study_of(name, *changes):
    return read_study(POLYMERS / name, list(changes))


def film_of(study):
    return study.points[0].material.snapshots[0]


def result_of(study):
    return simulate(
        {key: value for key, value in study.points[0].keys().items() if value is not None}
    )


def read(name, **keys):
    return read_study(Path(write_input("in.yaml", COUPLED | keys, morphology=str(name))))


@pytest.mark.parametrize(
    ("name", "changes", "account"),
    [
        ("through_the_cell/in.yaml", [], "9 chains, 99 segments, 99 links"),
        ("through_the_cell/in.yaml", ["segment_length=0.8 nm"], "9 chains, 99 segments, 99 links"),
        ("through_the_cell/in.yaml", ["segment_length=1.2 nm"], "9 chains, 63 segments, 63 links"),
        ("martini_virtual_sites/with_topology.yaml", [], "9 chains, 36 segments, 27 links"),
        (
            "martini_virtual_sites/with_topology.yaml",
            ["segment_length=0.8 nm"],
            "9 chains, 36 segments, 27 links",
        ),
        ("two_polymers/in.yaml", [], "every 13 x 0.15 nm, 2 chains cut every 5 x 0.39 nm"),
        ("side_chain_stubs/in.yaml", [], "4 chains, 16 segments, 12 links"),
    ],
)
def test_chains_are_cut_by_their_own_steps(name, changes, account):
    study = study_of(name, *changes)
    assert account in study.accounts[0]
    assert study.notes == ()


def test_a_chain_through_the_cell_has_the_mobility_of_its_eleven_segments():
    found = result_of(study_of("through_the_cell/in.yaml", "landscape_iterations=2"))
    assert found.principal_mobility_cm2_Vs[0] == pytest.approx(0.348, rel=0.005)


def test_massless_sites_stay_with_their_rings():
    found = result_of(study_of("martini_virtual_sites/with_topology.yaml"))
    assert found.mobility_cm2_Vs == pytest.approx(0.0140, abs=0.0015)


def test_beads_get_no_guessed_bonds():
    with pytest.raises(InputError, match="chain_coupling: .* topology with bonds, as beads"):
        study_of("martini_virtual_sites/gro_alone.yaml")
    topology = POLYMERS / "martini_virtual_sites/film.psf"
    mended = study_of("martini_virtual_sites/gro_alone.yaml", f"topology={topology}")
    assert len(film_of(mended).links) == 63


def test_residues_of_beads_are_grouped_only_where_the_chains_are_plain(folder):
    study = study_of("bead_residues/in.yaml")
    assert len(film_of(study).positions_nm) == 18
    assert "taken in order, as 9 chains" in study.notes[0]
    lines = (POLYMERS / "bead_residues/film.gro").read_text().split("\n")
    Path("uneven.gro").write_text("\n".join([lines[0], "140", *lines[6:]]))
    for name, length in (
        ("uneven.gro", "4 residues"),
        (POLYMERS / "bead_residues/film.gro", "2 nm"),
    ):
        with pytest.raises(InputError, match="beads without bonds.* give a topology"):
            read(name, segment_length=length, coupling_cutoff=1e-9)


def write_gsd(bonds, box=(8, 3, 3, 0, 0, 0), bodies=None):
    """Four chains of twelve beads along x, in nm, wrapped into the box."""
    import gsd.hoomd

    places = np.array(
        [(0.4 * k + 2, y, z) for y in (-1, 0.5) for z in (-1, 0.5) for k in range(12)]
    )
    frame = gsd.hoomd.Frame()
    frame.configuration.box, frame.particles.N = box, len(places)
    frame.particles.position = places - (places[:, :1] > 4) * (8, 0, 0)
    frame.particles.types, frame.particles.body = ["A"], bodies
    frame.particles.mass = np.full(len(places), 72)
    frame.bonds.N, frame.bonds.types, frame.bonds.group = len(bonds), ["b"], bonds
    with gsd.hoomd.open("film.gsd", "w") as file:
        for step in (0, 100):
            frame.configuration.step = step
            file.append(frame)
    return places.reshape(-1, 3, 3).mean(axis=1)


ALONG = [(k, k + 1) for k in range(47) if (k + 1) % 12]
IN_NM = {"segment_length": "1.2 nm", "length_unit": "nm", "coupling_cutoff": 1.4e-9}


def test_a_gsd_file_gives_its_chains_its_frames_and_its_tilted_box(folder):
    centres = write_gsd(ALONG, (8, 3, 3, 0.5, 0.25, 0.1))
    study = read("film.gsd", **IN_NM, chain_coupling=50)
    film = film_of(study)
    cell = np.array([[8, 0, 0], [1.5, 3, 0], [0.75, 0.3, 3]])
    np.testing.assert_allclose(film.cell_nm, cell, atol=1e-5)
    shifts = (film.positions_nm - centres) @ np.linalg.inv(cell)
    np.testing.assert_allclose(shifts, np.rint(shifts), atol=1e-5)
    assert re.search("2 of 2 frames.*4 chains, 16 segments, 12 links", study.accounts[0])
    assert study.notes == ()


def test_the_rigid_bodies_of_a_gsd_file_are_sites_and_its_unit_is_questioned(folder):
    centres = write_gsd([], bodies=np.arange(48) // 3 * 3)
    film = film_of(read("film.gsd", length_unit="1 nm", coupling_cutoff=1.4e-9))
    np.testing.assert_allclose(film.positions_nm % 8, centres % 8, atol=1e-5)
    assert "give length_unit" in read("film.gsd", coupling_cutoff=1.4e-10).notes[0]


def test_branches_and_links_that_do_not_add_up_get_a_warning(folder):
    write_gsd([*ALONG, (6, 18)])
    assert any("a whole branch" in note for note in read("film.gsd", **IN_NM).notes)
    write_gsd([*ALONG, (11, 23), (0, 12)], (8, 6, 6, 0, 0, 0))
    assert any("a loop of up to" in note for note in read("film.gsd", **IN_NM).notes)
    text = (POLYMERS / "martini_virtual_sites/film.psf").read_text()
    Path("loop.psf").write_text(text.replace("1 2 1 3 2 3", "1 2 1 3 4 16"))
    changes = f"topology={folder}/loop.psf", "segment_length=1 residue"
    notes = study_of("martini_virtual_sites/with_topology.yaml", *changes).notes
    assert any("64 links, where unbranched chains would have 63" in note for note in notes)


def test_a_length_that_cuts_nothing_gets_a_warning(folder):
    write_gsd(ALONG)
    assert "cuts none" in read("film.gsd", **IN_NM | {"segment_length": "9 nm"}).notes[0]


GRID = np.random.default_rng(0).integers(0, 2, (4, 5, 6))
PHASES = {"site_types": {"0": {}, "1": {"energy": 100}}}


@pytest.mark.parametrize("grid", [GRID, GRID[0], GRID[:, :, 0].reshape(-1, 4), GRID > 0])
@pytest.mark.parametrize("name", ["grid.npy", "grid.txt"])
def test_a_plain_grid_is_a_periodic_blend(folder, grid, name):
    np.save("grid.npy", grid)
    slices = (
        "\n".join(" ".join(map(str, 1 * row)) for row in each) for each in np.array(grid, ndmin=3)
    )
    Path("grid.txt").write_text("\n\n".join(slices))
    film = film_of(read(name, **PHASES))
    np.testing.assert_array_equal(film.cell_nm.diagonal(), grid.shape)
    np.testing.assert_array_equal(
        film.types.astype(int), grid[tuple(film.positions_nm.T.astype(int))]
    )


def test_the_corners_of_a_cube_stay_sites_and_a_volume_fraction_is_refused(folder):
    np.savetxt("cube.txt", np.indices((2, 2, 2)).reshape(3, -1).T)
    assert len(film_of(read("cube.txt", coupling_cutoff=1.1e-9)).positions_nm) == 8
    np.save("field.npy", GRID + np.linspace(0, 0.1, 6))
    with pytest.raises(InputError, match="round a volume fraction"):
        read("field.npy", **PHASES)
