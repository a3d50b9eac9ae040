"""Decode text files as editors and spreadsheets save them."""

import math
from pathlib import Path
from typing import Any

from dkmc_hpc.errors import InputError

# In a wide encoding every digit has a zero byte. Latin-1 takes a comment in any other code page.
_WIDE, _NARROW = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"], ["utf_8", "cp1252", "latin_1"]
# Invisible marks go, control codes are replaced, and full-width characters become ASCII.
_PLAIN: dict[int, int | None] = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_PLAIN |= dict.fromkeys(range(0x80, 0xA0), 0xFFFD)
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


def _unlikeliness(match: Any) -> tuple[bool, bool]:
    """The library judges by prose, and would take valid UTF-8 such as √E for another code."""
    return "utf_8" not in match.could_be_from_charset, match.encoding == "latin_1"


def decode(data: bytes, path: Path) -> str:
    """Text with plain line ends. Outside comments, only a unit can depend on the code page."""
    from charset_normalizer import from_bytes

    likely = _WIDE if b"\0" in data else _NARROW
    found = from_bytes(data, cp_isolation=likely, threshold=math.inf, preemptive_behaviour=False)
    if "\0" in (text := str(min(found, key=_unlikeliness, default="\0"))):
        raise InputError(f"{path} is not a text file")
    return text.translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n")
