"""Site energies: a file of their own, or a column beside the positions."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.readings import (
    Columns,
    Reading,
    counts_rows,
    identifiers,
    is_numbering,
    site_order,
)
from dkmc_hpc.io.tables.table import read_table

# The carrier that each quantity belongs to, and the sign that makes it an orbital level.
LEVELS = {
    "HOMO levels": (names.HOMO, "hole", 1),
    "ionisation energies": (names.IONISATION, "hole", -1),
    "LUMO levels": (names.LUMO, "electron", 1),
    "electron affinities": (names.AFFINITY, "electron", -1),
}
# A grid this narrow and long is more likely a list of sites with several properties each.
WIDEST_LIST, LEAST_ASPECT = 8, 3


def named_energies(columns: Columns) -> Floats | None:
    """In meV, as the `carrier` key expects them: orbital levels, or without it the carrier's own
    energies. None if no column is named as an energy."""
    reading, plain = columns.reading, columns.named(names.ENERGY)
    found = {what: k[0] for what, (name, *_) in LEVELS.items() if (k := columns.named(name))}
    fitting = [what for what in found if reading.carrier in (None, LEVELS[what][1])]
    if plain and not (reading.carrier and fitting):
        return unnamed_energies(columns, plain[0])
    if not found:
        return None
    carriers = {LEVELS[what][1] for what in fitting}
    if len(carriers) != 1:
        wanted = " or ".join(sorted({f"`carrier: {LEVELS[what][1]}`" for what in found}))
        raise reading.refusal(
            f"holds {' and '.join(found)}, so the input needs {wanted}"
            + (f", and not {reading.carrier}" if reading.carrier else "")
        )
    what = fitting[0]
    for other in (column for name, column in found.items() if name not in fitting):
        columns.set_aside(other)
    levels = LEVELS[what][2] * columns.take(found[what], what, "meV")
    if reading.carrier is None and carriers == {"hole"}:
        reading.warn(f"holds {what}, so the carrier is taken to be a hole; add `carrier: hole`")
        return -levels
    return levels


def unnamed_energies(columns: Columns, column: int) -> Floats:
    """A column that its name, if it has one, does not tie to a carrier."""
    reading = columns.reading
    if not columns.table.columns[column].name:
        refuse_labels(columns.table.values[:, column], reading, columns.label(column))
    if reading.carrier is None and (remark := columns.remark_on(r"(?<![a-z])homos?(?![a-z])")):
        reading.warn(f"{remark} speaks of the HOMO; if these are its levels, add `carrier: hole`")
    return columns.take(column, "energies", "meV")


def refuse_labels(values: Floats, reading: Reading, place: str) -> None:
    digits = np.isin(values, range(10)).all()
    if digits and 1 < len(kinds := np.unique(values)) <= min(4, values.size / 3):
        raise reading.refusal(
            f"{place} holds only {', '.join(f'{kind:g}' for kind in kinds)}, which look like phase "
            "labels and not energies in meV. Name the column `type` in a header, and give "
            "site_types; if they are energies, name it `energy`"
        )


def refuse_sizes(values: Floats, reading: Reading) -> None:
    """Other codes put the lattice's sides, or the number of rows, above the data."""
    heads = [values[:count, 0] for count in (3, 2, 1)] if values.shape[1] == 1 else [values[0]]
    for sizes in heads:
        rest = values[len(sizes) if values.shape[1] == 1 else 1 :]
        whole = (sizes == np.rint(sizes)).all() and sizes.min() >= 1
        # In a plain list of whole numbers, one of them may be its length by chance.
        stands_out = sizes.size > 1 or (rest != np.rint(rest)).any()
        if whole and stands_out and len(rest) > 3 and sizes.prod() in (len(rest), rest.size):
            shown = [int(size) for size in sizes]
            raise reading.refusal(
                f"starts with {shown}, which looks like the size of what follows; remove it, "
                f"and for a lattice give `N: {shown}`. If it is data, name the columns in a header"
            )


def read_site_energies(data: bytes, reading: Reading) -> Floats:
    table = read_table(data, reading.path)
    if not table.columns:
        reading.used["energies"] = "meV"
        return _checked_grid(table.values, reading)
    columns = Columns(table, reading)
    if columns.named("|".join(names.AXES.values())):
        raise reading.refusal("should hold energies only; give a file with positions as morphology")
    if not any(names.is_known(column.name) for column in table.columns):
        refuse_sizes(table.values, reading)
    # Several columns of the same name are a grid.
    is_list = len(columns.named(names.ENERGY)) < max(2, len(table.columns))
    energies = named_energies(columns) if is_list else None
    ids = identifiers(columns) if energies is not None or len(table.columns) == 2 else None
    if energies is None:
        energies = _by_position(columns)
    columns.finish()
    return energies if ids is None else energies[site_order(ids, reading)]


def _by_position(columns: Columns) -> Floats:
    reading, table = columns.reading, columns.table
    rows, width = table.values.shape
    if len(columns.left) > 1 and rows > 2 and is_numbering(table.values[:, 0]):
        if width > 2 or not columns.are_named or not counts_rows(table.values[:, 0]):
            raise reading.refusal(
                "the first column counts the rows; remove it, or name two columns in a header, "
                "as in `site, energy`"
            )
        columns.plain(0, "site numbers")
    for k in columns.left:
        name = table.columns[k].name
        # Single letters may just name the columns of a grid.
        if names.is_known(name) and k not in columns.named(f"[abjms]|{names.ENERGY}"):
            raise reading.refusal(f"should hold energies, but has {columns.label(k)}")
    if len(columns.left) == 1:
        return unnamed_energies(columns, columns.left[0])
    grid = np.column_stack([columns.take(k, "energies", "meV") for k in range(width)])
    return grid[0] if rows == 1 else _checked_grid(grid, reading)


def _checked_grid(grid: Floats, reading: Reading) -> Floats:
    if grid.dtype.kind not in "fiu":
        return grid
    refuse_labels(grid, reading, "it")
    if grid.ndim != 2 or "N" in reading.keys:
        return grid
    rows, width = grid.shape
    if is_symmetric_matrix(grid):
        raise reading.refusal(
            "is a symmetric matrix, as a Hamiltonian is. Give it as `hamiltonian`, with the "
            "sites' positions as morphology; if it is a "
            f"landscape, add `N: [{rows}, {rows}]`"
        )
    if 1 < width <= WIDEST_LIST and rows >= LEAST_ASPECT * width:
        reading.warn(
            f"its {width} columns are all read as energies, on a {rows} x {width} lattice; add "
            f"`N: [{rows}, {width}]` to confirm that, or name the columns in a header"
        )
    return grid


def is_symmetric_matrix(values: Floats) -> bool:
    square = values.ndim == 2 and values.shape[0] == values.shape[1] > 2
    return square and bool(np.ptp(values) > 0) and np.allclose(values, values.T, atol=0)
