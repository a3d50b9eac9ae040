"""The outcome of one parameter point."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkmc_hpc.analysis.notebook import result_html, sweep_html
from dkmc_hpc.analysis.wording import counted

Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Entries of `averages` are also attributes, as in `result.mobility_cm2_Vs`.

    - `landscapes`: one row for each landscape
    - `trajectories`: one row for each hop of the saved trajectories
    - `input`: every input key as resolved, and `swept` those that a sweep varied
    - `cutoffs`: what was calibrated or chosen
    - `provenance`: the input as typed, file hashes, versions and timings
    - `complete`: False for a run in progress or stopped early
    """

    averages: Mapping[str, Any]
    landscapes: Arrays
    trajectories: Arrays
    input: Mapping[str, Any]
    cutoffs: Mapping[str, Any]
    warnings: tuple[str, ...]
    complete: bool
    swept: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    _sums: Arrays = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        averages = self.__dict__.get("averages", {})
        if name in averages:
            return averages[name]
        raise AttributeError(f"this result has no {name}; it has {', '.join(averages)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.averages]

    def __repr__(self) -> str:
        return f"<Result of {self.input['process']}: {counted(self.landscape_count, 'landscape')}>"

    def _repr_html_(self) -> str:
        return result_html(self)

    @property
    def seed(self) -> int:
        return int(self.input["seed"])

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints. A value that is not known is None."""
        return {
            **self.swept,
            **{name: listed(value) for name, value in self.averages.items()},
            "seed": self.seed,
            "complete": self.complete,
            "warnings": list(self.warnings),
            "input": dict(self.input),
            "cutoffs": dict(self.cutoffs),
        }


class SweepResults(list[Result]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        return sweep_html(self)


def has_converged(result: Result) -> bool:
    """A point that has not started has no value to mark."""
    return bool(result.averages.get("converged", True))


def listed(value: Any) -> Any:
    """Plain Python values for JSON, with None for NaN."""
    array = np.asarray(value)
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array.astype(object), None)  # type: ignore
    return array.tolist()
