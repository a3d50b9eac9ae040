"""Donor-acceptor interfaces, at which an electron and a hole separate or recombine."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from dkmc_hpc.errors import InputError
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
    Real,
    Whole,
    key,
)

WIDEST_SAMPLE = 1000


@dataclass(frozen=True)
class Start:
    """How deep in the donor a pair is made, in spacings, and the least weight of an exciton."""

    depth: float = 0
    exciton_weight: float = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Junction(Matter):
    """The keys that separation and generation share. Those without a default are required."""

    N: int = key(Whole(4, WIDEST_SAMPLE), WIDEST_SAMPLE)
    site_spacing: float = key(LENGTH, 1e-9)
    T: float = key(TEMPERATURE, 300.0)
    epsilon_r: float = key(PERMITTIVITY)
    acceptor_electron_disorder: float = key(ENERGY)
    donor_hole_disorder: float = key(ENERGY)
    acceptor_electron_coupling: float = key(SIGNED_ENERGY)
    donor_hole_coupling: float = key(SIGNED_ENERGY)
    electron_bath_reorganisation_energy: float = key(REORGANISATION, 100.0)
    hole_bath_reorganisation_energy: float = key(REORGANISATION, 100.0)
    electron_bath_cutoff_energy: float = key(CUTOFF, 62.0)
    hole_bath_cutoff_energy: float = key(CUTOFF, 62.0)
    separation_cutoff: float = key(LENGTH, 5e-9)
    maximum_hops_cutoff: int = key(Whole(1, 10**12), 10_000)

    @property
    def start(self) -> Start:
        return Start()

    def _check(self) -> None:
        self._require(*(field.name for field in dataclasses.fields(self)))
        if self.N % 2:
            raise InputError(f"N: must be even, for the interface to halve it, but is {self.N}")
        if not self.site_spacing <= self.separation_cutoff < (self.N - 2) * self.site_spacing:
            raise InputError(
                "separation_cutoff: must be at least one site_spacing, and less than the "
                f"{self.N - 2} spacings that N allows"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class ChargeSeparation(Junction):
    """A charge-transfer state at an interface. Fields are the input keys of the same names."""

    process: ClassVar[str] = "charge_separation"

    donor_HOMO_acceptor_LUMO_gap: float = key(ENERGY)
    CT_lifetime: float = key(LIFETIME)


@dataclass(frozen=True, kw_only=True, eq=False)
class ChargeGeneration(Junction):
    """An exciton near an interface. Fields are the input keys of the same names."""

    process: ClassVar[str] = "charge_generation"

    donor_HOMO_LUMO_gap: float = key(ENERGY)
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
    exciton_bath_reorganisation_energy: float = key(REORGANISATION, 100.0)
    exciton_bath_cutoff_energy: float = key(CUTOFF, 62.0)
    exciton_population_cutoff: float = key(Real("", 0, 1 - 1e-9), 0.1)
    maximum_excitation_distance: float = key(LENGTH, 5e-9)

    def _check(self) -> None:
        super()._check()
        for side in ("donor", "acceptor"):
            electron, hole, exciton = self.disorders(side)
            if not abs(electron - hole) <= exciton <= electron + hole:
                raise InputError(
                    f"{side}_exciton_disorder: no covariance of the LUMO and HOMO gives "
                    f"{exciton:g} meV; with disorders of {electron:g} and {hole:g} meV it must "
                    f"lie between {abs(electron - hole):g} and {electron + hole:g} meV"
                )
        if self.maximum_excitation_distance > (self.N // 2 - 2) * self.site_spacing * (1 + 1e-9):
            raise InputError("maximum_excitation_distance: reaches the donor's far wall; raise N")

    @property
    def start(self) -> Start:
        depth = round(self.maximum_excitation_distance / self.site_spacing, 9)
        return Start(depth, self.exciton_population_cutoff)

    def disorders(self, side: str) -> tuple[float, ...]:
        return tuple(
            getattr(self, f"{side}_{who}_disorder") for who in ("electron", "hole", "exciton")
        )
