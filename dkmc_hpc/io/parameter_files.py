"""Tables whose columns have a fixed order, which a header can change: couplings and baths."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io import column_names as names
from dkmc_hpc.io.energy_files import is_symmetric_matrix
from dkmc_hpc.io.headers import Column
from dkmc_hpc.io.readings import Columns, Reading
from dkmc_hpc.io.tables import Table, read_table

FULL_WIDTH_IN_SIGMAS = math.sqrt(8 * math.log(2))
_SQUARED_UNIT = re.compile(r"(.*[^\W\d]|\(.*\)) ?(?:\^|\*\*)?2")


def _table(data: bytes, reading: Reading, wanted: Mapping[str, str]) -> Table:
    table = read_table(data, reading.path).with_columns()
    if table.values.ndim != 2 or table.values.shape[1] != len(wanted):
        matrix = "; it looks like a Hamiltonian matrix" * is_symmetric_matrix(table.values)
        raise reading.refusal(
            f"should have {len(wanted)} columns ({', '.join(wanted)}), but has shape "
            f"{table.values.shape}{matrix}"
        )
    return table


def _arranged(
    table: Table, reading: Reading, wanted: Mapping[str, str]
) -> tuple[Columns, list[int]]:
    """The column of each wanted quantity, by the pattern of its name or else by its place."""
    columns = Columns(table, reading)
    chosen: dict[str, int] = {}
    for meaning, pattern in wanted.items():
        if free := [k for k in columns.named(pattern) if k not in chosen.values()]:
            chosen[meaning] = free[0]
    spare = [k for k in columns.left if k not in chosen.values()]
    for meaning in (meaning for meaning in wanted if meaning not in chosen):
        chosen[meaning] = k = spare.pop(0)
        if _is(table.columns[k], names.OTHER):
            raise reading.refusal(f"has {columns.label(k)} where the {meaning} should be")
        if table.columns[k].name:
            reading.warn(f"{columns.label(k)} is read as the {meaning}, from its place alone")
    return columns, [chosen[meaning] for meaning in wanted]


def _is(column: Column, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, column.name))


def _question(columns: Columns, column: int, words: str, example: str) -> None:
    """A title may speak of another quantity than the usual one, which the header must settle."""
    if not names.is_known(columns.table.columns[column].name) and (
        remark := columns.remark_on(words)
    ):
        raise columns.reading.refusal(
            f"{remark} leaves in doubt what {columns.label(column)} holds; name the columns in a "
            f"header, as in {example}"
        )


def _with_j_settled(table: Table) -> Table:
    """A column j is a site, unless there are two others; J is the coupling sooner than j."""
    header = list(table.columns)
    candidates = [k for k, column in enumerate(header) if column.name == "j"]
    others = [column for column in header if column.name != "j"]
    named = any(_is(column, f"{names.COUPLING}|{names.SQUARED_COUPLING}") for column in others)
    if candidates and not named and (2 in candidates or all(_is(c, names.SITE) for c in others)):
        k = max(candidates, key=lambda k: (bool(header[k].unit), "J" in header[k].label, k))
        header[k] = replace(header[k], name="coupling")
    return replace(table, columns=tuple(header))


def read_pair_couplings(data: bytes, reading: Reading) -> Floats:
    couplings = f"{names.COUPLING}|{names.SQUARED_COUPLING}"
    wanted = {"first site": names.SITE, "second site": names.SITE, "coupling": couplings}
    table = _with_j_settled(_table(data, reading, wanted))
    columns, (first, second, third) = _arranged(table, reading, wanted)
    header = table.columns
    _question(
        columns, third, r"squared?|j(?:eff)? ?\^? ?[2²]", "`i, j, J (eV)` or `i, j, J^2 (eV^2)`"
    )
    ends = [columns.plain(k, "pairs") for k in (first, second)]
    squared_unit = _SQUARED_UNIT.fullmatch(header[third].unit or "")
    if squared_unit is None and not _is(header[third], names.SQUARED_COUPLING):
        values = columns.take(third, "J", "meV")
    else:
        values = _from_squares(columns, third, squared_unit and squared_unit[1].strip("()"))
    columns.finish()
    return np.column_stack((*ends, values))


def _from_squares(columns: Columns, column: int, unit: str | None) -> Floats:
    reading, squares = columns.reading, columns.table.values[:, column]
    if unit is None or (squares < 0).any():
        raise reading.refusal(
            f"{columns.label(column)} names a squared coupling, which cannot be negative and needs "
            "a squared unit, as in `Jeff2 (eV^2)` or `Jeff2 (hartree^2)`; or give J itself"
        )
    reading.warn(
        f"{columns.label(column)} holds J^2, so every J is taken to be positive; KMC needs no "
        "signs, but dKMC and sPTRE depend on them"
    )
    factors = np.divide(
        columns.take(column, "J", "meV", unit), squares, where=squares > 0, out=0 * squares
    )
    reading.used["J^2"] = f"{reading.used.pop('J')}^2"
    return np.sqrt(squares) * factors


def read_spectral_density(data: bytes, reading: Reading) -> Floats:
    wanted = {"energy": names.FREQUENCY, "density": names.DENSITY}
    columns, order = _arranged(_table(data, reading, wanted), reading, wanted)
    values = [columns.take(k, meaning, "meV") for k, meaning in zip(order, wanted, strict=True)]
    columns.finish()
    return np.column_stack(values)


def read_bath_modes(data: bytes, reading: Reading) -> Floats:
    wanted = {
        "energy": names.FREQUENCY,
        "reorganisation energy": f"{names.REORGANISATION}|{names.HUANG_RHYS}",
        "width": f"w|{names.WIDTH}|{names.FULL_WIDTH}",
    }
    columns, (first, second, third) = _arranged(_table(data, reading, wanted), reading, wanted)
    header = columns.table.columns
    _question(columns, second, "huang", "`frequency (cm-1), Huang-Rhys, width (cm-1)`")
    _question(columns, third, "fwhm", "`frequency (cm-1), lambda (cm-1), FWHM (cm-1)`")
    energies = columns.take(first, "energies", "meV")
    if not _is(header[second], names.HUANG_RHYS):
        strengths = columns.take(second, "reorganisation energies", "meV")
    elif header[second].unit:
        raise reading.refusal(f"{columns.label(second)}: a Huang-Rhys factor has no unit")
    else:
        strengths = energies * columns.plain(second, "Huang-Rhys factors")
    if _is(header[third], names.FULL_WIDTH):
        widths = columns.take(third, "full widths", "meV") / FULL_WIDTH_IN_SIGMAS
    else:
        widths = columns.take(third, "widths", "meV")
    columns.finish()
    return np.column_stack((energies, strengths, widths))
