"""Materials through which one carrier moves."""

import math
from dataclasses import dataclass
from typing import ClassVar

from dkmc_hpc.errors import InputError
from dkmc_hpc.processes.transport.material.checks import LONGEST_DIPOLE_RANGE, CheckedSolid
from dkmc_hpc.processes.transport.material.density_key import density_rule, per_site
from dkmc_hpc.processes.transport.material.solid import Charge, Dipoles, PerAxisReal
from dkmc_hpc.spec.rules import (
    CUTOFF,
    DIPOLE,
    ENERGY,
    FIELD,
    LIFETIME,
    PERMITTIVITY,
    REORGANISATION,
    Choice,
    Real,
    forbid,
    key,
)

DEFAULT_DIPOLE_RANGE = 5.0
CARRIER = Choice("electron", "hole")


@dataclass(frozen=True, kw_only=True, eq=False)
class Material(CheckedSolid):
    """A material for charge transport. Fields are the input keys of the same names."""

    process: ClassVar[str] = "charge_transport"

    disorder: float | None = key(ENERGY)
    bath_reorganisation_energy: float | None = key(REORGANISATION)
    bath_cutoff_energy: float | None = key(CUTOFF)
    field: PerAxisReal = key(FIELD, 0.0)
    carrier: str | None = key(CARRIER)
    carrier_density: float | None = key(density_rule)
    film_thickness: float | None = key(Real("m", 1e-10, 1e-4))

    @property
    def charge(self) -> Charge:
        return Charge(self.carrier, self.field, self.carrier_density or None)

    def _check(self) -> None:
        super()._check()
        self.per_axis("field")
        if self.carrier_density is not None:
            self._set(
                "carrier_density", per_site(self.carrier_density, self.dimension, self.site_size)
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class ExcitonMaterial(CheckedSolid):
    """A material for exciton transport, coupled by its dipoles or by electronic_coupling."""

    process: ClassVar[str] = "exciton_transport"
    prefix: ClassVar[str] = "exciton_"

    exciton_disorder: float | None = key(ENERGY)
    exciton_bath_reorganisation_energy: float | None = key(REORGANISATION)
    exciton_bath_cutoff_energy: float | None = key(CUTOFF)
    transition_dipole_moment: float | None = key(DIPOLE)
    epsilon_r: float | None = key(PERMITTIVITY)
    dipole_range: float | None = key(Real("", 1, 200))
    exciton_lifetime: float | None = key(LIFETIME)

    @property
    def lifetime(self) -> float | None:
        return self.exciton_lifetime

    @property
    def _asks_for_dipoles(self) -> bool:
        if self.transition_dipole_moment is not None:
            return True
        keys = self.electronic_coupling, self.pair_couplings, self.hamiltonian
        in_file = bool(self.snapshots) and self.snapshots[0].dipoles_debye is not None
        return in_file and all(value is None for value in keys)

    @property
    def dipoles(self) -> Dipoles | None:
        if self.epsilon_r is None or self.dipole_range is None:
            return None
        return Dipoles(self.transition_dipole_moment, self.epsilon_r, self.dipole_range)

    def _check_couplings(self) -> None:
        if not self._asks_for_dipoles:
            if self.electronic_coupling is None and self.list_key is None:
                self._require("transition_dipole_moment")
            forbid(self, "without transition_dipole_moment", "epsilon_r", "dipole_range")
            super()._check_couplings()
            return
        self._require("epsilon_r")
        forbid(self, "beside transition_dipole_moment", "electronic_coupling", "pair_couplings",
                     "hamiltonian", "coupling_disorder", "coupling_cutoff",
                     "coupling_decay_length")  # fmt: skip
        self._set("dipole_range", self.dipole_range or self._default_range())
        limit = LONGEST_DIPOLE_RANGE[self.dimension]
        if (self.dipole_range or 0) > limit:
            raise InputError(f"dipole_range: the limit in {self.dimension}D is {limit} spacings")

    def _default_range(self) -> float:
        """In a small cell, the longest that it holds."""
        if not self.snapshots:
            return DEFAULT_DIPOLE_RANGE
        spacing = self.layout().spacing
        reach = min(self.layout(snapshot).longest_reach for snapshot in range(len(self.snapshots)))
        tenths = 10 * min(reach / spacing - 1e-6, DEFAULT_DIPOLE_RANGE)
        return max(math.floor(tenths) / 10, 1.0)
