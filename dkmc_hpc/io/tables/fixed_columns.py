"""Tables whose columns have a fixed order, which a header can change."""

import re
from collections.abc import Mapping

from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.energy_files import is_symmetric_matrix
from dkmc_hpc.io.tables.headers import Column
from dkmc_hpc.io.tables.readings import Columns, Reading
from dkmc_hpc.io.tables.table import Table


def check_width(table: Table, reading: Reading, wanted: Mapping[str, str], hint: str = "") -> Table:
    """Further columns are allowed where a header names all that are wanted."""
    is_headed = table.columns and len(_by_name(Columns(table, reading), wanted)) == len(wanted)
    if not is_headed and (table.values.ndim != 2 or table.values.shape[1] != len(wanted)):
        matrix = "; it looks like a Hamiltonian matrix, for the key hamiltonian"
        raise reading.refusal(
            f"should have {len(wanted)} columns ({', '.join(wanted)}), but has shape "
            f"{table.values.shape}{matrix if is_symmetric_matrix(table.values) else hint}"
        )
    return table


def _by_name(columns: Columns, wanted: Mapping[str, str]) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for meaning, pattern in wanted.items():
        if free := [k for k in columns.named(pattern) if k not in chosen.values()]:
            chosen[meaning] = free[0]
    return chosen


def arranged(
    table: Table, reading: Reading, wanted: Mapping[str, str]
) -> tuple[Columns, list[int]]:
    """The column of each wanted quantity, by the pattern of its name or else by its place."""
    columns = Columns(table, reading)
    chosen = _by_name(columns, wanted)
    spare = [k for k in columns.left if k not in chosen.values()]
    for meaning in (meaning for meaning in wanted if meaning not in chosen):
        chosen[meaning] = k = spare.pop(0)
        if is_named(table.columns[k], names.OTHER):
            raise reading.refusal(f"has {columns.label(k)} where the {meaning} should be")
        if table.columns[k].name:
            reading.warn(f"{columns.label(k)} is read as the {meaning}, from its place alone")
    return columns, [chosen[meaning] for meaning in wanted]


def is_named(column: Column, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, column.name))


def question(columns: Columns, column: int, words: str, example: str) -> None:
    """A title may speak of another quantity than the usual one, which the header must settle."""
    if not names.is_known(columns.table.columns[column].name) and (
        remark := columns.remark_on(words)
    ):
        raise columns.reading.refusal(
            f"{remark} leaves in doubt what {columns.label(column)} holds; name the columns in a "
            f"header, as in {example}"
        )
