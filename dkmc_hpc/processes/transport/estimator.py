"""What the estimators of one carrier share, in time and in the steady state.

That includes the sampling times, and the way from the moment equations' Laplace transforms to
curves in time, with one row for each landscape.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.averages import Reducer, late_slope, mean_of, running_slope, uneven_running_slope
from dkmc_hpc.bulk.average import calibrated, controlled
from dkmc_hpc.bulk.in_time import linked
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.planning.linear_response import class_error
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.results.estimator import Averages, Estimator, StoredInput
from dkmc_hpc.results.limits import Conditions
from dkmc_hpc.results.result import Arrays
from dkmc_hpc.solvers.moment_equations import NODES, Transforms, nodes_of
from dkmc_hpc.units import CM2_S_PER_NM2_FS, FS_PER_S
from dkmc_hpc.wording import picoseconds

# Logarithmic times begin at a femtosecond, or at this share of the end time if that is sooner.
FIRST_SHARE = 1e-3

# From this share of the time, the wait for a first state shows; see docs/validation.md.
LATE_LANDING = 0.08


@dataclass(frozen=True, eq=False)
class SamplingTimes:
    """From zero to the end time, in a unit of which `second` make a second."""

    settings: Settings
    second: float = FS_PER_S

    @property
    def is_even(self) -> bool:
        return self.settings.sampling_times == "even"

    @cached_property
    def times(self) -> Floats:
        end, count = self.settings.seconds * self.second, self.settings.number_of_sampling_times
        if self.settings.is_steady:
            return np.empty(0)
        if self.is_even:
            return np.linspace(0, end, count + 1)
        return np.append(
            0, np.geomspace(min(self.second / FS_PER_S, FIRST_SHARE * end), end, count)
        )

    def check(self) -> None:
        if self.is_even or self.settings.is_steady:
            return
        needed = 1 + int(np.ceil(np.log2(self.times[-1] / self.times[1])))
        if self.settings.number_of_sampling_times < needed:
            raise InputError(
                "number_of_sampling_times: a slope is taken over half of each time, so logarithmic "
                f"times may be up to a factor of two apart; this end_time needs {needed}"
            )


def slopes_on(times: Floats, is_even: bool, curves: Floats) -> tuple[Floats, Floats]:
    """The late slope, and the running one."""
    if is_even:
        return late_slope(times, curves), running_slope(times, curves)
    running = uneven_running_slope(times, curves)
    return running[..., -1].copy(), running


@dataclass(frozen=True, eq=False)
class Solution:
    """Collective. `times` and `lifetime` are in fs, and the results in spacings."""

    sums: Arrays
    plan: Plan
    times: Floats
    lifetime: float | None
    ranks: Reducer

    @cached_property
    def _stored(self) -> Transforms:
        return Transforms.from_stored(self.sums["transforms"], self.plan.dimension)

    @cached_property
    def _weights(self) -> Floats:
        if not self.plan.traps.planted:
            return self.sums["weight"]
        return calibrated(self.sums["weight"], self.sums["trap_surplus"], self.ranks)

    def without_trap_noise(self, rows: Floats) -> Floats:
        surplus = (self._weights * self.sums["trap_surplus"]).sum(axis=1)
        return controlled(rows, surplus, self.ranks)

    @cached_property
    def _transforms(self) -> Transforms:
        if not self.plan.traps.linked:
            return Transforms(self._stored.table[:, 0, 0], self.plan.dimension)
        sides = [size or 1 for size in self.plan.shape]
        return linked(self._stored, self._weights, sides, self._mean)

    def moments(self) -> Floats:
        """[landscape, time, column], in the columns of Moments."""
        found, d = self._transforms, self.plan.dimension
        no_rim = 0 * found.hops[..., None]
        integrals = (self._integral(found.velocity), self._integral(found.growth))
        table = np.concatenate((integrals[0], found.energy_and_ipr, no_rim, integrals[1]), axis=-1)
        at_start = np.zeros((len(table), 1, table.shape[-1]))
        at_start[:, 0, d : d + 2] = self._weighted(self.sums["at_start"])
        return np.concatenate((at_start, self._in_time(table)), axis=1)

    def hops(self) -> Floats:
        """The number that a trajectory makes, on average."""
        return self._in_time(self._integral(self._transforms.hops[..., None]))[:, -1, 0]

    def squares_at_decay(self) -> Floats:
        """[landscape, axis]: x_i^2 at the moment of decay, averaged over that moment."""
        return self._transforms.growth_on_axes[:, -1].real

    def far_share(self) -> float:
        far, total = self._mean(self._weighted(self.sums["far_hops"]))
        return float(far / total) if total > 0 else 0.0

    def conductances(self, field: Floats) -> Floats:
        """[landscape, axis], in proportion to each one's own at the end time, in the field."""
        last = NODES * (len(nodes_of(self.times, None)[0]) - 1)
        pulsed = Transforms(self._stored.table[:, 0, 1, last], self.plan.dimension)
        flows = pulsed.growth_on_axes
        if field.any():
            flows = (pulsed.velocity * field).sum(axis=1, keepdims=True)
        return (flows / pulsed.potential[:, None]).real

    def _mean(self, rows: Floats) -> Floats:
        return mean_of(rows, self.ranks)

    def _weighted(self, values: Floats) -> Floats:
        """From [landscape, member, column] to rows with the weighted mean, and its scatter."""
        weights = self._weights[..., None]
        if not self.plan.traps.linked:
            return values[:, 0]
        count = self._mean(weights.sum(axis=1))
        mean = self._mean((weights * values).sum(axis=1)) / count
        return np.asarray(mean + (weights * (values - mean)).sum(axis=1) / count)

    def _integral(self, rates: Complexes) -> Complexes:
        return rates / np.concatenate(nodes_of(self.times, self.lifetime)[1])[:, None]

    def _in_time(self, table: Complexes) -> Floats:
        return np.concatenate(
            [
                contour.inverted(table[:, NODES * number :])
                for number, contour in enumerate(nodes_of(self.times, None)[0])
            ],
            axis=1,
        )


class CarrierEstimator(Estimator):
    def __init__(self, stored_input: StoredInput, plan: Plan) -> None:
        super().__init__(stored_input, plan)
        self.conditions = Conditions.of(stored_input)

    @property
    def headline(self) -> str:
        if not self.conditions.is_charge:
            return "diffusion_cm2_s"
        return "drift_mobility_cm2_Vs" if self.conditions.field.any() else "mobility_cm2_Vs"

    @property
    def lifetime(self) -> float | None:
        """In fs, if the run averages over it."""
        return (
            (self.conditions.exciton_lifetime or 0) * FS_PER_S if self.plan.over_lifetime else None
        )

    @property
    def targets(self) -> dict[str, float]:
        """The diffusion length is a root, and so has half the relative error of its square."""
        return super().targets | ({"decay_msd_nm2": 0.5} if self.plan.over_lifetime else {})

    @property
    def least_error(self) -> float:
        """Over many landscapes, the errors of grids and of classes of sites average out."""
        if not self.is_exact:
            return super().least_error
        least = self.tolerance or max(super().least_error, class_error(self.plan))
        return max(least, abs(self.plan.foreseen.line_width_bias or 0))

    @property
    def tolerance(self) -> float:
        return self.plan.theory(self.settings).tolerance

    @property
    def axis_count(self) -> int:
        """Those that D is the mean over. A layered crystal's always lie in its plane."""
        return 2 if self.plan.material and self.plan.material.is_layered else self.plan.dimension

    def mean_over_axes(self, tensors: Floats) -> Floats:
        return (
            np.asarray(sum(tensors[:, k, k] for k in range(self.plan.dimension))) / self.axis_count
        )

    def principal_rows(self, rows: Arrays, ranks: Reducer) -> dict[str, Floats]:
        """Collective. Each landscape's tensors along the principal directions of their mean."""
        if not self.conditions.has_special_axes or "diffusion_tensor_cm2_s" not in rows:
            return {}
        mean = np.nan_to_num(mean_of(rows["diffusion_tensor_cm2_s"], ranks))
        values, pairs = np.linalg.eigvalsh(mean)[::-1], list(np.ndindex(mean.shape))
        # Across a stack or a layer there is only rounding.
        directions = _principal_directions(mean) * (np.abs(values) > 1e-13 * values[0])[:, None]
        return {
            "principal_" + name.replace("_tensor", ""): np.asarray(
                sum(tensors[:, i, j, None] * directions[:, i] * directions[:, j] for i, j in pairs)
            )
            for name, tensors in rows.items()
            if "_tensor_" in name
        }

    def decay_rows(self, solution: Solution, squares: Floats) -> dict[str, Floats]:
        if (waves := self.plan.long_waves) is not None:
            # On average, their steps were made halfway.
            squares = squares * waves.factors_after(mean_of(squares, solution.ranks) / 2)
        by_axis = squares * np.square(self.plan.spacing_nm)
        return {"decay_msd_nm2": solution.without_trap_noise(np.asarray(sum(by_axis.T)))}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if "principal_diffusion_cm2_s" in averages:
            found["principal_directions"] = _principal_directions(
                averages["diffusion_tensor_cm2_s"]
            )
        if self.conditions.dipole_range is not None:
            found["dipole_range"] = self.conditions.dipole_range
        if (lifetime := self.conditions.exciton_lifetime) is not None:
            diffusion, error = averages["diffusion_cm2_s"], averages["diffusion_error_cm2_s"]
            square = diffusion / CM2_S_PER_NM2_FS * lifetime * FS_PER_S
            found |= _root("diffusion_length", square, diffusion, error)
        if self.plan.over_lifetime:
            msd, error = averages["decay_msd_nm2"], averages["decay_msd_error_nm2"]
            found |= _root("mean_diffusion_length", msd / (2 * self.axis_count), msd, error)
        return found

    @staticmethod
    def landing_diagnostics(sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        if "delay" not in sums:
            return {}
        return {"first_state_time_s": float(mean_of(sums["delay"][:, 0], ranks)) / FS_PER_S}

    def landing_warnings(self, averages: Averages) -> list[str]:
        delay, lifetime = averages.get("first_state_time_s", 0), self.conditions.exciton_lifetime
        time = min(self.settings.seconds, lifetime or np.inf)
        if delay <= LATE_LANDING * time:
            return []
        return [
            f"carriers take {delay * FS_PER_S:.0f} fs to settle on a state, which is long beside "
            f"{picoseconds(time)}. One state a site then misses some of their early motion: the "
            "MSD has been from a tenth to a half too low"
        ]

    def notes_on_earlier_rows(self) -> list[str]:
        plan, conditions, keys = self.plan, self.conditions, self.stored_input
        start = "this run holds landscapes from an earlier release, which "
        is_steady, is_delocalised = self.settings.is_steady, self.method.theory.delocalised
        is_gaussian = not keys.get("site_types") and keys["disorder_distribution"] == "gaussian"
        is_simple = is_gaussian or (plan.dimension > 1 and not conditions.field.any())
        if plan.route and conditions.is_morphology and (is_steady or is_delocalised):
            fault = "could misjudge stacks, layers, cut-off sites and oblique cells"
        elif is_steady and plan.stands_for_more and not is_simple:
            fault = "could miss rare traps and barriers"
        elif (
            is_steady
            and plan.stands_for_more
            and (is_delocalised or plan.traps.planted or plan.steady.barriers)
        ):
            return [
                start + "sampled rare sites in another way; both ways are unbiased, and all count"
            ]
        else:
            return []
        return [f"{start}{fault}. If this material has those, run it afresh with --force"]

    @staticmethod
    def frame_rows(dressing: Floats | None) -> dict[str, Floats]:
        if dressing is None:
            return {}
        return {"bond_dressing": dressing[:, 0], "undecided_share": dressing[:, 1]}


def _principal_directions(tensor: Floats) -> Floats:
    """As rows, from the largest value down, each with its largest component positive."""
    found = np.linalg.eigh(np.nan_to_num(tensor))[1].T[::-1]
    return np.asarray(
        found * np.sign(found[np.arange(len(found)), np.abs(found).argmax(axis=1), None]) + 0.0
    )


def _root(name: str, square: Floats, source: Floats, error: Floats) -> dict[str, Floats]:
    """A length whose square is in proportion to `source`, which has that error."""
    with np.errstate(invalid="ignore", divide="ignore"):
        length = np.sqrt(square)
        return {f"{name}_nm": length, f"{name}_error_nm": length * error / (2 * source)}
