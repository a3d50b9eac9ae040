"""The outcome of a fit, and the folder that holds it. docs/fit.md lists the files."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dkmc_hpc.api.calls import Results, results_of
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import write_atomically
from dkmc_hpc.io.result_file import read_results, write_results
from dkmc_hpc.processes.registry import estimator_of, report_of
from dkmc_hpc.results.result import Result, SweepResults, listed
from dkmc_hpc.results.sweep_labels import SweepLabels
from dkmc_hpc.study import swept_unit, unit_of_key
from dkmc_hpc.wording import aligned, with_error

FORMAT, FORMAT_VERSION = "dkmc_hpc fit", 1
RECORD, RESULTS, SUMMARY, INPUT = "fit.json", "fitted.h5", "summary.txt", "fitted.yaml"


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

    @property
    def _labels(self) -> SweepLabels:
        conditions = [{name: row[name] for name in self.results[0].swept} for row in self.rows]
        return SweepLabels(conditions, {}, swept_unit)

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
        first, keys, labels = self.results[0], list(self.values), self._labels
        values = [[f"  {key}", self.value_in_words(key)] for key in keys]
        values += [
            ["  correlation", f"{self.correlations[key][other]:+.3f} between {key} and {other}"]
            for place, key in enumerate(keys)
            for other in keys[place + 1 :]
        ]
        rows = [
            [*labels.header(), "measured (cm^2/Vs)", "model (cm^2/Vs)", "residual", "converged"]
        ]
        for row, conditions in zip(self.rows, labels.rows(), strict=True):
            rows.append([
                *conditions,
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


def write_fit(fit: Fit, fitted_input: str, folder: Path) -> None:
    """The record goes last, so that one is never read beside another fit's results."""
    for name in () if (folder / RECORD).exists() else (RESULTS, INPUT, SUMMARY):
        # No fit wrote it, so it may be the user's.
        if (folder / name).exists():
            (folder / name).replace(folder / f"{name}.old")
    (folder / RECORD).unlink(missing_ok=True)
    write_results(folder / RESULTS, fit.results)
    write_atomically(folder / INPUT, fitted_input.encode())
    lines = [str(fit), *(f"warning: {text}" for text in fit.warnings), ""]
    write_atomically(folder / SUMMARY, "\n".join(lines).encode())
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "account": fit._account}
    write_atomically(folder / RECORD, json.dumps(record | fit.as_dict(), indent=1).encode())


def read_fit(folder: Path) -> Fit:
    if not (folder / RECORD).exists():
        raise InputError(
            f"{folder} is a folder without a finished fit. If a fit was stopped there, or made by "
            "an earlier release, give its `dkmc fit` command again"
        )
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if (version := record["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{folder} holds a fit of format version {version}; upgrade dkmc_hpc")
        return Fit(
            values=record["values"],
            errors={key: math.inf if e is None else e for key, e in record["errors"].items()},
            correlations=record["correlations"],
            rows=record["rows"],
            results=SweepResults(read_results(folder / RESULTS)),
            warnings=tuple(record["warnings"]),
            _account=record["account"],
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / RECORD} cannot be read, or is damaged ({error})") from None


def opened(source: Results | Fit) -> list[Result] | Fit:
    """A folder is a fit's."""
    if isinstance(source, Fit):
        return source
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        return read_fit(Path(source))
    return results_of(source)
