"""One material with one choice of settings, and the form in which a result stores them."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from dkmc_hpc.spec.rules import Description, Whole, key
from dkmc_hpc.spec.settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Matter(Description):
    """Base of all materials. `prefix` is what the keys for its disorder and bath start with."""

    process: ClassVar[str]
    prefix: ClassVar[str] = ""

    dimension: int = key(Whole(1, 3))


AnyMatter = TypeVar("AnyMatter", bound=Matter, covariant=True)


@dataclass(frozen=True, eq=False)
class Point(Generic[AnyMatter]):
    material: AnyMatter
    settings: Settings

    def keys(self) -> dict[str, Any]:
        """As an input file would give them, for a sweep to vary."""
        return {"process": self.material.process, **self.material.as_dict(),
                **self.settings.as_dict()}  # fmt: skip

    def stored_input(self) -> dict[str, Any]:
        """The keys in a form that JSON holds, with the target that is in force."""
        stored = {name: plain(value) for name, value in self.keys().items()}
        return stored | {"target_error": self.settings.goal}

    def with_settings(self, **changes: Any) -> "Point[AnyMatter]":
        return Point(self.material, dataclasses.replace(self.settings, **changes))


def plain(value: Any) -> Any:
    """A key's value in a form that JSON holds; an array is named by its shape and hash."""
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
        return f"array of shape {value.shape}, sha256 {digest}"
    if dataclasses.is_dataclass(value):
        return "; ".join(f"{name}: {plain(part)}" for name, part in vars(value).items())
    return list(map(plain, value)) if isinstance(value, tuple) else value
