"""Films in which an electron and a hole separate or recombine: bilayers, blends and neat ones."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.morphology.snapshot import Morphology
from dkmc_hpc.model.phases import ACCEPTOR, DONOR, LARGEST_DOMAINS, Phases
from dkmc_hpc.processes.pairs.bath_keys import Modes, PairBaths
from dkmc_hpc.processes.pairs.phase_keys import grid_of
from dkmc_hpc.spec.bath_rules import density_table, mode_list
from dkmc_hpc.spec.morphology_rules import morphology_rule
from dkmc_hpc.spec.rules import (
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
    Real,
    Whole,
    forbid,
    key,
)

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
    """A charge-transfer state at an interface. Fields are the input keys of the same names."""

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
    """An exciton in a blend or a neat film. Fields are the input keys of the same names."""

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
