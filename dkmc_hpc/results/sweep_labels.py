"""The points of a sweep in words: their values as they were typed, and what is said of them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dkmc_hpc.wording import aligned

# By key, and by the text of a value as a result stores it: the number as typed, and its unit.
TypedValues = Mapping[str, Mapping[str, Sequence[str]]]
_FIGURE = re.compile(r"(?<![\w^.-])[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?(?![\d.]*[A-Za-z])")


def short(value: Any) -> str:
    """Such as 250, 0.015 or 5e7."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(short, value))}]"
    if not isinstance(value, float):
        return str(value)
    if value == 0 or 1e-3 <= abs(value) < 1e5 or not math.isfinite(value):
        return f"{value:.10g}"
    digits, power = f"{value:.9e}".split("e")
    return f"{float(digits):.10g}e{int(power)}"


@dataclass(frozen=True)
class SweepLabels:
    """`points` are each one's swept values. `unit_of` a key serves where nothing was `typed`."""

    points: Sequence[Mapping[str, Any]]
    typed: TypedValues
    unit_of: Callable[[str], str] = lambda _: ""

    @property
    def keys(self) -> list[str]:
        return list(self.points[0]) if self.points else []

    def _parts(self, key: str, value: Any) -> Sequence[str]:
        is_number = isinstance(value, int | float | list) and not isinstance(value, bool)
        own = short(value), self.unit_of(key) if is_number else ""
        return self.typed.get(key, {}).get(str(value), own)

    def _shared_unit(self, key: str) -> str | None:
        """A zero, or a word such as `steady`, has any unit."""
        values = (point[key] for point in self.points if not isinstance(point[key], str))
        units = {self._parts(key, value)[1] for value in values if value}
        return None if len(units) > 1 else next(iter(units), "")

    def value(self, key: str, value: Any) -> str:
        number, unit = self._parts(key, value)
        # A bare zero would bring the key's own unit among the typed ones.
        return number if value == 0 and key in self.typed else f"{number} {unit}".rstrip()

    def header(self) -> list[str]:
        return [f"{key} ({unit})" if (unit := self._shared_unit(key)) else key for key in self.keys]

    def rows(self) -> list[list[str]]:
        """Below that header."""
        shared = {key for key in self.keys if self._shared_unit(key)}
        return [
            [self._parts(k, v)[0] if k in shared else self.value(k, v) for k, v in point.items()]
            for point in self.points
        ]

    def table(self, columns: Mapping[str, Sequence[str]]) -> str:
        """A row for each point. A column that holds only dashes is left out."""
        kept = {name: cells for name, cells in columns.items() if set(cells) != {"-"}}
        rows = [[*row, *(cells[k] for cells in kept.values())] for k, row in enumerate(self.rows())]
        return aligned([[*self.header(), *kept], *rows])

    def scale(self, key: str) -> tuple[float, str]:
        """The factor from a number's stored unit to the one that was typed, and that unit."""
        values = [point[key] for point in self.points if isinstance(point.get(key), float)]
        if (values := [value for value in values if value]) and (unit := self._shared_unit(key)):
            factors = [float(self._parts(key, value)[0]) / value for value in values]
            if math.isclose(min(factors), max(factors), rel_tol=1e-6):
                return factors[0], unit
        return 1.0, self.unit_of(key)

    def point(self, swept: Mapping[str, Any]) -> str:
        return ", ".join(f"{key} = {self.value(key, value)}" for key, value in swept.items())

    def place(self, numbers: Iterable[int]) -> str:
        """Where in the sweep these points are; nothing if they are all."""
        texts = [tuple(self.value(*item) for item in point.items()) for point in self.points]
        own = dict.fromkeys(texts[number] for number in numbers)
        return "; ".join(_places(self.keys, list(own), list(dict.fromkeys(texts))))

    def said_once(self, texts: Sequence[Iterable[str]]) -> list[tuple[str, str]]:
        """From each point's texts: the place of each, and its text.

        Texts that differ in their figures alone are one, with the range of each in brackets.
        """
        alike: dict[tuple[str, int], dict[int, str]] = {}
        for number, own in enumerate(texts):
            forms: list[str] = []
            for text in dict.fromkeys(own):
                forms.append(form := _FIGURE.sub("#", text))
                alike.setdefault((form, forms.count(form)), {})[number] = text
        return [(self.place(own), _with_ranges(list(own.values()))) for own in alike.values()]

    def warning_lines(self, texts: Sequence[Iterable[str]]) -> list[str]:
        return [
            f"warning ({place}): {text}" if place else f"warning: {text}"
            for place, text in self.said_once(texts)
        ]


def with_place(place: str, text: str) -> str:
    return f"({place}) {text}" if place else text


def _places(keys: list[str], own: list[tuple[str, ...]], every: list[tuple[str, ...]]) -> list[str]:
    """The values of the first key that have the same place among the other keys go together."""
    if len(own) == len(every):
        return [""]
    by_rest: dict[tuple[str, ...], list[str]] = {}
    for first in dict.fromkeys(point[0] for point in own):
        rests = ([point[1:] for point in each if point[0] == first] for each in (own, every))
        by_rest.setdefault(tuple(_places(keys[1:], *rests)), []).append(first)
    count = len({point[0] for point in every})
    return [
        " and ".join(filter(None, [_among(keys[0], firsts) if len(firsts) < count else "", rest]))
        for rests, firsts in by_rest.items()
        for rest in rests
    ]


def _among(key: str, values: list[str]) -> str:
    """A unit that all have is given once."""
    unit = values[-1].partition(" ")[2]
    if all(value.partition(" ")[2] == unit for value in values):
        values = [value.partition(" ")[0] for value in values[:-1]] + values[-1:]
    return f"{key} = {', '.join(values)}"


def _with_ranges(texts: list[str]) -> str:
    figures = zip(*map(_FIGURE.findall, texts), strict=True)

    def span(_: re.Match[str]) -> str:
        own = sorted(set(next(figures)), key=lambda figure: float(figure.replace(",", "")))
        return own[0] if len(own) == 1 else f"[{own[0]} to {own[-1]}]"

    return _FIGURE.sub(span, texts[0])
