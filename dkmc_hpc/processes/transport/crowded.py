"""From the currents and the carriers of periods to the mobility at a density or in a field.

Periods at one level hold a little more or less than the density c that was asked for. The level is
moved to meet it, along the measured slopes of the carriers and the current:

    mobility = q S / (kT c)        D = S / (kT dc/dE_F)        conductivity = q c mobility / volume
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, mean_of
from dkmc_hpc.analysis.control import controlled
from dkmc_hpc.analysis.estimator import Averages
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.planning.validity import MISSED_DENSITY
from dkmc_hpc.processes.transport import einstein
from dkmc_hpc.processes.transport.steady import SteadyEstimator, ratio_rows
from dkmc_hpc.units import CM2_S_PER_NM2_FS, COULOMB_NM3_PER_CM3, M_PER_CM

# In kT. A slope is followed no further, and a warning comes long before.
LONGEST_SHIFT = 10


@dataclass(frozen=True, eq=False)
class _Filling:
    """From rows of `solvers.filling.contents`. `density` is the count wanted, or 1 if dilute."""

    contents: Floats
    density: float
    ranks: Reducer

    @property
    def dilute(self) -> bool:
        return self.density == 1

    @property
    def growth(self) -> Floats:
        """Rows of d ln c / d(level / kT)."""
        return ratio_rows(self.contents[:, 1, 0], self.contents[:, 0, 0], self.ranks)

    @property
    def shift(self) -> Floats:
        """Rows of the move of the level that meets the density, in kT."""
        counts = self.contents[:, 0, 0]
        count = mean_of(counts, self.ranks)
        miss = np.log(self.density / count)
        if self.density > 0.5 and not self.dilute:
            # It is then the empty states whose count is exponential in the level.
            gaps = max(1 - count, 1e-12)
            miss = np.log(gaps / (1 - self.density)) * gaps / count
        growth = max(mean_of(self.growth, self.ranks), 1e-300)
        shift = (
            miss / growth if self.dilute else np.clip(miss / growth, -LONGEST_SHIFT, LONGEST_SHIFT)
        )
        return np.asarray(shift - (counts / count - 1) / growth)

    def mean(self, column: int) -> Floats:
        """Rows of the carriers' mean energy or IPR, at the density."""
        (count, total), (growth, added) = mean_of(self.contents, self.ranks)[:, [0, column]]
        slope = (added - total * growth / count) / count
        plain = ratio_rows(self.contents[:, 0, column], self.contents[:, 0, 0], self.ranks)
        return np.asarray(plain + slope * self.shift)

    def per_carrier(self, currents: Floats, slope: Floats) -> Floats:
        """Rows of a current at the density, over that density."""
        shift = self.shift.reshape(-1, *[1] * (currents.ndim - 1))
        mean = mean_of(shift, self.ranks)
        rows = currents + mean_of(currents, self.ranks) * slope * (shift - mean)
        return np.asarray(rows * np.exp(slope * mean) / self.density)


class CrowdedEstimator(SteadyEstimator):
    @property
    def headline(self) -> str:
        return "mobility_cm2_Vs"

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        filling = _Filling(_counted(sums, ranks), self.conditions.density or 1.0, ranks)
        own = self._currents(sums)
        heat = self._heat(own, ranks)
        slope = mean_of(heat * sums["current_slope"], ranks)
        bulk = self._bulk(own, sums.get("rough_excess", np.empty(0)), ranks)
        found = (self._in_a_field if "flux" in sums else self._at_rest)(sums, bulk, filling, slope)
        if self.conditions.density is not None:
            found |= self._of_the_crowd(sums, found, ranks)
        return found | {
            "energy_meV": filling.mean(1),
            "transport_energy_meV": ratio_rows(heat * sums["current_path"][:, 0], heat, ranks),
            "ipr": filling.mean(2),
        }

    def _currents(self, sums: Arrays) -> Floats:
        if "flux" not in sums:
            return super()._currents(sums)
        return np.asarray((sums["flux"] * self._direction).sum(axis=1, keepdims=True))

    @property
    def _direction(self) -> Floats:
        """That of the force, where lengths are in spacings."""
        tilt = self.conditions.field * self.plan.spacing_nm
        return tilt / np.linalg.norm(tilt) * (-1 if self.conditions.carrier == "electron" else 1)

    def _mobility(self, conductance_nm2: Floats) -> Floats:
        return einstein.einstein_mobility(conductance_nm2 * CM2_S_PER_NM2_FS, self.conditions.T)

    def _at_rest(
        self, sums: Arrays, bulk: Floats, filling: _Filling, slope: Floats
    ) -> dict[str, Floats]:
        spacing, axes = np.array(self.plan.spacing_nm), np.arange(self.plan.dimension)
        conductance = sums["conductance"].copy()
        conductance[:, axes, axes] = bulk
        tensor = self._mobility(
            filling.per_carrier(conductance, slope) * np.outer(spacing, spacing)
        )
        mobility = tensor[:, axes, axes].mean(axis=1)
        return {"mobility_cm2_Vs": mobility, "mobility_tensor_cm2_Vs": tensor}

    def _in_a_field(
        self, sums: Arrays, bulk: Floats, filling: _Filling, slope: Floats
    ) -> dict[str, Floats]:
        spacing, field = np.array(self.plan.spacing_nm), self.conditions.field
        pooled = np.asarray(sums["flux"] + (bulk - self._currents(sums)) * self._direction)
        flux, drop = filling.per_carrier(pooled, slope), np.linalg.norm(field * spacing)
        along = (flux * self._direction).sum(axis=1) * (drop / np.linalg.norm(field)) ** 2
        return {
            "mobility_cm2_Vs": self._mobility(along),
            "drift_mobility_cm2_Vs": self._mobility(along),
            "drift_velocity_cm_s": self._mobility(flux * spacing) * drop * M_PER_CM,
        }

    def _of_the_crowd(self, sums: Arrays, found: Arrays, ranks: Reducer) -> dict[str, Floats]:
        """The Fermi level is that of equilibrium, as a drift-diffusion model takes it."""
        density, volume = self.conditions.density or 0, self.plan.site_volume_nm3 or 0
        at_rest = _Filling(sums["filling"], density, ranks)
        charge = COULOMB_NM3_PER_CM3 * density / volume
        added = {
            "conductivity_S_cm": charge * found["mobility_cm2_Vs"],
            "fermi_level_meV": sums["fermi_level"] + self.conditions.kT * at_rest.shift,
        }
        per_diffusion = einstein.einstein_mobility(at_rest.growth, self.conditions.T)
        added["diffusion_cm2_s"] = ratio_rows(found["mobility_cm2_Vs"], per_diffusion, ranks)
        if "mobility_tensor_cm2_Vs" in found:
            tensor, over = found["mobility_tensor_cm2_Vs"], per_diffusion[:, None, None]
            added["diffusion_tensor_cm2_s"] = ratio_rows(tensor, over, ranks)
        return added

    def diagnostics(self, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        found = super().diagnostics(sums, ranks)
        if self.conditions.density is None or not self._stands_for_more:
            return found
        held = mean_of(_counted(sums, ranks)[:, 0, 0], ranks)
        return found | {"solved_density": float(held)}

    def warnings(self, averages: Averages) -> list[str]:
        found, density = super().warnings(averages), self.conditions.density
        solved = averages.get("solved_density")
        if not (density and solved):
            return found
        odds = solved / density * (1 - density) / max(1 - solved, 1e-300)
        if not 1 / MISSED_DENSITY < odds < MISSED_DENSITY:
            found.append(
                f"the periods held {solved:.4g} carriers a site in place of {density:.4g}, so the "
                "result is extrapolated further than its error bar allows for"
            )
        return found


def _counted(sums: Arrays, ranks: Reducer) -> Floats:
    if "site_surplus" in sums:
        return controlled(sums["driven_filling"], sums["site_surplus"], ranks)
    return sums["driven_filling" if "flux" in sums else "filling"]
