"""A sweep's steady mobilities as a table against temperature, density and field, with its fits.

The extended Gaussian disorder model is that of Pasveer et al., PRL 94, 206601 (2005), with
s = sigma/kT, n carriers a volume and a lattice constant a:

    mu = prefactor exp(-c2 s^2) exp[(s^2 - s) (2 n a^3)^delta / 2]
         exp{0.44 (s^1.5 - 2.2) [sqrt(1 + 0.8 (qFa/sigma)^2) - 1]}
    delta = 2 [ln(s^2 - s) - ln ln 4] / s^2
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.inputs.rules import STEADY
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.results.result import Result, has_converged
from dkmc_hpc.units import BOLTZMANN, M_PER_CM, MEV_PER_EV, NM_PER_M

USUAL_C2 = 0.42
# Below about this sigma/kT, delta is negative and the model has no dilute limit.
LEAST_DISORDER = 1.9
# Simulators fix c2, multiply their mu_0 by this, and cap n a^3 and qFa/sigma. oedes also keeps s
# within a range.
SIMULATORS_SCALE, MOST_FILLING, MOST_WORK, DISORDER_RANGE = 1.8e-9, 0.1, 2.0, (2.0, 7.0)

AXES = {"T": "K", "carrier_density": "1", "field": "V/m"}
# With a worse residual than this in ln(mobility), a fit is said to be poor.
POOR_FIT = 0.25


@dataclass(frozen=True)
class Egdm:
    prefactor_cm2_Vs: float
    sigma_meV: float
    lattice_nm: float
    c2: float = USUAL_C2

    def log_mobility(self, T: Floats, per_nm3: Floats, field: Floats) -> Floats:
        s, share, work = self._capped(
            self.sigma_meV / (BOLTZMANN * T),
            per_nm3 * self.lattice_nm**3,
            field * self.lattice_nm * MEV_PER_EV / NM_PER_M / self.sigma_meV,
        )
        delta = 2 * (np.log(s**2 - s) - np.log(np.log(4))) / s**2
        filling = (s**2 - s) * (2 * share) ** delta / 2
        heating = 0.44 * (s**1.5 - 2.2) * (np.sqrt(1 + 0.8 * work**2) - 1)
        return np.asarray(np.log(self.prefactor_cm2_Vs) - self.c2 * s**2 + filling + heating)

    def _capped(self, s: Floats, share: Floats, work: Floats) -> tuple[Floats, Floats, Floats]:
        return s, share, work


class SimulatorsEgdm(Egdm):
    """The model as drift-diffusion programs evaluate it."""

    def _capped(self, s: Floats, share: Floats, work: Floats) -> tuple[Floats, Floats, Floats]:
        return s.clip(*DISORDER_RANGE), share.clip(max=MOST_FILLING), work.clip(max=MOST_WORK)

    def parameters(self) -> dict[str, float]:
        return {
            "mu0_m2_Vs": self.prefactor_cm2_Vs * M_PER_CM**2 / SIMULATORS_SCALE,
            "sigma_eV": self.sigma_meV / MEV_PER_EV,
            "N0_m3": (NM_PER_M / self.lattice_nm) ** 3,
        }


@dataclass(frozen=True)
class EgdmFit:
    """`fitted` names the free parameters. Residuals are in ln(mobility)."""

    model: Egdm
    fitted: tuple[str, ...]
    rms_residual: float
    worst_residual: float


def fit_egdm(
    start: Egdm, T: Floats, per_nm3: Floats, field: Floats, mobility: Floats
) -> EgdmFit | None:
    """Least squares in ln(mobility), of the parameters that these points can tell apart.

    All points weigh alike, since the model errs more than they do. None if there are too few.
    """
    from scipy.optimize import least_squares

    by_T, by_density, by_field = (len(np.unique(each)) > 1 for each in (T, per_nm3, field))
    free = ["prefactor_cm2_Vs"]
    if by_T or by_density:
        free.append("sigma_meV")
    if by_field:
        free.append("lattice_nm")
    is_capped = isinstance(start, SimulatorsEgdm)
    if by_T and by_density and not (is_capped and by_field):
        free.append("lattice_nm" if is_capped else "c2")
    if len(mobility) <= len(free):
        return None
    least = LEAST_DISORDER * BOLTZMANN * float(T.max())
    most = DISORDER_RANGE[1] * BOLTZMANN * float(T.min()) if is_capped else 1e5
    # Where s is capped, the fit would find no slope to follow.
    sigma = max(min(start.sigma_meV, 0.95 * most), 1.1 * least if is_capped else 1.05 * least)
    start = replace(start, prefactor_cm2_Vs=1.0, sigma_meV=sigma)
    offset = np.mean(np.log(mobility) - start.log_mobility(T, per_nm3, field))
    start = replace(start, prefactor_cm2_Vs=float(np.exp(offset.clip(-200, 200))))
    bounds = {"prefactor_cm2_Vs": (1e-100, 1e100), "sigma_meV": (least, 1e5)}
    bounds |= {"lattice_nm": (start.lattice_nm / 100, start.lattice_nm * 100), "c2": (0.01, 10)}

    def model(logs: Floats) -> Egdm:
        return replace(start, **dict(zip(free, np.exp(logs).tolist(), strict=True)))

    found = least_squares(
        lambda logs: model(logs).log_mobility(T, per_nm3, field) - np.log(mobility),
        np.log([getattr(start, name) for name in free]),
        bounds=tuple(np.log([bounds[name] for name in free]).T),
    )
    rms, worst = float(np.sqrt(np.mean(found.fun**2))), float(np.abs(found.fun).max())
    return EgdmFit(model(found.x), tuple(free), rms, worst)


def fit_poole_frenkel(field: Floats, mobility: Floats) -> tuple[float, float, float]:
    """mu_0 and gamma of mu = mu_0 exp(gamma sqrt(F)), and the worst residual in ln(mu)."""
    if len(field) == 1:
        return float(mobility[0]), 0.0, 0.0
    gamma, height = np.polyfit(np.sqrt(field), np.log(mobility), 1)
    worst = np.abs(height + gamma * np.sqrt(field) - np.log(mobility)).max()
    return float(np.exp(height)), float(gamma), float(worst)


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
