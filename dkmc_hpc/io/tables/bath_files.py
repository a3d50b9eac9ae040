"""Baths: a spectral density, or a list of modes."""

import math

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.fixed_columns import arranged, check_width, is_named, question
from dkmc_hpc.io.tables.readings import Columns, Reading, counts_rows
from dkmc_hpc.io.tables.table import read_table

FULL_WIDTH_IN_SIGMAS = math.sqrt(8 * math.log(2))


def read_spectral_density(data: bytes, reading: Reading) -> Floats:
    wanted = {"energy": names.FREQUENCY, "density": names.DENSITY}
    table = read_table(data, reading.path).with_columns()
    columns, order = arranged(check_width(table, reading, wanted), reading, wanted)
    values = [columns.take(k, meaning, "meV") for k, meaning in zip(order, wanted, strict=True)]
    columns.finish()
    return np.column_stack(values)


def read_bath_modes(data: bytes, reading: Reading) -> Floats:
    wanted = {
        "energy": names.FREQUENCY,
        "reorganisation energy": f"{names.REORGANISATION}|{names.HUANG_RHYS}",
        "width": f"w|{names.WIDTH}|{names.FULL_WIDTH}",
    }
    table = read_table(data, reading.path).with_columns()
    header = table.columns
    named = [any(is_named(column, pattern) for column in header) for pattern in wanted.values()]
    is_counted = any(counts_rows(table.values[:, k]) for k in range(len(header)))
    if is_counted and not all(named[:2]):
        raise reading.refusal(
            "a column may count the modes; name the columns in a header, as in "
            "`mode, frequency (cm-1), Huang-Rhys`"
        )
    if len(header) == 2 or (not named[2] and all(named[:2]) and (is_counted or len(header) > 3)):
        del wanted["width"]
    if not all(named[: len(wanted)]):
        check_width(table, reading, wanted, "; the widths may be left out")
    columns, (first, second, *third) = arranged(table, reading, wanted)
    question(columns, second, "huang", "`frequency (cm-1), Huang-Rhys`")
    energies = columns.take(first, "energies", "meV")
    if not is_named(header[second], names.HUANG_RHYS):
        strengths = columns.take(second, "reorganisation energies", "meV")
    elif header[second].unit:
        raise reading.refusal(f"{columns.label(second)}: a Huang-Rhys factor has no unit")
    else:
        strengths = energies * columns.plain(second, "Huang-Rhys factors")
    widths = [_widths(columns, column) for column in third]
    columns.finish()
    return np.column_stack((energies, strengths, *widths))


def _widths(columns: Columns, column: int) -> Floats:
    question(columns, column, "fwhm", "`frequency (cm-1), lambda (cm-1), FWHM (cm-1)`")
    if is_named(columns.table.columns[column], names.FULL_WIDTH):
        return columns.take(column, "full widths", "meV") / FULL_WIDTH_IN_SIGMAS
    return columns.take(column, "widths", "meV")
