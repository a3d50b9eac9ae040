"""Tell a file's format from how it starts, and failing that from its name."""

import re
from pathlib import Path

from dkmc_hpc.io.text import decode

SUPPORTED = (
    "a table (text, .npy or .npz), .xyz and .extxyz, .gro, .pdb, .gsd, LAMMPS data and dump files, "
    ".xtc, .trr or .dcd with a topology, .cif, POSCAR, VOTCA's state.hdf5, and grids of phases"
)
_HEAD = 8192
_STARTS = {
    "lammps_dump": r"\A\s*ITEM: (TIMESTEP|UNITS|TIME)\b",
    "lammps_data": r"^\s*\d+\s+atoms\b[\s\S]*\bxlo\s+xhi\b",
    # Versions 3.0 and 3.1 have no title: three sides, two domain sizes, a share, and then phases.
    "ising": r"\A\W*Ising_OPV|\A\s*(?:\d+[\s,;]+){3}(?:[-.\w]+[\s,;]+){2}0?\.\d+[\s,;]+"
    r"(?:[12]\d+[,;]*\s*$|0[,;]0[,;]0[,;][12]\s*$)",
    "cif": r"^\s*_cell[_.]length_a\b|\A(\s*#.*\n)*\s*data_\S+\s*\n(\s*#.*\n)*\s*(_|loop_)",
}
_SUFFIXES = {
    ".xyz": "xyz", ".extxyz": "xyz", ".npz": "npz", ".gro": "gro", ".pdb": "pdb", ".ent": "pdb",
    ".cif": "cif", ".lammpstrj": "lammps_dump", ".lammpsdump": "lammps_dump", ".xtc": "xtc",
    ".trr": "trr", ".dcd": "dcd", ".tpr": "tpr", ".psf": "psf", ".gsd": "gsd",
}  # fmt: skip
_CONVERT = "; Open Babel, MDAnalysis or ASE can save it as .pdb or .xyz"
_TWO_TABLES = "; save its sites as a table, and its couplings as one for pair_couplings"
# By a pattern of the first bytes, and one of the name: what it is, and what to do.
_OTHERS = (
    (rb"\A(\x1f\x8b|BZh\d|\xfd7zXZ)", None, "a compressed file", "; unpack it"),
    (rb"\ASQLite format", None, "an SQLite database, as VOTCA's old .sql", _TWO_TABLES),
    (rb"\A\x80[\x02-\x05]", r"\.(pickle|pkl)", "a Python pickle, as MorphCT saves", _TWO_TABLES),
    (rb"<hoomd_xml", None, "a HOOMD snapshot in XML, as MorphCT takes", "; save it as .gsd"),
    (rb"<jobs>", r"\.jobs", "a VOTCA job file", "; give it as pair_couplings, beside state.hdf5"),
    (rb"@<TRIPOS>", r"\.mol2", "a Tripos MOL2 file", _CONVERT),
    (rb"V[23]000\s", r"\.(sdf|mol)", "an MDL molfile", _CONVERT),
    (rb"Entering Gaussian|O   R   C   A", r"\.(fchk|gjf|cube)", "a quantum chemistry file",
     ", which holds one molecule and no film"),
    (None, r"\.(prmtop|parm7|inpcrd|rst7|nc|ncdf)", "an Amber file", _CONVERT),
    (None, r"\.(top|itp)", "a GROMACS topology, without positions", "; give the .gro file"),
    (rb"\A\s*<(\?xml|\w+[ >])", r"\.cml", "an XML file", _CONVERT),
)  # fmt: skip
_TOFET_ROW = r"[ \t]*(?:[-+.\deE]+[ \t]+){3}[-gc](?:[ \t]+[-+.\deE]+)?[ \t]*\n"


def format_of(data: bytes, path: Path) -> str:
    """`table` is whatever nothing marks as another format."""
    if data.startswith(b"\x89HDF"):
        return "votca"
    named = _SUFFIXES.get(path.suffix.lower())
    if named in ("npz", "xtc", "trr", "dcd", "tpr", "gsd") or data.startswith(b"\x93NUMPY"):
        return named or "table"
    is_unmarked = not named and path.suffix.lower() not in (".csv", ".tsv", ".txt", ".dat")
    if is_unmarked and re.search(r"(POS|CONT)CAR|\.vasp$", path.name, re.IGNORECASE):
        return "poscar"
    for start, name, what, remedy in _OTHERS:
        by_name = name and is_unmarked and re.fullmatch(f".*(?:{name})", path.name, re.IGNORECASE)
        if by_name or (start and not named and re.search(start, data[:_HEAD])):
            raise unsupported(path, what, remedy)
    try:
        head = decode(data[:_HEAD], path)
    except ValueError:
        raise unsupported(path, "a binary file of an unknown kind") from None
    if re.match(f"(?:{_TOFET_ROW}){{2}}", head):
        raise unsupported(
            path,
            "ToFeT's list of sites",
            "; save it as a table without its column of roles, under the header "
            "`x (Å), y (Å), z (Å), energy (eV)`",
        )
    found = (name for name, start in _STARTS.items() if re.search(start, head, re.MULTILINE))
    return next(found, named or "table")


def unsupported(path: Path, what: str, remedy: str = "") -> ValueError:
    return ValueError(f"{path} is {what}, which is not read{remedy}. Supported are {SUPPORTED}")
