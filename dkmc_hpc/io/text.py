"""Decode text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from dkmc_hpc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Invisible marks go, and full-width characters become their ASCII twins.
_PLAIN: dict[int, int | None] = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_PLAIN |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if limit < 2**24 or not path.is_file() else None
            if data is None and path.stat().st_size <= limit:
                data = file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def decode(data: bytes, path: Path) -> str:
    """Text with plain line ends. Outside comments, only a unit can depend on the code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n")
