"""The keys that describe one particle's bath: their rules, and their spectral density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkmc_hpc.arrays import Floats, finite_array
from dkmc_hpc.inputs.rules import CUTOFF, REORGANISATION, SIGNED_ENERGY, Description, forbid
from dkmc_hpc.model.spectral_density import (
    BroadenedMode,
    Drude,
    Ohmic,
    SpectralDensity,
    SummedDensity,
    SuperOhmic,
    TabulatedDensity,
    localises,
)

HIGHEST_ENERGY = 1e5
# Toward an exponent of zero, lambda diverges.
LEAST_EXPONENT = 0.2
BATH_SHAPES: dict[str, Callable[[float, float], SpectralDensity]] = {
    "super_ohmic": SuperOhmic,
    "ohmic": Ohmic,
    "drude": Drude,
}
# What a table must be divided by, for the integral of S/E to be lambda.
CONVENTIONS = {"without_pi": 1.0, "with_pi": np.pi}
# At zero energy, less than this share of the table's largest value is rounding or noise.
AS_ZERO = 1e-3
# A mode without a width gets this share of its energy, which moves its mean energy by 2%.
WIDTH_SHARE = 0.1

DEFAULT_REORGANISATION, DEFAULT_CUTOFF = 100.0, 62.0
CONVENTION = "spectral_density_convention"


def mode_list(value: Any) -> tuple[tuple[float, ...], ...]:
    """Rows of energy, reorganisation energy, and perhaps width. Silent modes are dropped."""
    sequences = list | tuple | np.ndarray
    rows: Any = value if isinstance(value, sequences) and 0 < len(value) <= 1000 else [None]
    if not all(isinstance(row, sequences) and len(row) in (2, 3) for row in rows):
        raise ValueError(
            "expected up to 1,000 rows of [energy, reorganisation energy], with or without widths"
        )
    modes = []
    for number, (energy, strength, *width) in enumerate(rows, start=1):
        try:
            if abs(SIGNED_ENERGY(strength)) >= REORGANISATION.low:
                modes.append((CUTOFF(energy), REORGANISATION(strength), *map(CUTOFF, width)))
        except ValueError as error:
            raise ValueError(f"row {number}: {error}") from None
    if not modes:
        raise ValueError(f"no mode has a reorganisation energy of {REORGANISATION.low} meV or more")
    return tuple(modes)


def with_width(mode: tuple[float, ...]) -> tuple[float, ...]:
    return mode if len(mode) == 3 else (*mode, max(WIDTH_SHARE * mode[0], CUTOFF.low))


def density_table(value: Any) -> Floats:
    """Rows of (E, S(E)) in meV, from such rows or from a function of E."""
    table = finite_array(_tabulated(value) if callable(value) else value)
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(f"expected two columns, energy and density, but got shape {table.shape}")
    if (table < 0).any():
        raise ValueError(f"row {np.argwhere(table < 0)[0, 0] + 1} is negative")
    order = np.argsort(table[:, 0], kind="stable")
    table = table[order]
    if (repeats := np.flatnonzero(np.diff(table[:, 0]) == 0)).size:
        raise ValueError(f"row {order[repeats[0] + 1] + 1} repeats an energy")
    finite_at_zero = table[0, 0] == 0 and table[0, 1] > AS_ZERO * table[:, 1].max()
    table = table[table[:, 0] > 0]
    if len(table) < 5 or not table[:, 1].any() or table[-1, 0] > HIGHEST_ENERGY:
        raise ValueError("needs at least 5 rows between 0 and 1e5 meV, not all of them zero")
    exponent = 0.0 if finite_at_zero else as_density(table).exponent
    if exponent < LEAST_EXPONENT:
        raise ValueError(
            f"S(E) goes as E^{exponent:.2g} at low energy, so the integral of S/E, which is "
            "lambda, diverges; if the table holds S/E, multiply it by E"
        )
    return finite_array(table)


def as_density(table: Floats) -> TabulatedDensity:
    return TabulatedDensity(tuple(table[:, 0].tolist()), tuple(table[:, 1].tolist()))


def _tabulated(function: Callable[[float], float]) -> Floats:
    def sampled(energies: Floats) -> Floats:
        with np.errstate(under="ignore"):
            return finite_array([float(function(energy)) for energy in energies.tolist()])

    survey = np.geomspace(1e-3, HIGHEST_ENERGY, 20_000)
    # On a logarithmic grid, S itself is each point's share of the reorganisation energy.
    shares = sampled(survey)
    top = survey[min(np.flatnonzero(shares >= 1e-12 * shares.max())[-1] + 1, len(survey) - 1)]
    energies = top * np.linspace(0, 1, 20_001)[1:] ** 2
    energies = energies[energies >= 1e-3]
    return np.column_stack((energies, sampled(energies)))


class BathKeys(NamedTuple):
    strength: str = "bath_reorganisation_energy"
    cutoff: str = "bath_cutoff_energy"
    marcus: str = "marcus_reorganisation_energy"
    shape: str = "bath_shape"
    modes: str = "bath_modes"
    table: str = "spectral_density"


@dataclass(frozen=True, eq=False)
class StatedBath:
    """What the `keys` of a material say."""

    material: Description
    keys: BathKeys

    def __getitem__(self, part: str) -> Any:
        """The value of the key for one of the parts of BathKeys."""
        return getattr(self.material, getattr(self.keys, part))

    @property
    def reorganisation(self) -> float | None:
        """The lambda that is stated for the continuum or the table, for one site."""
        return self["strength"] if self["marcus"] is None else self["marcus"] / 2

    @property
    def is_stated(self) -> bool:
        return bool(self.reorganisation or self["modes"]) or self["table"] is not None

    @property
    def localises(self) -> bool:
        if self["table"] is not None:
            return localises(as_density(self["table"]))
        return localises(BATH_SHAPES[self["shape"]](1, 1))

    def check(self) -> None:
        material, keys = self.material, self.keys
        if self["marcus"] is not None:
            reason = f"beside {keys.marcus}, which is the whole bath's"
            forbid(material, reason, keys.strength, keys.modes)
        if self["table"] is not None:
            forbid(material, f"beside {keys.table}", keys.cutoff, keys.shape, keys.modes)
            if self.reorganisation is not None:
                forbid(material, "beside a lambda, to which the table is scaled", CONVENTION)
        elif not self._has_continuum:
            reason = f"beside {keys.modes}, unless {keys.strength} adds a continuum"
            forbid(material, reason, keys.cutoff, keys.shape)

    @property
    def _has_continuum(self) -> bool:
        return self["table"] is None and (self["modes"] is None or self["strength"] is not None)

    def defaults(self) -> dict[str, float]:
        """For the keys that the continuum needs, and that were left out."""
        if not self._has_continuum:
            return {}
        missing = {} if self["cutoff"] else {self.keys.cutoff: DEFAULT_CUTOFF}
        return missing | (
            {} if self.reorganisation else {self.keys.strength: DEFAULT_REORGANISATION}
        )

    def density(self) -> SpectralDensity:
        if self["table"] is not None:
            table = as_density(self["table"])
            if self.reorganisation is not None:
                return SummedDensity((table,), self.reorganisation / table.reorganisation_above())
            factor = 1 / CONVENTIONS[getattr(self.material, CONVENTION) or "without_pi"]
            return table if factor == 1 else SummedDensity((table,), factor)
        parts: list[SpectralDensity] = [BroadenedMode(*with_width(m)) for m in self["modes"] or ()]
        if self._has_continuum:
            strength = self.reorganisation or DEFAULT_REORGANISATION
            parts.append(BATH_SHAPES[self["shape"]](strength, self["cutoff"]))
        return parts[0] if len(parts) == 1 else SummedDensity(tuple(parts))
