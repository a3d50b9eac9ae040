"""What the estimators of one carrier share, in time and in the steady state."""

from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, mean_of
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.arrays import Floats
from dkmc_hpc.estimation.estimator import Averages, Estimator, StoredInput
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.supercells.linear_response import class_error
from dkmc_hpc.processes.transport.conditions import Conditions
from dkmc_hpc.processes.transport.estimators.transforms import Solution
from dkmc_hpc.units import CM2_S_PER_NM2_FS, FS_PER_S

# From this share of the time, the wait for a first state shows; see docs/validation.md.
LATE_LANDING = 0.08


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
