"""The keys of a pair's baths: one for all of its particles, or one for each."""

from dataclasses import dataclass
from typing import ClassVar

from dkmc_hpc.arrays import Floats
from dkmc_hpc.spec.bath_rules import BATH_SHAPES, CONVENTIONS, density_table, mode_list
from dkmc_hpc.spec.point import Matter
from dkmc_hpc.spec.rules import CUTOFF, MARCUS, REORGANISATION, Choice, forbid, key
from dkmc_hpc.spec.stated_bath import CONVENTION, BathKeys, StatedBath

Modes = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class PairBaths(Matter):
    """A key with a particle's name in front replaces the plain one, for that particle."""

    particles: ClassVar[tuple[str, ...]] = ("electron", "hole")

    bath_reorganisation_energy: float | None = key(REORGANISATION)
    bath_cutoff_energy: float | None = key(CUTOFF)
    marcus_reorganisation_energy: float | None = key(MARCUS)
    bath_shape: str = key(Choice(*BATH_SHAPES), "super_ohmic")
    bath_modes: Modes | None = key(mode_list)
    spectral_density: Floats | None = key(density_table)
    spectral_density_convention: str | None = key(Choice(*CONVENTIONS))

    electron_bath_reorganisation_energy: float | None = key(REORGANISATION)
    electron_bath_cutoff_energy: float | None = key(CUTOFF)
    electron_marcus_reorganisation_energy: float | None = key(MARCUS)
    electron_bath_modes: Modes | None = key(mode_list)
    electron_spectral_density: Floats | None = key(density_table)

    hole_bath_reorganisation_energy: float | None = key(REORGANISATION)
    hole_bath_cutoff_energy: float | None = key(CUTOFF)
    hole_marcus_reorganisation_energy: float | None = key(MARCUS)
    hole_bath_modes: Modes | None = key(mode_list)
    hole_spectral_density: Floats | None = key(density_table)

    @property
    def baths(self) -> tuple[StatedBath, ...]:
        def chosen(particle: str, plain: str) -> str:
            own = f"{particle}_{plain}"
            is_plain = getattr(self, own, None) is None and getattr(self, plain) is not None
            return plain if is_plain else own

        return tuple(
            StatedBath(self, BathKeys(*(chosen(particle, plain) for plain in BathKeys())))
            for particle in self.particles
        )

    @property
    def localises(self) -> bool:
        return all(bath.localises for bath in self.baths)

    @classmethod
    def same_quantity(cls, name: str) -> set[str]:
        """A plain key is swept for every particle."""
        usual, prefixes = BathKeys(), ["", *(f"{particle}_" for particle in cls.particles)]
        for same in ((usual.strength, usual.marcus), (usual.cutoff,)):
            for prefix in prefixes:
                if name.removeprefix(prefix) in same:
                    return {
                        each + plain
                        for plain in same
                        for each in ([prefix] if prefix else prefixes)
                    }
        return set()

    def _check(self) -> None:
        for bath in self.baths:
            bath.check()
            for name, value in bath.defaults().items():
                self._set(name, value)
        if all(bath["table"] is None for bath in self.baths):
            forbid(self, "without a spectral_density", CONVENTION)
        used = {name for bath in self.baths for name in bath.keys}
        forbid(self, "where every particle has its own", *(n for n in BathKeys() if n not in used))
