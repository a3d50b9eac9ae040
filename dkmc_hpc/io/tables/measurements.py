"""Measured mobilities, each with its temperature and perhaps a field, a density and an error."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError, refuse_all
from dkmc_hpc.io.tables.measured_labels import (
    CONDITIONS,
    USUAL_UNITS,
    Label,
    unit_of,
)
from dkmc_hpc.io.tables.measured_layout import EXAMPLE, Layout, layout_of
from dkmc_hpc.io.tables.table import binary_table, numbers_of
from dkmc_hpc.io.text import decode, read_bytes

LARGEST_TABLE, MOST_ROWS = 2**20, 1000
# In K. Temperatures without a unit that are all below this may be in degrees Celsius.
MAYBE_CELSIUS = 150
# Two columns of one quantity, such as T and 1000/T, may differ by this share from rounding.
ROUNDING = 0.02
_ARITHMETIC = re.compile(r"(?i)[\d/*^×√]|^-|\b(?:ln|lg|log|sqrt|norm|rel|ratio|inverse)")
_GAPS = ("", "nan", "n/a")
_SUMMARIES = ("total", "grand total", "sum", "mean", "average")


@dataclass(frozen=True, eq=False)
class Measurements:
    """`conditions` are each row's input keys, and `places` what messages call the rows.

    Mobilities and their errors are in cm^2/Vs. `account` says how the columns were read.
    """

    conditions: list[dict[str, Any]]
    mobilities: Floats
    errors: Floats | None
    places: Sequence[str]
    account: str
    notes: list[str]


def read_measurements(path: Path) -> Measurements:
    data = read_bytes(path, LARGEST_TABLE)
    if (table := binary_table(data, path)) is not None:
        if table.values.shape[1:] != (2,):
            raise InputError(f"{path}: name its columns in a header, as in {EXAMPLE}")
        return measurements_of(dict(zip(("T", "mobility"), table.values.T, strict=True)), str(path))
    layout = layout_of(decode(data, path), path)
    for number, cells in layout.rows:
        if totals := [cell for cell in cells if cell.lower().strip(":") in _SUMMARIES]:
            raise InputError(f"{path}, line {number}: the row {totals[0]!r} is not data; remove it")
    return _measurements(layout, str(path))


def measurements_of(data: Mapping[Any, Any], origin: str = "data") -> Measurements:
    """From a dictionary of columns, or a DataFrame."""
    labels = [Label.of(str(label)) for label in data]
    columns = [np.atleast_1d(np.asarray(data[label], object)) for label in data]
    if len(lengths := set(map(len, columns))) > 1:
        raise InputError(f"{origin}: its columns have {min(lengths)} and {max(lengths)} rows")
    rows = []
    for row, cells in enumerate(zip(*columns, strict=True), start=1):
        for label, cell in zip(labels, cells, strict=True):
            is_number = isinstance(cell, int | float | np.number) and not isinstance(cell, bool)
            if label.name and not label.unknown and not is_number:
                raise InputError(
                    f"{origin}, row {row}: {label.typed} is {cell!r}, which is not a number"
                )
        rows.append((row, list(map(str, cells))))
    return _measurements(Layout(labels, rows, counted="row"), origin)


def _measurements(layout: Layout, origin: str) -> Measurements:
    notes: list[str] = []
    series = _series(labels := _usable(layout.labels, origin), origin)
    read: list[dict[str, Any]] = []
    for columns in series:
        read += _rows_of(layout, labels, columns, origin)
    if not 0 < len(read) <= MOST_ROWS:
        raise InputError(f"{origin}: has {len(read):,} rows, and a fit takes 1 to {MOST_ROWS:,}")
    names = [name for name in (*CONDITIONS, "mobility", "error") if any(name in r for r in read)]
    if lacking := [(row["place"], name) for row in read for name in names if name not in row]:
        raise InputError("{}: has no {}, though other rows have".format(*lacking[0]))
    if not set(names) & set(CONDITIONS):
        raise InputError(f"{origin}: has no column of the temperature; name them as in {EXAMPLE}")
    refuse_all([text for row in read for text in _faults(row)])

    used = {k for columns in series for each in columns.values() for k in each}
    if unused := [label.typed for k, label in enumerate(labels) if k not in used and label.typed]:
        verb = "is" if len(unused) == 1 else "are"
        notes.append(f"{origin}: {', '.join(map(repr, unused))} {verb} not used")
        if "T" not in names:
            notes[-1] += "; it has no temperature, so every row takes the input's"
    notes += [text for k in sorted(used) for text in _doubts(labels[k], read, origin)]
    for line, stated in layout.stated:
        notes += [
            f"{origin}, line {line}: its {name} is not used, since a column gives that"
            for name in stated
            if all(name in columns for columns in series)
        ]
    account = f"{Path(origin).name}: " + "; ".join(_range(name, read) for name in names)
    if layout.titles:
        account += "; not used: " + ", ".join(dict.fromkeys(repr(x.text) for x in layout.titles))
    return Measurements(
        [{name: row[name] for name in CONDITIONS if name in row} for row in read],
        np.array([row["mobility"] for row in read]),
        np.array([row["error"] for row in read]) if "error" in names else None,
        [row["place"] for row in read],
        account,
        list(dict.fromkeys(notes)),
    )


def _usable(labels: Sequence[Label], origin: str) -> list[Label]:
    """A column whose name has further words, as `transit time error (s)` has, is some other
    quantity, unless it has this one's unit and no plainer column does."""
    plain, found = {label.name for label in labels if _is_plain(label)}, []
    for label in labels:
        name = "mobility" if label.name == "error" else label.name
        if name and not _is_plain(label):
            is_meant = label.name not in plain and unit_of(name, label.unit)
            if is_meant and (name != "mobility" or _ARITHMETIC.search(label.unknown)):
                raise InputError(
                    f"{origin}: {label.typed!r} may be the {label.name}, but {label.unknown!r} is "
                    "not understood; leave those words out, and put any scale before the unit, "
                    "as in `mobility (1e-4 cm2/Vs)`, or else remove the column"
                )
            label = label if is_meant else replace(label, name=None)
        found.append(label)
    return found


def _is_plain(label: Label) -> bool:
    """Words straight after the name, as in `t rise` or `mobility ratio`, are no slip in a unit."""
    name = "mobility" if label.name == "error" else label.name
    if name is None or label.unknown:
        return False
    is_letter = len(label.typed.split("(")[0].split("[")[0].strip()) == 1
    is_worded = label.unit.replace(" ", "").replace("_", "").isalpha() and "(" not in label.typed
    is_time = (name, label.unit[-1:]) == ("T", "s")
    may_be_other = is_worded or is_time or (is_letter and name != "mobility" and name != "T")
    return not (label.unit and may_be_other) or unit_of(name, label.unit) is not None


def _series(labels: Sequence[Label], origin: str) -> list[dict[str, list[int]]]:
    """For each set of mobilities, the columns of each quantity.

    Where each column of them has its own conditions, an error belongs to the one before it, and a
    quantity that is repeated is taken from its left.
    """
    columns: dict[str, list[int]] = {}
    for number, label in enumerate(labels):
        if label.name:
            columns.setdefault(label.name, []).append(number)
    if "mobility" not in columns:
        raise InputError(
            f"{origin}: has no column of the mobility; name them as in {EXAMPLE}, or name a "
            "column for each temperature, as in `240 K`"
        )
    own = columns["mobility"]
    if not all(labels[k].conditions for k in own):
        return [columns]
    found = []
    for column, following in zip(own, [*own[1:], len(labels)], strict=True):
        series = {"mobility": [column]}
        for name in columns.keys() & CONDITIONS:
            series[name] = [k for k in columns[name] if k < column][-1:] or columns[name][:1]
        errors = columns.get("error", [])
        errors = [k for k in errors if labels[k].conditions == labels[column].conditions] or [
            k for k in errors if len(errors) == 1 or column < k < following
        ]
        found.append(series | ({"error": errors} if errors else {}))
    return found


def _rows_of(
    layout: Layout,
    labels: Sequence[Label],
    columns: Mapping[str, list[int]],
    origin: str,
) -> list[dict[str, Any]]:
    """Those of one series, in the keys' own units."""
    first, taken = columns["mobility"][0], sorted(k for each in columns.values() for k in each)
    rows = [
        (row, line, [*cells, *[""] * len(labels)])
        for row, (line, cells) in enumerate(layout.rows, start=1)
    ]
    if labels[first].conditions:
        rows = [each for each in rows if each[2][first].strip("-").lower() not in _GAPS]
    places = [f"{origin}, {layout.counted} {line}" for _, line, _ in rows]
    if layout.counted == "line":
        places = [f"{place} (row {each[0]})" for place, each in zip(places, rows, strict=True)]
    if not rows:
        return []
    cells = [(line, [cells[k] for k in taken]) for _, line, cells in rows]
    numbers = dict(zip(taken, numbers_of(cells, origin, layout.counted).T, strict=True))
    read: dict[str, list[Any]] = {}
    for name in sorted(columns, key=lambda name: name == "error"):
        # The plainest column is the one with most digits to trust.
        best, *others = sorted(
            columns[name], key=lambda k: (labels[k].power != 1, bool(labels[k].base))
        )
        if name == "error":
            versions = [
                _errors(labels[k], numbers[k], labels[first], read, origin) for k in (best, *others)
            ]
        else:
            versions = [_converted(labels[k], numbers[k], origin) for k in (best, *others)]
        read[name] = versions[0]
        for other, version in zip(others, versions[1:], strict=True):
            if not np.allclose(_sizes(version), _sizes(read[name]), ROUNDING, 0):
                raise InputError(
                    f"{origin}: could take the {name} from {labels[best].typed!r} or from "
                    f"{labels[other].typed!r}; keep one"
                )
    shared = dict(labels[first].conditions)
    return [
        layout.conditions_at(line) | shared | {name: read[name][k] for name in read} | {"place": at}
        for k, ((_, line, _), at) in enumerate(zip(rows, places, strict=True))
    ]


def _converted(label: Label, numbers: Floats, origin: str) -> list[Any]:
    if (values := label.values(numbers)) is None:
        example = USUAL_UNITS[str(label.name)].replace("a site", "cm^-3")
        raise InputError(
            f"{origin}: {label.typed!r}: the unit {label.unit!r} is not known for the "
            f"{label.name}; give one unit, such as {example}"
        )
    return values


def _errors(
    label: Label, numbers: Floats, mobility: Label, read: Mapping[str, Any], origin: str
) -> list[float]:
    """Without a unit they have the mobility's, and are those of its logarithm if it is one."""
    if label.unit == "%":
        return list(numbers / 100 * read["mobility"])
    if base := label.base or (None if label.unit else mobility.base):
        return list(numbers * np.log(base) * read["mobility"])
    return _converted(
        replace(label, name="mobility", unit=label.unit or mobility.unit), numbers, origin
    )


def _sizes(values: Sequence[Any]) -> list[float]:
    return [float(str(value).split()[0]) for value in values]


def _range(name: str, rows: Sequence[Mapping[str, Any]]) -> str:
    values, unit = [row[name] for row in rows], USUAL_UNITS.get(name, "%")
    if name == "error":
        values = [100 * row["error"] / row["mobility"] for row in rows]
    unit = values[0].split()[1] if isinstance(values[0], str) else unit
    ends = (f"{float(f'{end(_sizes(values)):.3g}'):g}" for end in (min, max))
    return f"{name} {' to '.join(dict.fromkeys(ends))} {unit}".replace(" %", "%")


def _doubts(label: Label, rows: Sequence[Mapping[str, Any]], origin: str) -> list[str]:
    if label.unknown:
        return [f"{origin}: {label.typed!r} is read as the {label.name}"]
    if label.base == 10 and "10" not in label.typed and "lg" not in label.typed.lower():
        return [f"{origin}: {label.typed!r} is read to base 10; name a natural logarithm `ln`"]
    if label.name == "T" and not label.unit and max(row["T"] for row in rows) < MAYBE_CELSIUS:
        return [f"{origin}: its temperatures are read in K; for Celsius, name them `T (C)`"]
    return []


def _faults(row: Mapping[str, Any]) -> list[str]:
    place, mobility = row["place"], row["mobility"]
    if not 0 < mobility < np.inf:
        return [f"{place}: the mobility is {mobility:g}, but must be above zero"]
    if "error" in row and not 0 < row["error"] < mobility:
        return [
            f"{place}: the error is {row['error']:g}, but must lie between zero and the mobility, "
            f"{mobility:g}; name a column of percentages `error (%)`"
        ]
    return []
