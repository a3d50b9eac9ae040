"""Films from molecular dynamics, through MDAnalysis. A molecule or a segment becomes a site."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures import md_text
from dkmc_hpc.io.structures.formats import format_of
from dkmc_hpc.io.structures.md_text import Snapshot
from dkmc_hpc.io.structures.molecules import centres_of_mass, made_whole, parents_within
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.io.text import decode
from dkmc_hpc.model.morphology.percolation import clusters_of
from dkmc_hpc.model.morphology.site_cloud import enclosure_around
from dkmc_hpc.model.morphology.snapshot import Morphology
from dkmc_hpc.units import NM_PER_ANGSTROM

# Each format's name in MDAnalysis, and what cuts its text into snapshots.
MD_FORMATS = {
    "gro": ("GRO", md_text.gro_frames),
    "pdb": ("PDB", md_text.pdb_frames),
    "lammps_data": ("DATA", md_text.data_frames),
    "lammps_dump": ("LAMMPSDUMP", md_text.dump_frames),
    **{name: (name.upper(), None) for name in ("xtc", "trr", "dcd", "tpr", "psf")},
}
WITHOUT_ATOMS, WITHOUT_POSITIONS = ("xtc", "trr", "dcd"), ("tpr", "psf")
# In nm. Sites this close are bonded atoms.
BOND_LENGTH = 0.2
# A step within a molecule of over this share of the cell may have gone to the wrong image.
AMBIGUOUS_STEP = 0.4
# A cell whose volume changes by more than this share is still settling.
SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class _Sites:
    """Each of the `atoms` has its site in `groups`, its mass, and its parent among them."""

    atoms: Ints
    groups: Ints
    masses: Floats
    parents: Ints
    types: np.ndarray | None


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
    # Copies keep its readers from leaving index files beside the user's own.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return _read(data, reading, kind, Path(folder))
        except InputError:
            raise
        except Exception as error:  # Its parsers raise many unrelated types.
            cause = " ".join(str(error).replace(folder, "").split()) or type(error).__name__
            raise reading.refusal(cause) from None


def _read(data: bytes, reading: Reading, kind: str, folder: Path) -> list[Morphology]:
    from MDAnalysis import Universe

    name, split = MD_FORMATS[kind]
    snapshots = split(_plain(data, reading.path)) if split else None
    if snapshots == []:
        raise ValueError("holds no atoms")
    topology, own_kind, first = data, kind, snapshots and snapshots[0]
    if reading.choices.topology is not None:
        path, topology = reading.choices.topology
        own_kind, first = _topology_of(path, topology)
        reading.used[f"molecules from {path.name}"] = ""
    file = folder / f"topology.{own_kind}"
    file.write_bytes(first.text.encode() if first else topology)
    options = first.options if first else {}
    own_name = MD_FORMATS[own_kind][0]
    universe = Universe(str(file), topology_format=own_name, **options, **_format(own_kind))
    sites = _sites(universe, reading, own_kind)
    frames = [
        _centres(step, snapshot, sites, reading)
        for step, snapshot in _steps(universe, reading, name, snapshots or data, folder)
    ]
    _check_sites(frames, sites, reading)
    told = f"centres of mass of {len(sites.atoms):,} atoms as {len(frames[0].positions_nm):,} sites"
    reading.used[told] = ""
    return frames


def _plain(data: bytes, path: Path) -> str:
    """ASCII with the same columns, which MDAnalysis reads alike in any locale."""
    text = decode(data, path).replace("\u00a0", " ").replace("\u2212", "-")
    return text.encode("ascii", "replace").decode()


def _format(kind: str) -> dict[str, str]:
    return {} if kind in WITHOUT_POSITIONS else {"format": MD_FORMATS[kind][0]}


def _topology_of(path: Path, data: bytes) -> tuple[str, Snapshot | None]:
    try:
        if (kind := format_of(data, path)) not in MD_FORMATS or kind in WITHOUT_ATOMS:
            raise ValueError("expected a .gro, .pdb, .tpr, .psf or LAMMPS data file")
        split = MD_FORMATS[kind][1]
        return kind, split(_plain(data, path))[0] if split else None
    except (ValueError, IndexError) as error:
        raise InputError(f"topology: {path}: {error}") from None


def _steps(
    universe: Any, reading: Reading, name: str, source: list[Snapshot] | bytes, folder: Path
) -> Iterator[tuple[Any, Snapshot]]:
    """The chosen snapshots. A text file's are loaded one by one."""
    file = folder / "frames"
    if isinstance(source, bytes):
        file.write_bytes(source)
        trajectory = universe.load_new(str(file), format=name).trajectory
        for number in reading.chosen_frames(len(trajectory)):
            yield trajectory[number], Snapshot("")
        trajectory.close()
        return
    for number in reading.chosen_frames(len(source)):
        file.write_text(source[number].text, encoding="utf-8")
        trajectory = universe.load_new(str(file), format=name, **source[number].options).trajectory
        yield trajectory.ts, source[number]
        trajectory.close()


def _sites(universe: Any, reading: Reading, kind: str) -> _Sites:
    atoms = universe.atoms
    bonds = np.empty((0, 2), np.int64)
    if hasattr(universe, "bonds") and len(universe.bonds):
        bonds = np.array(universe.bonds.indices, np.int64)
    molecules: Ints = np.array(atoms.resindices, np.int64)
    if not molecules.any():
        # No molecules are named: bonds tell them, or else each particle is a bead of its own.
        molecules = clusters_of(bonds, len(atoms))
    chosen, groups, segments = _segments(universe, reading, molecules)
    masses = np.nan_to_num(np.array(atoms.masses, float))[chosen]
    counts = np.bincount(groups)
    unknown = np.bincount(groups, masses <= 0) >= (counts if kind == "tpr" else 1)
    masses[unknown[groups]] = 1
    if (counts[unknown] > 1).any() or (counts.max() > 1 and not np.ptp(masses) and masses[0] == 1):
        reading.warn(
            "some masses are not known, so those sites are at the plain mean of their atoms; a "
            "topology with masses gives centres of mass"
        )
    first = np.unique(groups, return_index=True)[1]
    types = _molecule_names(atoms, molecules)[chosen[first]]
    names = [name for name, _ in reading.choices.segments]
    if any(names):
        types = np.array(names)[segments[first]]
    places = np.full(len(atoms), -1)
    places[chosen] = np.arange(len(chosen))
    among = places[bonds][(places[bonds] >= 0).all(axis=1)]
    return _Sites(chosen, groups, masses, parents_within(groups, among), types)


def _molecule_names(atoms: Any, molecules: Ints) -> np.ndarray:
    """For each atom. LAMMPS names none, so there they count up in order of first appearance."""
    if hasattr(atoms, "resnames"):
        return np.array(atoms.resnames, str)
    sizes, weights = np.bincount(molecules), np.bincount(molecules, np.nan_to_num(atoms.masses))
    if sizes.max() == 1:
        return np.array(atoms.types, str)
    marks = np.column_stack((sizes, weights.round(1)))
    _, first, kinds = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    return np.asarray((np.argsort(np.argsort(first)) + 1)[kinds.ravel()][molecules].astype(str))


def _segments(universe: Any, reading: Reading, molecules: Ints) -> tuple[Ints, Ints, Ints]:
    """The atoms that count, and the site and the selection of each."""
    selections = [text for _, text in reading.choices.segments] or ["all"]
    owners = np.full(len(molecules), -1)
    for number, text in enumerate(selections):
        try:
            picked = universe.select_atoms(text).indices
        except Exception as error:
            raise InputError(
                f"segments: {text!r} is not a selection of this file: {error}"
            ) from None
        if not len(picked):
            raise InputError(f"segments: {text!r} selects no atom; {_what_there_is(universe)}")
        if (owners[picked] >= 0).any():
            other = selections[owners[picked].max()]
            raise InputError(f"segments: {text!r} and {other!r} select some of the same atoms")
        owners[picked] = number
    chosen = np.flatnonzero(owners >= 0)
    names = molecules[chosen] * len(selections) + owners[chosen]
    return chosen, np.unique(names, return_inverse=True)[1], owners[chosen]


def _what_there_is(universe: Any) -> str:
    kinds = [kind for kind in ("resname", "name", "type") if hasattr(universe.atoms, kind + "s")]
    lists = (list(dict.fromkeys(getattr(universe.atoms, kind + "s")))[:12] for kind in kinds)
    return "it has " + "; ".join(f"{k} {' '.join(n)}" for k, n in zip(kinds, lists, strict=True))


def _centres(step: Any, snapshot: Snapshot, sites: _Sites, reading: Reading) -> Morphology:
    positions = (np.array(step.positions[sites.atoms], float) + snapshot.shift) * NM_PER_ANGSTROM
    cell = None
    if step.dimensions is not None and any(snapshot.periodic):
        vectors = np.array(step.triclinic_dimensions, float) * NM_PER_ANGSTROM
        if not np.linalg.det(vectors) > 0:
            raise ValueError("its box has no volume")
        cell = vectors * np.array(snapshot.periodic)[:, None]
    whole = made_whole(positions, cell, sites.parents)
    if cell is not None:
        around = enclosure_around(whole, cell)
        steps = np.abs(around.fractions(whole) - around.fractions(whole[sites.parents]))
        if (steps * around.wraps).max() > AMBIGUOUS_STEP:
            reading.warn(
                "some atoms of one site are nearly half the cell apart, so it may not have been "
                "made whole correctly; give a topology with bonds, or smaller segments"
            )
    centres = centres_of_mass(whole, sites.groups, sites.masses)
    return Morphology(centres, None, cell, sites.types)


def _check_sites(frames: list[Morphology], sites: _Sites, reading: Reading) -> None:
    from scipy.spatial import KDTree

    positions = frames[0].positions_nm
    if 1 < len(positions) == len(sites.atoms):
        nearest = KDTree(positions).query(positions[:: 1 + len(positions) // 1000], [2])[0]
        if np.median(nearest) < BOND_LENGTH:
            raise ValueError(
                "holds atoms, and does not say which molecule each is in; give a topology that "
                "does, such as LAMMPS's data file, or number the residues"
            )
    volumes = [abs(np.linalg.det(f.cell_nm)) for f in frames if f.cell_nm is not None]
    if volumes and max(volumes) > (1 + SETTLED) * min(volumes):
        reading.warn(
            f"the cell's volume changes by {max(volumes) / min(volumes) - 1:.0%} over the "
            "snapshots; choose those in equilibrium with `frames`"
        )
