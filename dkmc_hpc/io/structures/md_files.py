"""Films from molecular dynamics, through MDAnalysis. A molecule or a segment becomes a site."""

import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures.chains import film_of
from dkmc_hpc.io.structures.formats import format_of
from dkmc_hpc.io.structures.md_sites import Sites, sites_of
from dkmc_hpc.io.structures.md_text import (
    Snapshot,
    data_frames,
    dump_frames,
    gro_frames,
    pdb_frames,
)
from dkmc_hpc.io.structures.molecules import AMBIGUOUS_STEP, made_whole
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.io.text import decode
from dkmc_hpc.model.morphology import Morphology
from dkmc_hpc.model.site_cloud import enclosure_around
from dkmc_hpc.units import NM_PER_ANGSTROM

WITHOUT_ATOMS, WITHOUT_POSITIONS = ("xtc", "trr", "dcd"), ("tpr", "psf")
# A cell whose volume changes by more than this share is still settling.
SETTLED = 0.05
# MDAnalysis's warnings of what is not used here, or is questioned in our own words.
_IDLE_WARNINGS = re.compile(
    r"element|mass|atom types|formal ?charge|velocit|no dt|coordinate reader|offset|placeholder"
    r"|Empty box|serial|no reference attributes",
    re.IGNORECASE,
)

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
