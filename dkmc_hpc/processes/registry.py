"""Each value of the key `process`, and the way from a point or a result to its objects."""

from collections.abc import Mapping
from typing import Any

from dkmc_hpc.inputs.settings import Point
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.flight import TimeOfFlight
from dkmc_hpc.processes.pairs import Generation, Separation
from dkmc_hpc.processes.process import Process, Report
from dkmc_hpc.processes.transport.process import ChargeTransport, ExcitonTransport
from dkmc_hpc.results.estimator import Estimator, StoredInput
from dkmc_hpc.results.result import COMMON_QUANTITIES, Quantity, Result

_ALL: tuple[Process[Any], ...] = (
    ChargeTransport(),
    ExcitonTransport(),
    Separation(),
    Generation(),
)
PROCESSES = {process.material.process: process for process in _ALL}
_FLIGHT = TimeOfFlight()
QUANTITIES = COMMON_QUANTITIES | {
    name: quantity for process in (*_ALL, _FLIGHT) for name, quantity in process.quantities.items()
}


def _process(name: str, film_thickness: float | None) -> Process[Any]:
    """Charge transport across a film is a process of its own."""
    return _FLIGHT if film_thickness else PROCESSES[name]


def _stored_process(keys: StoredInput) -> Process[Any]:
    return _process(keys["process"], keys.get("film_thickness"))


def process_of(point: Point[Any]) -> Process[Any]:
    return _process(point.material.process, getattr(point.material, "film_thickness", None))


def refusal_of(point: Point[Any], changes: Mapping[str, Any]) -> str | None:
    """As Process.refusal, for keys that may make it another process."""
    thickness = changes.get("film_thickness", getattr(point.material, "film_thickness", None))
    return _process(point.material.process, thickness).refusal(point, changes)


def estimator_for(stored_input: StoredInput, plan: Plan) -> Estimator:
    return _stored_process(stored_input).estimator_for(stored_input, plan)


def estimator_of(result: Result) -> Estimator:
    return estimator_for(result.input, Plan.from_stored(result.cutoffs))


def report_of(result: Result) -> Report[Estimator]:
    return _stored_process(result.input).report(result, estimator_of(result))


def describe(name: str) -> Quantity:
    if name in QUANTITIES:
        return QUANTITIES[name]
    mean = name.replace("_error", "")
    return Quantity(f"standard error of {mean} across landscapes", QUANTITIES[mean].axes)
