"""One material with one choice of settings, and the form in which a result stores them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from dkmc_hpc.arrays import plain
from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.rules import Description, Whole, key
from dkmc_hpc.spec.settings import Settings, as_localised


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
