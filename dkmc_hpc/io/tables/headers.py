"""Tell a table's header from its titles and comments, and find the names and the units in it."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.numbers import INVERSE, normalised, tidy
from dkmc_hpc.io.tables.column_names import TWO_WORDS, is_known

_ENERGY = (
    rf"(?:[mk]?eV|(?:milli-?)?electron[- ]?volts?|cm{INVERSE}|(?:1 ?)?/ ?cm(?!{INVERSE})"
    r"|wavenumbers?|(?:milli)?hartrees?|(?-i:m?Ha|Eh|Ry)|rydbergs?|THz|joules?"
    r"|k(?:J|cal)(?: ?/ ?| per | )mol(?:\^?-1)?)(?:(?:\^|\*\*)?2)?"
)
_LENGTH = r"[npuμ]m|(?-i:Å)|ang|[aå]ngstr(?:o|ö|oe)ms?|bohrs?|(?:nano|micro|pico)?met(?:er|re)s?"
# Atomic, or arbitrary: of either kind, and never converted.
_VAGUE = r"a\.u\.?|(?-i:au)|atomic units|arb(?:\.|itrary) units"
# These letters are units only where nothing else makes sense.
_WEAK_LENGTH, _WEAK_ENERGY = r"(?-i:A|m|cm)", r"(?-i:K|J|kT|kBT)|kelvin"
_ANY = f"{_ENERGY}|{_LENGTH}|{_VAGUE}"
_SUBJECT = (
    r"energy|energies|levels?|homos?|lumos?|couplings?|integrals?|values|units?|positions?"
    r"|hamiltonian|matrix|coordinates?|lengths|distances|xyz|[xyze]"
)
_INTRODUCTION = re.compile(
    rf"\b(?:{_SUBJECT})\W*(?:(?:are|is|all|given) )*(?:in (?:units of )?|[:=(\[/] ?)$",
    re.IGNORECASE,
)
_FILLER = re.compile(rf"\b(?:{_SUBJECT}|all|and|are|in|site)\b|\W", re.IGNORECASE)
_MENTION = re.compile(
    rf"(?<![^\W\d])(?:(?P<energy>{_ENERGY})|(?P<length>{_LENGTH})|(?P<vague>{_VAGUE})"
    rf"|(?P<weak_length>{_WEAK_LENGTH})|(?P<weak_energy>{_WEAK_ENERGY}))(?!\w)",
    re.IGNORECASE,
)
UNIT = re.compile(rf"(?<!\w)(?:{_ANY})(?!\w)", re.IGNORECASE)
UNIT_OR_LETTER = re.compile(f"{_ANY}|{_WEAK_LENGTH}", re.IGNORECASE)

_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# What stands in brackets without being a unit, as in S(E).
_NO_UNIT = re.compile(
    r"[ewωνλσ]|s(?:_?[ijk])?|omega|nu|lambda|sigma|hr|fwhm|i, ?j|-?|1|none|dimensionless|unitless",
    re.IGNORECASE,
)
_LAST_LETTER = re.compile(r"[ /]([Aam])$")
_NUMBER_LIKE = re.compile(r"\d[.,]\d|^\W*\d+\W*$")


@dataclass(frozen=True)
class Mention:
    """`kind` is energy, length or vague. A line `declares` a unit if it says, as `energies in eV`
    does, that the data have it; `sigma = 0.1 eV` does not."""

    unit: str
    kind: str
    declares: bool


def units_named(line: str) -> list[Mention]:
    text = normalised(line).replace("_", " ")
    only_units = not _FILLER.sub("", _MENTION.sub("", text))
    found = []
    for match in _MENTION.finditer(text):
        kind = str(match.lastgroup)
        introduced = bool(_INTRODUCTION.search(text[: match.start()]))
        has_own_value = bool(re.match(r"[)\]]? ?[:=]? ?-?\d", text[match.end() :]))
        if introduced or not kind.startswith("weak") or (only_units and kind == "weak_length"):
            declares = only_units or (introduced and not has_own_value)
            found.append(Mention(match[0].strip(), kind.removeprefix("weak_"), declares))
    return found


@dataclass(frozen=True)
class Line:
    """A line that is not data. A comment's text is what follows its #."""

    number: int
    text: str
    is_comment: bool = False


@dataclass(frozen=True)
class Column:
    """`label` is as typed. `name` is in lower case, with _ between its words."""

    label: str = ""
    name: str = ""
    unit: str | None = None

    @classmethod
    def of(cls, label: str) -> "Column":
        text, unit = normalised(label), None
        for inside in _BRACKETS.findall(text):
            unit = unit if _NO_UNIT.fullmatch(inside.strip()) else inside.strip()
        text = _BRACKETS.sub(" ", text).replace("_", " ").strip()
        if words := list(UNIT.finditer(text)):
            named = {word[0].strip() for word in words if word[0].lower() != "wavenumber"}
            # Two units cannot be converted, so such a column is refused if it is ever used.
            unit = " and ".join(sorted(named | {unit} if unit else named)) or "cm^-1"
            text = UNIT.sub(" ", text)
        elif unit is None and (letter := _LAST_LETTER.search(text)):
            unit, text = letter[1].replace("a", "A"), text[: letter.start()]
        name = "_".join(word for word in re.findall(r"[^\W_]+", text.lower()) if word != "in")
        return cls(label, name, unit and unit.removeprefix("in "))


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """None stands for any white space."""
    if delimiter is None:
        return [cell.strip('";') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [tidy(cell) for cell in cells]


def find_header(
    lines: Sequence[Line], width: int, delimiter: str | None, path: Path
) -> tuple[tuple[Column, ...], list[Line]]:
    """The columns, unnamed if no line above the data names them, and the lines left over."""
    rest = list(lines)
    units: list[str] = []
    for line in reversed(lines):
        if units := _row_of_units(line.text, width, delimiter):
            rest.remove(line)
            break
    candidates = [
        (_is_recognised(columns), line.number, _sense(columns), columns, line)
        for line in rest
        for way, cells in enumerate(splittings(line.text, delimiter))
        if len(cells) == width
        # A title can have as many words as there are columns, by chance.
        if _is_recognised(columns := tuple(map(Column.of, cells)))
        or (way == 0 and not line.is_comment)
    ]
    header, end_of_titles = (Column(),) * width, math.inf
    if candidates:
        _, end_of_titles, _, header, line = max(candidates, key=lambda candidate: candidate[:3])
        rest.remove(line)
        # Where the second column is empty, `site,energy` would pass for one name.
        parts = re.split(r"[,;|\t]", _BRACKETS.sub("", line.text))
        if width == 1 and _known(map(Column.of, parts)) > 1:
            raise _misfit(line, len(parts), width, path)
    _refuse_mistyped_rows(lines, end_of_titles, width, delimiter, path)
    if not candidates:
        _refuse_misfits(rest, width, path)
    if units:
        header = tuple(map(_with_unit, header, units))
    return header, rest


def _known(columns: Iterable[Column]) -> int:
    return sum(is_known(column.name) for column in columns)


def _sense(columns: Sequence[Column]) -> int:
    """Higher for the way of splitting a line that makes more sense of it."""
    return _known(columns) + sum(column.unit is not None for column in columns)


def _is_recognised(columns: Sequence[Column]) -> bool:
    plain = not any(" " in column.label.split("(")[0].strip() for column in columns)
    return _known(columns) > len(columns) / 2 or (plain and all(column.unit for column in columns))


def splittings(text: str, delimiter: str | None) -> Iterator[list[str]]:
    """The data's own delimiter first: numpy.savetxt takes a header in any other too."""
    text = re.sub(r"(?i)^\W*(?:columns?|fields)\s*[:=]\s*", "", text)
    own = _words(text) if delimiter is None else split_cells(text, delimiter)
    yield [cell for cell in own if cell]
    yield own
    for other in ",;\t|":
        yield [cell for cell in split_cells(text, other) if cell]
    yield re.split(r"\s{2,}", text.strip())
    yield _words(re.sub(r"[,;|](?![^(]*\))", " ", text))


def _words(text: str) -> list[str]:
    """Split at spaces, but keep quoted and two-word names whole, and each unit with its name."""
    text = TWO_WORDS.sub(lambda name: name[0].replace(" ", "_"), normalised(text))
    words: list[str] = []
    for word in re.findall(r'"[^"]*"|(?:[(\[][^)\]]*[)\]]|\S)+', text):
        is_unit = word[0] in "([/" or word == "in" or UNIT.fullmatch(word)
        if words and (is_unit or words[-1].endswith((" in", "/"))):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return [word.strip('";,') for word in words]


def _row_of_units(text: str, width: int, delimiter: str | None) -> list[str]:
    """Each column's unit, with "" for none, if the line holds nothing else."""
    for cells in (split_cells(text, delimiter), split_cells(text.strip(), None)):
        units = [normalised(cell).strip("()[]").removeprefix("-") for cell in cells]
        fits = len(units) == width and any(map(UNIT.fullmatch, units))
        all_angstroms = len(units) == width and set(units) - {""} == {"A"}
        if (fits or all_angstroms) and all(not u or UNIT_OR_LETTER.fullmatch(u) for u in units):
            return units
    return []


def _with_unit(column: Column, unit: str) -> Column:
    if not unit or column.unit == unit:
        return column
    return replace(column, unit=f"{column.unit} and {unit}" if column.unit else unit)


def _refuse_mistyped_rows(
    lines: Sequence[Line], header_line: float, width: int, delimiter: str | None, path: Path
) -> None:
    """Below the header, or from the last line that is as wide as the data, a number or an empty
    cell means a row with a slip in it."""
    rows = [
        (line.number, [cell for cell in split_cells(line.text, delimiter) if cell])
        for line in lines
        if not line.is_comment
    ]
    fitting = [number for number, cells in rows if len(cells) == width]
    first = min([header_line + 1, *fitting[-1:]])
    for number, cells in rows:
        if number >= first and (not cells or any(map(_NUMBER_LIKE.search, cells))):
            raise InputError(
                f"{path}, line {number}: {' '.join(cells)!r} is neither a header nor a row of "
                "numbers; correct it, or start the line with # if it is a title"
            )


def _refuse_misfits(lines: Sequence[Line], width: int, path: Path) -> None:
    for line in lines:
        *_, words = splittings(line.text, None)
        if len(words) > 1 and _known(map(Column.of, words)) >= 0.75 * len(words):
            raise _misfit(line, len(words), width, path)


def _misfit(line: Line, names: int, width: int, path: Path) -> InputError:
    return InputError(
        f"{path}, line {line.number}: {line.text.strip()!r} names {names} columns, "
        f"but the rows have {width}"
    )
