"""Tables whose columns have a fixed order, which a header can change, such as those of a bath."""

import math
import re
from collections.abc import Mapping

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.energy_files import is_symmetric_matrix
from dkmc_hpc.io.tables.headers import Column
from dkmc_hpc.io.tables.readings import Columns, Reading, counts_rows
from dkmc_hpc.io.tables.table import Table, read_table

FULL_WIDTH_IN_SIGMAS = math.sqrt(8 * math.log(2))
# Negative values of up to this share of the largest are noise.
MOST_NOISE = 0.1
# Huang-Rhys factors and reorganisation energies may give totals that differ by this share.
DISAGREEMENT = 0.05
_SETTLING_KEYS = ("spectral_density_convention", "reorganisation_energy")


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


def read_spectral_density(data: bytes, reading: Reading) -> Floats:
    wanted = {"energy": names.FREQUENCY, "density": names.DENSITY}
    table = read_table(data, reading.path).with_columns()
    columns, order = arranged(check_width(table, reading, wanted), reading, wanted)
    values = [columns.take(k, meaning, "meV") for k, meaning in zip(order, wanted, strict=True)]
    columns.finish()
    energies, density = values[0], _without_noise(values[0], values[1], reading)
    is_ours = table.columns[order[1]].name in ("s", "density")
    if not is_ours and not any(key.endswith(_SETTLING_KEYS) for key in reading.keys):
        _question_convention(energies, density, reading)
    return np.column_stack((energies, density))


def _without_noise(energies: Floats, density: Floats, reading: Reading) -> Floats:
    if (deepest := -density.min()) <= 0:
        return density
    if deepest > MOST_NOISE * density.max():
        raise reading.refusal(
            f"is negative at {energies[density.argmin()]:.4g} meV, and by more than noise would "
            "explain; a spectral density is never negative, so smooth it or check the column"
        )
    reading.warn(
        f"{(density < 0).sum():,} values are negative, by up to {deepest / density.max():.2%} of "
        "the largest; they are taken for noise, and set to zero"
    )
    return np.where((density < 0) | ((energies == 0) & (density < 3 * deepest)), 0.0, density)


def _question_convention(energies: Floats, density: Floats, reading: Reading) -> None:
    rows = np.flatnonzero(energies > 0)[np.argsort(energies[energies > 0])]
    weights = density[rows] / energies[rows]
    strength = np.trapezoid(np.append(weights[:1], weights), np.append(0, energies[rows]))
    reading.warn(
        f"is read so that the integral of J/E is lambda, about {strength:.3g} meV. Many authors "
        f"include a factor pi, and lambda is then {strength / np.pi:.3g} meV. Say which with "
        "`spectral_density_convention: with_pi` or `without_pi`, or give the known lambda as "
        "bath_reorganisation_energy"
    )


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
    strength_names = names.REORGANISATION, names.HUANG_RHYS
    has_both = all(any(is_named(c, pattern) for c in header) for pattern in strength_names)
    has_more = is_counted or has_both or len(header) > 3
    if len(header) == 2 or (not named[2] and all(named[:2]) and has_more):
        del wanted["width"]
    if not all(named[: len(wanted)]):
        check_width(table, reading, wanted, "; the widths may be left out")
    columns, (first, second, *third) = arranged(table, reading, wanted)
    question(columns, second, "huang", "`frequency (cm-1), Huang-Rhys`")
    energies = columns.take(first, "energies", "meV")
    strengths = _strengths(columns, second, energies)
    if has_both:
        is_factor = is_named(header[second], names.HUANG_RHYS)
        _compare(columns, second, columns.named(strength_names[not is_factor])[0], energies)
    widths = [_widths(columns, column) for column in third]
    columns.finish()
    return np.column_stack((energies, strengths, *widths))


def _strengths(columns: Columns, column: int, energies: Floats) -> Floats:
    if not is_named(columns.table.columns[column], names.HUANG_RHYS):
        return columns.take(column, "reorganisation energies", "meV")
    if columns.table.columns[column].unit:
        raise columns.reading.refusal(f"{columns.label(column)}: a Huang-Rhys factor has no unit")
    return energies * columns.plain(column, "Huang-Rhys factors")


def _compare(columns: Columns, used: int, other: int, energies: Floats) -> None:
    """A table with both strengths says the same thing twice."""
    scratch = Columns(columns.table, Reading(columns.reading.path))
    totals = [_strengths(scratch, k, energies).sum() for k in (used, other)]
    columns.set_aside(other)
    if not math.isclose(*totals, rel_tol=DISAGREEMENT):
        columns.reading.warn(
            f"{columns.label(used)} gives a lambda of {totals[0]:.3g} meV, which is used, but "
            f"{columns.label(other)} gives {totals[1]:.3g}; check their units, or remove one"
        )


def _widths(columns: Columns, column: int) -> Floats:
    if column in columns.named(f"{names.FREQUENCY}|{names.REORGANISATION}|{names.HUANG_RHYS}"):
        raise columns.reading.refusal(
            f"has {columns.label(column)} where the width should be; remove it, or name it `width`"
        )
    question(columns, column, "fwhm", "`frequency (cm-1), lambda (cm-1), FWHM (cm-1)`")
    if is_named(columns.table.columns[column], names.FULL_WIDTH):
        return columns.take(column, "full widths", "meV") / FULL_WIDTH_IN_SIGMAS
    return columns.take(column, "widths", "meV")
