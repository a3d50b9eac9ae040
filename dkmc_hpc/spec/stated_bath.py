"""The keys that describe one particle's bath, taken together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from dkmc_hpc.model.spectral_density import BroadenedMode, SpectralDensity, SummedDensity, localises
from dkmc_hpc.spec.bath_rules import BATH_SHAPES, CONVENTIONS, as_density, with_width
from dkmc_hpc.spec.rules import Description, forbid

DEFAULT_REORGANISATION, DEFAULT_CUTOFF = 100.0, 62.0
CONVENTION = "spectral_density_convention"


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
