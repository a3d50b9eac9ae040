"""Rules that check one key's value and bring it to a standard form, and hints for unknown keys."""

import dataclasses
import difflib
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dkmc_hpc.arrays import Floats, finite_array
from dkmc_hpc.errors import InputError, refuse_all
from dkmc_hpc.inputs.numbers import quantity, tidy
from dkmc_hpc.model.morphology import Morphology, Snapshots

_USUAL_NAMES = {"temperature": "T", "sigma": "disorder", "j": "electronic_coupling"}
_FLUCTUATION = re.compile(r"dynamic|fluctuat|non_?local|peierls|^(sigma|σ)_?[jtv]$")
_REORGANISATION = re.compile(r"reorg|lambda|λ")

Rule = Callable[[Any], Any]

MOST_SNAPSHOTS = 10**4


def hint_for(word: str, known: Mapping[str, str], likeness: float = 0.4) -> str:
    """To follow `unknown key`. `known` has each key's spelling, by its lower case."""
    names = {**known, **{n: key for n, key in _USUAL_NAMES.items() if key.lower() in known}}
    nearest = difflib.get_close_matches(word, names, n=1, cutoff=likeness)
    return physical_hint(word) or (f"; did you mean {names[nearest[0]]}?" if nearest else "")


def physical_hint(word: str) -> str:
    """Where the nearest spelling would be another quantity, such as twice the lambda."""
    if _FLUCTUATION.search(word):
        return (
            "; dynamic_disorder is the sigma_J of couplings that fluctuate in time, and "
            "dynamic_disorder_temperature the T at which it was found. coupling_disorder is a "
            "spread of couplings that stay fixed"
        )
    if _REORGANISATION.search(word):
        particle = "".join(re.findall("^(?:electron|hole)_", word))
        return (
            f"; give {particle}marcus_reorganisation_energy for Marcus's lambda of a hop, as from "
            f"the four-point method, or {particle}bath_reorganisation_energy for the relaxation "
            "energy of one molecule, which is half of that"
        )
    return ""


@dataclass(frozen=True)
class Real:
    unit: str
    low: float
    high: float

    def __call__(self, value: Any) -> float:
        if isinstance(value, str):
            value = quantity(value, self.unit)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"expected one number, got {value!r}")
        number = float(value)
        if not math.isfinite(number):
            raise ValueError(f"{value!r} is not a finite number")
        if not self.low <= number <= self.high:
            unit = f" {self.unit}".rstrip()
            raise ValueError(
                f"{number:g}{unit} is outside the allowed range, "
                f"{self.low:g} to {self.high:g}{unit}"
            )
        return number


@dataclass(frozen=True)
class Whole:
    low: int
    high: int

    def __call__(self, value: Any) -> int:
        if isinstance(value, str):
            text = tidy(value)
            value = int(text) if text.isascii() and text.isdigit() else quantity(text, "")
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise ValueError(f"expected a whole number, got {value!r}")
        if not self.low <= int(value) <= self.high:
            raise ValueError(
                f"{int(value):,} is outside the allowed range, {self.low:,} to {self.high:,}"
            )
        return int(value)


class Choice:
    def __init__(self, *options: str) -> None:
        self.options = options

    def __call__(self, value: Any) -> str:
        word = "_".join(tidy(str(value)).lower().replace("-", " ").split())
        word = word.replace("center", "centre")
        if word not in self.options:
            raise ValueError(f"{value!r} is not one of {', '.join(self.options)}")
        return word


@dataclass(frozen=True)
class PerAxis:
    """One value for all axes, or a list with one for each."""

    rule: Rule
    allows_none: bool = False

    def __call__(self, value: Any) -> Any:
        if isinstance(value, str) and "," in value and not tidy(value).startswith("0,"):
            raise ValueError(
                f"{value!r} is ambiguous: use a decimal point for a number, or brackets for a list"
            )
        if not isinstance(value, list | tuple | np.ndarray):
            return self.rule(value)
        if not 1 <= len(value) <= 3:
            raise ValueError(f"a list needs one value for each axis, but has {len(value)}")
        endless = ("none", "inf", ".inf", "unbounded") if self.allows_none else ()
        return tuple(None if str(v).lower() in endless else self.rule(v) for v in value)


def key(rule: Rule, default: Any = None) -> Any:
    """A dataclass field that is also an input key."""
    return dataclasses.field(default=default, metadata={"rule": rule})


@dataclass(frozen=True, kw_only=True, eq=False)
class Description:
    """Base of the objects whose fields are input keys. None stands for a key left out."""

    def __new__(cls, *_: Any, **keys: Any) -> Self:
        """Python's own error names one key, and from 3.13 offers the nearest spelling alone."""
        known = {field.name.lower(): field.name for field in dataclasses.fields(cls)}
        # The key may be another class's, and so only a close match is offered.
        if faults := [
            f"{name}: is no key of {cls.__name__}{hint_for(name.lower(), known, likeness=0.65)}"
            for name in keys
            if name not in known.values()
        ]:
            raise TypeError("\n".join(faults))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        values, faults = self.read(self.as_dict())
        refuse_all(faults)
        for name, value in values.items():
            self._set(name, value)
        self._check()

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """Each key's value in standard form, and what is wrong with any by itself."""
        values, faults = {}, []
        for field in dataclasses.fields(cls):
            value = given.get(field.name)
            try:
                values[field.name] = (
                    field.default if value is None else field.metadata["rule"](value)
                )
            except (ValueError, OverflowError) as error:
                faults.append(f"{field.name}: {error}")
        return values, faults

    def _check(self) -> None:
        """Check the keys against one another."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _require(self, *names: str) -> None:
        refuse_all([f"{n}: this key is required" for n in names if getattr(self, n) is None])

    def as_dict(self) -> dict[str, Any]:
        """The input keys and their values, in the keys' default units."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


def forbid(description: Description, reason: str, *names: str) -> None:
    """Refuse any of these keys that is not at its default."""
    defaults = {field.name: field.default for field in dataclasses.fields(description)}
    for name in names:
        value = getattr(description, name)
        if isinstance(value, np.ndarray | tuple) or value != defaults[name]:
            raise InputError(f"{name}: is not supported {reason}")


# Limits are far beyond real use; their job is to catch a slip of the unit.
ENERGY = Real("meV", 0, 1e4)
SIGNED_ENERGY = Real("meV", -1e4, 1e4)
REORGANISATION = Real("meV", 1e-3, 1e4)
MARCUS = Real("meV", 2e-3, 2e4)
CUTOFF = Real("meV", 0.1, 1e4)
TEMPERATURE = Real("K", 1, 5000)
LENGTH = Real("m", 1e-11, 1e-6)
DURATION = Real("s", 1e-16, 1e-2)
LIFETIME = Real("s", 1e-15, 1e3)
DIPOLE = Real("debye", 0, 1000)
PERMITTIVITY = Real("", 1, 1e4)
FIELD = PerAxis(Real("V/m", -1e10, 1e10))
RADIUS = Real("", 0.5, 2000)
STEADY = "steady"


class DefaultTime(float):
    """An end time that the input left out."""


class TimeOrSteady:
    unit = DURATION.unit

    def __call__(self, value: Any) -> float | str:
        if isinstance(value, DefaultTime):
            return value
        word = "".join(filter(str.isalpha, value)).lower() if isinstance(value, str) else ""
        if word in (STEADY, "steadystate") and not any(map(str.isdigit, value)):
            return STEADY
        try:
            return DURATION(value)
        except ValueError as error:
            raise ValueError(f"{error}; give a time, or `{STEADY}`") from None


_CELL_LENGTH = Real("m", -1e-3, 1e-3)


def morphology_rule(value: Any) -> Morphology | Snapshots:
    if isinstance(value, Morphology):
        return value
    if isinstance(value, list | tuple) and any(isinstance(part, Morphology) for part in value):
        return _snapshots(value)
    try:
        return Morphology(value)
    except InputError as error:
        raise ValueError(str(error).removeprefix("morphology: ")) from None


def _snapshots(snapshots: Sequence[Any]) -> Morphology | Snapshots:
    if (
        not all(isinstance(snapshot, Morphology) for snapshot in snapshots)
        or len(snapshots) > MOST_SNAPSHOTS
    ):
        raise ValueError(
            f"expected a list of up to {MOST_SNAPSHOTS:,} snapshots, each a Morphology"
        )

    def contents(snapshot: Morphology) -> str:
        parts = [name.split("_")[0] for name, part in vars(snapshot).items() if part is not None]
        return f"{len(snapshot.positions_nm):,} sites with {', '.join(parts)}"

    for number, snapshot in enumerate(snapshots):
        if contents(snapshot) != contents(snapshots[0]):
            raise ValueError(
                f"snapshot {number} has {contents(snapshot)}, "
                f"but snapshot 0 has {contents(snapshots[0])}"
            )
    return Snapshots(snapshots) if len(snapshots) > 1 else snapshots[0]


def cell_rule(value: Any) -> Floats:
    """Lengths, or rows of vectors, in metres."""
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("expected a list of side lengths, or of vectors")
    return finite_array([
        [_CELL_LENGTH(part) for part in row]
        if isinstance(row, list | tuple | np.ndarray)
        else _CELL_LENGTH(row)
        for row in value
    ])  # fmt: skip
