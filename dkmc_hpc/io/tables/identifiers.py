"""Join tables by the numbers that they give their sites, whatever the order of their rows."""

import re

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.readings import Columns, Reading


def is_numbering(column: Floats) -> bool:
    """Whether it counts from 0 or 1, in any order."""
    return column.min() in (0, 1) and bool((np.diff(np.sort(column)) == 1).all())


def are_identifiers(column: Floats) -> bool:
    return not (column % 1).any() and len(np.unique(column)) == len(column)


def identifiers(columns: Columns) -> Floats | None:
    """Takes the column that names the sites, if there is one."""
    values = columns.table.values
    found = [k for pattern in names.IDENTIFIERS for k in columns.named(pattern)]
    # pandas leaves its index without a name.
    if 0 in columns.named("") and columns.are_named and is_numbering(values[:, 0]):
        found.append(0)
    for k in found:
        if are_identifiers(values[:, k]):
            _question_a_count(columns, k)
            return columns.plain(k, "ids")
        if re.fullmatch(names.IDENTIFIERS[0], columns.table.columns[k].name):
            columns.reading.warn(
                f"{columns.label(k)} cannot name the sites, since it is not a different whole "
                "number in each row; other tables must count the rows"
            )
    return None


def _question_a_count(columns: Columns, column: int) -> None:
    """A plain index may have been written afresh, beside rows in the morphology's own order."""
    name, values = columns.table.columns[column].name, columns.table.values[:, column]
    if not re.fullmatch(f"|{names.IDENTIFIERS[-1]}", name) or not _counts_up(values):
        return
    for sites in columns.reading.of_sites:
        if sites.ids is not None and is_numbering(sites.ids) and not _counts_up(sites.ids):
            columns.reading.warn(
                f"{columns.label(column)} is matched to the ids in {sites.path.name}; name it `id` "
                "to confirm that, or remove it if both files have their rows in the same order"
            )


def rows_named(numbers: Floats, reading: Reading) -> Ints | None:
    """The morphology's row, from 0, for each of these. None if they are to count its rows."""
    if all(each.ids is None or _counts_up(each.ids) for each in reading.of_sites):
        return None
    path, ids = reading.of_sites[0].path, reading.of_sites[0].ids
    if ids is None or any(not np.array_equal(ids, np.array(e.ids)) for e in reading.of_sites):
        raise reading.refusal(
            "cannot serve morphologies that number their sites differently; sort each by its ids"
        )
    order = np.argsort(ids)
    rows = order[np.searchsorted(ids, numbers, sorter=order).clip(max=len(ids) - 1)]
    if (missing := ids[rows] != numbers).any():
        problem = f"names the site {numbers[missing][0]:.15g}, which is no id in {path.name}"
        if numbers.min() < 0 or numbers.max() - (numbers.min() > 0) >= len(ids):
            raise reading.refusal(f"{problem}; add that site there, or remove it here")
        reading.warn(
            f"{problem}, so its numbers are taken to count that file's rows; if they are ids, add "
            "that site there or remove it here"
        )
        return None
    return rows


def _counts_up(ids: Floats) -> bool:
    return ids[0] in (0, 1) and bool((np.diff(ids) == 1).all())


def site_order(ids: Floats, reading: Reading) -> Ints:
    """For a table with one row a site: its rows in the order of the sites."""
    if (rows := rows_named(ids, reading)) is not None:
        return np.argsort(rows)
    if is_numbering(ids):
        return np.argsort(ids)
    reading.warn(
        "its ids do not count from 0 or 1, and no morphology has the same ones, so its rows are "
        "taken in their own order; give the morphology a column `id`, or remove these"
    )
    return np.arange(len(ids))
