"""From flat input keys to the parameter points that one job runs."""

import dataclasses
import itertools
import math
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from dkmc_hpc.arrays import plain
from dkmc_hpc.errors import InputError, refuse_all
from dkmc_hpc.inputs.numbers import number_and_unit
from dkmc_hpc.inputs.rules import Choice, hint_for
from dkmc_hpc.inputs.settings import MACHINE_KEYS, Matter, Point, Settings
from dkmc_hpc.processes.registry import PROCESSES
from dkmc_hpc.results.sweep_labels import SweepLabels, TypedValues, short

MATERIALS = {name: process.material for name, process in PROCESSES.items()}
MOST_POINTS = 10_000
# They say how a morphology's file is read, and end with that.
READING_KEYS = ("topology", "segments", "frames", "segment_length", "length_unit")


def _names(kind: type) -> list[str]:
    return [item.name for item in dataclasses.fields(kind)]


_NAMES = {kind: _names(kind) for kind in MATERIALS.values()}
KNOWN_KEYS = {
    name.lower(): name
    for name in itertools.chain(
        ("process", "sweep"), READING_KEYS, _names(Settings), *_NAMES.values()
    )
}


@cache
def unit_of_key(name: str) -> str:
    kinds: list[type] = [Settings, *MATERIALS.values()]
    for kind in kinds:
        for item in dataclasses.fields(kind):
            if item.name == name:
                rule = item.metadata["rule"]
                return str(getattr(getattr(rule, "rule", rule), "unit", ""))
    return ""


def swept_unit(name: str) -> str:
    """That of a bare number, for a table or a legend."""
    return "a site" if name == "carrier_density" else unit_of_key(name)


def standard_key(typed: str) -> str:
    """The key's proper spelling, whatever its letter case."""
    word = typed.strip().lower().replace("reorganization", "reorganisation")
    if word in KNOWN_KEYS:
        return KNOWN_KEYS[word]
    raise InputError(f"{typed}: unknown key{hint_for(word, KNOWN_KEYS)}")


@dataclass(frozen=True, eq=False)
class Study:
    """All points of one job, with the input as typed and the hashes of the files that it names.

    `accounts` say how each file was read, and `notes` are the warnings from reading them.
    `sources` has the name of the file that a key was read from. `theory_choice` says what
    `method: auto` chose, once it has. `typed` has the swept values that were typed with a unit, and
    `written` the keys of an input file as text, with the full path of each file that they name.
    """

    points: tuple[Point, ...]
    sweep: Mapping[str, list[Any]] = field(default_factory=dict)
    text: str = ""
    files: Mapping[str, str] = field(default_factory=dict)
    accounts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    theory_choice: str | None = None
    typed: TypedValues = field(default_factory=dict)
    written: Mapping[str, Any] = field(default_factory=dict)

    def labels(self, inputs: Iterable[Mapping[str, Any]]) -> SweepLabels:
        """For the points that have these stored inputs."""
        swept = [{name: keys[name] for name in self.sweep} for keys in inputs]
        return SweepLabels(swept, self.typed, swept_unit)


def with_its_file(message: str, sources: Mapping[str, str]) -> str:
    """A message whose lines start with a key, with the file that the key names."""
    lines = (line.partition(": ") for line in message.split("\n"))
    return "\n".join(
        f"{name}: {sources[name]}: {rest}" if colon and name in sources else name + colon + rest
        for name, colon, rest in lines
    )


def point_from_keys(keys: Mapping[str, Any]) -> Point:
    keys = {name: value for name, value in keys.items() if value is not None}
    settings = {name: keys.pop(name) for name in _names(Settings) if name in keys}
    kind = _material_kind(keys.pop("process", None), keys)
    fields, faults = _own_keys(kind, keys)
    try:
        refuse_all(faults)
        return Point(kind(**fields), Settings(**settings))
    except InputError:
        refuse_all(faults + kind.read(fields)[1] + Settings.read(settings)[1])
        raise


def bad_values(keys: Mapping[str, Any]) -> list[str]:
    """What is wrong with each key's value by itself."""
    kind = kind_of_material(keys)
    return kind.read(_own_keys(kind, keys)[0])[1] + Settings.read(keys)[1]


def _own_keys(kind: type[Matter], keys: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Under the material's own names, and the faults of those that it does not take."""
    fields, faults = dict[str, Any](), []
    for name, value in keys.items():
        if (own := _own_name(kind, name)) is None:
            faults.append(f"{name}: is not supported for process: {kind.process}")
        elif own in fields:
            faults.append(f"{own}: duplicate key, also given as {own.removeprefix('exciton_')}")
        else:
            fields[own] = value
    return fields, faults


def _own_name(kind: type[Matter], name: str) -> str | None:
    """Excitons also take the plain names of their disorder and bath."""
    return next((each for each in (name, kind.prefix + name) if each in _NAMES[kind]), None)


def _material_kind(process: Any, names: Iterable[str]) -> type[Matter]:
    if process is None:
        return min(MATERIALS.values(), key=lambda k: sum(_own_name(k, n) is None for n in names))
    try:
        return MATERIALS[Choice(*MATERIALS)(process)]
    except ValueError as error:
        raise InputError(f"process: {error}") from None


def kind_of_material(keys: Mapping[str, Any], swept: Iterable[str] = ()) -> type[Matter]:
    others = {"process", *READING_KEYS, *_names(Settings)}
    return _material_kind(keys.get("process"), {*keys, *swept} - others)


def default_keys(process: str) -> dict[str, Any]:
    fields = dataclasses.fields(MATERIALS[process]) + dataclasses.fields(Settings)
    return {item.name: item.default for item in fields}


def expand_sweep(
    keys: Mapping[str, Any],
    sweep: Any,
    companions: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
) -> Study:
    """One point for each combination of the swept values; the last key varies fastest.

    `companions` are further keys that go with each value of a key, swept or not.
    """
    if not isinstance(sweep, Mapping):
        raise InputError("sweep: expected a map from keys to lists of values")
    lists = {standard_key(str(name)): values for name, values in sweep.items()}
    for name, values in lists.items():
        if name in ("sweep", "process", *MACHINE_KEYS, *READING_KEYS):
            raise InputError(f"sweep: {name} cannot be swept")
        if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
            raise InputError(f"sweep: {name} needs a list of values")
    if (count := math.prod(map(len, lists.values()))) > MOST_POINTS:
        raise InputError(f"sweep: has {count:,} points, and the limit is {MOST_POINTS:,}")
    kind = kind_of_material(keys, lists)
    lists = {_own_name(kind, name) or name: values for name, values in lists.items()}
    replaced = {*lists, *(other for name in lists for other in kind.same_quantity(name))}
    fixed = {name: value for name, value in keys.items() if _own_name(kind, name) not in replaced}
    choices = {name: [{name: value} for value in values] for name, values in lists.items()}
    for name, further in (companions or {}).items():
        own = choices.get(name, [{}])
        choices[name] = [{**a, **b} for a, b in zip(own, further[-len(own) :], strict=False)]
    points = tuple(
        point_from_keys(ChainMap(*parts, fixed)) for parts in itertools.product(*choices.values())
    )
    lists = {name: list(values) for name, values in lists.items()}
    return Study(points, lists, typed=_typed(lists, points))


def _typed(lists: Mapping[str, list[Any]], points: Sequence[Point]) -> TypedValues:
    found: dict[str, dict[str, Sequence[str]]] = {}
    for point, values in zip(points, itertools.product(*lists.values()), strict=True):
        for name, value in zip(lists, values, strict=True):
            if words := _as_typed(value):
                stored = plain(getattr(point.material, name, getattr(point.asked, name, None)))
                found.setdefault(name, {})[str(stored)] = words
    return found


def _as_typed(value: Any) -> tuple[str, str] | None:
    """Its number and its unit; or its numbers, if they have one unit."""
    is_list = isinstance(value, list | tuple)
    parts = [
        number_and_unit(v) if isinstance(v, str) else None for v in (value if is_list else [value])
    ]
    if not parts or None in parts:
        return None
    numbers, units = zip(*filter(None, parts), strict=True)
    return (short(numbers if is_list else numbers[0]), units[0]) if len(set(units)) == 1 else None
