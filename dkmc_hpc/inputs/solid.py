"""The keys that the materials of charges and excitons share, with the types of their sites."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, finite_array
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.bath import (
    BATH_SHAPES,
    CONVENTIONS,
    BathKeys,
    StatedBath,
    density_table,
    mode_list,
)
from dkmc_hpc.inputs.rules import (
    ENERGY,
    LENGTH,
    MARCUS,
    REORGANISATION,
    SIGNED_ENERGY,
    TEMPERATURE,
    Choice,
    Description,
    PerAxis,
    Real,
    Whole,
    cell_rule,
    forbid,
    key,
    morphology_rule,
    physical_hint,
)
from dkmc_hpc.inputs.settings import Matter
from dkmc_hpc.model.layout import Layout, laid_out
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.model.morphology import (
    ComputedFilm,
    Morphology,
    PairList,
    PhaseGrid,
    PolymerFilm,
    Snapshots,
    cell_matrix,
    checked_pairs,
    hamiltonian_rule,
    pairs_of_matrix,
)
from dkmc_hpc.units import BOLTZMANN, NM_PER_M

ABSENT = "absent"
MOST_TYPES = 12
# Fractions that were rounded may miss 1 by this much.
ROUNDING = 1e-6

PerAxisReal = float | tuple[float, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteType(Description):
    """What is left out is the material's own."""

    energy: float | None = key(Real("meV", -1e5, 1e5))
    disorder: float | None = key(ENERGY)
    bath_reorganisation_energy: float | None = key(REORGANISATION)
    marcus_reorganisation_energy: float | None = key(MARCUS)
    fraction: float | None = key(Real("", 0, 1))

    def _check(self) -> None:
        if self.marcus_reorganisation_energy is not None:
            forbid(self, "beside marcus_reorganisation_energy", "bath_reorganisation_energy")

    @property
    def reorganisation(self) -> float | None:
        marcus = self.marcus_reorganisation_energy
        return self.bath_reorganisation_energy if marcus is None else marcus / 2


@dataclass(frozen=True, eq=False)
class SiteTypes:
    """The sites of an `absent` type are left out of a morphology."""

    present: Mapping[str, SiteType]
    absent: tuple[str, ...] = ()

    @property
    def are_drawn(self) -> bool:
        return any(kind.fraction is not None for kind in self.present.values())

    @property
    def fractions(self) -> dict[str, float]:
        """A type without one takes the rest."""
        rest = max(1 - sum(kind.fraction or 0 for kind in self.present.values()), 0)
        return {n: rest if k.fraction is None else k.fraction for n, k in self.present.items()}

    def stored(self) -> str:
        def told(kind: SiteType) -> str:
            return ", ".join(f"{n}: {v:.15g}" for n, v in kind.as_dict().items() if v is not None)

        parts = [f"{name}: {{{told(kind)}}}" for name, kind in self.present.items()]
        return "; ".join([*parts, *(f"{name}: {ABSENT}" for name in self.absent)])


def site_types_rule(value: Any) -> SiteTypes:
    if isinstance(value, SiteTypes):
        return value
    if not isinstance(value, Mapping) or not 1 <= len(value) <= MOST_TYPES:
        raise ValueError(
            f"expected up to {MOST_TYPES} names, each with its own keys, as in "
            "`trap: {energy: -200, fraction: 0.01}`"
        )
    absent = [name for name, keys in value.items() if str(keys).strip().lower() == ABSENT]
    present = {str(n): _site_type(n, keys) for n, keys in value.items() if n not in absent}
    if not present:
        raise ValueError("every type is absent")
    types = SiteTypes(present, tuple(map(str, absent)))
    if types.are_drawn:
        _check_fractions(types)
    return types


def _site_type(name: Any, keys: Any) -> SiteType:
    known = [field.name for field in dataclasses.fields(SiteType)]
    if not isinstance(keys := {} if keys in (None, "") else keys, Mapping):
        raise ValueError(f"{name}: expected `{ABSENT}`, or a map with any of {', '.join(known)}")
    spelt = {str(k).strip().lower().replace("ization", "isation"): v for k, v in keys.items()}
    if unknown := [typed for typed in spelt if typed not in known]:
        hint = physical_hint(unknown[0])
        raise ValueError(f"{name}: has no key {unknown[0]}; a type takes {', '.join(known)}{hint}")
    if empty := [typed for typed, value in spelt.items() if value in (None, "")]:
        raise ValueError(f"{name}: {empty[0]} has no value; give one, or remove the key")
    if len(spelt) < len(keys):
        raise ValueError(f"{name}: has a key twice")
    try:
        return SiteType(**spelt)
    except InputError as error:
        raise ValueError(f"{name}: {error}") from None


def _check_fractions(types: SiteTypes) -> None:
    if types.absent:
        raise ValueError(f"{types.absent[0]}: a type that is drawn cannot be {ABSENT}")
    if len(unstated := [n for n, kind in types.present.items() if kind.fraction is None]) > 1:
        raise ValueError(f"{' and '.join(unstated)} have no fraction; only one can take the rest")
    if abs((total := sum(types.fractions.values())) - 1) > ROUNDING:
        raise ValueError(f"the fractions add up to {total:.7g}; leave one out to take the rest")


def force_over_charge(field: PerAxisReal, carrier: str | None, dimension: int) -> Floats:
    """The force on a carrier over the elementary charge, in V/m. Electrons go against the field."""
    return field_vector(field, dimension) * (-1 if carrier == "electron" else 1)


class Spreads(PerAxis):
    """An array, as from a file's column, may have any length."""

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray) or value.ndim != 1:
            return super().__call__(value)
        for extreme in (spreads := finite_array(value)).min(), spreads.max():
            self.rule(extreme)
        return spreads


@dataclass(frozen=True)
class Charge:
    """`field` is in V/m, and `density` in carriers a site; None is dilute."""

    carrier: str | None
    field: PerAxisReal
    density: float | None


@dataclass(frozen=True)
class Dipoles:
    """`moment` is in debye, or None if each site has its own. `reach` is in spacings."""

    moment: float | None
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
    disorder_correlation: str = key(Choice("none", "dipolar"), "none")
    site_types: SiteTypes | None = key(site_types_rule)

    electronic_coupling: PerAxisReal | None = key(PerAxis(SIGNED_ENERGY))
    coupling_disorder: float = key(ENERGY, 0.0)
    dynamic_disorder: PerAxisReal | Floats | None = key(Spreads(ENERGY))
    dynamic_disorder_temperature: float = key(TEMPERATURE, 300.0)
    intermolecular_mode_energy: float = key(Real("meV", 0.01, 500), 6.0)

    marcus_reorganisation_energy: float | None = key(MARCUS)
    bath_shape: str = key(Choice(*BATH_SHAPES), "super_ohmic")
    bath_modes: tuple[tuple[float, ...], ...] | None = key(mode_list)
    spectral_density: Floats | None = key(density_table)
    spectral_density_convention: str | None = key(Choice(*CONVENTIONS))

    morphology: Morphology | Snapshots | None = key(morphology_rule)
    cell: Floats | None = key(cell_rule)
    repeat: int | tuple[int, ...] | None = key(PerAxis(Whole(1, 10**6)))
    pair_couplings: Floats | None = key(finite_array)
    hamiltonian: Floats | None = key(hamiltonian_rule)
    first_site_index: int | None = key(Whole(0, 1))
    coupling_cutoff: float | None = key(LENGTH)
    coupling_decay_length: float | None = key(Real("m", 1e-12, 1e-6))
    chain_coupling: float | None = key(SIGNED_ENERGY)

    def own(self, name: str) -> Any:
        """A key that starts with the carrier's prefix."""
        return getattr(self, self.prefix + name)

    @property
    def snapshots(self) -> tuple[Morphology, ...]:
        """The morphology's snapshots; none on a lattice."""
        if isinstance(self.morphology, Morphology):
            return (self.morphology,)
        return self.morphology or ()

    def layout(self, snapshot: int = 0) -> Layout:
        return _layout(self, snapshot)

    @property
    def is_repeated(self) -> bool:
        return self.morphology is not None and max(self.layout().copies) > 1

    @property
    def own_sign(self) -> int:
        """A hole's Hamiltonian is minus that of the orbitals that it empties."""
        return -1 if self.charge and self.charge.carrier == "hole" else 1

    def given_energies_of(self, snapshot: int) -> Floats | None:
        if self.site_energies is not None:
            return self.site_energies
        if self.hamiltonian is not None and self.hamiltonian.diagonal().any():
            return self.hamiltonian.diagonal()
        return self.snapshots[snapshot].energies_meV if self.snapshots else None

    @property
    def given_energies(self) -> Floats | None:
        return self.given_energies_of(0)

    def listed_couplings(self, snapshot: int) -> PairList | None:
        """The carrier's own, between the sites of one cell."""
        film = self.snapshots[snapshot]
        if self.hamiltonian is not None:
            listed = pairs_of_matrix(self.hamiltonian)
        elif self.pair_couplings is not None:
            listed = checked_pairs(
                self.pair_couplings, len(film.positions_nm), self.first_site_index
            )
        elif self.has_its_films_couplings and isinstance(film, ComputedFilm):
            listed = checked_pairs(np.asarray(film.couplings_meV), len(film.positions_nm), 0)
            if not film.has_signs:
                return listed
        else:
            return None
        return replace(listed, couplings=self.own_sign * listed.couplings)

    @property
    def has_its_films_couplings(self) -> bool:
        """Whether they come from the film's own file, since no key gives any."""
        film = self.snapshots[0] if self.snapshots else None
        keys = self.pair_couplings, self.hamiltonian, self.electronic_coupling
        unstated = all(value is None for value in keys) and not self._asks_for_dipoles
        return unstated and isinstance(film, ComputedFilm) and film.couplings_meV is not None

    @property
    def _asks_for_dipoles(self) -> bool:
        return False

    @property
    def bath(self) -> StatedBath:
        usual = BathKeys()
        return StatedBath(self, BathKeys(self.prefix + usual.strength, self.prefix + usual.cutoff))

    @property
    def localises(self) -> bool:
        return self.bath.localises

    @property
    def disorder_key(self) -> str:
        """The key that the site energies come from, for messages to name."""
        if self.given_energies is None:
            return self.prefix + "disorder" if self.site_types is None else "site_types"
        if self.site_energies is not None:
            return "site_energies"
        in_matrix = self.hamiltonian is not None and self.hamiltonian.diagonal().any()
        return "hamiltonian" if in_matrix else "morphology"

    @property
    def list_key(self) -> str | None:
        """The key that lists a morphology's couplings, if one does."""
        if self.hamiltonian is not None:
            return "hamiltonian"
        if self.pair_couplings is not None:
            return "pair_couplings"
        return "morphology" if self.has_its_films_couplings else None

    @property
    def bond_key(self) -> str:
        """The key that gives a morphology its bonds."""
        return self.list_key or ("coupling_cutoff" if self.dipoles is None else "dipole_range")

    @property
    def fluctuates(self) -> bool:
        return self.dynamic_disorder is not None and bool(np.any(self.dynamic_disorder))

    @property
    def thermal_growth(self) -> float:
        """sigma_J at T over that which is stated. Its square goes as coth(hbar omega / 2 kT)."""
        half, stated = self.intermolecular_mode_energy / 2, self.dynamic_disorder_temperature
        return math.sqrt(
            math.tanh(half / (BOLTZMANN * stated)) / math.tanh(half / (BOLTZMANN * self.T))
        )

    @property
    def has_listed_spreads(self) -> bool:
        """Whether each row of pair_couplings has its own sigma_J."""
        return isinstance(self.dynamic_disorder, np.ndarray)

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
        if self.morphology is None:
            return float(np.prod(self.per_axis("site_spacing")))
        return float(self.layout().site_size / NM_PER_M**self.dimension)


@lru_cache(maxsize=4)
def _layout(material: Solid, snapshot: int) -> Layout:
    sites, types = material.snapshots[snapshot], material.site_types
    scale = float(np.mean(material.site_spacing)) * NM_PER_M if isinstance(sites, PhaseGrid) else 1
    cell = None if sites.cell_nm is None else sites.cell_nm * scale
    if material.cell is not None:
        try:
            cell = cell_matrix(material.cell * NM_PER_M, sites.positions_nm.shape[1])
        except ValueError as error:
            raise InputError(f"cell: {error}") from None
    present = np.ones(len(sites.positions_nm), bool)
    if types is not None and sites.types is not None:
        present = ~np.isin(sites.types, types.absent)
    cell = cell if cell is not None and cell.any() else None
    listed = material.listed_couplings(snapshot)
    links = None
    if material.chain_coupling is not None and isinstance(sites, PolymerFilm):
        links = PairList(sites.links, np.full(len(sites.links), material.chain_coupling))
    positions = sites.positions_nm * scale
    return laid_out(sites, positions, cell, listed, present, material.repeat, links)
