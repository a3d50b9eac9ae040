"""Fit a material's keys to measured mobilities."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from dkmc_hpc.api.calls import PathLike, RunOptions, running, study_of, warn_of
from dkmc_hpc.api.fit_result import (
    Fit,
    write_fit,
)
from dkmc_hpc.driver.execution import Runner, in_series
from dkmc_hpc.driver.fitting import FitProblem, Search
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import THEORY_KEYS, Matter, Settings
from dkmc_hpc.io.input_file import input_text
from dkmc_hpc.io.tables.measurements import Measurements, measurements_of, read_measurements
from dkmc_hpc.reports.readout import labels_of
from dkmc_hpc.results.fit_statistics import Optimum, uncertainty
from dkmc_hpc.results.result import Result, SweepResults
from dkmc_hpc.results.sweep_labels import with_place
from dkmc_hpc.study import Study, unit_of_key


def fit(
    material: Matter,
    settings: Settings | None,
    data: PathLike | Mapping[str, Any],
    vary: str | Sequence[str],
    **options: Unpack[RunOptions],
) -> Fit:
    """Adjust a material's keys until its mobilities match measured ones.

    Parameters
    ----------
    material : Material
        Its values are where the search starts.
    settings : Settings or None
        How each mobility is found.
    data : path, pandas.DataFrame or dict
        The measurements, with columns such as `T` and `mobility`.
    vary : str or list of str
        The keys to adjust.
    **options
        Those of `run`, but `output` is a folder, whose finished runs are used again. `show` and
        `plot` open it.

    Returns
    -------
    Fit
        It prints as the command's table. It has `values`, `errors`, `correlations`, `residuals`,
        `rows`, `results`, `converged`, `warnings` and `as_dict()`.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> data = {"T": [250, 300, 350], "mobility": [0.002, 0.0062, 0.012]}
    >>> 60 < fit(material, settings, data, "disorder").values["disorder"] < 80
    True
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
        found = _described(Search(problem, run, say).complete())
        if (folder := runner.output.path) is not None:
            try:
                write_fit(found, _fitted_input(found, problem.study, folder), folder)
            except OSError as error:  # The other ranks wait for this one.
                raise InputError(f"output: cannot write in {folder}: {error.strerror}") from None
        return found

    return in_series(lead, runner)


def _fitted_input(found: Fit, study: Study, folder: Path) -> str:
    """With the fit's theory and seed. It sweeps the data's conditions, if those form a grid."""
    first = found.results[0]
    changes: dict[str, Any] = {
        key: f"{value:g} {unit_of_key(key)}".rstrip() for key, value in found.values.items()
    }
    changes |= {
        k: first.input[k] for k in ("seed", *THEORY_KEYS) if first.input[k] != getattr(Settings, k)
    }
    changes["method"] = first.input["method"]
    sweep = {
        key: list({str(each.swept[key]): each.swept[key] for each in found.results}.values())
        for key in first.swept
    }
    if math.prod(map(len, sweep.values())) == len(found.results):
        changes |= dict.fromkeys(sweep) | {"sweep": sweep}
    return f"# With the fitted {', '.join(found.values)}.\n{input_text(study, changes, folder)}"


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
    said = labels_of(search.planned).said_once([result.warnings for result in search.planned])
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
            *(with_place(*each) for each in said),
        ),
        _account=data.account,
    )
