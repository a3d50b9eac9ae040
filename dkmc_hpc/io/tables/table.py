"""Numeric tables from NumPy files and from text, with or without titles and a header."""

import io
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.numbers import THOUSANDS_OR_DECIMAL, plain_number
from dkmc_hpc.io.tables.headers import Column, Line, find_header, split_cells
from dkmc_hpc.io.text import decode

_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*[!?]|#n/a", re.IGNORECASE)
# Spreadsheet errors such as #N/A are not comments: they must not vanish.
_COMMENT = re.compile(r"(?:^|\s)#(?!N/A|[A-Z/0]+[!?])#*(.*)")
_TOTAL = re.compile(r"(grand )?total:?|sum:?|mean:?|average:?", re.IGNORECASE)
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` is empty for a NumPy file. `remarks` are the titles and comments.

    `labels` has the columns of text, which are not in `values`. `lines` has each row's line.
    """

    values: Floats
    columns: tuple[Column, ...] = ()
    remarks: tuple[Line, ...] = ()
    labels: Mapping[str, list[str]] = field(default_factory=dict)
    lines: Sequence[int] = ()

    def with_columns(self) -> "Table":
        """A NumPy file's list or matrix of numbers, as a text file without a header."""
        if self.columns or self.values.ndim not in (1, 2) or self.values.dtype.kind not in "fiu":
            return self
        values = np.array(self.values[:, None] if self.values.ndim == 1 else self.values, float)
        return replace(
            self, values=values, columns=(Column(),) * values.shape[1] if values.size else ()
        )


def binary_table(data: bytes, path: Path) -> Table | None:
    """None for text."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive: save it as CSV or .npy")
    if not data.startswith(b"\x93NUMPY"):
        return None
    try:
        return Table(np.load(io.BytesIO(data), allow_pickle=False))
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not a readable array of numbers ({error})") from None


def read_table(data: bytes, path: Path) -> Table:
    if (table := binary_table(data, path)) is not None:
        return table
    lines, comments, delimiter = lines_of(decode(data, path))
    comments = sorted({c.text: c for c in comments[::-1]}.values(), key=lambda c: c.number)
    rows = [(number, split_cells(line, delimiter)) for number, line in lines]
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers")
    body, start = without_empty_margins(rows[first:]), rows[first][0]
    above = [Line(*line) for line in lines[:first]] + [c for c in comments if c.number < start]
    _refuse_size_line(body, path)
    columns, remarks = find_header(
        sorted(above, key=lambda line: line.number), len(body[0][1]), delimiter, path
    )
    repeats = {tuple(filter(None, cells)) for _, cells in rows[:first]}
    body = [row for row in body if tuple(row[1]) not in repeats]
    is_named = any(column.label or column.unit for column in columns)
    if delimiter == "," and not (is_named and len(columns) > 1) and _could_be_decimal_commas(body):
        raise InputError(
            f"{path}, line {body[0][0]}: {','.join(body[0][1])!r} could be two columns or one "
            "number with a decimal comma; use decimal points, or name both columns in a header"
        )
    return table_of(body, columns, remarks + [c for c in comments if c.number >= start], path)


def lines_of(text: str) -> tuple[list[tuple[int, str]], list[Line], str | None]:
    """The numbered lines that are not empty, without their comments; those; and the delimiter."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        if "#" in line and (comment := _COMMENT.search(line)):
            line = line[: comment.start()]
            comments += [Line(number, comment[1], True)] if comment[1].strip() else []
        if line.strip(' \t\u00a0,;|"') or line == '""':
            lines.append((number, line))
    return lines, comments, _delimiter([line for _, line in lines[-20:]])


def table_of(
    rows: Sequence[Row],
    columns: tuple[Column, ...],
    remarks: Sequence[Line],
    path: Path,
    text_columns: Collection[int] = (),
) -> Table:
    """Set aside `text_columns`, and the named columns that hold only text."""
    labels = {
        k: ["".join(cells[k : k + 1]) for _, cells in rows]
        for k, column in enumerate(columns)
        if k in text_columns or (column.label and _is_text(rows, k))
    }
    if labels:
        number, cells = rows[-1]
        if totals := [cell for cell in cells if _TOTAL.fullmatch(cell)]:
            raise InputError(f"{path}, line {number}: the row {totals[0]!r} is not data; remove it")
        rows = [(n, [cell for k, cell in enumerate(cells) if k not in labels]) for n, cells in rows]
    return Table(
        numbers_of(rows, path),
        tuple(column for k, column in enumerate(columns) if k not in labels),
        tuple(remarks),
        {columns[k].label: cells for k, cells in labels.items()},
        [number for number, _ in rows],
    )


def _is_text(rows: Sequence[Row], column: int) -> bool:
    return not _NOT_FINITE.fullmatch(rows[0][1][column]) and not any(
        re.match(r"\W*\d", "".join(cells[column : column + 1])) for _, cells in rows
    )


def _refuse_size_line(rows: list[Row], path: Path) -> None:
    (number, cells), width = rows[0], len(rows[-1][1])
    if len(cells) != width and len(rows) > 3 and all(map(str.isdigit, " ".join(cells).split())):
        raise InputError(
            f"{path}, line {number}: has {len(cells)} values, but line {rows[-1][0]} has {width}; "
            "if it gives the size of what follows, remove it"
        )


def _delimiter(lines: list[str]) -> str | None:
    """None stands for any white space. In a short file, titles must not outvote the data."""
    lines = [line for line in lines if not re.search(r"[^\W\d]{2}", line)] or lines
    for candidate in ";\t|":
        if sum(candidate in line.strip() for line in lines) > len(lines) / 2:
            return candidate
    commas_separate = [
        "," in line and not re.search(r"\d +[-+\u2212]?\d", line) for line in lines
    ]  # fmt: skip
    return "," if sum(commas_separate) > len(lines) / 2 else None


def _is_data(cells: list[str]) -> bool:
    """A row with a slip in it is still data, and must be refused rather than taken as a title."""
    filled = [cell for cell in cells if cell]
    numeric = [
        bool(re.match(r"['=\"]*[-+\u2212]?[.,]?\d(?!/cm)", cell) or _NOT_FINITE.fullmatch(cell))
        for cell in filled
    ]
    return bool(filled) and (sum(numeric) > len(filled) / 2 or (numeric[0] and len(filled) <= 2))


def without_empty_margins(rows: list[Row]) -> list[Row]:
    start = min(next((k for k, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    trimmed = [(number, cells[start:]) for number, cells in rows]
    for _, cells in trimmed:
        while cells and not cells[-1]:
            cells.pop()
    return trimmed


def _could_be_decimal_commas(rows: list[Row]) -> bool:
    pattern = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?")
    return any(len(cells) == 2 for _, cells in rows) and all(
        pattern.fullmatch(",".join(cells)) for _, cells in rows
    )


def numbers_of(rows: Sequence[Row], path: Path | str, counted: str = "line") -> Floats:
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
                raise InputError(f"{path}, {counted} {number}: {cell!r} is not a finite number")
            values[row, column] = value
    return values
