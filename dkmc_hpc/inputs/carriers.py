"""The materials through which one charge or one exciton moves.

Their keys are checked against one another, and against any morphology.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import (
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
from dkmc_hpc.inputs.solid import ABSENT, Charge, Dipoles, PerAxisReal, SiteTypes, Solid
from dkmc_hpc.model.morphology import PhaseGrid, PolymerFilm

LEAST_DENSITY = 1e-30
_ANY_NUMBER = Real("", -1e300, 1e300)

LONGEST_CORRELATION = {1: 10_000, 2: 200, 3: 20}
LONGEST_DIPOLE_RANGE = {1: 200, 2: 20, 3: 8}

DEFAULT_DIPOLE_RANGE = 5.0
CARRIER = Choice("electron", "hole")


class Concentration(float):
    """Carriers a site, which remembers the count in a power of a metre that it was given as.

    So a sweep over the spacing holds that count.
    """

    count: float
    dimension: int

    @classmethod
    def of(cls, count: float, dimension: int, site_size: float) -> "Concentration":
        made = cls(f"{count * site_size:.12g}")
        made.count, made.dimension = count, dimension
        return made


def density_rule(value: Any) -> float:
    if isinstance(value, Concentration):
        return value
    try:
        return _ANY_NUMBER(value)
    except ValueError as error:
        for dimension in (3, 2, 1):
            with suppress(ValueError):
                return Concentration.of(Real(f"m^-{dimension}", 0, 1e300)(value), dimension, 1)
        reason = str(error).replace("should be a plain number, without a unit", "is no density")
        raise ValueError(f"{reason}; give carriers a site, or a unit as in `1e17 cm^-3`") from None


def per_site(density: float, dimension: int, site_size: float) -> float:
    hint = "; a number with no unit counts carriers a site, so add one as in `1e17 cm^-3`"
    if isinstance(density, Concentration):
        if density.dimension != dimension:
            raise InputError(
                f"carrier_density: the sites spread in {dimension}D, so give it in "
                f"cm^-{dimension}, or as carriers a site"
            )
        density, hint = Concentration.of(density.count, dimension, site_size), ""
    if density >= 1:
        raise InputError(
            f"carrier_density: is {density:.3g} carriers a site, but a site holds one at most, and "
            f"in a full material nothing moves{hint if density > 10 else ''}"
        )
    if density and not density >= LEAST_DENSITY:
        raise InputError(
            f"carrier_density: is {density:.3g} carriers a site; give from {LEAST_DENSITY:g} to "
            "under 1, or leave it out for the dilute limit"
        )
    return density


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckedSolid(Solid):
    def _check(self) -> None:
        if self.site_types is not None:
            check_site_types(self, self.site_types)
        if self.morphology is not None:
            self._set("dimension", check_morphology(self))
        else:
            forbid(self, "without a morphology", "cell", "repeat", "pair_couplings", "hamiltonian",
                         "first_site_index")  # fmt: skip
            if self.site_energies is not None:
                self._adopt_shape(self.site_energies)
            self._require("dimension")
        for name in ("N", "site_spacing", "electronic_coupling"):
            self.per_axis(name)
        self._check_energies()
        self._check_couplings()
        self._check_chains()
        self._check_fluctuations()
        self._check_bath()

    def _check_energies(self) -> None:
        if (energies := self.given_energies) is None:
            kinds = self.site_types.present.values() if self.site_types else ()
            if not kinds or any(kind.disorder is None for kind in kinds):
                if self.dynamic_disorder is not None and self.own("disorder") is None:
                    self._set(self.prefix + "disorder", 0.0)
                self._require(self.prefix + "disorder")
        elif np.abs(energies).max() > 1e5:
            raise InputError(f"{self.disorder_key}: energies must lie within 1e5 meV of zero")
        else:
            forbid(
                self,
                "with given site energies",
                "disorder_distribution",
                "correlation_length",
                "disorder_correlation",
            )
        if self.disorder_correlation == "dipolar":
            forbid(
                self,
                "with dipolar disorder",
                "disorder_distribution",
                "correlation_length",
                "site_types",
            )
            if self.morphology is not None and self.dimension < 3:
                raise InputError(
                    "disorder_correlation: a morphology's dipoles lie on its own sites, which must "
                    "fill three dimensions to correlate as 1/r; otherwise use a lattice"
                )
        limit = LONGEST_CORRELATION[self.dimension]
        if self.correlation_length > limit * min(self.per_axis("site_spacing")) * (1 + 1e-9):
            raise InputError(
                f"correlation_length: the limit in {self.dimension}D is {limit} spacings"
            )

    def _check_couplings(self) -> None:
        if self.list_key is not None:
            forbid(self, f"beside the couplings of {self.list_key}", "electronic_coupling",
                         "coupling_cutoff", "coupling_decay_length")  # fmt: skip
            return
        if self.morphology is not None and self.electronic_coupling is None:
            raise InputError(
                "electronic_coupling: this key is required, with coupling_cutoff, unless "
                "pair_couplings or hamiltonian gives the morphology's couplings"
            )
        self._require("electronic_coupling")
        if self.morphology is not None:
            if not isinstance(self.snapshots[0], PhaseGrid):
                self._require("coupling_cutoff")
        elif self.coupling_cutoff is not None or self.coupling_decay_length is not None:
            self._check_long_bonds()

    def _check_chains(self) -> None:
        if self.list_key or self.dipoles:
            forbid(self, f"beside the couplings of {self.list_key or 'dipoles'}", "chain_coupling")
        is_polymer = self.snapshots and isinstance(self.snapshots[0], PolymerFilm)
        if self.chain_coupling is not None and not is_polymer:
            raise InputError(
                "chain_coupling: needs a film in which bonds join sites into chains; cut whole "
                "chains with segment_length, or give a topology with bonds, as beads always need"
            )

    def _check_fluctuations(self) -> None:
        spreads = self.dynamic_disorder
        if spreads is None:
            names = "dynamic_disorder_temperature", "intermolecular_mode_energy"
            forbid(self, "without dynamic_disorder, or a column sigma_J", *names)
        elif self.dipoles:
            forbid(self, "beside the couplings of dipoles", "dynamic_disorder")
        elif self.morphology is None:
            if isinstance(spreads, np.ndarray):
                self._set("dynamic_disorder", tuple(spreads.tolist()))
            if len(set(self.per_axis("dynamic_disorder"))) > 1 and self.coupling_cutoff:
                raise InputError("dynamic_disorder: takes one value beside coupling_cutoff")
        elif isinstance(spreads, tuple) or (
            self.has_listed_spreads and self.pair_couplings is None
        ):
            raise InputError(
                "dynamic_disorder: takes one value with a morphology; to give each pair its own, "
                "add a column sigma_J to pair_couplings"
            )
        elif isinstance(spreads, np.ndarray) and len(spreads) != len(
            np.asarray(self.pair_couplings)
        ):
            raise InputError(
                f"dynamic_disorder: has {len(spreads):,} values, but needs one for each row of "
                "pair_couplings"
            )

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
        self.bath.check()
        if self.spectral_density is None:
            forbid(self, "without spectral_density", "spectral_density_convention")
        in_file = self.snapshots and getattr(self.snapshots[0], "reorganisation_meV", None)
        for name, value in self.bath.defaults().items():
            if not (in_file and name == self.bath.keys.strength):
                self._set(name, value)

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


def check_morphology(material: Solid) -> int:
    """Returns its dimension."""
    forbid(material, "with a morphology; `repeat` makes a larger sample of its cell", "N")
    forbid(material, "with a morphology", "correlation_length")
    for name in ("site_spacing", "electronic_coupling"):
        if isinstance(getattr(material, name), tuple):
            raise InputError(f"{name}: takes one value with a morphology")
    if (frames := len(material.snapshots)) > 1:
        reason = f"with {frames} snapshots, since it belongs to one; choose that with `frames`"
        forbid(material, reason, "site_energies", "pair_couplings", "hamiltonian")
    sites = len(material.snapshots[0].positions_nm)
    if material.hamiltonian is not None:
        forbid(material, "beside hamiltonian", "pair_couplings", "first_site_index")
        if len(material.hamiltonian) != sites:
            raise InputError(f"hamiltonian: has {len(material.hamiltonian)} rows for {sites} sites")
        has_own = (
            material.site_energies is not None or material.snapshots[0].energies_meV is not None
        )
        if has_own and material.hamiltonian.diagonal().any():
            raise InputError(
                "hamiltonian: its diagonal gives the site energies, and so does site_energies or "
                "the morphology; leave out one of them"
            )
    for snapshot in range(frames):
        if (
            energies := material.given_energies_of(snapshot)
        ) is not None and energies.size != sites:
            raise InputError(f"site_energies: has {energies.size} values for {sites} sites")
    dimension = len(material.layout().axes)
    if material.dimension not in (None, dimension):
        raise InputError(
            f"dimension: is {material.dimension}, but the morphology's sites spread along "
            f"{dimension} axes"
        )
    for snapshot in range(1, frames):
        if len(material.layout(snapshot).axes) != dimension:
            raise InputError(f"morphology: snapshots 0 and {snapshot} have different dimensions")
    return dimension


def check_site_types(material: Solid, types: SiteTypes) -> None:
    forbid(material, "beside site_types", "disorder_distribution", "correlation_length")
    if material.given_energies is not None:
        for name, kind in types.present.items():
            if (kind.energy, kind.disorder, kind.fraction) != (None, None, None):
                raise InputError(
                    f"site_types: {name} can only have a reorganisation energy, because "
                    f"{material.disorder_key} gives every site's energy"
                )
    stated = [kind.energy is not None for kind in types.present.values()]
    if not all(stated) and any(abs(k.energy or 0) > ORBITAL_DEPTH for k in types.present.values()):
        raise InputError(
            f"site_types: {list(types.present)[stated.index(False)]} has no energy and would be at "
            "0, electronvolts from the others; give each type its energy"
        )
    if types.are_drawn:
        return
    if not material.snapshots or material.snapshots[0].types is None:
        raise InputError(
            "site_types: give each type its fraction, or a morphology with a column named type"
        )
    found = {name for snapshot in material.snapshots for name in np.unique(snapshot.types).tolist()}
    named = {*types.present, *types.absent}
    if found - named or named - found:
        missing = "does not name" if found - named else "also names"
        raise InputError(
            f"site_types: {missing} {_listed(found - named or named - found)}, and the "
            f"morphology's types are {_listed(found)}. Give each of those its keys, or `{ABSENT}` "
            "to leave its sites out"
        )


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:10]) + (", ..." if len(names) > 10 else "")


@dataclass(frozen=True, kw_only=True, eq=False)
class Material(CheckedSolid):
    """A material for charge transport.

    It is checked when it is made, and is immutable. `dataclasses.replace` gives a changed copy.

    Parameters
    ----------
    **keys
        The input keys of the same names, with the same units. Data are given as
        arrays, and `site_types` as a dictionary.

    Examples
    --------
    >>> Material(dimension=3, disorder="0.1 eV", electronic_coupling=10).disorder
    100.0
    """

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
    """A material for exciton transport, coupled by its dipoles or by `electronic_coupling`.

    Parameters
    ----------
    **keys
        The input keys of the same names, with the same units. Data are given as arrays.

    Examples
    --------
    >>> film = ExcitonMaterial(
    ...     dimension=3, exciton_disorder=50, transition_dipole_moment="5 D", epsilon_r=3.5,
    ...     exciton_lifetime="1 ns",
    ... )
    >>> film.exciton_lifetime
    1e-09
    """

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


# Orbital levels lie this far below the vacuum at least, and site energies are usually relative.
ORBITAL_DEPTH = 1500
