"""Couplings: a list of pairs, perhaps with offsets between cells, or a Hamiltonian matrix."""

import re
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.structures.votca import read_jobs
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.fixed_columns import arranged, check_width, is_named, question
from dkmc_hpc.io.tables.readings import Columns, Reading, counts_rows
from dkmc_hpc.io.tables.table import Table, read_table
from dkmc_hpc.io.text import decode

_SQUARED_UNIT = re.compile(r"(.*[^\W\d]|\(.*\)) ?(?:\^|\*\*)?2")


def _with_j_settled(table: Table) -> Table:
    """A column j is a site, unless there are two others; J is the coupling sooner than j."""
    header = list(table.columns)
    candidates = [k for k, column in enumerate(header) if column.name == "j"]
    others = [column for column in header if column.name != "j"]
    named = any(is_named(column, f"{names.COUPLING}|{names.SQUARED_COUPLING}") for column in others)
    if (
        candidates
        and not named
        and (2 in candidates or all(is_named(c, names.SITE) for c in others))
    ):
        k = max(candidates, key=lambda k: (bool(header[k].unit), "J" in header[k].label, k))
        header[k] = replace(header[k], name="coupling")
    return replace(table, columns=tuple(header))


def read_pair_couplings(data: bytes, reading: Reading) -> Floats:
    couplings = f"{names.COUPLING}|{names.SQUARED_COUPLING}"
    wanted = {"first site": names.SITE, "second site": names.SITE, "coupling": couplings}
    if b"<jobs" in data[:1000].replace(b"\0", b""):
        return read_jobs(decode(data, reading.path), reading)
    table, offsets = _without_offsets(read_table(data, reading.path).with_columns(), reading)
    hint = ". For a crystal, name them in a header, as in `i, j, na, nb, nc, J`"
    table = _with_j_settled(check_width(table, reading, wanted, hint))
    columns, (first, second, third) = arranged(table, reading, wanted)
    header = table.columns
    question(
        columns, third, r"squared?|j(?:eff)? ?\^? ?[2²]", "`i, j, J (eV)` or `i, j, J^2 (eV^2)`"
    )
    # An offset belongs to the second site, so there the names count and not their places.
    if (
        offsets
        and is_named(header[first], names.SECOND)
        and not is_named(header[second], names.SECOND)
    ):
        first, second = second, first
    ends = [columns.plain(k, "pairs") for k in (first, second)]
    squared_unit = _SQUARED_UNIT.fullmatch(header[third].unit or "")
    if squared_unit is None and not is_named(header[third], names.SQUARED_COUPLING):
        values = columns.take(third, "J", "meV")
    else:
        values = _from_squares(columns, third, squared_unit and squared_unit[1].strip("()"))
    columns.finish()
    return np.column_stack((*ends, *offsets, values))


def _without_offsets(table: Table, reading: Reading) -> tuple[Table, list[Floats]]:
    """The other columns; and one offset for each of the cell's vectors, if any is named."""
    columns = Columns(table, reading)
    # By the label, since the a of `n_a` would pass for a unit.
    labels = [re.sub(r"[\s_]+", "_", column.label.lower()) for column in table.columns]
    found = [
        [k for k, label in enumerate(labels) if re.fullmatch(pattern, label)]
        for pattern in names.OFFSETS.values()
    ]
    if not any(found):
        return table, []
    if max(map(len, found)) > 1:
        raise reading.refusal("has two columns of offsets along one of the cell's vectors")
    offsets = [columns.plain(k[0], "offsets") if k else np.zeros(len(table.values)) for k in found]
    rest = tuple(table.columns[k] for k in columns.left)
    return replace(table, values=table.values[:, columns.left], columns=rest), offsets


def read_hamiltonian(data: bytes, reading: Reading) -> Floats:
    table = read_table(data, reading.path).with_columns()
    if not table.columns:
        raise reading.refusal(
            f"should be a square matrix of real numbers, not {table.values.shape}"
        )
    columns, (rows, width) = Columns(table, reading), table.values.shape
    # A spreadsheet, or pandas, numbers the rows.
    if width == rows + 1 and counts_rows(table.values[:, 0]):
        columns.plain(0, "site numbers")
    matrix = np.column_stack([columns.take(k, "Hamiltonian", "meV") for k in list(columns.left)])
    columns.finish()
    return matrix


def _from_squares(columns: Columns, column: int, unit: str | None) -> Floats:
    reading, squares = columns.reading, columns.table.values[:, column]
    if unit is None or (squares < 0).any():
        raise reading.refusal(
            f"{columns.label(column)} names a squared coupling, which cannot be negative and needs "
            "a squared unit, as in `Jeff2 (eV^2)` or `Jeff2 (hartree^2)`; or give J itself"
        )
    reading.warn(
        f"{columns.label(column)} holds J^2, so every J is taken to be positive; KMC needs no "
        "signs, but every theory except KMC depends on them"
    )
    factors = np.divide(
        columns.take(column, "J", "meV", unit), squares, where=squares > 0, out=0 * squares
    )
    reading.used["J^2"] = f"{reading.used.pop('J')}^2"
    return np.sqrt(squares) * factors
