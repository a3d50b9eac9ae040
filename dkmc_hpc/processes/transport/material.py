"""Materials through which one carrier moves."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.processes.transport.density_key import density_rule, per_site
from dkmc_hpc.processes.transport.morphology import (
    Morphology,
    cell_rule,
    checked_pairs,
    morphology_rule,
)
from dkmc_hpc.spec.bath_rules import density_table, mode_list
from dkmc_hpc.spec.point import Matter
from dkmc_hpc.spec.rules import (
    CUTOFF,
    DIPOLE,
    ENERGY,
    LENGTH,
    LIFETIME,
    PERMITTIVITY,
    REORGANISATION,
    SIGNED_ENERGY,
    TEMPERATURE,
    Choice,
    PerAxis,
    Real,
    Whole,
    finite_array,
    forbid,
    key,
)
from dkmc_hpc.units import NM_PER_M

PerAxisReal = float | tuple[float, ...]
DEFAULT_REORGANISATION, DEFAULT_CUTOFF = 100.0, 62.0
DEFAULT_DIPOLE_RANGE = 5.0
LONGEST_CORRELATION = {1: 10_000, 2: 200, 3: 20}
LONGEST_DIPOLE_RANGE = {1: 200, 2: 20, 3: 8}
CARRIER = Choice("electron", "hole")


@dataclass(frozen=True)
class Charge:
    """`field` is in V/m, and `density` in carriers a site; None is dilute."""

    carrier: str | None
    field: PerAxisReal
    density: float | None


@dataclass(frozen=True)
class Dipoles:
    """`moment` is in debye, and `reach` in spacings."""

    moment: float
    epsilon_r: float
    reach: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Solid(Matter):
    """The keys that charges and excitons share."""

    N: int | tuple[int | None, ...] | None = key(PerAxis(Whole(1, 10**6), allows_none=True))
    site_spacing: PerAxisReal = key(PerAxis(LENGTH), 1e-9)
    T: float = key(TEMPERATURE, 300.0)

    site_energies: Floats | None = key(finite_array)
    disorder_distribution: str = key(Choice("gaussian", "exponential"), "gaussian")
    correlation_length: float = key(Real("m", 0, 1e-5), 0.0)

    electronic_coupling: PerAxisReal | None = key(PerAxis(SIGNED_ENERGY))
    coupling_disorder: float = key(ENERGY, 0.0)

    bath_modes: tuple[tuple[float, float, float], ...] | None = key(mode_list)
    spectral_density: Floats | None = key(density_table)

    morphology: Morphology | None = key(morphology_rule)
    cell: Floats | None = key(cell_rule)
    pair_couplings: Floats | None = key(finite_array)
    first_site_index: int | None = key(Whole(0, 1))
    coupling_cutoff: float | None = key(LENGTH)
    coupling_decay_length: float | None = key(Real("m", 1e-12, 1e-6))

    def own(self, name: str) -> Any:
        """The carrier's disorder, bath_reorganisation_energy or bath_cutoff_energy."""
        return getattr(self, self.prefix + name)

    @property
    def given_energies(self) -> Floats | None:
        if self.site_energies is None and self.morphology is not None:
            return self.morphology.energies_meV
        return self.site_energies

    @property
    def disorder_key(self) -> str:
        """The key that the site energies come from, for messages to name."""
        if self.given_energies is None:
            return self.prefix + "disorder"
        return "morphology" if self.site_energies is None else "site_energies"

    @property
    def bond_key(self) -> str:
        """The key that gives a morphology its bonds."""
        if self.pair_couplings is not None:
            return "pair_couplings"
        return "coupling_cutoff" if self.dipoles is None else "dipole_range"

    @property
    def charge(self) -> Charge | None:
        return None

    @property
    def dipoles(self) -> Dipoles | None:
        return None

    @property
    def lifetime(self) -> float | None:
        return None

    @property
    def bond_reach(self) -> float | None:
        """In spacings, on a lattice whose bonds go beyond the nearest neighbours."""
        if self.dipoles is not None:
            return self.dipoles.reach
        return self.coupling_cutoff and self.coupling_cutoff / self.per_axis("site_spacing")[0]

    @property
    def site_size(self) -> float:
        """The length, area or volume that one site has, in powers of a metre."""
        if (morphology := self.morphology) is None:
            return float(np.prod(self.per_axis("site_spacing")))
        cell = None if self.cell is None else self.cell * NM_PER_M
        return float(morphology.site_size_nm(cell) / NM_PER_M**self.dimension)

    def per_axis(self, name: str) -> tuple[Any, ...]:
        value = getattr(self, name)
        if not isinstance(value, tuple):
            return (value,) * self.dimension
        if len(value) != self.dimension:
            raise InputError(f"{name}: has {len(value)} values, but dimension is {self.dimension}")
        return value

    def _check(self) -> None:
        if self.morphology is not None:
            self._check_morphology(self.morphology)
        else:
            forbid(self, "without a morphology", "cell", "pair_couplings", "first_site_index")
            if self.site_energies is not None:
                self._adopt_shape(self.site_energies)
            self._require("dimension")
        for name in ("N", "site_spacing", "electronic_coupling"):
            self.per_axis(name)
        self._check_energies()
        self._check_couplings()
        self._check_bath()

    def _check_energies(self) -> None:
        if (energies := self.given_energies) is None:
            self._require(self.prefix + "disorder")
        elif np.abs(energies).max() > 1e5:
            raise InputError(f"{self.disorder_key}: energies must lie within 1e5 meV of zero")
        else:
            forbid(self, "with given site energies", "disorder_distribution", "correlation_length")
        limit = LONGEST_CORRELATION[self.dimension]
        if self.correlation_length > limit * min(self.per_axis("site_spacing")) * (1 + 1e-9):
            raise InputError(
                f"correlation_length: the limit in {self.dimension}D is {limit} spacings"
            )

    def _check_couplings(self) -> None:
        if self.pair_couplings is not None:
            forbid(self, "beside pair_couplings", "electronic_coupling", "coupling_cutoff",
                         "coupling_decay_length")  # fmt: skip
            return
        self._require("electronic_coupling")
        if self.morphology is not None:
            self._require("coupling_cutoff")
        elif self.coupling_cutoff is not None or self.coupling_decay_length is not None:
            self._check_long_bonds()

    def _check_long_bonds(self) -> None:
        """On a lattice, a coupling reaches beyond the neighbours only if it also decays."""
        keys = "coupling_cutoff", "coupling_decay_length"
        if self.coupling_cutoff is None or self.coupling_decay_length is None:
            forbid(self, f"on a lattice, unless both {' and '.join(keys)} are given", *keys)
            return
        for name in ("site_spacing", "electronic_coupling"):
            if len(set(self.per_axis(name))) > 1:
                raise InputError(f"{name}: takes one value beside coupling_cutoff")
        reach, limit = self.bond_reach or 0, LONGEST_DIPOLE_RANGE[self.dimension]
        if not 1 - 1e-9 <= reach <= limit:
            raise InputError(
                f"coupling_cutoff: is {reach:.3g} spacings, but on a {self.dimension}D lattice it "
                f"must be from 1 to {limit}"
            )

    def _check_bath(self) -> None:
        strength, cutoff = (f"{self.prefix}bath_{n}_energy" for n in ("reorganisation", "cutoff"))
        if self.spectral_density is not None:
            forbid(self, "beside spectral_density", strength, cutoff, "bath_modes")
        elif self.bath_modes is not None and getattr(self, strength) is None:
            forbid(self, f"beside bath_modes, unless {strength} adds a continuum", cutoff)
        else:
            self._set(strength, getattr(self, strength) or DEFAULT_REORGANISATION)
            self._set(cutoff, getattr(self, cutoff) or DEFAULT_CUTOFF)

    def _check_morphology(self, morphology: Morphology) -> None:
        forbid(self, "with a morphology", "N", "correlation_length")
        for name in ("site_spacing", "electronic_coupling"):
            if isinstance(getattr(self, name), tuple):
                raise InputError(f"{name}: takes one value with a morphology")
        if self.dimension not in (None, len(morphology.axes)):
            raise InputError(
                f"dimension: is {self.dimension}, but the morphology's sites spread along "
                f"{len(morphology.axes)} axes"
            )
        self._set("dimension", len(morphology.axes))
        sites = len(morphology.positions_nm)
        if (energies := self.given_energies) is not None and energies.size != sites:
            raise InputError(f"site_energies: has {energies.size} values for {sites} sites")
        if self.cell is not None:
            try:
                Morphology(morphology.positions_nm, cell_nm=self.cell * NM_PER_M)
            except InputError as error:
                raise InputError(str(error).replace("morphology:", "cell:")) from None
        if self.pair_couplings is not None:
            checked_pairs(self.pair_couplings, sites, self.first_site_index)

    def _adopt_shape(self, energies: Floats) -> None:
        if self.N is not None and (self.dimension or isinstance(self.N, tuple)):
            sizes = self.N if isinstance(self.N, tuple) else (self.N,) * self.dimension
            shape = tuple(size or 0 for size in sizes)
            rows = (energies.size // (shape[-1] or 1), shape[-1])
            # A text file cannot have three axes: it holds the sites in C order.
            if energies.shape in ((energies.size,), rows) and np.prod(shape) == energies.size:
                energies = energies.reshape(shape)
        if energies.ndim > 3:
            raise InputError(f"site_energies: has {energies.ndim} axes, and at most 3 are allowed")
        if self.dimension not in (None, energies.ndim):
            raise InputError(
                f"dimension: is {self.dimension}, but site_energies has shape {energies.shape}; "
                "give N to fold a flat list"
            )
        self._set("dimension", energies.ndim)
        if self.N is not None and self.per_axis("N") != energies.shape:
            raise InputError(f"N: is {self.N}, but site_energies has shape {energies.shape}")
        self._set("N", energies.shape)
        self._set("site_energies", energies)


@dataclass(frozen=True, kw_only=True, eq=False)
class Material(Solid):
    """A material for charge transport. Fields are the input keys of the same names."""

    process: ClassVar[str] = "charge_transport"

    disorder: float | None = key(ENERGY)
    bath_reorganisation_energy: float | None = key(REORGANISATION)
    bath_cutoff_energy: float | None = key(CUTOFF)
    field: PerAxisReal = key(PerAxis(Real("V/m", -1e10, 1e10)), 0.0)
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
class ExcitonMaterial(Solid):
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
    def dipoles(self) -> Dipoles | None:
        moment, epsilon_r, reach = self.transition_dipole_moment, self.epsilon_r, self.dipole_range
        if moment is None or epsilon_r is None or reach is None:
            return None
        return Dipoles(moment, epsilon_r, reach)

    def _check_couplings(self) -> None:
        if self.electronic_coupling is None and self.pair_couplings is None:
            self._require("transition_dipole_moment", "epsilon_r")
        if self.transition_dipole_moment is None:
            forbid(self, "without transition_dipole_moment", "epsilon_r", "dipole_range")
            super()._check_couplings()
            return
        forbid(self, "beside transition_dipole_moment", "electronic_coupling", "pair_couplings",
                     "coupling_disorder", "coupling_cutoff", "coupling_decay_length")  # fmt: skip
        self._set("dipole_range", self.dipole_range or DEFAULT_DIPOLE_RANGE)
        limit = LONGEST_DIPOLE_RANGE[self.dimension]
        if (self.dipole_range or 0) > limit:
            raise InputError(f"dipole_range: the limit in {self.dimension}D is {limit} spacings")
