"""Films from molecular dynamics, through MDAnalysis. A molecule or a segment becomes a site.

The text of a file is first cut into snapshots, each as MDAnalysis expects it. Its readers take only
the first snapshot of a .gro file, lose an unfinished last one, do not tell a LAMMPS box's walls
from its periodic faces, and cannot read a PDB file's larger numbers.
"""

import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures.chains import film_of
from dkmc_hpc.io.structures.formats import format_of
from dkmc_hpc.io.structures.md_sites import Sites, sites_of
from dkmc_hpc.io.structures.molecules import AMBIGUOUS_STEP, made_whole
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.io.text import decode
from dkmc_hpc.model.morphology import Morphology
from dkmc_hpc.model.site_cloud import enclosure_around
from dkmc_hpc.units import NM_PER_ANGSTROM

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

WITHOUT_ATOMS, WITHOUT_POSITIONS = ("xtc", "trr", "dcd"), ("tpr", "psf")
# A cell whose volume changes by more than this share is still settling.
SETTLED = 0.05
# MDAnalysis's warnings of what is not used here, or is questioned in our own words.
_IDLE_WARNINGS = re.compile(
    r"element|mass|atom types|formal ?charge|velocit|no dt|coordinate reader|offset|placeholder"
    r"|Empty box|serial|no reference attributes",
    re.IGNORECASE,
)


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
MD_FORMATS = {
    "gro": ("GRO", gro_frames),
    "pdb": ("PDB", pdb_frames),
    "lammps_data": ("DATA", data_frames),
    "lammps_dump": ("LAMMPSDUMP", dump_frames),
    **{name: (name.upper(), None) for name in ("xtc", "trr", "dcd", "tpr", "psf", "gsd")},
}


def read_md(data: bytes, reading: Reading, kind: str) -> list[Morphology]:
    try:
        import MDAnalysis  # noqa: F401
    except ImportError:
        raise reading.refusal(
            "reading it needs MDAnalysis, which the extra `md` has: `pip install MDAnalysis`"
        ) from None
    if kind in WITHOUT_POSITIONS:
        raise reading.refusal("give it as topology, and a .gro file or a trajectory as morphology")
    if kind in WITHOUT_ATOMS and reading.choices.topology is None:
        raise reading.refusal("names no molecules; give a .gro, .pdb, .tpr or .psf as topology")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return _read(data, reading, kind, Path(folder))
        except InputError:
            raise
        except Exception as error:  # Its parsers raise many unrelated types.
            cause = " ".join(str(error).replace(folder, "").split()) or type(error).__name__
            raise reading.refusal(cause.removeprefix(f"{reading.path}: ")) from None
        finally:
            for text in dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning):
                if not _IDLE_WARNINGS.search(text):
                    reading.warn(f"MDAnalysis warns: {' '.join(text.split())}")


def _read(data: bytes, reading: Reading, kind: str, folder: Path) -> list[Morphology]:
    from MDAnalysis import Universe

    name, split = MD_FORMATS[kind]
    snapshots = split(_plain(data, reading.path)) if split else None
    if snapshots == []:
        raise ValueError("holds no atoms")
    path, own_kind, first = reading.path, kind, snapshots[0] if snapshots else None
    if reading.choices.topology is not None:
        path, topology = reading.choices.topology
        own_kind, first = _topology_of(path, topology)
        reading.used[f"molecules from {path.name}"] = ""
    options = (first.options if first else {}) | _format(own_kind)
    own_name = MD_FORMATS[own_kind][0]
    source = _stream(first, own_name) if first else _linked(path, folder / f"topology.{own_kind}")
    if own_kind == "gsd":
        universe = _gsd_universe(source)
    else:
        universe = Universe(source, topology_format=own_name, **options)
    bonds = np.empty((0, 2), np.int64) if first is None else first.bonds
    if hasattr(universe, "bonds") and len(universe.bonds):
        bonds = np.array(universe.bonds.indices, np.int64)
    elif len(bonds) and reading.choices.segments:
        universe.add_TopologyAttr("bonds", bonds)
    for note in first.notes if first else ():
        reading.warn(note)
    frames, sites = [], None
    for step, snapshot in _steps(universe, reading, name, snapshots, folder):
        positions, cell = _lengths(step, snapshot, reading.choices.length_unit_nm)
        sites = sites or sites_of(universe, own_kind, bonds, positions, cell, reading)
        frames.append(_centres(positions[sites.atoms], cell, sites, reading))
    assert sites is not None
    _check_volumes(frames, reading)
    if (unit := reading.choices.length_unit_nm) is not None:
        reading.used["lengths"] = f"units of {unit:g} nm"
    elif kind == "gsd":
        reading.warn("states no unit, so its lengths are read in Å; give length_unit, such as 1 nm")
    told = f"centres of mass of {len(sites.atoms):,} atoms as {len(frames[0].positions_nm):,} sites"
    reading.used[told] = ""
    return frames


def _gsd_universe(file: str) -> Any:
    """MDAnalysis's own parser takes each rigid body's number for its place in a list."""
    from MDAnalysis import Universe

    with _opened_gsd(file) as frames:
        particles, bonds = frames[0].particles, frames[0].bonds.group
    # A body's number is that of its central particle, and other particles have negative ones.
    bodies = np.where(particles.body < 0, np.arange(particles.N), particles.body)
    residues = np.unique(bodies, return_inverse=True)[1] * (particles.body >= 0).any()
    count = int(residues.max()) + 1
    universe = Universe.empty(
        particles.N, count, atom_resindex=residues, residue_segindex=np.zeros(count)
    )
    types = np.array(particles.types, object)[particles.typeid]
    values = {"names": types, "types": types, "masses": particles.mass, "bonds": bonds.tolist()}
    for name, each in (values | {"resids": np.arange(count) + 1}).items():
        universe.add_TopologyAttr(name, each)
    return universe


def _opened_gsd(file: str) -> Any:
    try:
        import gsd.hoomd
    except ImportError:
        raise ValueError(
            "reading it needs gsd, which the extra `md` has: `pip install gsd`"
        ) from None
    return gsd.hoomd.open(file)


def _with_gsd_box(step: Any, file: str) -> Any:
    """MDAnalysis takes HOOMD's tilt factors for cosines."""
    with _opened_gsd(file) as frames:
        x, y, z, xy, xz, yz = frames[step.frame].configuration.box
    step.triclinic_dimensions = [[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z or 1]]
    return step


def _stream(snapshot: Snapshot, name: str) -> Any:
    """Nothing is copied to the temporary folder, which on a cluster can be tiny."""
    from MDAnalysis.lib.util import NamedStream

    # Only the PDB reader needs a StringIO, which takes four times the memory.
    if name == "PDB":
        return NamedStream(io.StringIO(snapshot.text), "snapshot")
    return NamedStream(io.TextIOWrapper(io.BytesIO(snapshot.text.encode())), "snapshot")


def _linked(path: Path, link: Path) -> str:
    """Through a link, its readers leave no index files beside the user's own."""
    link.symlink_to(path.resolve())
    return str(link)


def _plain(data: bytes, path: Path) -> str:
    """ASCII with the same columns, which MDAnalysis reads alike in any locale."""
    text = decode(data, path).replace("\u00a0", " ").replace("\u2212", "-")
    return text.encode("ascii", "replace").decode()


def _format(kind: str) -> dict[str, str]:
    return {} if kind in WITHOUT_POSITIONS else {"format": MD_FORMATS[kind][0]}


def _topology_of(path: Path, data: bytes) -> tuple[str, Snapshot | None]:
    try:
        if (kind := format_of(data, path)) not in MD_FORMATS or kind in WITHOUT_ATOMS:
            raise ValueError("expected a .gro, .pdb, .tpr, .psf, .gsd or LAMMPS data file")
        split = MD_FORMATS[kind][1]
        return kind, split(_plain(data, path))[0] if split else None
    except (ValueError, IndexError) as error:
        raise InputError(f"topology: {path}: {error}") from None


def _steps(
    universe: Any, reading: Reading, name: str, texts: list[Snapshot] | None, folder: Path
) -> Iterator[tuple[Any, Snapshot]]:
    """The chosen snapshots. A text file's are loaded one by one."""
    if texts is None:
        file = _linked(reading.path, folder / "frames")
        trajectory = universe.load_new(file, format=name).trajectory
        for number in reading.chosen_frames(len(trajectory)):
            step = trajectory[number]
            yield _with_gsd_box(step, file) if name == "GSD" else step, Snapshot("")
        trajectory.close()
        return
    for snapshot in (texts[number] for number in reading.chosen_frames(len(texts))):
        trajectory = universe.load_new(
            _stream(snapshot, name), format=name, **snapshot.options
        ).trajectory
        yield trajectory.ts, snapshot
        trajectory.close()


def _lengths(step: Any, snapshot: Snapshot, unit: float | None) -> tuple[Floats, Floats | None]:
    """The atoms' positions and the cell, in nm."""
    unit = unit or NM_PER_ANGSTROM
    positions = (np.array(step.positions, float) + snapshot.shift) * unit
    if step.dimensions is None or not any(snapshot.periodic):
        return positions, None
    vectors = np.array(step.triclinic_dimensions, float) * unit
    if not np.linalg.det(vectors) > 0:
        raise ValueError("its box has no volume")
    return positions, vectors * np.array(snapshot.periodic)[:, None]


def _centres(positions: Floats, cell: Floats | None, sites: Sites, reading: Reading) -> Morphology:
    whole = made_whole(positions, cell, sites.parents)
    if cell is not None:
        around = enclosure_around(whole, cell)
        steps = np.abs(around.fractions(whole) - around.fractions(whole[sites.parents]))
        if (steps * around.wraps).max() > AMBIGUOUS_STEP:
            reading.warn(
                "some atoms of one site are nearly half the cell apart, so it may not have been "
                "made whole correctly; give a topology with bonds, or smaller segments"
            )
    return film_of(whole, sites.groups, sites.masses, cell, sites.types, sites.links, reading)


def _check_volumes(frames: list[Morphology], reading: Reading) -> None:
    volumes = [abs(np.linalg.det(f.cell_nm)) for f in frames if f.cell_nm is not None]
    if volumes and max(volumes) > (1 + SETTLED) * min(volumes):
        reading.warn(
            f"the cell's volume changes by {max(volumes) / min(volumes) - 1:.0%} over the "
            "snapshots; choose those in equilibrium with `frames`"
        )
