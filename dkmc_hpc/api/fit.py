"""Fit a material's keys to measured mobilities."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from dkmc_hpc.analysis.fit_statistics import Optimum, uncertainty
from dkmc_hpc.analysis.result import Result, SweepResults, listed
from dkmc_hpc.analysis.wording import aligned, with_error
from dkmc_hpc.api.calls import PathLike, RunOptions, running, study_of, warn_of
from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.driver.fitting import FitProblem, Search
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.series import in_series
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.tables.measurements import Measurements, measurements_of, read_measurements
from dkmc_hpc.processes.registry import estimator_of, report_of
from dkmc_hpc.reports.summary import warning_lines
from dkmc_hpc.spec.point import Matter
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.study import Study, unit_of_key


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """`values`, `errors` and `correlations` are by key, in the keys' default units.

    `rows` has each measurement beside the model, with the `residual` ln(measured / model).
    `results` are ordinary runs at the fitted values, one for each distinct row.
    """

    values: Mapping[str, float]
    errors: Mapping[str, float]
    correlations: Mapping[str, Mapping[str, float]]
    rows: list[dict[str, Any]]
    results: list[Result]
    warnings: tuple[str, ...]
    _account: str

    @property
    def residuals(self) -> list[float]:
        return [row["residual"] for row in self.rows]

    @property
    def converged(self) -> bool:
        return all(row["converged"] for row in self.rows)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints. An error that is not known is None."""
        first = self.results[0]
        return {
            "values": dict(self.values),
            "errors": {key: listed(error) for key, error in self.errors.items()},
            "correlations": self.correlations,
            "residuals": self.residuals,
            "rows": self.rows,
            "converged": self.converged,
            "method": first.input["method"],
            "seed": first.seed,
            "warnings": list(self.warnings),
        }

    def value_in_words(self, key: str, sign: str = "+/-") -> str:
        value, error, unit = self.values[key], self.errors[key], unit_of_key(key)
        if math.isinf(error):
            return f"{value:.3g} {unit} (not fixed by the data)"
        return f"{with_error(value, error, sign)} {unit}".rstrip()

    def __repr__(self) -> str:
        first, keys = self.results[0], list(self.values)
        values = [[f"  {key}", self.value_in_words(key)] for key in keys]
        values += [
            ["  correlation", f"{self.correlations[key][other]:+.3f} between {key} and {other}"]
            for place, key in enumerate(keys)
            for other in keys[place + 1 :]
        ]
        rows = [[*first.swept, "measured_cm2_Vs", "model_cm2_Vs", "residual", "converged"]]
        for row in self.rows:
            rows.append([
                *(f"{row[name]:g}" for name in first.swept),
                with_error(row["measured_cm2_Vs"], row["measured_error_cm2_Vs"] or 0),
                with_error(row["model_cm2_Vs"], row["model_error_cm2_Vs"]),
                f"{math.expm1(row['residual']):+.1%}",
                "yes" if row["converged"] else "no",
            ])  # fmt: skip
        estimator = estimator_of(first)
        return "\n".join([
            f"Fit by {estimator.method.label} to {len(self.rows)} mobilities "
            f"{report_of(first).when}".rstrip(),
            aligned(values),
            aligned(rows),
            f"Read from {self._account}",
            *estimator.plan.choices,
            f"seed {first.seed}",
        ])  # fmt: skip


def fit(
    material: Matter,
    settings: Settings | None,
    data: PathLike | Mapping[str, Any],
    vary: str | Sequence[str],
    **options: Unpack[RunOptions],
) -> Fit:
    """Adjust the keys in `vary`, from the material's values, until its mobilities match `data`.

    `data` is a table's file, a DataFrame, or a dictionary of columns such as `T` and `mobility`.
    The options are those of run, but `output` is a folder, whose finished runs are used again.
    """
    study = study_of(material, settings)
    if not (isinstance(data, str | os.PathLike) or hasattr(data, "keys")):
        raise InputError(f"data: expected a path or a map of columns, got {type(data).__name__}")

    def read() -> Measurements:
        is_file = isinstance(data, str | os.PathLike)
        return read_measurements(Path(data)) if is_file else measurements_of(data)  # type: ignore[arg-type]

    with running(**options) as runner:
        found = fitted(lambda: study, read, [vary] if isinstance(vary, str) else vary, runner)
    warn_of([found])
    return found


def fitted(
    study: Callable[[], Study],
    data: Callable[[], Measurements],
    vary: Sequence[str],
    runner: Runner,
) -> Fit:
    """Collective; only the root calls `study` and `data`."""

    def lead(run: Callable[[Study], list[Result]]) -> Fit:
        problem, say = FitProblem.of(study(), data(), vary), Progress(runner.progress).say
        say(f"fitting {', '.join(problem.keys)} to {problem.data.account}")
        for text in problem.warnings:
            say(f"note: {text}")
        return _described(Search(problem, run, say).complete())

    return in_series(lead, runner)


def _other_minima(search: Search) -> list[str]:
    def miss(optimum: Optimum) -> str:
        return f"{math.expm1(math.sqrt(np.mean(optimum.residuals**2))):.1%}"

    return [
        "the fit has several minima. Another lies at "
        + ", ".join(f"{k} = {v:.3g}" for k, v in search.problem.values_at(other.logs).items())
        + f", and misses the data by {miss(other)} (rms), against {miss(search.optimum)} here. "
        "The errors describe this one alone; rows at other conditions may tell them apart"
        for other in search.others
    ]


def _described(search: Search) -> Fit:
    problem, data, optimum = search.problem, search.problem.data, search.optimum
    found = uncertainty(optimum, search.data_errors, search.sampling, problem.keys)
    values = problem.values_at(optimum.logs)
    model = data.mobilities * np.exp(optimum.residuals)
    rows = [
        {
            **result.swept,
            **{name: value for name, value in data.conditions[k].items() if name == "field"},
            "measured_cm2_Vs": float(data.mobilities[k]),
            "measured_error_cm2_Vs": None if data.errors is None else float(data.errors[k]),
            "model_cm2_Vs": float(model[k]),
            "model_error_cm2_Vs": float(model[k] * np.sqrt(search.sampling[k, k])),
            "residual": float(-optimum.residuals[k]),
            "converged": result.converged,
        }
        for k, result in enumerate(problem.by_row(search.planned))
    ]
    of_runs = (line.removeprefix("warning").lstrip(": ") for line in warning_lines(search.planned))
    return Fit(
        values=values,
        errors={
            key: float(abs(values[key]) * e) for key, e in zip(values, found.errors, strict=True)
        },
        correlations={
            key: dict(zip(values, row.tolist(), strict=True))
            for key, row in zip(values, found.correlations, strict=True)
        },
        rows=rows,
        results=SweepResults(search.planned),
        warnings=(
            *data.notes,
            *problem.warnings,
            *found.warnings,
            *_other_minima(search),
            *of_runs,
        ),
        _account=data.account,
    )
