"""The keys that the materials of charges and excitons share, and their checks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.spectral_density import localises
from dkmc_hpc.processes.transport.layout import layout_of
from dkmc_hpc.processes.transport.morphology import (
    ComputedFilm,
    Frames,
    Morphology,
    PhaseGrid,
    cell_rule,
    morphology_rule,
)
from dkmc_hpc.processes.transport.pair_list import (
    PairList,
    checked_pairs,
    hamiltonian_rule,
    pairs_of_matrix,
)
from dkmc_hpc.processes.transport.sample_checks import check_morphology, check_site_types
from dkmc_hpc.processes.transport.site_types import SiteTypes, site_types_rule
from dkmc_hpc.spec.bath_rules import BATH_SHAPES, as_density, density_table, mode_list
from dkmc_hpc.spec.point import Matter
from dkmc_hpc.spec.rules import (
    ENERGY,
    LENGTH,
    MARCUS,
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
LONGEST_CORRELATION = {1: 10_000, 2: 200, 3: 20}
LONGEST_DIPOLE_RANGE = {1: 200, 2: 20, 3: 8}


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
    site_types: SiteTypes | None = key(site_types_rule)

    electronic_coupling: PerAxisReal | None = key(PerAxis(SIGNED_ENERGY))
    coupling_disorder: float = key(ENERGY, 0.0)

    marcus_reorganisation_energy: float | None = key(MARCUS)
    bath_shape: str = key(Choice(*BATH_SHAPES), "super_ohmic")
    bath_modes: tuple[tuple[float, ...], ...] | None = key(mode_list)
    spectral_density: Floats | None = key(density_table)

    morphology: Morphology | Frames | None = key(morphology_rule)
    cell: Floats | None = key(cell_rule)
    repeat: int | tuple[int, ...] | None = key(PerAxis(Whole(1, 10**6)))
    pair_couplings: Floats | None = key(finite_array)
    hamiltonian: Floats | None = key(hamiltonian_rule)
    first_site_index: int | None = key(Whole(0, 1))
    coupling_cutoff: float | None = key(LENGTH)
    coupling_decay_length: float | None = key(Real("m", 1e-12, 1e-6))

    def own(self, name: str) -> Any:
        """The carrier's disorder, bath_reorganisation_energy or bath_cutoff_energy."""
        return getattr(self, self.prefix + name)

    @property
    def frames(self) -> tuple[Morphology, ...]:
        """The morphology's snapshots; none on a lattice."""
        if isinstance(self.morphology, Morphology):
            return (self.morphology,)
        return self.morphology or ()

    @property
    def is_repeated(self) -> bool:
        return self.morphology is not None and max(layout_of(self).copies) > 1

    @property
    def own_sign(self) -> int:
        """A hole's Hamiltonian is minus that of the orbitals that it empties."""
        return -1 if self.charge and self.charge.carrier == "hole" else 1

    def given_energies_of(self, frame: int) -> Floats | None:
        if self.site_energies is not None:
            return self.site_energies
        if self.hamiltonian is not None and self.hamiltonian.diagonal().any():
            return self.hamiltonian.diagonal()
        return self.frames[frame].energies_meV if self.frames else None

    @property
    def given_energies(self) -> Floats | None:
        return self.given_energies_of(0)

    def listed_couplings(self, frame: int) -> PairList | None:
        """The carrier's own, between the sites of one cell."""
        film = self.frames[frame]
        if self.hamiltonian is not None:
            listed = pairs_of_matrix(self.hamiltonian)
        elif self.pair_couplings is not None:
            listed = checked_pairs(
                self.pair_couplings, len(film.positions_nm), self.first_site_index
            )
        elif self.has_unsigned_couplings and isinstance(film, ComputedFilm):
            return checked_pairs(np.asarray(film.couplings_meV), len(film.positions_nm), 0)
        else:
            return None
        return replace(listed, couplings=self.own_sign * listed.couplings)

    @property
    def has_unsigned_couplings(self) -> bool:
        """Whether they come from the film's own file, since no key gives any."""
        film = self.frames[0] if self.frames else None
        keys = self.pair_couplings, self.hamiltonian, self.electronic_coupling
        unstated = all(value is None for value in keys) and not self._asks_for_dipoles
        return unstated and isinstance(film, ComputedFilm) and film.couplings_meV is not None

    @property
    def _asks_for_dipoles(self) -> bool:
        return False

    @property
    def reorganisation(self) -> float | None:
        """The continuum's lambda, for one site."""
        marcus = self.marcus_reorganisation_energy
        return self.own("bath_reorganisation_energy") if marcus is None else marcus / 2

    @property
    def states_its_bath(self) -> bool:
        return bool(self.reorganisation or self.bath_modes) or self.spectral_density is not None

    @property
    def localises(self) -> bool:
        if self.spectral_density is not None:
            return localises(as_density(self.spectral_density))
        return localises(BATH_SHAPES[self.bath_shape](1, 1))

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
        return "morphology" if self.has_unsigned_couplings else None

    @property
    def bond_key(self) -> str:
        """The key that gives a morphology its bonds."""
        return self.list_key or ("coupling_cutoff" if self.dipoles is None else "dipole_range")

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
        return float(layout_of(self).site_size / NM_PER_M**self.dimension)

    def per_axis(self, name: str) -> tuple[Any, ...]:
        value = getattr(self, name)
        if not isinstance(value, tuple):
            return (value,) * self.dimension
        if len(value) != self.dimension:
            raise InputError(f"{name}: has {len(value)} values, but dimension is {self.dimension}")
        return value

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
        self._check_bath()

    def _check_energies(self) -> None:
        if (energies := self.given_energies) is None:
            kinds = self.site_types.present.values() if self.site_types else ()
            if not kinds or any(kind.disorder is None for kind in kinds):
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
            if not isinstance(self.frames[0], PhaseGrid):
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
        marcus = "marcus_reorganisation_energy"
        if self.marcus_reorganisation_energy is not None:
            forbid(self, f"beside {marcus}, which is the whole bath's", strength, "bath_modes")
        if self.spectral_density is not None:
            forbid(self, "beside spectral_density", strength, marcus, cutoff, "bath_shape",
                         "bath_modes")  # fmt: skip
        elif self.bath_modes is not None and getattr(self, strength) is None:
            reason = f"beside bath_modes, unless {strength} adds a continuum"
            forbid(self, reason, cutoff, "bath_shape")
        else:
            in_file = self.frames and getattr(self.frames[0], "reorganisation_meV", None)
            if self.reorganisation is None and not in_file:
                self._set(strength, DEFAULT_REORGANISATION)
            self._set(cutoff, getattr(self, cutoff) or DEFAULT_CUTOFF)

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
