"""The outcome of one parameter point: the `Result`, its values' names and units, and its HTML."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, Protocol

import numpy as np

from dkmc_hpc.results.sweep_labels import SweepLabels, with_place
from dkmc_hpc.wording import counted, picoseconds, with_error

_SUFFIXES = {
    "_cm2_Vs": "cm^2/(V s)", "_cm2_s": "cm^2/s", "_cm_s": "cm/s", "_nm2": "nm^2", "_nm": "nm",
    "_per_meV": "1/meV", "_meV": "meV", "_S_cm": "S/cm", "_s": "s",
}  # fmt: skip
_NAMED = {"current": "1/s", "current_error": "1/s"}

Arrays = Mapping[str, np.ndarray]

# A sweep shows the first few values that have error bars, and these before any others.
SWEEP_COLUMNS, LEADING = 4, ("transit_mobility", "drift_mobility", "mobility", "enhancement")


@dataclass(frozen=True)
class Quantity:
    """`axes` names the axes of one landscape's value; an axis ending in a unit is a scale."""

    description: str
    axes: tuple[str, ...] = ()


TIME, ENERGY, AXIS = "times_s", "energy_axis_meV", "axis"
COMMON_QUANTITIES = {
    "times_s": Quantity("sampling times", (TIME,)),
    "kappa": Quantity("polaron renormalisation of the coupling; for a pair, the electron's"),
    "window_bias": Quantity("estimated relative bias of the result from finite windows"),
    "converged": Quantity("false where the result depends on its window or its supercell"),
    "landscape_count": Quantity("landscapes in the averages"),
    "total_hops": Quantity("hops of all trajectories"),
    "seed": Quantity("seed of the random numbers"),
    "landscape": Quantity("number of the landscape"),
    "trajectory_count": Quantity("trajectories on the landscape"),
    "enhancement": Quantity("the result over that of the sweep's matching KMC point"),
    "running_enhancement": Quantity("enhancement of a run ending at each time", (TIME,)),
    "hops": Quantity("hops of one trajectory"),
    "trajectory": Quantity("number of the trajectory"),
    "arrival_s": Quantity("time of arrival in the state"),
    "position_nm": Quantity("unwrapped centre of the state, from the middle site", (AXIS,)),
    "state_energy_meV": Quantity("energy of the state, with the polaron shift"),
    "state_ipr": Quantity("inverse participation ratio of the state"),
}


def _suffix(name: str) -> str:
    return next((suffix for suffix in _SUFFIXES if name.endswith(suffix)), "")


def units_of(name: str) -> str:
    return _NAMED.get(name) or _SUFFIXES.get(_suffix(name), "1")


def without_unit(name: str) -> str:
    return name.removesuffix(_suffix(name))


def error_name(name: str) -> str:
    """mobility_cm2_Vs has the error mobility_error_cm2_Vs."""
    return f"{without_unit(name)}_error{_suffix(name)}"


def heading(name: str) -> str:
    """Of a column: mobility_cm2_Vs has `mobility (cm^2/Vs)`."""
    unit = units_of(name).replace("(V s)", "Vs")
    return name if unit == "1" else f"{without_unit(name)} ({unit})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of one parameter point.

    Each entry of `averages` is also an attribute, as in `result.mobility_cm2_Vs`.

    Attributes
    ----------
    averages : dict
        The named values and curves, each beside its standard error.
    landscapes : dict
        The same values, with one row for each landscape.
    trajectories : dict
        One row for each hop of the saved trajectories.
    input : dict
        Every input key, as it was resolved.
    swept : dict
        The keys that a sweep varied, with their values at this point.
    cutoffs : dict
        What was read, measured or chosen in planning.
    warnings : tuple of str
        Why the result may not be what you expect.
    provenance : dict
        The input as it was typed, and the files' hashes, the versions and the timings.
    complete : bool
        False for a run that is in progress, or that stopped early.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> result = run(material, settings)
    >>> result.mobility_error_cm2_Vs / result.mobility_cm2_Vs <= 0.05, result.converged
    (True, True)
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


class Shown(Protocol):
    @property
    def averages(self) -> Mapping[str, Any]: ...
    @property
    def input(self) -> Mapping[str, Any]: ...
    @property
    def swept(self) -> Mapping[str, Any]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def provenance(self) -> Mapping[str, Any]: ...


def _labels(results: Sequence[Shown]) -> SweepLabels:
    typed = results[0].provenance.get("typed_sweep", {}) if results else {}
    return SweepLabels([result.swept for result in results], typed)


def result_html(result: Shown) -> str:
    title = f"{result.input['process'].replace('_', ' ')}, method {result.input['method']}"
    rows = [[name, _cell(result, name), _unit(name)] for name in _numbers(result)]
    caption = ", ".join(filter(None, (title, _when(result), _labels([result]).point(result.swept))))
    return _table(caption, ["", "value", "unit"], rows) + _warnings(result.warnings)


def sweep_html(results: Sequence[Shown]) -> str:
    known = dict.fromkeys(name for result in results for name in _numbers(result))
    measured = [n for n in known if any(error_name(n) in result.averages for result in results)]
    names = sorted(measured, key=lambda name: not name.startswith(LEADING))[:SWEEP_COLUMNS]
    if "converged" in known:
        names.append("converged")
    labels = _labels(results)
    rows = [
        [*swept, *(_cell(result, name) for name in names), _when(result)]
        for result, swept in zip(results, labels.rows(), strict=True)
    ]
    warnings = (with_place(*each) for each in labels.said_once([r.warnings for r in results]))
    header = [*labels.header(), *map(heading, names), ""]
    return _table(f"a sweep of {len(results)} points", header, rows) + _warnings(warnings)


def _numbers(result: Shown) -> list[str]:
    names = [n for n, value in result.averages.items() if np.ndim(value) == 0 and "_error" not in n]
    return sorted(names, key=lambda name: not name.startswith(LEADING))


def _when(result: Shown) -> str:
    if isinstance(end_time := result.input["end_time"], str):
        return "in the steady state"
    return f"at {picoseconds(end_time)}" if TIME in result.averages else ""


def _cell(result: Shown, name: str) -> str:
    if name not in result.averages:
        return ""
    if isinstance(result.averages[name], bool):
        return "yes" if result.averages[name] else "no"
    return with_error(result.averages[name], result.averages.get(error_name(name), 0), "±")


def _unit(name: str) -> str:
    return "" if units_of(name) == "1" else units_of(name).replace("^2", "²")


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"<table><caption>{escape(caption)}</caption><thead>{line('th', header)}</thead>"
        f"<tbody>{body}</tbody></table>"
    )


def _warnings(texts: Iterable[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in texts)
