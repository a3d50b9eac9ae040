"""Numeric tables from NumPy files and from text, with or without titles and a header."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.text import decode
from dkmc_hpc.spec.numbers import THOUSANDS_OR_DECIMAL, convert, plain_number, tidy

_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*[!?]|#n/a", re.IGNORECASE)
_UNITS = r"m?eV|cm\^?-1|[np]m|Å|A|ang|angstrom|bohr|hartree"
_UNIT_IN_HEADER = re.compile(rf"[(\[]([^)\]]+)[)\]]\s*$|[_ /]({_UNITS})$", re.IGNORECASE)
_Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    """`header` names the columns, if the file does; `lines` gives each row's line in the file."""

    values: Floats
    header: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()


def split_header(text: str) -> tuple[str, str | None]:
    """A column's name in lower case, and its unit if it states one, as in `E (eV)` or `x_nm`."""
    match = _UNIT_IN_HEADER.search(text)
    name = "_".join((text[: match.start()] if match else text).lower().split())
    unit = (match[1] or match[2]) if match else None
    # Headers get their letter case changed, and no column here is in mega-electronvolts.
    return name, unit and {"mev": "meV", "ev": "eV", "nm": "nm"}.get(unit.lower(), unit)


def in_unit(table: Table, column: int, unit: str) -> Floats:
    given = split_header(table.header[column])[1] if table.header and unit else None
    return table.values[:, column] * (convert(1.0, given, unit) if given else 1.0)


def read_table(data: bytes, path: Path) -> Table:
    if data.startswith(b"\x93NUMPY"):
        try:
            return Table(np.load(io.BytesIO(data), allow_pickle=False))
        except (ValueError, EOFError, MemoryError) as error:
            raise InputError(f"{path} is not a readable array of numbers ({error})") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive: save it as CSV or .npy")
    lines = [
        (number, line)
        for number, text in enumerate(decode(data, path).split("\n"), start=1)
        if (line := _without_comment(text)).strip(' \t\u00a0,;|"') or text == '""'
    ]
    delimiter = _delimiter([line for _, line in lines[-20:]])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers")
    body = _without_empty_margins(rows[first:])
    header = _header(rows[:first], len(body[0][1]), path)
    body = [row for row in body if tuple(row[1]) != header]
    if delimiter == "," and len(header) < 2 and _could_be_decimal_commas(body):
        raise InputError(
            f"{path}, line {body[0][0]}: {','.join(body[0][1])!r} could be two columns or one "
            "number with a decimal comma; use decimal points, or name both columns in a header"
        )
    header, body = _without_labels(header, body)
    return Table(_numbers(body, path), header, tuple(number for number, _ in body))


def _header(rows: list[_Row], width: int, path: Path) -> tuple[str, ...]:
    """The column names among the rows above the data, with any row of units folded in."""
    filled = [(number, [cell for cell in cells if cell]) for number, cells in rows]
    fitting = [(number, cells) for number, cells in filled if len(cells) == width]
    for number, cells in filled[filled.index(fitting[-1]) :] if fitting else ():
        if any(re.search(r"\d[.,]\d|^\W*\d+\W*$", cell) for cell in cells):
            raise InputError(
                f"{path}, line {number}: {' '.join(cells)!r} is neither a header nor a row of "
                "numbers; correct it, or start the line with # if it is a title"
            )
    if not fitting or fitting[-1] != filled[-1]:
        return ()
    names = fitting[-1][1]
    units = [cell.strip("()[]") for cell in names]
    if all(re.fullmatch(f"-|{_UNITS}", unit, re.IGNORECASE) for unit in units):
        above = fitting[-2][1] if len(fitting) > 1 else [""] * width
        names = [
            name + f" ({unit})" * (unit != "-") for name, unit in zip(above, units, strict=True)
        ]
    return tuple(names)


def _without_labels(
    header: tuple[str, ...], rows: list[_Row]
) -> tuple[tuple[str, ...], list[_Row]]:
    """Drop the named columns that hold only text, such as the molecules' names."""
    labels = {
        column
        for column in range(len(header))
        if all(not re.match(r"\W*\d", "".join(cells[column : column + 1])) for _, cells in rows)
        and not _NOT_FINITE.fullmatch("".join(rows[0][1][column : column + 1]))
    }

    def kept(cells: Sequence[str]) -> list[str]:
        return [cell for column, cell in enumerate(cells) if column not in labels]

    return tuple(kept(header)), [(number, kept(cells)) for number, cells in rows]


def _without_comment(line: str) -> str:
    """Spreadsheet errors such as #N/A are not comments: they must not vanish."""
    return re.sub(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*", "", line)


def _delimiter(lines: list[str]) -> str | None:
    """None stands for any white space."""
    for candidate in ";\t|":
        if sum(candidate in line.strip() for line in lines) > len(lines) / 2:
            return candidate
    commas_separate = [
        "," in line and not re.search(r"\d +[-+\u2212]?\d", line) for line in lines
    ]  # fmt: skip
    return "," if sum(commas_separate) > len(lines) / 2 else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('";') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [tidy(cell) for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """A row with a slip in it is still data, and must be refused rather than taken as a title."""
    filled = [cell for cell in cells if cell]
    numeric = [
        bool(re.match(r"['=\"]*[-+\u2212]?[.,]?\d", cell) or _NOT_FINITE.fullmatch(cell))
        for cell in filled
    ]
    return bool(filled) and (sum(numeric) > len(filled) / 2 or (numeric[0] and len(filled) <= 2))


def _without_empty_margins(rows: list[_Row]) -> list[_Row]:
    start = min(next((k for k, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    trimmed = [(number, cells[start:]) for number, cells in rows]
    for _, cells in trimmed:
        while cells and not cells[-1]:
            cells.pop()
    return trimmed


def _could_be_decimal_commas(rows: list[_Row]) -> bool:
    pattern = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?")
    return any(len(cells) == 2 for _, cells in rows) and all(
        pattern.fullmatch(",".join(cells)) for _, cells in rows
    )


def _numbers(rows: list[_Row], path: Path) -> Floats:
    width = len(rows[0][1])
    with_comma = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if with_comma and (
        all(THOUSANDS_OR_DECIMAL.fullmatch(cell) for _, cell in with_comma)
        or any("." in cell for _, cells in rows for cell in cells)
    ):
        number, cell = with_comma[0]
        raise InputError(
            f"{path}, line {number}: the comma in {cell!r} could mark decimals or thousands; "
            "use decimal points and no thousands separators"
        )
    values = np.empty((len(rows), width))
    for row, (number, cells) in enumerate(rows):
        if len(cells) != width:
            raise InputError(
                f"{path}, line {number}: has {len(cells)} values, but line {rows[0][0]} has {width}"
            )
        for column, cell in enumerate(cells):
            value = plain_number(cell.replace(",", "."))
            if value is None or not np.isfinite(value):
                raise InputError(f"{path}, line {number}: {cell!r} is not a finite number")
            values[row, column] = value
    return values
