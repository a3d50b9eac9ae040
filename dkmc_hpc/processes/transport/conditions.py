"""What estimators and reports need to know of a material, from the keys that a file stores."""

from dataclasses import dataclass

from dkmc_hpc.arrays import Floats
from dkmc_hpc.estimation.estimator import StoredInput
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.processes.transport.material.solid import force_over_charge
from dkmc_hpc.units import BOLTZMANN


@dataclass(frozen=True)
class Conditions:
    """`field` is a vector in V/m, and `force` the same with the sign of the carrier's charge.

    A sample `is_given` as a morphology or as site energies.
    """

    T: float
    field: Floats
    force: Floats
    density: float | None
    dipole_range: float | None
    exciton_lifetime: float | None
    is_coupled: bool
    is_morphology: bool
    is_given: bool
    is_charge: bool
    has_coupling_disorder: bool
    has_special_axes: bool

    @classmethod
    def of(cls, stored: StoredInput) -> "Conditions":
        """Charges and excitons lack each other's keys, and old files lack new ones."""
        is_morphology = stored["morphology"] is not None
        per_axis = map(stored.get, ("N", "site_spacing", "electronic_coupling", "dynamic_disorder"))
        unequal = any(isinstance(v, list | tuple) and len(set(v)) > 1 for v in per_axis)
        field, d = stored.get("field", 0.0), stored["dimension"]
        return cls(
            T=stored["T"],
            field=field_vector(field, d),
            force=force_over_charge(field, stored.get("carrier"), d),
            density=stored.get("carrier_density") or None,
            dipole_range=stored.get("dipole_range"),
            exciton_lifetime=stored.get("exciton_lifetime"),
            is_coupled=stored["electronic_coupling"] != 0 or bool(stored.get("dynamic_disorder")),
            is_morphology=is_morphology,
            is_given=is_morphology or stored["site_energies"] is not None,
            is_charge="field" in stored,
            has_coupling_disorder=bool(stored["coupling_disorder"]),
            has_special_axes=d > 1 and (unequal or is_morphology),
        )

    @property
    def kT(self) -> float:
        return BOLTZMANN * self.T
