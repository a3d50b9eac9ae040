"""Materials through which one carrier moves."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.rules import (
    CUTOFF,
    ENERGY,
    LENGTH,
    REORGANISATION,
    SIGNED_ENERGY,
    TEMPERATURE,
    Description,
    PerAxis,
    Whole,
    finite_array,
    key,
)

PerAxisReal = float | tuple[float, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Material(Description):
    """A material for charge transport. Fields are the input keys of the same names."""

    process: ClassVar[str] = "charge_transport"

    dimension: int = key(Whole(1, 3))
    N: int | tuple[int | None, ...] | None = key(PerAxis(Whole(1, 10**6), allows_none=True))
    site_spacing: PerAxisReal = key(PerAxis(LENGTH), 1e-9)
    T: float = key(TEMPERATURE, 300.0)
    disorder: float | None = key(ENERGY)
    site_energies: Floats | None = key(finite_array)
    electronic_coupling: PerAxisReal | None = key(PerAxis(SIGNED_ENERGY))
    bath_reorganisation_energy: float = key(REORGANISATION, 100.0)
    bath_cutoff_energy: float = key(CUTOFF, 62.0)

    def _check(self) -> None:
        if self.site_energies is None:
            self._require("dimension", "disorder")
        else:
            self._adopt_shape(self.site_energies)
        self._require("electronic_coupling")
        for name in ("N", "site_spacing", "electronic_coupling"):
            self._per_axis(name)

    def _adopt_shape(self, energies: Floats) -> None:
        if np.abs(energies).max() > 1e5:
            raise InputError("site_energies: values must lie within 1e5 meV of zero")
        if self.N is not None and (self.dimension or isinstance(self.N, tuple)):
            shape = self.N if isinstance(self.N, tuple) else (self.N,) * self.dimension
            rows = (energies.size // (shape[-1] or 1), shape[-1])
            # A text file cannot have three axes: it holds the sites in C order.
            if energies.shape in ((energies.size,), rows) and _product(shape) == energies.size:
                energies = energies.reshape(tuple(size or 0 for size in shape))
        if energies.ndim > 3:
            raise InputError(f"site_energies: has {energies.ndim} axes, and at most 3 are allowed")
        if self.dimension not in (None, energies.ndim):
            raise InputError(
                f"dimension: is {self.dimension}, but site_energies has shape {energies.shape}; "
                "give N to fold a flat list"
            )
        self._set("dimension", energies.ndim)
        if self.N is not None and self._per_axis("N") != energies.shape:
            raise InputError(f"N: is {self.N}, but site_energies has shape {energies.shape}")
        self._set("N", energies.shape)
        self._set("site_energies", energies)

    def _per_axis(self, name: str) -> tuple[Any, ...]:
        value = getattr(self, name)
        if not isinstance(value, tuple):
            return (value,) * self.dimension
        if len(value) != self.dimension:
            raise InputError(f"{name}: has {len(value)} values, but dimension is {self.dimension}")
        return value


def _product(shape: tuple[int | None, ...]) -> int:
    return int(np.prod([size or 0 for size in shape]))
