"""Extended XYZ files, read as a table and a cell, and written for OVITO and VMD.

ASE parses only the comment line. Its whole reader takes nothing but chemical elements for names,
drops columns, and waits for every rank once MPI is loaded.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.tables.headers import Column, Line
from dkmc_hpc.io.tables.table import Table, table_of
from dkmc_hpc.units import NM_PER_ANGSTROM

XYZ_UNITS = {"nm": "Å", "meV": "eV"}
_PLAIN_PROPERTIES = "species:S:1:pos:R:3"
_PROPERTY = r"([^:]+):([RISL]):(\d{1,3})"


def xyz_frames(text: str) -> list[tuple[int, list[str]]]:
    """The number of each frame's first line, and its lines."""
    lines = [*text.strip().split("\n"), ""]
    starts = [0]
    for number, line in enumerate(lines):
        if number > starts[-1] + 2 and re.fullmatch(r"\s*\d{1,9}\s*", line):
            starts.append(number)
    return [(a + 1, lines[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True)]


def read_xyz(first: int, frame: list[str], path: Path) -> tuple[Table, Floats | None]:
    """The cell has the unit of the positions, and zero rows where it is open."""
    count, comment, *lines = [*frame, ""]
    rows = [(n, line.split()) for n, line in enumerate(lines, start=first + 2) if line.strip()]
    if not re.fullmatch(r"\d{1,9}", count.strip()):
        raise ValueError(f"{path}, line {first}: expected the number of sites, got {count!r}")
    if len(rows) != int(count) or not rows:
        raise ValueError(
            f"{path}, line {first}: promises {int(count)} sites, but {len(rows)} follow"
        )
    keys = _keys(comment, path)
    columns, text_columns = _columns(str(keys.get("properties", _PLAIN_PROPERTIES)), path)
    if len(rows[0][1]) < len(columns):
        raise ValueError(f"{path}, line {rows[0][0]}: expected {len(columns)} values")
    columns += [Column()] * (len(rows[0][1]) - len(columns))
    remark = Line(first + 1, re.sub(r"(?i)properties\s*=\s*\S+", "", comment), is_comment=True)
    return table_of(rows, tuple(columns), [remark], path, text_columns), _cell(keys, path)


def _keys(comment: str, path: Path) -> dict[str, Any]:
    try:
        from ase.io.extxyz import key_val_str_to_dict
    except ImportError:
        raise ValueError(f"reading {path} needs ASE: `pip install ase`") from None
    try:
        keys = key_val_str_to_dict(" ".join(comment.replace("\u2212", "-").split()))
    except Exception as error:  # ASE's parser raises many unrelated types.
        raise ValueError(f"{path}, line 2: is not valid extended XYZ ({error})") from None
    # A plain word of a title comes back as a flag that is set.
    return {
        name.lower(): value
        for name, value in keys.items()
        if re.search(rf"{re.escape(name)}\W*=", comment)
    }


def _columns(properties: str, path: Path) -> tuple[list[Column], set[int]]:
    """All columns, and the places of those that hold text."""
    if not re.fullmatch(f"{_PROPERTY}(:{_PROPERTY})*", properties, re.IGNORECASE):
        raise ValueError(f"{path}, line 2: Properties={properties} is not a list of name:type:size")
    columns: list[Column] = []
    text = set()
    for name, kind, size in re.findall(_PROPERTY, properties, re.IGNORECASE):
        if kind.upper() in "SL" or name == "Z":
            text |= set(range(len(columns), len(columns) + int(size)))
        whole = Column.of(name)
        if whole.name in ("pos", "position", "positions") and size == "3":
            columns += [Column(axis, axis, whole.unit) for axis in "xyz"]
        elif size == "1":
            columns.append(whole)
        else:
            columns += [
                Column(f"{name}[{k}]", f"{whole.name}[{k}]", whole.unit) for k in range(int(size))
            ]
    return columns, text


def _cell(keys: dict[str, Any], path: Path) -> Floats | None:
    if "lattice" not in keys:
        return None
    try:
        # ASE returns `Lattice` with the vectors as columns, and other spellings flat.
        vectors = np.array(keys["lattice"], float).T.reshape(3, 3)
        flags = keys.get("pbc", True)
        flags = (
            [word in ("t", "true") for word in flags.split()] if isinstance(flags, str) else flags
        )
        periodic = np.broadcast_to(np.array(flags, bool), 3)
    except ValueError:
        raise ValueError(f"{path}, line 2: Lattice needs 9 numbers, and pbc 3 flags") from None
    return vectors * periodic[:, None] if periodic.any() else None


def xyz_text(
    positions_nm: Floats, cell_nm: Floats, corner_nm: Floats, columns: Mapping[str, Floats]
) -> str:
    """Lengths are in angstroms, as viewers expect. Vectors get three components."""
    d = len(cell_nm)

    def in_3d(vectors: Floats) -> Floats:
        return np.pad(np.atleast_2d(vectors), ((0, 0), (0, 3 - d)))

    def quoted(lengths_nm: Floats) -> str:
        return '"' + " ".join(f"{x:.10g}" for x in lengths_nm.ravel() / NM_PER_ANGSTROM) + '"'

    # A viewer needs a cell with a volume.
    cell = np.vstack((in_3d(cell_nm), np.eye(3)[d:]))
    blocks = {
        name: each[:, None] if each.ndim == 1 else in_3d(each) for name, each in columns.items()
    }
    properties = "".join(f":{name}:R:{each.shape[1]}" for name, each in blocks.items())
    flags = " ".join("T" * d + "F" * (3 - d))
    header = (
        f"{len(positions_nm)}\nLattice={quoted(cell)} Origin={quoted(in_3d(corner_nm))} "
        f'pbc="{flags}" Properties={_PLAIN_PROPERTIES}{properties}'
    )
    table = np.hstack((in_3d(positions_nm) / NM_PER_ANGSTROM, *blocks.values()))
    np.savetxt(
        text := io.StringIO(), table, "X" + " %.10g" * table.shape[1], header=header, comments=""
    )
    return text.getvalue()
