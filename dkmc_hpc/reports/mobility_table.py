"""A sweep's steady mobilities as a table against temperature, density and field, with its fits."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.analysis.result import Result, has_converged
from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.reports.mobility_models import Egdm, EgdmFit, SimulatorsEgdm, fit_egdm
from dkmc_hpc.spec.rules import STEADY

AXES = {"T": "K", "carrier_density": "1", "field": "V/m"}
# With a worse residual than this in ln(mobility), a fit is said to be poor.
POOR_FIT = 0.25


@dataclass(frozen=True, eq=False)
class MobilityTable:
    """`axes` are those of AXES, rising, where a density of zero is dilute and a field is its size.

    Mobilities are along the field, also where it is zero.
    A point that has no landscape yet is NaN. `others` are the values of any further swept keys.
    """

    results: Sequence[Result]
    others: Mapping[str, Any]

    @cached_property
    def axes(self) -> list[Floats]:
        return [np.unique(column) for column in np.array(list(map(_place, self.results))).T]

    def values(self, name: str = "mobility_cm2_Vs") -> Floats:
        table = np.full([len(axis) for axis in self.axes], np.nan)
        for result in self.results:
            place = tuple(map(np.searchsorted, self.axes, _place(result)))
            table[place] = result.averages.get(name, np.nan)
            tensor = result.averages.get(name.replace("mobility", "mobility_tensor"))
            if tensor is not None and not _place(result)[2] and self._direction is not None:
                table[place] = _along(self._direction, tensor, is_error="error" in name)
        return table

    @cached_property
    def converged(self) -> Flags:
        table = np.zeros([len(axis) for axis in self.axes], bool)
        for result in self.results:
            place = tuple(map(np.searchsorted, self.axes, _place(result)))
            table[place] = result.averages.get("converged", False)
        return table

    @cached_property
    def _direction(self) -> Floats | None:
        """The field's, if the mobility at rest may differ along it from its mean over the axes."""
        keys, directions = self.results[0].input, _directions(self.results)
        axes = (keys[name] for name in ("electronic_coupling", "site_spacing", "N"))
        is_cubic = keys["morphology"] is None and all(
            not isinstance(value, list) or len(set(value)) == 1 for value in axes
        )
        return directions[0] if directions and not is_cubic else None

    @cached_property
    def site_volume_nm3(self) -> float:
        known = (result.cutoffs.get("site_volume_nm3") for result in self.results)
        spacings = self.results[0].cutoffs["spacing_nm"]
        return next(filter(None, known), float(np.prod(spacings) ** (3 / len(spacings))))

    @cached_property
    def egdm(self) -> EgdmFit | None:
        return self._fit(Egdm)

    @cached_property
    def simulators_egdm(self) -> dict[str, float] | None:
        if (fit := self._fit(SimulatorsEgdm)) is None:
            return None
        residuals = {"rms_residual": fit.rms_residual, "worst_residual": fit.worst_residual}
        return SimulatorsEgdm(**asdict(fit.model)).parameters() | residuals

    def _fit(self, kind: type[Egdm]) -> EgdmFit | None:
        """The model is one of three dimensions."""
        plan, mobility = self.results[0].cutoffs, self.values()
        if len(plan["shape"]) != 3 or not (known := mobility > 0).any():
            return None
        T, density, field = (grid[known] for grid in np.meshgrid(*self.axes, indexing="ij"))
        start = kind(1.0, plan["material"]["disorder_meV"][0], self.site_volume_nm3 ** (1 / 3))
        return fit_egdm(start, T, density / self.site_volume_nm3, field, mobility[known])

    def egdm_values(self) -> dict[str, Any] | None:
        if (fit := self.egdm) is None:
            return None
        found = asdict(fit)
        found |= {
            "simulators": self.simulators_egdm,
            "converged": all(map(has_converged, self.results)),
        }
        return {**found.pop("model"), "site_density_m3": 1e27 / fit.model.lattice_nm**3, **found}

    @property
    def label(self) -> str:
        return "".join(f", {name} = {value}" for name, value in self.others.items())

    def egdm_in_words(self) -> list[str]:
        if (fit := self.egdm) is None:
            return []
        values = (
            f"{name} {value:.4g}" + (" (not fitted)" if name not in fit.fitted else "")
            for name, value in asdict(fit.model).items()
        )
        lines = [
            f"Extended Gaussian disorder model, fitted{self.label}:",
            f"  {', '.join(values)}",
            _quality(fit.rms_residual, fit.worst_residual),
            *(
                ["  it rests on points that have not converged"]
                if not all(map(has_converged, self.results))
                else []
            ),
        ]
        if self.simulators_egdm is not None:
            *parameters, (_, rms), (_, worst) = self.simulators_egdm.items()
            told = ", ".join(f"{name} {value:.4g}" for name, value in parameters)
            lines += [f"  refitted for simulators such as oedes: {told}", _quality(rms, worst)]
        return lines


def _quality(rms: float, worst: float) -> str:
    verdict = "; a poor fit, so prefer the table" if worst > POOR_FIT else ""
    return f"  off by a factor of {np.exp(rms):.3g} rms, and {np.exp(worst):.3g} at worst{verdict}"


def _along(direction: Floats, tensor: Floats, is_error: bool) -> float:
    """Errors are added as they stand, since the elements are not independent."""
    direction = np.abs(direction) if is_error else direction
    return float(direction @ tensor @ direction)


def _directions(results: Sequence[Result]) -> list[Floats]:
    fields = (field_vector(each.input["field"], each.input["dimension"]) for each in results)
    return [field / np.linalg.norm(field) for field in fields if field.any()]


def _is_one_direction(results: Sequence[Result]) -> bool:
    directions = _directions(results)
    return all(abs(direction @ directions[0]) > 1 - 1e-6 for direction in directions)


def _place(result: Result) -> tuple[float, float, float]:
    keys = result.input
    return keys["T"], keys.get("carrier_density") or 0.0, float(np.linalg.norm(keys["field"]))


def mobility_tables(results: Sequence[Result]) -> list[MobilityTable]:
    """One for each value of any other swept keys, among a charge's steady states."""
    groups: dict[str, MobilityTable] = {}
    for result in results:
        if result.input.get("end_time") == STEADY and "field" in result.input:
            others = {name: value for name, value in result.swept.items() if name not in AXES}
            earlier = groups[str(others)].results if str(others) in groups else ()
            groups[str(others)] = MobilityTable([*earlier, result], others)
    return [
        table
        for table in groups.values()
        if len(set(map(_place, table.results))) == len(table.results)
        and _is_one_direction(table.results)
        and table.results[0].swept.keys() & {"carrier_density", "field"}
    ]
