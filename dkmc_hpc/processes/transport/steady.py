"""The steady mobility and diffusion constant, from the bulk average of each cluster.

    mobility = q S / (kT c)        D = S / (kT dc/dE_F)        conductivity = q c mobility / volume

A landscape whose solve is unsound has rows of NaN, which every average leaves out.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints, one_by_one
from dkmc_hpc.averages import Reducer, count_of, mean_and_error, mean_of
from dkmc_hpc.bulk.average import Average, Filling, ratio_rows
from dkmc_hpc.bulk.clusters import Span
from dkmc_hpc.bulk.sums import EnergyAxis, SteadySums
from dkmc_hpc.planning.bias import bias_of_both_ends, far_hop_shortfall, interference_bias
from dkmc_hpc.processes.transport.estimator import CarrierEstimator, Solution
from dkmc_hpc.results.estimator import Averages
from dkmc_hpc.results.limits import (
    einstein_mobility,
    lifetime_warnings,
    mobilities,
    steady_warnings,
)
from dkmc_hpc.results.result import ENERGY, Arrays, error_name
from dkmc_hpc.theories.theory import UNSETTLED_TOLERANCES
from dkmc_hpc.units import CM2_S_PER_NM2_FS, COULOMB_NM3_PER_CM3, M_PER_CM

CURVES = ("dos_per_meV", "occupied_dos_per_meV", "current_per_meV")

# A PTRE solve whose estimated error exceeds this is left out of an average over landscapes.
UNSOUND_RESIDUAL = 0.02


class SteadyEstimator(CarrierEstimator):
    @property
    def headline(self) -> str:
        return "mobility_cm2_Vs" if self.conditions.is_charge else "diffusion_cm2_s"

    def constants(self) -> dict[str, Any]:
        density = self.conditions.density
        found = {"carriers_a_site": density, "dilute_density": self.plan.foreseen.dilute_density}
        return {name: value for name, value in found.items() if value is not None}

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        sound = ~np.logical_or(*self._faults(SteadySums.of(sums)))
        with np.errstate(invalid="ignore", divide="ignore"):
            shares, averages = self._clusters(sums, sound, ranks)
            parts = [(self._of_currents(each), self._of_carriers(each)) for each in averages]
            currents, carriers = zip(*parts, strict=True)
            found = {name: np.asarray(sum(p[name] for p in currents)) for name in currents[0]}
            found |= {
                name: sum(p[name] * s for p, s in zip(carriers, shares, strict=True)) / sum(shares)
                for name in carriers[0]
            }
            found |= self.principal_rows(found, ranks)
            if self.plan.over_lifetime:
                kept = {name: values[sound] for name, values in sums.items()}
                found |= self._decay(kept, averages[0])
        rows = {
            name: np.full((len(sound), *each.shape[1:]), np.nan) for name, each in found.items()
        }
        for name, values in found.items():
            rows[name][sound] = values
        return rows

    def _decay(self, sums: Arrays, average: Average) -> dict[str, Floats]:
        """Carriers that cross many supercells spread in proportion to their conductance, so the
        large ones need only give that."""
        plan, ranks = self.plan, average.ranks
        if plan.steady.decays_on_small:
            plan = replace(plan, shape=list(plan.steady.small_shape or ()))
        solution = Solution(sums, plan, np.empty(0), self.lifetime, ranks)
        squares = solution.squares_at_decay()
        if plan.steady.decays_on_small:
            factors = average.over_small()
            factor = mean_of(factors, ranks)
            squares = factor * squares + mean_of(squares, ranks) * (factors - factor)
        return self.decay_rows(solution, squares)

    def _clusters(
        self, stored: Arrays, sound: Flags, ranks: Reducer
    ) -> tuple[list[float], list[Average]]:
        """Their shares of the sites, and their averages over the sound landscapes."""
        plan, density = self.plan, self.conditions.density
        sums = SteadySums.of(stored).each(lambda values: values[sound])
        tilt = self.conditions.force * plan.spacing_nm
        pull = tilt / np.linalg.norm(tilt) if tilt.any() else None
        if not (plan.stands_for_more or plan.is_pooled):
            return [1.0], [Average(sums.per_carrier(), None, pull, density, ranks)]
        spans = plan.steady.clusters or [Span(1.0, np.eye(plan.dimension).tolist())]
        parts = [sums]
        if len(spans) > 1:
            parts = [sums.each(lambda values, k=k: values[:, k]) for k in range(len(spans))]  # type: ignore[misc]
        shares = [span.share for span in spans]
        if plan.is_pooled:
            return shares, [
                Average(self._pooled(p, ranks), None, pull, density, ranks) for p in parts
            ]
        return shares, [
            Average(part, np.array(span.directions), pull, density, ranks)
            for part, span in zip(parts, spans, strict=True)
        ]

    def _pooled(self, sums: SteadySums, ranks: Reducer) -> SteadySums:
        """At a density each landscape has its own Fermi level, but carriers favour the lower."""
        if sums.fermi_level is None or sums.conductance is None:
            return sums
        depths = (mean_of(sums.fermi_level, ranks) - sums.fermi_level) / self.conditions.kT
        weights = one_by_one(math.exp, depths)[:, None, None]
        return replace(sums, conductance=ratio_rows(sums.conductance * weights, weights, ranks))

    def _of_currents(self, average: Average) -> dict[str, Floats]:
        """The rows that add up over clusters."""
        spacing, T, density = np.array(self.plan.spacing_nm), self.conditions.T, average.density
        current = average.current() * CM2_S_PER_NM2_FS
        if (waves := self.plan.long_waves) is not None:
            roots = np.exp(waves.log_factors(average.slope) / 2)
            current *= np.outer(roots, roots) if average.pull is None else roots**2
        if average.pull is None:
            tensor = current * np.outer(spacing, spacing)
            diffusion = {
                "diffusion_cm2_s": self.mean_over_axes(tensor),
                "diffusion_tensor_cm2_s": tensor,
            }
            found = mobilities(diffusion, T) if self.conditions.is_charge else {}
        else:
            field = self.conditions.field
            drop = np.linalg.norm(field * spacing)
            along = (current * average.pull).sum(axis=1) * (drop / np.linalg.norm(field)) ** 2
            found = dict.fromkeys(
                ("mobility_cm2_Vs", "drift_mobility_cm2_Vs"), einstein_mobility(along, T)
            )
            found["drift_velocity_cm_s"] = einstein_mobility(current * spacing, T) * drop * M_PER_CM
            diffusion = {"diffusion_cm2_s": along} if density else {}
        if density is None:
            return diffusion | found
        # D is that of a drift-diffusion model, which takes the carriers to be in equilibrium.
        growth = self._at_rest(average).growth * (1 if waves is None else np.exp(-waves.softening))
        for name, rows in diffusion.items():
            found[name] = ratio_rows(
                rows, growth.reshape(-1, *[1] * (rows.ndim - 1)), average.ranks
            )
        charge = COULOMB_NM3_PER_CM3 * density / (self.plan.site_volume_nm3 or 0)
        return found | {"conductivity_S_cm": charge * found["mobility_cm2_Vs"]}

    def _of_carriers(self, average: Average) -> dict[str, Floats]:
        """The rows that are means over the carriers."""
        found = {"energy_meV": average.filling.mean(1)}
        if (level := average.sums.fermi_level) is not None:
            found["fermi_level_meV"] = level + self.conditions.kT * self._at_rest(average).shift
        if (path := average.path()) is not None:
            found["transport_energy_meV"] = path[:, 0]
        if (waves := self.plan.long_waves) is not None:
            falls = {"energy_meV": waves.sinking, "fermi_level_meV": waves.at_rest}
            falls["transport_energy_meV"] = waves.current_sinking
            found = {n: rows - self.conditions.kT * falls[n] for n, rows in found.items()}
        return found | {"ipr": average.filling.mean(2)} | self.frame_rows(average.sums.dressing)

    def _by_energy(
        self, axis: EnergyAxis, shares: list[float], averages: list[Average]
    ) -> dict[str, Floats]:
        """They have no rows in a result, since those would outweigh all the rest."""
        ranks, kT, density = averages[0].ranks, self.conditions.kT, self.conditions.density
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = (each.by_energy() * s for each, s in zip(averages, shares, strict=True))
            rows = np.nan_to_num(sum(parts) / sum(shares))
        curves = np.array(mean_and_error(rows, count_of(rows, ranks), ranks)).swapaxes(0, 1)
        if self.is_exact:
            curves[:, 1] = 0
        curves[1] *= density or 1
        if (waves := self.plan.long_waves) is not None and self.plan.material is not None:
            # At a density the Fermi level is the same everywhere, and bounds the carriers.
            width = 0 if density else kT * math.sqrt(max(waves.spread, 0))
            widths = self.plan.material.disorder_meV[0] * math.sqrt(waves.withheld), width, width
            moves = zip(curves, widths, (0, waves.sinking, waves.current_sinking), strict=False)
            curves = np.array([each @ axis.kernel(w, -kT * fall) for each, w, fall in moves])
        found = {ENERGY: axis.energies}
        for name, (mean, error) in zip(CURVES, curves, strict=False):
            found |= {name: mean, error_name(name): error}
        return found

    @staticmethod
    def _at_rest(average: Average) -> Filling:
        return Filling(np.asarray(average.sums.filling), average.density, average.ranks)

    def _faults(self, sums: SteadySums) -> tuple[Flags, Flags]:
        """The landscapes whose solve did not converge, and those with a negative D."""
        if sums.doubt is None:
            return (none := np.zeros(len(sums.carriers), bool)), none
        # A given sample has no scatter to hide a residual in.
        largest = self.method.tolerance if self.is_exact else UNSOUND_RESIDUAL
        largest = UNSETTLED_TOLERANCES * self.tolerance or largest
        clusters = tuple(range(1, sums.doubt.ndim))
        unsettled = ~np.asarray((sums.doubt <= largest).all(axis=clusters))
        if sums.conductance is None:
            return unsettled, np.zeros_like(unsettled)
        negative = (np.diagonal(sums.conductance, axis1=-2, axis2=-1) < 0).any(axis=(*clusters, -1))
        return unsettled, negative & ~unsettled

    def diagnostics(self, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        plan, typed, found = self.plan, SteadySums.of(sums), self.landing_diagnostics(sums, ranks)
        unsettled, negative = self._faults(typed)
        if typed.doubt is not None:
            found["unsettled_count"] = count_of(unsettled[unsettled], ranks)
            found["negative_count"] = count_of(negative[negative], ranks)
        bias = interference_bias(plan) if plan.size_scan else None
        if typed.interference is not None:
            bias = float(mean_of(typed.interference, ranks))
            bias = bias_of_both_ends(bias) if plan.ends == "both" else bias
        if count_of(unsettled[sound := ~(unsettled | negative)], ranks):
            shares, averages = self._clusters(sums, sound, ranks)

            def mean(values: list[Any]) -> float:
                return float(np.average(values, weights=shares))

            if self.method.has_hops:
                found["far_hop_share"] = mean(
                    [mean_of(np.asarray(a.path())[:, 1], ranks) for a in averages]
                )
            if plan.stands_for_more:
                bias = (bias or 0) - far_hop_shortfall(self.far_share(found))
                by_scatter = mean([each.scatter_bias() for each in averages])
                bias += max(by_scatter, plan.foreseen.length_bias, key=abs)
            if (waves := plan.long_waves) is not None:
                factors = [np.exp(waves.log_factors(each.slope)).mean() for each in averages]
                found["long_wave_factor"] = mean(factors)
            if plan.stands_for_more and self.conditions.density:
                counts = [mean_of(each.filling.contents[:, 0, 0], ranks) for each in averages]
                found["solved_density"] = mean(counts)
            if plan.steady.energy_axis is not None and typed.states_by_energy is not None:
                found |= self._by_energy(plan.steady.energy_axis, shares, averages)
        return found if bias is None else found | {"period_bias": bias}

    def warnings(self, averages: Averages) -> list[str]:
        found = steady_warnings(self.conditions, self, averages) + self.landing_warnings(averages)
        # The plans of earlier releases do not say this themselves.
        lifetime = None if self.plan.over_lifetime else self.conditions.exciton_lifetime
        return found + lifetime_warnings(lifetime, self.settings)
