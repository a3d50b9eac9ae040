"""Sort the lines of a table of measurements into its header, its rows, and what its titles say."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.numbers import normalised, plain_number
from dkmc_hpc.io.tables.headers import Line, split_cells, splittings
from dkmc_hpc.io.tables.measured_labels import (
    USUAL_UNITS,
    Label,
    conditions_in,
    is_filler,
    plain_text,
    unit_of,
    values_in,
)
from dkmc_hpc.io.tables.table import Row, lines_of, without_empty_margins

EXAMPLE = "`T (K), mobility (cm2/Vs)`, and perhaps `error`, `field (V/cm)` and `density (cm-3)`"
_SCALE_IN_TEXT = re.compile(
    r"(?i)[x×*] ?(?:10|1e)|\b10 ?\^|\b1e[-+]?\d|\btimes\b|multipl|\bscale|\bdivided|\bunits of"
)
_UNIT_IN_TEXT = re.compile(
    r"(?i)c?m\^?2 ?[/v]|°c\b|\bcelsius|\bdeg ?c\b|\b[km]?v ?/? ?[cmuμn]?m\b|\bc?m\^?-[123]\b|%"
)


@dataclass
class Layout:
    """stated   each line that states conditions, with those, which hold for the rows below it
    titles   the text that was not understood
    counted  what the number of a row counts
    """

    labels: list[Label]
    rows: list[Row]
    stated: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    titles: list[Line] = field(default_factory=list)
    counted: str = "line"

    def conditions_at(self, line: int) -> dict[str, Any]:
        return {k: v for number, each in self.stated if number <= line for k, v in each.items()}


def layout_of(text: str, path: Path) -> Layout:
    lines, comments, delimiter = lines_of(text)
    cells = {number: split_cells(line, delimiter) for number, line in lines}
    numbers = [number for number, line in lines if _is_a_row(cells[number], line)]
    if not numbers:
        raise InputError(f"{path} has no rows of two or more numbers")
    rows = without_empty_margins([(number, list(cells[number])) for number in numbers])
    margin = min(next(k for k, cell in enumerate(cells[number]) if cell) for number in numbers)
    others = [Line(*line) for line in lines if line[0] not in numbers] + comments
    others.sort(key=lambda line: line.number)
    width, above = max(len(row[1]) for row in rows), [x for x in others if x.number < numbers[0]]

    labels, used = _header(above, width, margin, delimiter)
    if not used and (width != 2 or any(_may_name_two(line, delimiter) for line in above)):
        raise InputError(f"{path}: name its columns in a header, as in {EXAMPLE}")
    layout = Layout(labels or [Label("", "T"), Label("", "mobility")], rows)
    if delimiter == ";":
        _refuse_thousands(layout, path)
    start = used[0].number if used else 0
    for line in others:
        if line.text.strip() in (each.text.strip() for each in used):
            continue  # Blocks of rows often repeat the header.
        stated = _read_title(replace(line, text=_as_prose(line.text, delimiter)), layout, path)
        if stated or line.is_comment or line.number < start:
            continue
        # Above the rows, only a number tells one with a slip in it from a title.
        own = [cell for cell in split_cells(line.text, delimiter) if cell]
        if line.number > numbers[0] or any(map(_is_number, own if used else own[:1])):
            raise InputError(
                f"{path}, line {line.number}: {' '.join(own)!r} is no whole row of numbers, and "
                "states no condition, as `T = 240 K` does; correct it, or start the line with #"
            )
    _refuse_what_may_matter(layout, path)
    return layout


def _may_name_two(line: Line, delimiter: str | None) -> bool:
    """Whether it may be a header that was not understood."""
    pairs = [cells for cells in splittings(line.text, delimiter) if len(cells) == 2 and all(cells)]
    names = (Label.of(cell).name for cells in pairs for cell in cells)
    return bool(pairs) and (not line.is_comment or any(names) or "(" in line.text)


def _refuse_thousands(layout: Layout, path: Path) -> None:
    """Where semicolons part the columns, a point often parts thousands."""
    for column in (k for k, label in enumerate(layout.labels) if label.name == "field"):
        cells = ["".join(row[column : column + 1]) for _, row in layout.rows]
        if all(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", cell) for cell in cells):
            raise InputError(
                f"{path}, line {layout.rows[0][0]}: the point in {cells[0]!r} could mark decimals "
                "or thousands; write the fields without separators, or with an exponent"
            )


def _is_number(cell: str) -> bool:
    return plain_number(cell.strip("'=\"%").replace(",", ".")) is not None


def _is_a_row(cells: list[str], line: str) -> bool:
    """A title such as `T = 240 K, d = 9 nm` has numbers too, and a header may have 240 and 300."""
    words = [cell for cell in cells if cell and not _is_number(cell)]
    first = Label.of(words[0]) if words and (len(words[0]) > 1 or "=" in line) else Label("")
    is_named = first.name and (
        first.name == "error" or not first.unit or unit_of(first.name, first.unit)
    )
    count = sum(map(_is_number, cells))
    return count >= 2 and not is_named and "=" not in words and len(words) <= 2 * count


def _header(
    above: Sequence[Line], width: int, margin: int, delimiter: str | None
) -> tuple[list[Label], list[Line]]:
    """The line that names most columns, with the rows of units or conditions that go with it."""

    def splits(line: Line) -> list[list[str]]:
        text = plain_text(line.text)
        if delimiter is None:
            text = re.sub(r"(?<=\d) (?=(?:K|°?C|[kM]?V/\w+)\b)", "", text)
        aligned = split_cells(text, delimiter)[margin:] if delimiter else []
        if len(aligned) > 1:
            aligned += [""] * (width - len(aligned))
        fitting = [each for each in splittings(text, delimiter) if len(each) == width]
        return [aligned, *fitting] if len(aligned) >= width else fitting

    def sense(labels: list[Label]) -> tuple[int, int]:
        named = [label for label in labels[:width] if label.name and not label.unknown]
        return len(named) - 2 * any(label.name for label in labels[width:]), -len(labels)

    options = [(list(map(Label.of, cells)), line) for line in above for cells in splits(line)]
    # A comment can name the mobility too, and have as many words as there are columns.
    options = [each for each in options if sense(each[0])[0] > each[1].is_comment]
    if not options:
        return [], []
    # Origin's third row can name a temperature for each column, but is not the header.
    labels, header = max(
        options, key=lambda each: (_has_a_name(each[0]), *sense(each[0]), each[1].number)
    )
    used = [header]
    for line in above:
        merged = (
            [*map(_with_cell, labels, cells), *labels[len(cells) :]] for cells in splits(line)
        )
        found = next((each for each in merged if None not in each), None)
        if line.number > header.number and found:
            labels, used = [label for label in found if label], [*used, line]
    return labels, used


def _has_a_name(labels: list[Label]) -> bool:
    return any(label.name and not label.conditions for label in labels)


def _with_cell(label: Label, cell: str) -> Label | None:
    """With what the cell under it says, or None if that is neither a unit nor a condition."""
    text = normalised(cell)
    if _is_number(text):
        return None
    if not text.strip("-") or label.name is None:
        return label
    conditions, rest = conditions_in(text)
    if conditions and is_filler(rest) and label.name in ("mobility", "error"):
        return replace(label, conditions=(*label.conditions, *conditions.items()))
    is_unit = text.strip("()[]") == "%" or any(unit_of(name, text) for name in USUAL_UNITS)
    if not (is_unit or _UNIT_IN_TEXT.search(text)):
        return None
    return with_unit(label, text.strip("()[]") if "%" in text else text)


def with_unit(label: Label, unit: str) -> Label:
    """Two different units cannot be converted, so such a column is refused."""
    name = "mobility" if label.name in (None, "error") else str(label.name)
    if label.unit and label.unit != unit and not _is_same(name, label.unit, unit):
        unit = f"{label.unit} and {unit}"
    return replace(label, unit=unit)


def _is_same(name: str, first: str, second: str) -> bool:
    one, other = (Label("", name, unit).values(np.array([2.0])) for unit in (first, second))
    if one is None or other is None:
        return False
    return math.isclose(one[0], other[0]) if name == "mobility" else one == other


def _as_prose(text: str, delimiter: str | None) -> str:
    """A title may be spread over a spreadsheet's cells, as `T (K),240` is."""
    text = plain_text(text).strip(' \t,;|"')
    text = re.sub(r'["\t|;]+|(?<!\d),+(?=[-\d])|(?<=\d),(?=K|°?C|[kM]?V)', " ", text)
    return normalised(text)


def _read_title(line: Line, layout: Layout, path: Path) -> bool:
    """Whether it states a condition. Its units go to the columns, and the rest is set aside."""
    conditions, rest = conditions_in(line.text)
    if conditions:
        layout.stated.append((line.number, conditions))
    left = []
    for clause in re.split(r"[,;](?![^(]*\))| and ", rest):
        said = Label.of(re.sub(r" (?:is|are)(?: given)? ", " ", clause))
        name = "mobility" if said.name == "error" else said.name
        is_unit = name and (unit_of(name, said.unit) or (said.name, said.unit) == ("error", "%"))
        own = [k for k, label in enumerate(layout.labels) if label.name == said.name]
        if not own and said.name == "mobility":
            own = [k for k, label in enumerate(layout.labels) if label.conditions]
        if is_unit and own and not said.conditions and not re.search(r"\d", said.unknown):
            for column in own:
                label = with_unit(layout.labels[column], said.unit)
                layout.labels[column] = replace(label, base=label.base or said.base)
            clause = said.unknown
        elif said.base and own:
            raise InputError(
                f"{path}, line {line.number}: {line.text!r} speaks of a logarithm; name the "
                "column for what it holds, as in `log10 mobility`"
            )
        if not is_filler(clause):
            left.append(clause.strip())
    if left:
        layout.titles.append(replace(line, text=", ".join(left)))
    return bool(conditions)


def _refuse_what_may_matter(layout: Layout, path: Path) -> None:
    """Titles that were not understood may only be passed over if they cannot change a number."""
    named = [label for label in layout.labels if label.name]
    known = {label.name for label in named} | {k for each in named for k, _ in each.conditions}
    known |= {name for _, conditions in layout.stated for name in conditions}
    for line in layout.titles:
        start, text = f"{path}, line {line.number}: {line.text!r}", line.text
        for name, words in values_in(line.text):
            text = text.replace(words, "")
            if name not in known or (line.number > layout.rows[0][0] and layout.stated):
                key = {"carrier_density": "density"}.get(name, name)
                raise InputError(
                    f"{start} mentions {words}. If the rows below were measured at that, give it a "
                    f"line of its own, `# {key} = {words}`; otherwise state the true {key} so"
                )
        has_unit = _UNIT_IN_TEXT.search(text) and not all(label.unit for label in named)
        if has_unit or _SCALE_IN_TEXT.search(text):
            raise InputError(
                f"{start} may give a unit or a scale, but not for which column; put each in its "
                "column's name, as in `mobility (1e-4 cm2/Vs)`, and take it out of this line"
            )
