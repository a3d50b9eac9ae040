"""Couplings: a list of pairs, perhaps with offsets between cells, or a Hamiltonian matrix."""

import re
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.structures.votca import read_jobs
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.fixed_columns import arranged, check_width, is_named, question
from dkmc_hpc.io.tables.readings import (
    Columns,
    Reading,
    are_identifiers,
    counts_rows,
    rows_named,
    site_order,
)
from dkmc_hpc.io.tables.table import Table, read_table
from dkmc_hpc.io.text import decode
from dkmc_hpc.model.morphology import checked_pairs, hamiltonian_rule

_WANTED = f"{names.SITE}|{names.COUPLING}|{names.SQUARED_COUPLING}"
_SQUARED_UNIT = re.compile(r"(.*[^\W\d]|\(.*\)) ?(?:\^|\*\*)?2")


def _with_j_settled(table: Table) -> Table:
    """A column j is a site, unless there are two others; J is the coupling sooner than j."""
    header = list(table.columns)
    candidates = [k for k, column in enumerate(header) if column.name == "j"]
    others = [c for c in header if c.name != "j" and (len(header) <= 3 or is_named(c, _WANTED))]
    named = any(is_named(column, f"{names.COUPLING}|{names.SQUARED_COUPLING}") for column in others)
    if (
        candidates
        and not named
        and (2 in candidates or all(is_named(c, names.SITE) for c in others))
        and len(candidates) + len(others) > 2
    ):
        k = max(candidates, key=lambda k: (bool(header[k].unit), "J" in header[k].label, k))
        header[k] = replace(header[k], name="coupling")
    return replace(table, columns=tuple(header))


def read_pair_couplings(data: bytes, reading: Reading) -> Floats:
    is_jobs = b"<jobs" in data[:1000].replace(b"\0", b"")
    table = read_jobs(decode(data, reading.path), reading) if is_jobs else _pairs(data, reading)
    ids = reading.of_sites[0].ids if reading.of_sites else None
    if (rows := rows_named(table[:, :2], reading)) is not None and ids is not None:
        joined, reading.first = np.column_stack((rows.astype(float), table[:, 2:])), 0
        checked_pairs(joined, len(ids), 0, table)
        reading.used["joined by ids"] = ""
        return joined
    is_open = ids is not None and table[:, :2].min() > 0 and table[:, :2].max() < len(ids)
    if is_open and ids is not None and counts_rows(ids) and "first_site_index" not in reading.keys:
        reading.first = int(ids[0])
    return table


def _pairs(data: bytes, reading: Reading) -> Floats:
    couplings = f"{names.COUPLING}|{names.SQUARED_COUPLING}"
    wanted = {"first site": names.SITE, "second site": names.SITE, "coupling": couplings}
    table, offsets = _without_offsets(read_table(data, reading.path).with_columns(), reading)
    hint = ". Name them in a header, as in `i, j, J`, or for a crystal `i, j, na, nb, nc, J`"
    spreads = [k for k, column in enumerate(table.columns) if is_named(column, names.FLUCTUATION)]
    whole, table = table, _without(table, spreads) if spreads else table
    table = _with_j_settled(_without_row_numbers(table, reading))
    table = check_width(table, reading, wanted, hint)
    columns, (first, second, third) = arranged(table, reading, wanted)
    header = table.columns
    for meaning, pattern, most in (("site", names.SITE, 2), ("coupling", couplings, 1)):
        if len(header) > 3 and len(found := columns.named(pattern)) > most:
            labels = ", ".join(map(columns.label, found))
            raise reading.refusal(f"could take its {meaning}s from any of {labels}; keep {most}")
    for column in columns.named(names.OTHER):
        columns.set_aside(column)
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
    for column in spreads:
        _read_spreads(Columns(whole, reading), column, len(spreads))
    return np.column_stack((*ends, *offsets, values))


def _read_spreads(columns: Columns, column: int, candidates: int) -> None:
    """Without a unit of its own, it has that of J. One that is in doubt leaves the rest usable."""
    reading, header = columns.reading, columns.table.columns[column]
    unit = header.unit or reading.used.get("J") or reading.used["J^2"].removesuffix("^2")
    is_squared = "var" in header.name or _SQUARED_UNIT.fullmatch(header.unit or "")
    doubts = {
        "the input gives dynamic_disorder": "dynamic_disorder" in reading.keys,
        "several columns could be sigma_J; keep one": candidates > 1,
        "it is a variance; give its root as sigma_J": is_squared,
        "sigma_J cannot be negative": (columns.table.values[:, column] < 0).any(),
    }
    if (doubt := next((text for text, applies in doubts.items() if applies), None)) is None:
        reading.spreads = columns.take(column, "sigma_J", "meV", unit)
        return
    columns.set_aside(column)
    reading.warn(f"{columns.label(column)} is not used, since {doubt}")


def _without(table: Table, unused: list[int]) -> Table:
    rest = [k for k in range(len(table.columns)) if k not in unused]
    return replace(
        table, values=table.values[:, rest], columns=tuple(table.columns[k] for k in rest)
    )


def _without_row_numbers(table: Table, reading: Reading) -> Table:
    """In a wider table, a column such as `id` numbers the pairs, and names no site."""
    if len(table.columns) <= 3:
        return table
    sites = [k for k, column in enumerate(table.columns) if is_named(column, names.SITE)]
    counters = [k for k in sites if is_named(table.columns[k], "id|index|idx|ind|no|nr|number|n")]
    if len(sites) - len(counters) < 2:
        return table
    reading.unused += [repr(table.columns[k].label) for k in counters]
    return _without(table, counters)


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
    ids = None
    if width == rows + 1 > 3 and are_identifiers(table.values[:, 0]):
        ids = columns.plain(0, "site numbers")
    matrix = np.column_stack([columns.take(k, "Hamiltonian", "meV") for k in list(columns.left)])
    columns.finish()
    if ids is None:
        return matrix
    order = site_order(ids, reading)
    # One triangle must be completed before it is shuffled.
    return matrix if (np.diff(order) == 1).all() else hamiltonian_rule(matrix)[np.ix_(order, order)]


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
