"""How to simulate: the method, the sampling and the numerical controls.

A `Point` is one material with one choice of settings. This is also the one place where a theory, a
sample, a solver and a process are refused together.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from dkmc_hpc.arrays import plain
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import (
    RADIUS,
    STEADY,
    Choice,
    DefaultTime,
    Description,
    PerAxis,
    Real,
    TimeOrSteady,
    Whole,
    forbid,
    key,
)
from dkmc_hpc.kinds import UNAVAILABLE, Kind
from dkmc_hpc.methods import (
    AUTO,
    BASELINE,
    DEFAULT_METHOD,
    FULL_FRAME,
    METHODS,
    OTHER_FRAMES,
    Method,
    is_auto,
    methods_that,
)

DEFAULT_TARGET_ERROR = 0.05
MOST_LANDSCAPES = 10**7
# These belong to the whole job, and change neither a plan nor a result.
MACHINE_KEYS = frozenset({"number_of_processes", "hdf5_writer"})
# These choose the theory.
THEORY_KEYS = ("method", "polaron_frame")


def refuse_unsupported(settings: Description, method: str, kind: type[Kind], where: str) -> None:
    """Hold the settings, and the method that they name, to what `kind` says of itself."""
    forbid(settings, where, *kind.unsupported_keys)
    theory = METHODS[method].theory
    for need in kind.needs:
        if not any(issubclass(part, need) for part in METHODS[method].kinds):
            refusal = UNAVAILABLE.format(value=method, where=where)
            raise InputError(": ".join(filter(None, ("method", refusal, theory.scope))))
    for (name, value), reason in kind.refused_values.items():
        if getattr(settings, name) == value:
            raise InputError(f"{name}: {reason.format(value=value, where=where)}")


def _registered_method(value: Any) -> str:
    return Choice(*METHODS, AUTO)(value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(Description):
    """How to simulate: the theory, the sampling and the numerical controls.

    Parameters
    ----------
    **keys
        The input keys of the same names, with the same units. One that is left as None is
        chosen for you.

    Examples
    --------
    >>> Settings(method="auto", end_time="100 ps", target_error=0.02).end_time
    1e-10
    """

    method: str = key(_registered_method, DEFAULT_METHOD)
    hopping_rate: str = key(Choice("polaron", "marcus", "miller_abrahams"), "polaron")
    attempt_frequency: float | None = key(Real("1/s", 1, 1e18))
    polaron_frame: str = key(Choice(FULL_FRAME, *OTHER_FRAMES), FULL_FRAME)
    position: str = key(Choice("centre", "spread"), "centre")

    end_time: float | str = key(TimeOrSteady(), DefaultTime(1e-10))
    sampling_times: str = key(Choice("even", "logarithmic"), "even")
    number_of_sampling_times: int = key(Whole(2, 100_000), 100)
    landscape_iterations: int | None = key(Whole(1, MOST_LANDSCAPES))
    trajectory_iterations: int | None = key(Whole(1, 10**9))
    target_error: float | None = key(Real("", 1e-4, 0.5))
    seed: int | None = key(Whole(0, 2**63 - 1))
    first_landscape: int = key(Whole(0, 2**46), 0)
    boundary: str | None = key(Choice("open", "periodic"))
    start: str | None = key(Choice("centre", "anywhere"))
    period: int | tuple[int, ...] | None = key(PerAxis(Whole(3, 10**6)))

    accuracy: float = key(Real("", 0.1, 0.99999), 0.99)
    cutoffs: str = key(Choice("converged", "paper"), "converged")
    hopping_radius: float | None = key(RADIUS)
    overlap_radius: float | None = key(RADIUS)
    hamiltonian_radius: float | None = key(Real("", 1, 2000))
    exciton_hopping_radius: float | None = key(RADIUS)
    exciton_hamiltonian_radius: float | None = key(Real("", 1, 2000))
    window_states: int | None = key(Whole(8, 3000))
    core_size: int | None = key(Whole(1, 1000))
    buffer_sites: str | None = key(Choice("all", "low_lying"))

    saved_trajectories: int = key(Whole(0, 10_000), 0)
    memory_budget: float = key(Real("GiB", 1e-4, 1e4), 2.0)
    number_of_processes: int | None = key(Whole(1, 10**6))
    hdf5_writer: str = key(Choice("auto", "serial"), "auto")

    def _check(self) -> None:
        for kind in () if is_auto(self.method) else method_of(self).kinds:
            refuse_unsupported(self, self.method, kind, f"with method: {self.method}")
        if self.hamiltonian_radius is None:
            forbid(self, "without hamiltonian_radius", "core_size")
        if hops_by_attempts(self):
            self._require("attempt_frequency")

    @property
    def is_steady(self) -> bool:
        return self.end_time == STEADY

    @property
    def seconds(self) -> float:
        """The end time, which is infinite for the steady state."""
        return math.inf if isinstance(self.end_time, str) else self.end_time

    @property
    def goal(self) -> float | None:
        """The relative error to stop at, if the number of landscapes is not simply given."""
        if self.target_error is None and self.landscape_iterations is None:
            return DEFAULT_TARGET_ERROR
        return self.target_error

    @property
    def budget_bytes(self) -> int:
        return int(self.memory_budget * 2**30)


def method_of(settings: Settings) -> Method:
    """Methods that have no other frame ignore polaron_frame."""
    name = DEFAULT_METHOD if is_auto(settings.method) else settings.method
    return OTHER_FRAMES.get(settings.polaron_frame, {}).get(name, METHODS[name])


def check_frames(points: Sequence[Settings]) -> None:
    """In a sweep over methods, one that has the frame is enough."""
    for frame, takers in OTHER_FRAMES.items():
        methods = {each.method for each in points if each.polaron_frame == frame}
        if methods and not methods & takers.keys():
            raise InputError(f"polaron_frame: {frame} needs method: {' or '.join(takers)}")


def as_localised(settings: Settings) -> Settings:
    """With kappa zero, the polaron frame leaves only hops between sites at the polaron rate."""
    theory = method_of(settings).theory
    if not (theory.delocalised and theory.in_full_frame):
        return settings
    idle = (name for kind in METHODS[BASELINE].kinds for name in kind.unsupported_keys)
    changes: dict[str, Any] = dict.fromkeys(("hopping_rate", *idle))
    return dataclasses.replace(settings, method=BASELINE, **changes)


def asks_for_windows(settings: Settings) -> bool:
    return bool(settings.hamiltonian_radius or settings.buffer_sites or cuts_hops(settings))


def cuts_hops(settings: Settings) -> bool:
    return bool(settings.hopping_radius or settings.overlap_radius or settings.cutoffs == "paper")


def hops_by_attempts(settings: Settings) -> bool:
    """Whether Miller-Abrahams rates are in use; some theories ignore hopping_rate."""
    takes_rate = method_of(settings).theory.takes_hopping_rate
    return takes_rate and settings.hopping_rate == "miller_abrahams"


def stored_settings(stored_input: Mapping[str, Any]) -> Settings:
    """Those of a result. They are not checked again, so that no later rule can shut a file out."""
    settings = object.__new__(Settings)
    for item in dataclasses.fields(Settings):
        settings._set(item.name, stored_input.get(item.name, item.default))
    if settings.method not in METHODS:
        raise InputError(f"method: this release has no {settings.method}; upgrade dkmc_hpc")
    return settings


def unused_settings(settings: Settings) -> list[str]:
    """These are not refused, because a sweep may need them for its other points."""
    notes, theory = [], method_of(settings).theory
    if not theory.takes_hopping_rate and settings.hopping_rate != "polaron":
        takers = methods_that(lambda method: method.theory.takes_hopping_rate)
        notes.append(f"hopping_rate is used only by method: {takers}")
    if settings.hopping_rate != "miller_abrahams" and settings.attempt_frequency:
        notes.append("attempt_frequency is used only by hopping_rate: miller_abrahams")
    if not theory.delocalised and (settings.hopping_radius or settings.overlap_radius):
        notes.append(f"hopping_radius and overlap_radius are not used by method: {settings.method}")
    if not theory.delocalised and settings.window_states:
        notes.append(f"window_states is not used by method: {settings.method}")
    walk_keys = ("trajectory_iterations", "saved_trajectories")
    if settings.is_steady and (given := [name for name in walk_keys if getattr(settings, name)]):
        notes.append(f"end_time: steady has no walk, and ignores {', '.join(given)}")
    return notes


@dataclass(frozen=True, kw_only=True, eq=False)
class Matter(Description):
    """Base of all materials. `prefix` is what the keys for its disorder and bath start with."""

    process: ClassVar[str]
    prefix: ClassVar[str] = ""

    dimension: int = key(Whole(1, 3))

    @property
    def localises(self) -> bool:
        """Whether its bath makes kappa zero, so that no state can spread."""
        return False

    @classmethod
    def same_quantity(cls, name: str) -> set[str]:
        """The keys that say what this one says, which a sweep over it replaces."""
        strengths = {cls.prefix + "bath_reorganisation_energy", "marcus_reorganisation_energy"}
        return strengths if name in strengths else set()

    def per_axis(self, name: str) -> tuple[Any, ...]:
        value = getattr(self, name)
        if not isinstance(value, tuple):
            return (value,) * self.dimension
        if len(value) != self.dimension:
            raise InputError(f"{name}: has {len(value)} values, but dimension is {self.dimension}")
        return value


AnyMatter = TypeVar("AnyMatter", bound=Matter, covariant=True)


@dataclass(frozen=True, eq=False)
class Point(Generic[AnyMatter]):
    """`settings` are those in force. They differ from those `asked` where the bath localises.

    A step of a search keeps what planning measured for the stored plan that it `holds`. Only its
    value is used, and none of its warnings.
    """

    material: AnyMatter
    settings: Settings
    holds: Mapping[str, Any] | None = None
    asked: Settings = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "asked", self.settings)
        if self.material.localises:
            object.__setattr__(self, "settings", as_localised(self.settings))

    def keys(self) -> dict[str, Any]:
        """As an input file would give them, for a sweep to vary."""
        return {"process": self.material.process, **self.material.as_dict(),
                **self.asked.as_dict()}  # fmt: skip

    def stored_input(self) -> dict[str, Any]:
        """The keys in a form that JSON holds, with the target that is in force."""
        keys = self.keys() | self.settings.as_dict()
        stored = {name: plain(value) for name, value in keys.items()}
        return stored | {"target_error": self.settings.goal}

    def with_keys(self, **changes: Any) -> "Point[AnyMatter]":
        """Of the material or of the run. None leaves a key out."""
        own = {name: changes.pop(name) for name in self.material.as_dict() if name in changes}
        material = dataclasses.replace(self.material, **own) if own else self.material
        return Point(material, dataclasses.replace(self.asked, **changes))

    def with_settings(self, **changes: Any) -> "Point[AnyMatter]":
        return Point(self.material, dataclasses.replace(self.asked, **changes), self.holds)
