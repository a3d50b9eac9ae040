"""The keys of films in which an electron and a hole part: bilayers, blends and neat ones."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.bath import (
    BATH_SHAPES,
    CONVENTION,
    CONVENTIONS,
    BathKeys,
    StatedBath,
    density_table,
    mode_list,
)
from dkmc_hpc.inputs.rules import (
    CUTOFF,
    DIPOLE,
    ENERGY,
    FIELD,
    LENGTH,
    LIFETIME,
    MARCUS,
    PERMITTIVITY,
    REORGANISATION,
    SIGNED_ENERGY,
    TEMPERATURE,
    Choice,
    Real,
    Whole,
    forbid,
    key,
    morphology_rule,
)
from dkmc_hpc.inputs.settings import Matter
from dkmc_hpc.model.blend import ACCEPTOR, DONOR, LARGEST_DOMAINS, Phases
from dkmc_hpc.model.morphology import Morphology, PhaseGrid
from dkmc_hpc.units import NM_PER_M

Modes = tuple[tuple[float, ...], ...]

# As a share of the spacing: how far a site may be from its grid point, as by a file's rounding.
OFF_GRID = 0.02
# So that a pair's coordinates keep ids of their own.
LONGEST_SIDE = {1: 10**7, 2: 10**4, 3: 600}
# The pairs of names whose first is known to be the donor; 1 and 2 are as in Ising_OPV.
_USUAL_NAMES = (("1", "2"), ("d", "a"), ("donor", "acceptor"))

WIDEST_SAMPLE = 1000
USUAL_SPACING = 1e-9
SIDES = ("donor", "acceptor")
SHARE = Real("", 0, 1)
# The ends of the keys that each material has in generation, and the keys of their interface.
MATERIAL_KEYS = (
    "electron_disorder", "hole_disorder", "exciton_disorder", "exciton_binding_energy",
    "electron_coupling", "hole_coupling", "transition_dipole_moment", "exciton_lifetime",
    "CT_lifetime",
)  # fmt: skip
INTERFACE_KEYS = (
    "LUMO_offset", "HOMO_offset", "interface_electron_coupling", "interface_hole_coupling",
    "interfacial_CT_lifetime",
)  # fmt: skip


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


def grid_of(film: Morphology, donor_type: str | None) -> tuple[Phases, float | None]:
    """The phases, and the spacing in metres if the morphology has one of its own."""
    if film.energies_meV is not None or film.dipoles_debye is not None:
        raise InputError(
            "morphology: its energies or dipoles are not supported for a pair, whose levels and "
            "dipoles are drawn; give the positions and the types alone"
        )
    if film.types is None:
        raise InputError("morphology: has no types, so nothing says which sites are the donor")
    positions = film.positions_nm[:, film.axes] - film.positions_nm[:, film.axes].min(axis=0)
    spacing = _spacing(positions)
    places = np.rint(positions / spacing).astype(np.int64)
    shape = places.max(axis=0) + 1
    is_off = np.abs(positions / spacing - places).max() > OFF_GRID
    if is_off or np.prod(shape, dtype=float) != len(places):
        raise InputError(
            "morphology: sites that do not fill a cubic grid are not supported for a pair; give "
            "the type at each point of a grid, or draw a blend from donor_fraction and domain_size"
        )
    if shape.max() > (limit := LONGEST_SIDE[len(shape)]):
        raise InputError(f"morphology: has a side of {shape.max():,} sites; the limit is {limit:,}")
    grid = np.zeros(shape, bool)
    grid[tuple(places.T)] = film.types != _donor(np.unique(film.types).tolist(), donor_type)
    phases = Phases.centred(grid, _wraps(film, shape * spacing, spacing))
    return phases, None if isinstance(film, PhaseGrid) else spacing / NM_PER_M


def _spacing(positions: Floats) -> float:
    if not positions.size:
        raise InputError("morphology: has only one site")
    levels = np.unique(positions[:, 0])
    gaps = np.diff(levels)
    return float(levels[-1] / np.count_nonzero(gaps > gaps.max() / 2))


def _donor(names: list[str], donor_type: str | None) -> str:
    if len(names) > 2:
        raise InputError(
            f"morphology: has {len(names)} types, among them {', '.join(map(repr, names[:3]))}; "
            "more than a donor and an acceptor are not supported for a pair"
        )
    if donor_type is not None:
        if donor_type not in names:
            raise InputError(f"donor_type: is {donor_type!r}, but the types are {', '.join(names)}")
        return donor_type
    by_lower_case = {name.lower(): name for name in names}
    for donor, acceptor in _USUAL_NAMES:
        if by_lower_case.keys() <= {donor, acceptor} and len(by_lower_case) == len(names):
            return by_lower_case.get(donor, donor)
    raise InputError(f"donor_type: is required, to say which of {' and '.join(names)} is the donor")


def _wraps(film: Morphology, sides: Floats, spacing: float) -> tuple[bool, ...]:
    if film.cell_nm is None:
        return (False,) * len(sides)
    cell = film.cell_nm[np.ix_(film.axes, film.axes)]
    wraps = cell.any(axis=1)
    if np.abs(cell - np.diag(sides * wraps)).max() > 2 * OFF_GRID * spacing:
        raise InputError("morphology: its periodic cell is not the box that its grid fills")
    return tuple(wraps.tolist())


# The points of a sweep share these, which take seconds in 3D.
_drawn, _grid_of = lru_cache(maxsize=4)(Phases.drawn), lru_cache(maxsize=4)(grid_of)


class _UsualDepth(float):
    """The default of a flat interface, which a blend that is made from its keys leaves out."""


class _Depth:
    unit = LENGTH.unit

    def __call__(self, value: Any) -> float:
        return value if isinstance(value, _UsualDepth) else LENGTH(value)


def _type_name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected the name or the number of one type, got {value!r}")
    return str(value).strip()


@dataclass(frozen=True, kw_only=True, eq=False)
class Junction(PairBaths):
    """The keys that separation and generation share."""

    N: int = key(Whole(4, WIDEST_SAMPLE), WIDEST_SAMPLE)
    site_spacing: float = key(LENGTH, USUAL_SPACING)
    T: float = key(TEMPERATURE, 300.0)
    epsilon_r: float = key(PERMITTIVITY)
    field: float | tuple[float, ...] = key(FIELD, 0.0)
    morphology: Morphology | None = key(morphology_rule)
    donor_type: str | None = key(_type_name)
    donor_fraction: float | None = key(SHARE)
    domain_size: float | None = key(LENGTH)
    acceptor_electron_disorder: float = key(ENERGY)
    donor_hole_disorder: float = key(ENERGY)
    acceptor_electron_coupling: float = key(SIGNED_ENERGY)
    donor_hole_coupling: float = key(SIGNED_ENERGY)
    separation_cutoff: float = key(LENGTH, 5e-9)
    maximum_hops_cutoff: int = key(Whole(1, 10**12), 10_000)

    @property
    def blend_key(self) -> str | None:
        """The key that makes the film a blend, if it is one."""
        names = ("morphology", "donor_fraction", "domain_size")
        return next((name for name in names if getattr(self, name) is not None), None)

    @cached_property
    def phases(self) -> Phases:
        if self.morphology is not None:
            return _grid_of(self.morphology, self.donor_type)[0]
        if self.donor_fraction in (0, 1):
            return Phases.neat(self.dimension, DONOR if self.donor_fraction else ACCEPTOR)
        if self.donor_fraction is None or self.domain_size is None:
            return Phases.bilayer(self.dimension, self.N)
        return _drawn(self.dimension, self.donor_fraction, self.domain_size / self.site_spacing)

    def _check(self) -> None:
        if self.morphology is not None:
            self._adopt_grid(self.morphology)
        else:
            forbid(self, "without a morphology", "donor_type")
        self._require("dimension", "epsilon_r")
        super()._check()
        self.per_axis("field")
        if self.blend_key is not None:
            forbid(self, f"beside {self.blend_key}: a blend has no walls", "N")
            if self.morphology is None:
                self._check_domains()
        if self.N % 2:
            raise InputError(f"N: must be even, for the interface to halve it, but is {self.N}")
        if not self.site_spacing <= self.separation_cutoff < (self.N - 2) * self.site_spacing:
            raise InputError(
                "separation_cutoff: must be at least one site_spacing, and less than the "
                f"{self.N - 2} spacings that N allows"
            )

    def _adopt_grid(self, film: Morphology) -> None:
        forbid(self, "beside morphology", "donor_fraction", "domain_size")
        if not isinstance(film, Morphology):
            raise InputError(
                "morphology: several snapshots are not supported for a pair; sweep them"
            )
        phases, spacing = _grid_of(film, self.donor_type)
        if self.dimension not in (None, d := phases.grid.ndim):
            raise InputError(f"dimension: is {self.dimension}, but the morphology spreads in {d}D")
        self._set("dimension", d)
        if spacing is not None:
            if self.site_spacing != USUAL_SPACING and abs(self.site_spacing / spacing - 1) > 1e-3:
                raise InputError(f"site_spacing: the morphology has its own, of {spacing:.4g} m")
            try:
                self._set("site_spacing", LENGTH(spacing))
            except ValueError as error:
                raise InputError(f"morphology: its spacing of {error}") from None

    def _check_domains(self) -> None:
        self._require("donor_fraction", "domain_size")
        assert self.donor_fraction is not None and self.domain_size is not None
        if not (rarer := min(self.donor_fraction, 1 - self.donor_fraction)):
            return
        if rarer < 0.01:
            raise InputError("donor_fraction: must be from 0.01 to 0.99, or else 0 or 1")
        # Sites that are mixed at random have the smallest domains.
        least, most = 1 / (1 - rarer), LARGEST_DOMAINS[self.dimension] * (2 * rarer) ** 0.5
        if not least * (1 - 1e-9) <= self.domain_size / self.site_spacing <= most * (1 + 1e-9):
            raise InputError(
                f"domain_size: is {self.domain_size / self.site_spacing:.3g} spacings, but at this "
                f"donor_fraction it must be from {least:.3g}, a random mixture's, to {most:.3g}"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class ChargeSeparation(Junction):
    """A charge-transfer state at an interface, whose electron and hole separate or recombine.

    Parameters
    ----------
    **keys
        The input keys of the same names, with the same units. Data are given as arrays.

    Examples
    --------
    >>> junction = ChargeSeparation(
    ...     dimension=1, acceptor_electron_disorder=150, donor_hole_disorder=150,
    ...     acceptor_electron_coupling=75, donor_hole_coupling=75, epsilon_r=3.5,
    ...     donor_HOMO_acceptor_LUMO_gap="1.6 eV", CT_lifetime="100 ps", separation_cutoff="5 nm",
    ... )
    >>> 0 < run(junction, Settings(method="kmc", landscape_iterations=20, seed=1)).iqe < 1
    True
    """

    process: ClassVar[str] = "charge_separation"

    donor_HOMO_acceptor_LUMO_gap: float = key(ENERGY)
    CT_lifetime: float = key(LIFETIME)

    def _check(self) -> None:
        super()._check()
        self._require(
            "acceptor_electron_disorder", "donor_hole_disorder", "acceptor_electron_coupling",
            "donor_hole_coupling", "donor_HOMO_acceptor_LUMO_gap", "CT_lifetime",
        )  # fmt: skip
        if self.phases.donor_fraction in (0, 1):
            raise InputError(
                f"{self.blend_key}: gives one material alone, so there is no interface to start "
                "from; a neat film takes process: charge_generation"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class ChargeGeneration(Junction):
    """An exciton in a bilayer, a blend or a neat film, which gives free charges or decays.

    Parameters
    ----------
    **keys
        The input keys of the same names, with the same units. Data are given as arrays.

    Examples
    --------
    >>> neat = ChargeGeneration(
    ...     dimension=3, epsilon_r=5, acceptor_HOMO_LUMO_gap="1.5 eV",
    ...     acceptor_electron_disorder=60, acceptor_hole_disorder=60, acceptor_exciton_disorder=50,
    ...     acceptor_electron_coupling=15, acceptor_hole_coupling=15,
    ...     acceptor_exciton_binding_energy="0.35 eV", acceptor_transition_dipole_moment="3 D",
    ...     acceptor_exciton_lifetime="1 ns", acceptor_CT_lifetime="1 ns",
    ... )
    >>> neat.acceptor_exciton_binding_energy
    350.0
    """

    process: ClassVar[str] = "charge_generation"
    particles: ClassVar[tuple[str, ...]] = ("electron", "hole", "exciton")

    donor_HOMO_LUMO_gap: float = key(ENERGY)
    acceptor_HOMO_LUMO_gap: float = key(ENERGY)
    LUMO_offset: float = key(SIGNED_ENERGY)
    HOMO_offset: float = key(SIGNED_ENERGY)
    donor_electron_disorder: float = key(ENERGY)
    acceptor_hole_disorder: float = key(ENERGY)
    donor_exciton_disorder: float = key(ENERGY)
    acceptor_exciton_disorder: float = key(ENERGY)
    donor_exciton_binding_energy: float = key(ENERGY)
    acceptor_exciton_binding_energy: float = key(ENERGY)
    donor_electron_coupling: float = key(SIGNED_ENERGY)
    interface_electron_coupling: float = key(SIGNED_ENERGY)
    acceptor_hole_coupling: float = key(SIGNED_ENERGY)
    interface_hole_coupling: float = key(SIGNED_ENERGY)
    donor_transition_dipole_moment: float = key(DIPOLE)
    acceptor_transition_dipole_moment: float = key(DIPOLE)
    donor_exciton_lifetime: float = key(LIFETIME)
    acceptor_exciton_lifetime: float = key(LIFETIME)
    donor_CT_lifetime: float = key(LIFETIME)
    interfacial_CT_lifetime: float = key(LIFETIME)
    acceptor_CT_lifetime: float = key(LIFETIME)
    exciton_bath_reorganisation_energy: float | None = key(REORGANISATION)
    exciton_bath_cutoff_energy: float | None = key(CUTOFF)
    exciton_marcus_reorganisation_energy: float | None = key(MARCUS)
    exciton_bath_modes: Modes | None = key(mode_list)
    exciton_spectral_density: Floats | None = key(density_table)
    exciton_population_cutoff: float = key(Real("", 0, 1 - 1e-9), 0.1)
    maximum_excitation_distance: float | None = key(_Depth(), _UsualDepth(5e-9))
    donor_excitation_share: float | None = key(SHARE)

    @cached_property
    def sides(self) -> tuple[str, ...]:
        """The materials that have keys."""
        given = [name for name, value in self.as_dict().items() if value is not None]
        if self.blend_key is not None or set(INTERFACE_KEYS) & set(given):
            return SIDES
        ends = (*MATERIAL_KEYS, "HOMO_LUMO_gap")
        return tuple(s for s in SIDES if any(f"{s}_{end}" in given for end in ends)) or SIDES

    @property
    def is_bilayer(self) -> bool:
        return self.blend_key is None and self.sides == SIDES

    @cached_property
    def phases(self) -> Phases:
        if self.sides == SIDES:
            return super().phases
        return Phases.neat(self.dimension, SIDES.index(self.sides[0]))

    def _check(self) -> None:
        super()._check()
        depth = self.maximum_excitation_distance
        if self.is_bilayer:
            if (depth or 0) > (self.N // 2 - 2) * self.site_spacing * (1 + 1e-9):
                raise InputError("maximum_excitation_distance: reaches the far wall; raise N")
        elif isinstance(depth, _UsualDepth):
            self._set("maximum_excitation_distance", None)
        if self.sides == SIDES:
            forbid(self, "beside a donor: the offsets give it", "acceptor_HOMO_LUMO_gap")
            self._require(*INTERFACE_KEYS)
        else:
            forbid(self, "in a neat film", "donor_excitation_share")
        self._require(f"{self.sides[0]}_HOMO_LUMO_gap")
        for side in self.sides:
            self._require(*(f"{side}_{end}" for end in MATERIAL_KEYS))
            electron, hole, exciton = (getattr(self, f"{side}_{end}") for end in MATERIAL_KEYS[:3])
            if not abs(electron - hole) <= exciton <= electron + hole:
                raise InputError(
                    f"{side}_exciton_disorder: no covariance of the LUMO and HOMO gives "
                    f"{exciton:g} meV; with disorders of {electron:g} and {hole:g} meV it must "
                    f"lie between {abs(electron - hole):g} and {electron + hole:g} meV"
                )

    def of_each(self, end: str) -> tuple[float, float]:
        """A key's value in the donor and in the acceptor. A neat film has the same for both."""
        return getattr(self, f"{self.sides[0]}_{end}"), getattr(self, f"{self.sides[-1]}_{end}")
