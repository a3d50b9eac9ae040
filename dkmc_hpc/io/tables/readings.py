"""Take columns from a table in the right units, and account for every one of them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io.choices import Choices
from dkmc_hpc.io.tables.table import Table
from dkmc_hpc.io.tables.unit_words import units_named
from dkmc_hpc.spec.numbers import convert

_KINDS = {"meV": "energy", "nm": "length"}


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
