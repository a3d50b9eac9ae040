"""The keys that say how a morphology's file is read, and are no part of the material."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.numbers import tidy
from dkmc_hpc.spec.rules import LENGTH
from dkmc_hpc.units import NM_PER_M

_FORMS = "all, last, `last 10`, a number from 0, a list of them, `50 to 99` or `50 to 99 every 5`"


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
