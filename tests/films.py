"""A small made-up film and a crystal, written in the formats of other programs."""

import os
from pathlib import Path

import numpy as np

# Debian's votca-tutorials, which .ci/run installs.
VOTCA = Path(os.environ.get("VOTCASHARE", "/usr/share/votca")) / "xtp-tutorials"
THIOPHENE = VOTCA / "LAMMPS" / "KMC_Thiophene"
ELEMENTS, MASSES = "SCH", np.array([32.06, 12.011, 1.008])
# In nm, from the sulphur.
SHAPE = np.array([[0, 0, 0], [0.17, 0, 0], [0.22, 0.09, 0.03]])


def film(side=3, seed=0, tilt=0.0):
    """(atoms [molecule, atom, axis] wrapped into the cell, the true centres, the cell) in nm."""
    cell = 0.8 * side * np.array([[1, 0, 0], [tilt, 1, 0], [-tilt / 2, tilt, 1]])
    grid = np.indices((side,) * 3).reshape(3, -1).T
    fractions = (grid + 0.85 + np.random.default_rng(seed).uniform(-0.15, 0.15, grid.shape)) / side
    atoms = (fractions @ cell)[:, None] + SHAPE
    centres = np.average(atoms, axis=1, weights=MASSES)
    return (atoms @ np.linalg.inv(cell)) % 1 @ cell, centres, cell


def rows(atoms):
    """(atom number, molecule number, kind, position), with numbers from 1."""
    return ((k + 1, k // 3 + 1, k % 3, at) for k, at in enumerate(atoms.reshape(-1, 3).tolist()))


def gro(atoms, cell, names=("MOL",)):
    lines = [
        f"{m % 100_000:5d}{names[m % len(names)]:<5}{ELEMENTS[k] + '1':>5}{n % 100_000:5d}"
        f"{x:8.3f}{y:8.3f}{z:8.3f}"
        for n, m, k, (x, y, z) in rows(atoms)
    ]
    box = [*cell.diagonal(), 0, 0, cell[1, 0], 0, cell[2, 0], cell[2, 1]]
    return "\n".join(["a film", str(len(lines)), *lines, "".join(f"{v:10.5f}" for v in box), ""])


def pdb(atoms, cell):
    lengths = np.linalg.norm(cell, axis=1)
    cosines = [cell[i] @ cell[j] / lengths[i] / lengths[j] for i, j in ((1, 2), (0, 2), (0, 1))]
    box = "".join(f"{10 * v:9.3f}" for v in lengths)
    box += "".join(f"{v:7.2f}" for v in np.degrees(np.arccos(cosines)))
    lines = [
        f"HETATM{n % 100_000:5d}  {ELEMENTS[k]}1  MOL A{m % 10_000:4d}    "
        f"{10 * x:8.3f}{10 * y:8.3f}{10 * z:8.3f}  1.00  0.00           {ELEMENTS[k]}"
        for n, m, k, (x, y, z) in rows(atoms)
    ]
    return "\n".join([f"CRYST1{box} P 1           1", "MODEL        1", *lines, "ENDMDL", ""])


def lammps_data(atoms, cell):
    count, (xy, xz, yz) = len(atoms), 10 * cell[[1, 2, 2], [0, 0, 1]]
    lines = ["a film", "", f"{3 * count} atoms", f"{2 * count} bonds", "3 atom types"]
    lines += ["1 bond types", ""]
    lines += [f"0 {10 * v} {a}lo {a}hi" for v, a in zip(cell.diagonal(), "xyz", strict=True)]
    lines += [f"{xy} {xz} {yz} xy xz yz", "", "Masses", ""]
    lines += [f"{k + 1} {mass}" for k, mass in enumerate(MASSES)] + ["", "Atoms # full", ""]
    lines += [
        f"{n} {m} {k + 1} 0.0 {10 * x:.4f} {10 * y:.4f} {10 * z:.4f}"
        for n, m, k, (x, y, z) in rows(atoms)
    ][::-1]
    starts = [n for n in range(1, 3 * count) if n % 3]
    return "\n".join([*lines, "", "Bonds", "", *(f"{n} 1 {n} {n + 1}" for n in starts), ""])


def lammps_dump(atoms, cell, scaled=False, flags="pp pp pp", corner=-3.0):
    (lx, ly, lz), (xy, xz, yz) = 10 * cell.diagonal(), 10 * cell[[1, 2, 2], [0, 0, 1]]
    bounds = [
        (min(0, xy, xz, xy + xz), lx + max(0, xy, xz, xy + xz), xy),
        (min(0, yz), ly + max(0, yz), xz),
        (0, lz, yz),
    ]
    places = atoms @ np.linalg.inv(cell) if scaled else 10 * atoms + corner
    lines = ["ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", str(atoms.size // 3)]
    lines += [f"ITEM: BOX BOUNDS xy xz yz {flags}"]
    lines += [f"{low + corner} {high + corner} {tilt}" for low, high, tilt in bounds]
    lines += [f"ITEM: ATOMS id mol type mass {'xs ys zs' if scaled else 'x y z'}"]
    lines += [
        f"{n} {m} {k + 1} {MASSES[k]} {x:.6f} {y:.6f} {z:.6f}"
        for n, m, k, (x, y, z) in rows(places)
    ][::-1]
    return "\n".join([*lines, ""])


def ising(phases, compressed=True, version=4):
    head = [f"Ising_OPV v{version}.2 - {'un' * (not compressed)}compressed format", *phases.shape]
    head += [1, 1, 1, 2, 5.5, 5.5, 0.5, 0.5] if version == 4 else [5.5, 5.5, 0.5]
    flat = phases.ravel()
    runs = np.split(flat, np.flatnonzero(np.diff(flat)) + 1)
    body = [f"{run[0]}{len(run)}" for run in runs]
    if not compressed:
        body = [f"{x},{y},{z},{phase}" for (x, y, z), phase in np.ndenumerate(phases)]
    return "\n".join(map(str, [*head, *body, ""]))


# Half of a rod of six carbons, about a centre of inversion. It is longer than half the cell.
CIF = """\
data_rods
_cell_length_a 9.000(2)
_cell_length_b 7.5
_cell_length_c 8.0
_cell_angle_alpha 90
_cell_angle_beta 100.0(1)
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'P 21/c'
loop_
_symmetry_equiv_pos_as_xyz
'x, y, z'
'-x, y+1/2, -z+1/2'
'-x, -y, -z'
'x, -y+1/2, z+1/2'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
C1 C 0.070(1) 0.02 0.0
C2 C 0.210 0.06 0.0
C3 C 0.350 0.10 0.0
"""


def assert_same_places(found, expected, cell, within=1.5e-3):
    apart = (found - expected) @ np.linalg.inv(cell)
    assert np.abs((apart - np.rint(apart)) @ cell).max() < within
