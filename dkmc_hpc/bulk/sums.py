"""What one landscape adds to a steady state. The fields' names are those in the result file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.by_energy import Census, EnergyAxis


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadySums:
    """Each is for one site, and any axes of landscapes or clusters come first.

    conductance     S at zero field, in the unit of `partition` if that is given;
                    `small_conductance` is that of the small supercell
    flux            in a field: the velocity times the carriers, over the tilt in kT a spacing
    partition       Z of dilute carriers at zero field, and Z times their energy and IPR
    filling         `bulk.filling.contents` in equilibrium at the `fermi_level`
    driven_filling  the same in the field
    current_path    the transport energy in meV, and the share of far hops
    current_slope   d ln(current) / d(level / kT)
    rough_excess    a control variate for the current, and `site_surplus` one for the carriers
    doubt           the residual of a solve that can fail
    interference    half the relative gap in D to the antiperiodic copy
    dressing        in the variational frame: the bonds' mean, and the share of undecided sites
    states_by_energy, heat_by_energy   the sums of `bulk.by_energy`
    """

    conductance: Floats | None = None
    small_conductance: Floats | None = None
    flux: Floats | None = None
    partition: Floats | None = None
    filling: Floats | None = None
    driven_filling: Floats | None = None
    fermi_level: Floats | None = None
    current_path: Floats | None = None
    current_slope: Floats | None = None
    rough_excess: Floats | None = None
    site_surplus: Floats | None = None
    doubt: Floats | None = None
    interference: Floats | None = None
    dressing: Floats | None = None
    states_by_energy: Floats | None = None
    heat_by_energy: Floats | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Floats]) -> "SteadySums":
        return cls(**{field.name: stored.get(field.name) for field in fields(cls)})

    def stored(self) -> dict[str, Floats]:
        return {name: np.asarray(value) for name, value in vars(self).items() if value is not None}

    def each(self, change: Callable[[Floats], Floats]) -> "SteadySums":
        return self.of({name: change(value) for name, value in self.stored().items()})

    @classmethod
    def stacked(cls, parts: Sequence["SteadySums"]) -> "SteadySums":
        stored = [part.stored() for part in parts]
        return cls.of({name: np.array([each[name] for each in stored]) for name in stored[0]})

    @classmethod
    def mean(
        cls, parts: Sequence["SteadySums"], weights: Sequence[float] | None = None
    ) -> "SteadySums":
        """With the largest of their residuals."""
        together = cls.stacked(parts)
        mean = together.each(lambda values: np.average(values, 0, weights))
        return mean if together.doubt is None else replace(mean, doubt=together.doubt.max(axis=0))

    @property
    def carriers(self) -> Floats:
        """The `contents` that the current is shared among. Dilute carriers grow as their count."""
        if self.partition is not None:
            return np.stack((self.partition, self.partition), axis=-2)
        found = self.filling if self.driven_filling is None else self.driven_filling
        assert found is not None
        return found

    def at_level(self, level: float | None, filling: Floats | None) -> "SteadySums":
        return (
            self if level is None else replace(self, filling=filling, fermi_level=np.array(level))
        )

    def with_states(self, axis: EnergyAxis | None, census: Census) -> "SteadySums":
        """These are added to any that it has."""
        if axis is None:
            return self
        earlier = 0 if self.states_by_energy is None else self.states_by_energy
        return replace(self, states_by_energy=earlier + axis.broadened(axis.sums(census)))

    def with_heat(self, axis: EnergyAxis | None, heat: Floats | None) -> "SteadySums":
        """`heat` is None where nothing flows."""
        if axis is None or self.current_path is None:
            return self
        sums = axis.sums(np.empty((2, 0)) if heat is None else heat)
        return replace(self, heat_by_energy=axis.broadened(sums)[0])

    def scaled(self, factor: Floats | float, *names: str) -> "SteadySums":
        chosen = {name: value for name, value in self.stored().items() if name in names}
        return replace(self, **{name: (value.T * factor).T for name, value in chosen.items()})

    def with_standing_carriers(self, moving_share: float) -> "SteadySums":
        return self.scaled(moving_share, "conductance", "flux")

    def per_carrier(self) -> "SteadySums":
        """Dilute samples with their own carriers can then be added, as those at a density can."""
        if self.filling is not None:
            return self
        over = 1 / self.carriers[..., 0, 0]
        return self.scaled(over, "conductance", "flux", "partition", "driven_filling")
