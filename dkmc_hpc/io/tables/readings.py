"""Take columns from a table in the right units, and account for every one of them.

The keys that say how a file is read are here too, and so is the joining of tables by the numbers
that they give their sites, whatever the order of their rows.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.numbers import convert, tidy
from dkmc_hpc.inputs.rules import LENGTH
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.headers import units_named
from dkmc_hpc.io.tables.table import Table
from dkmc_hpc.units import NM_PER_M

_FORMS = "all, last, `last 10`, a number from 0, a list of them, `50 to 99` or `50 to 99 every 5`"

_KINDS = {"meV": "energy", "nm": "length"}


@dataclass(frozen=True)
class Cut:
    """Chains are cut into segments of this length, or of so many residues; with neither, never."""

    length_nm: float | None = None
    residues: int | None = None


@dataclass(frozen=True)
class Choices:
    """`topology` is a file and its contents. `segments` are selections, each with any name."""

    topology: tuple[Path, bytes] | None = None
    segments: tuple[tuple[str | None, str], ...] = ()
    frames: Any = None
    cut: Cut | None = None
    length_unit_nm: float | None = None

    def frames_among(self, count: int) -> list[int]:
        """The numbers of the chosen snapshots, for a file that has so many."""
        if self.frames is None:
            return list(range(count))
        parts = self.frames if isinstance(self.frames, list) else [self.frames]
        chosen = [frame for part in parts for frame in _frames(tidy(str(part)).lower(), count)]
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"frames: {self.frames} names no snapshot, or one snapshot twice")
        return chosen


def _frames(text: str, count: int) -> range:
    if text == "all":
        return range(count)
    if last := re.fullmatch(r"last(?: (\d{1,9}))?", text):
        first, final, step = count - int(last[1] or 1), count - 1, 1
    elif span := re.fullmatch(
        r"(\d{1,9})(?:(?: to | ?- ?)(\d{1,9})(?: every ([1-9]\d{0,8}))?)?", text
    ):
        first, final, step = int(span[1]), int(span[2] or span[1]), int(span[3] or 1)
    else:
        raise InputError(f"frames: {text!r} is not one of {_FORMS}")
    if first < 0 or final >= count:
        raise InputError(f"frames: is {text}, but the file has {count}, numbered 0 to {count - 1}")
    return range(first, final + 1, step)


def segments_of(value: Any) -> tuple[tuple[str | None, str], ...]:
    """From one selection, a list of them, or a map from the names of types to either."""
    if value is None:
        return ()
    named = value.items() if isinstance(value, Mapping) else [(None, value)]
    found = [
        (name, s) for name, each in named for s in (each if isinstance(each, list) else [each])
    ]
    if value is not None and not (found and all(isinstance(text, str) for _, text in found)):
        raise InputError(
            "segments: expected a selection such as `resname PEN`, a list of them, or a map from "
            "names to selections"
        )
    return tuple(found)


def cut_of(value: Any) -> Cut | None:
    if value is None:
        return None
    text = tidy(str(value)).lower()
    if re.fullmatch(r"(?:1 ?)?molecule", text):
        return Cut()
    if count := re.fullmatch(r"([1-9]\d{0,5})? ?residues?", text):
        return Cut(residues=int(count[1] or 1))
    try:
        return Cut(length_nm=LENGTH(value) * NM_PER_M)
    except ValueError as error:
        raise InputError(
            f"segment_length: {error}; give a length such as `2 nm`, a count such as "
            "`5 residues`, or `molecule`"
        ) from None


def unit_nm(value: Any) -> float | None:
    """From a length, or a unit alone."""
    if value is None:
        return None
    try:
        return float(LENGTH(f"1 {value}" if str(value).isalpha() else value) * NM_PER_M)
    except ValueError as error:
        raise InputError(f"length_unit: {error}; give a length such as `1 nm`") from None


@dataclass
class Reading:
    """One file being read for one material.

    carrier    whose energies are wanted: electron, hole, a process that takes neither, or None
    keys       those that the input gives
    has_types  whether it gives site_types that are not drawn
    of_sites   the readings of the morphologies that this file may refer to
    ids        a morphology's own numbers for its sites, if it gives any
    pairs      its own rows of site, site and J, likewise
    spreads    sigma_J for each row of a list of pairs, if a column gives it
    first      the first site's number in a list of pairs, if the ids settle that
    used       the unit that each quantity was read in
    notes      warnings about what was guessed, converted or left out
    """

    path: Path
    carrier: str | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    has_types: bool = False
    choices: Choices = Choices()
    of_sites: Sequence["Reading"] = ()
    ids: Floats | None = None
    pairs: Floats | None = None
    spreads: Floats | None = None
    first: int | None = None
    used: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if (note := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(note)

    def chosen_frames(self, count: int) -> list[int]:
        chosen = self.choices.frames_among(count)
        if count > 1:
            self.used[f"{len(chosen)} of {count} frames"] = ""
        return chosen

    def refusal(self, text: str) -> ValueError:
        return ValueError(f"{self.path}: {text}")

    def account(self) -> str:
        parts = [
            ", ".join(name for name in self.used if self.used[name] == unit)
            + (f" in {unit}" if unit else "")
            for unit in dict.fromkeys(self.used.values())
        ]
        if self.unused:
            parts.append(f"not used: {', '.join(self.unused)}")
        return f"{self.path.name}: {'; '.join(parts)}"


def counts_rows(column: Floats) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


class Columns:
    """`defaults` are the format's own units for meV and nm, where they differ."""

    def __init__(
        self, table: Table, reading: Reading, defaults: dict[str, str] | None = None
    ) -> None:
        self.table, self.reading = table, reading
        self.left = list(range(len(table.columns)))
        self.texts = dict(table.labels)
        self._defaults = defaults or {}
        self._taken: dict[int, tuple[str, str]] = {}
        self._mentions = [(line, m) for line in table.remarks for m in units_named(line.text)]

    @property
    def are_named(self) -> bool:
        return any(column.name for column in self.table.columns)

    def label(self, column: int) -> str:
        typed = self.table.columns[column].label
        return repr(typed) if typed else f"column {column + 1}"

    def named(self, pattern: str) -> list[int]:
        """Of the columns that are left."""
        return [k for k in self.left if re.fullmatch(pattern, self.table.columns[k].name)]

    def remark_on(self, pattern: str) -> str | None:
        """The first title or comment that speaks of this."""
        lines = (line for line in self.table.remarks if re.search(pattern, line.text, re.I))
        return next((f"line {line.number} ({line.text.strip()!r})" for line in lines), None)

    def plain(self, column: int, meaning: str) -> Floats:
        """A column without a unit."""
        self.left.remove(column)
        self.reading.used[meaning] = ""
        return self.table.values[:, column]

    def set_aside(self, column: int) -> None:
        """One that is rightly not used, and needs no warning."""
        self.left.remove(column)
        self.reading.unused.append(self.label(column))

    def take(self, column: int, meaning: str, unit: str, given: str | None = None) -> Floats:
        """The column in `unit`, which is meV or nm; `given` overrides what the file says."""
        given = _recased(given or self._unit_of(column, unit))
        try:
            factor = convert(1.0, given, unit)
        except ValueError as error:
            raise self.reading.refusal(f"{self.label(column)}: {error}") from None
        values = self.plain(column, meaning) * factor
        self.reading.used[meaning] = given
        self._taken[column] = unit, given
        return values

    def _unit_of(self, column: int, unit: str) -> str:
        own, default = self.table.columns[column].unit, self._defaults.get(unit, unit)
        mentions = [
            (line, mention)
            for line, mention in self._mentions
            # Beside a column's own unit, a title's `sigma = 80 meV` leaves no doubt.
            if mention.kind in (_KINDS[unit], "vague") and (mention.declares or not own)
        ]
        declared = next((mention.unit for _, mention in mentions if mention.declares), None)
        chosen = own or declared or default
        for line, mention in mentions:
            if not _same(mention.unit, chosen, unit):
                raise self.reading.refusal(
                    f"line {line.number} ({line.text.strip()!r}) names the unit {mention.unit}, "
                    f"but {self.label(column)} would be read in {chosen}; give each column its "
                    "unit in a header, as in `energy (eV)`, and let no other line contradict it"
                )
        return chosen

    def finish(self) -> None:
        """Refuse a unit that may have been meant for several columns, and list those not taken."""
        # One column stands for each unit, since a grid can have thousands.
        examples: dict[tuple[str, str], int] = {}
        for column, units in self._taken.items():
            examples.setdefault(units, column)
        for column, (unit, given) in self._taken.items():
            if self.table.columns[column].unit:
                continue
            for (other_unit, other_given), other in examples.items():
                if unit == other_unit and not _same(given, other_given, unit):
                    raise self.reading.refusal(
                        f"{self.label(other)} is in {other_given}, but {self.label(column)} has "
                        f"no unit and would be read in {given}; give it one"
                    )
        unused = [*self.reading.unused, *map(self.label, self.left), *map(repr, self.texts)]
        self.reading.unused = list(dict.fromkeys(unused))
        lost = [k for k in self.left if not counts_rows(self.table.values[:, k])]
        if lost:
            verb = "is" if len(lost) == 1 else "are"
            self.reading.warn(f"{', '.join(map(self.label, lost))} {verb} not used")
        for label, cells in self.texts.items():
            if 1 < (kinds := len(set(cells))) < len(self.table.values):
                self.reading.warn(f"{label!r} is not used, so its {kinds} kinds are treated alike")


def _recased(unit: str) -> str:
    """Headers get their letter case changed, and no column here is in mega-electronvolts."""
    return "meV" if unit.lower() == "mev" else unit


def _same(first: str, second: str, unit: str) -> bool:
    first, second = _recased(first), _recased(second)
    try:
        return first == second or math.isclose(convert(1, first, unit), convert(1, second, unit))
    except ValueError:
        return False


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
