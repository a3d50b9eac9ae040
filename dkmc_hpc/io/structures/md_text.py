"""Cut the text of a molecular-dynamics file into snapshots, each as MDAnalysis expects it.

Its readers take only the first snapshot of a .gro file, lose an unfinished last one, do not tell a
LAMMPS box's walls from its periodic faces, and cannot read a PDB file's larger numbers.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints

_ATOM_STYLES = {
    "full": "id resid type charge x y z",
    **dict.fromkeys(("molecular", "bond", "angle"), "id resid type x y z"),
    "charge": "id type charge x y z",
    "atomic": "id type x y z",
}
_STYLE_OF_WIDTH = {5: "atomic", 8: "atomic", 7: "full", 10: "full"}
_BOUNDS = r"ITEM: BOX BOUNDS( +xy xz yz)?(( +(pp|[fsm]{2})){3})?"
_DATA_HEADER = r"\s*(\d+ +[a-z][a-z /]*|(\S+ +){2}([xyz])lo +\3hi|(\S+ +){3}xy +xz +yz)?\s*"
_GRO_ATOM = r"(?m)^[ \d]{4}\d.{15} *-?\d+\.\d+ *-?\d+\.\d+ *-?\d+\.\d+.*\n"
_PDB_ATOM = r"(?m)^(?:ATOM  |HETATM).{24}(?:[ \d-]{3}\d\.\d{3}){3}"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`shift`, in Å, puts its positions back where the file has them. `bonds` are those that its
    text has lost."""

    text: str
    options: dict[str, Any] = field(default_factory=dict)
    periodic: tuple[bool, ...] = (True, True, True)
    shift: Floats | float = 0.0
    bonds: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    notes: tuple[str, ...] = ()


def gro_frames(text: str) -> list[Snapshot]:
    lines, frames, first = text.rstrip().split("\n"), [], 0
    while first < len(lines):
        if not (count := "".join(lines[first + 1 : first + 2]).strip()).isdigit():
            raise ValueError(f"line {first + 2}: expected the number of atoms, got {count!r}")
        last = first + int(count) + 2
        atoms = "\n".join(lines[first + 2 : last]) + "\n"
        if len(re.findall(_GRO_ATOM, atoms)) != int(count) or last >= len(lines):
            rows = range(first + 2, min(last, len(lines)))
            bad = next((k for k in rows if not re.match(_GRO_ATOM, lines[k] + "\n")), len(lines))
            raise ValueError(
                f"line {bad + 1}: expected {count} atoms in the fixed columns of a .gro file, and "
                "then the box"
            )
        frames.append(Snapshot("\n".join(lines[first : last + 1]) + "\n"))
        first = last + 1
    return frames


def pdb_frames(text: str) -> list[Snapshot]:
    frames, box = [], ""
    for model in re.split(r"(?m)^END(?:MDL)?\b.*", text):
        own = re.search(r"(?m)^CRYST1.*\n", model)
        box = own[0] if own else box
        if atoms := re.findall(r"(?m)^\s*(?:ATOM|HETATM).*", model):
            if bad := next((line for line in atoms if not re.search(_PDB_ATOM, line)), None):
                raise ValueError(f"{bad.strip()!r} is not in the fixed columns of a PDB file")
            frames.append((box, [line.lstrip("\n") for line in atoms]))
    bonds = re.findall(r"(?m)^CONECT(.*)", text)
    return [_pdb_snapshot(*frame, [] if k else bonds) for k, frame in enumerate(frames)]


def _pdb_snapshot(box: str, atoms: list[str], bond_lines: list[str]) -> Snapshot:
    notes = []
    if len(kept := _likeliest_locations(atoms)) < len(atoms):
        notes.append("has alternative locations, of which the likeliest is kept")
    pairs = _pdb_bonds(bond_lines, atoms, kept, notes) if bond_lines else []
    text = box + "\n".join(_in_decimal(kept)) + "\nEND\n"
    return Snapshot(text, bonds=np.array(pairs, np.int64).reshape(-1, 2), notes=tuple(notes))


def _pdb_bonds(
    lines: list[str], atoms: list[str], kept: list[str], notes: list[str]
) -> list[tuple[int, int]]:
    """Between the `kept` atoms, by their places. It adds to the `notes`."""
    if len(known := {line[6:11].strip() for line in atoms}) < len(atoms):
        notes.append(
            "its atoms' numbers repeat, so CONECT is not used and bonds are found from distances; "
            "give a topology with bonds, such as a .psf or .tpr file"
        )
        return []
    records = [[line[k : k + 5].strip() for k in range(0, len(line), 5)] for line in lines]
    if unknown := set().union(*records) - known - {""}:
        notes.append(f"CONECT names {min(unknown)!r}, which is no atom; such bonds are ignored")
    places = {line[6:11].strip(): number for number, line in enumerate(kept)}
    ends = ((atom, other) for atom, *others in filter(None, records) for other in others)
    return [(places[a], places[b]) for a, b in ends if a in places and b in places]


def _likeliest_locations(atoms: list[str]) -> list[str]:
    """Of each residue. A long name can spill into the column that marks them."""
    shares: dict[str, dict[str, float]] = {}
    partial = {
        line for line in atoms if line[16] != " " and re.match(r" *0?\.\d*[1-9]", line[54:60])
    }
    for line in sorted(partial):
        shares.setdefault(line[21:27], {}).setdefault(line[16], float(line[54:60]))
    best = {residue: max(each, key=each.__getitem__) for residue, each in shares.items()}
    return [line for line in atoms if line not in partial or line[16] == best[line[21:27]]]


def _in_decimal(atoms: list[str]) -> list[str]:
    """Past 9,999, programs number residues in hexadecimal or base 36, and some only write stars."""
    if all(re.fullmatch(r" *-?\d+ *", label) for label in {line[22:26] for line in atoms}):
        return atoms
    lines, number, last = [], 0, ""
    for line in atoms:
        if line[17:27] != last:
            is_plain = number < 9999 and line[22:26].strip().isdigit()
            number, last = int(line[22:26]) if is_plain else number + 1, line[17:27]
        lines.append(f"{line[:22]}{number % 10_000:4d}{line[26:]}")
    return lines


def dump_frames(text: str) -> list[Snapshot]:
    _check_units(re.search(r"ITEM: UNITS\s+(\w+)", text))
    text = re.sub(r"ITEM: (?:UNITS|TIME)[ \t]*\n.*\n", "", text)
    frames = []
    for number, body in enumerate(text.split("ITEM: TIMESTEP")[1:]):
        lines = ["ITEM: TIMESTEP", *(line for line in body.split("\n")[1:] if line.strip())]
        columns = "".join(lines[8:9]).split()[2:]
        whole = len(lines) > 9 and lines[3].strip() == str(len(lines) - 9)
        if not whole or len(lines[-1].split()) != len(columns):
            raise ValueError(
                f"snapshot {number} is unfinished, or is not a dump of atoms; remove it"
            )
        flags = lines[4].split()[3:][-3:]
        if not re.fullmatch(_BOUNDS, lines[4].strip()):
            raise ValueError(f"snapshot {number}: {lines[4]!r} is not a box that can be read")
        periodic = tuple(flag == "pp" for flag in flags) or (True,) * 3
        bounds = np.array([line.split() for line in lines[5:8]], float)
        xy, xz, yz = bounds[:, 2] if bounds.shape[1] > 2 else (0, 0, 0)
        corner = bounds[:, 0] - (min(0, xy, xz, xy + xz), min(0, yz), 0)
        is_scaled = "xs" in columns and "x" not in columns
        is_scaled |= "xsu" in columns and not {"x", "xu"} & set(columns)
        frames.append(Snapshot("\n".join(lines) + "\n", {}, periodic, corner * (1 + is_scaled)))
    return frames


def data_frames(text: str) -> list[Snapshot]:
    _check_units(re.match(r".*units = (\w+)", text))
    if not (atoms := re.search(r"(?m)^\s*Atoms[ \t]*(?:#[ \t]*(\w+).*)?\s+(.*)", text)):
        raise ValueError("has no section Atoms")
    header = re.split(r"(?m)^\s*[A-Z][A-Za-z ]*(?:#.*)?$", text.partition("\n")[2], maxsplit=1)[0]
    for number, line in enumerate(header.split("\n"), start=2):
        if not re.fullmatch(_DATA_HEADER, " ".join(line.split("#")[0].split())):
            raise ValueError(f"line {number}: {line.strip()!r} is no count, box side or tilt")
    style = atoms[1] or _STYLE_OF_WIDTH.get(len(atoms[2].split("#")[0].split()))
    if style not in _ATOM_STYLES:
        raise ValueError(
            f"name the atom style, as in `Atoms # molecular`; it can be {', '.join(_ATOM_STYLES)}"
        )
    text = re.sub(
        r"(?m)(?<=lo)[ \t]+(?=[xyz]hi)|(?<=xy)[ \t]+(?=xz)|(?<=xz)[ \t]+(?=yz)", " ", text
    )
    return [Snapshot(text, {"atom_style": _ATOM_STYLES[style]})]


def _check_units(named: re.Match[str] | None) -> None:
    if named and named[1] not in ("real", "metal"):
        raise ValueError(f"is in {named[1]} units; only real and metal, which are in Å, are read")


# Each format's name in MDAnalysis, and what cuts its text into snapshots.
