"""Measure the bias of the window or of the supercell, by paired runs in which it grows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from dkmc_hpc.analysis.averages import paired_ratio
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Result, listed
from dkmc_hpc.analysis.wording import aligned, with_error
from dkmc_hpc.api.calls import RunOptions, running, study_of, warn_of, whole_number
from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.driver.size_scans import GrowingSizes, scanned_study
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.supercells.bias import supercell_in_words
from dkmc_hpc.processes.registry import estimator_of
from dkmc_hpc.reports.readout import period_bias_in_words, window_bias_in_words
from dkmc_hpc.spec.point import Matter
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """A result for each window or supercell. `radius` and `period` are those that a run uses.

    `period` is None where windows were grown, and `radius` is NaN where a run has none.
    `window_states` is a pair's usual one, where that was grown.
    """

    results: list[Result]
    radius: float
    period: list[int | None] | None = None
    window_states: int | None = None

    @property
    def rows(self) -> list[dict[str, Any]]:
        """What `--json` prints: each against the largest. None is a value not known."""
        rows, estimate = [], "period_bias" if self.period else "window_bias"
        for result, plan, bias, bias_error in self._biases():
            row = {
                **({"period": plan.shape} if self.period else {}),
                "hamiltonian_radius": plan.windows.hamiltonian_radius,
                "window_sites": plan.window_sites,
                self._name: result.averages[self._name],
                error_name(self._name): result.averages[error_name(self._name)],
                "bias_to_largest": bias,
                "bias_to_largest_error": bias_error,
                "estimated_bias": result.averages.get(estimate),
                "converged": result.converged,
            }
            rows.append({name: listed(value) for name, value in row.items()})
        return rows

    def __repr__(self) -> str:
        name, grown = self._name, "period" if self.period else "radius"
        lines = [[grown, "states", name, "measured bias to the largest, %", "estimated bias"]]
        for result, plan, bias, bias_error in self._biases():
            if self.period:
                size = supercell_in_words(plan) + (" *" if plan.shape == self.period else "")
                estimate = period_bias_in_words(result)
            else:
                is_own = plan.windows.hamiltonian_radius == self.radius
                is_own &= self.window_states in (None, plan.window_sites)
                size = f"{plan.windows.hamiltonian_radius:g}" + (" *" if is_own else "")
                estimate = window_bias_in_words(result)
            value = with_error(result.averages[name], result.averages[error_name(name)])
            measured = with_error(100 * bias, 100 * bias_error)
            lines.append([size, str(plan.window_sites), value, measured, estimate])
        if self.period:
            return f"{aligned(lines)}\n* is the input's own supercell{self._verdict()}"
        shared = self.results[0].landscape_count
        return f"{aligned(lines)}\n{shared} shared landscapes; * is the input's own window"

    def _verdict(self) -> str:
        if not estimator_of(largest := self.results[-1]).does_not_converge(largest.averages):
            return ""
        return ". The result does not converge: it grows with the supercell"

    @cached_property
    def _name(self) -> str:
        return estimator_of(self.results[0]).headline

    def _biases(self) -> Iterator[tuple[Result, Plan, float, float]]:
        largest = self.results[-1].landscapes[self._name]
        for result in self.results:
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio, error = paired_ratio(result.landscapes[self._name], largest)
            yield result, estimator_of(result).plan, float(ratio) - 1, float(error)


def converge(
    material: Matter,
    settings: Settings | None = None,
    *,
    radii: Sequence[float] | None = None,
    periods: Sequence[int] | None = None,
    landscapes: int | None = None,
    **options: Unpack[RunOptions],
) -> Convergence:
    """Run `landscapes` through windows of these `radii`, or on these `periods`.

    With neither, it grows whichever a run would use. The options are those of run.
    """
    study = study_of(material, settings)
    count = None if landscapes is None else whole_number("landscapes", landscapes)
    with running(**options) as runner:
        found = measure_convergence(lambda: study, GrowingSizes(radii, periods, count), runner)
    shared = Group(options.get("comm")).broadcast(found)
    assert shared is not None
    warn_of(shared.results)
    return shared


def measure_convergence(
    study: Callable[[], Study], size_scan: GrowingSizes, run: Runner
) -> Convergence | None:
    """Collective; only the root calls `study`, and gets the answer."""
    usual: list[Plan] = []

    def paired_study() -> Study:
        paired, own = scanned_study(study(), size_scan)
        usual.append(own)
        return paired

    if not (results := run(paired_study)):
        return None
    period = usual[0].shape if "period" in results[0].swept else None
    own, tried = usual[0].windows, estimator_of(results[0]).plan.windows
    # A whole window and a chosen one are not alike, though their radii be.
    radius = own.hamiltonian_radius if tried.window_states or not own.window_states else None
    return Convergence(results, radius or np.nan, period, own.window_states)
