"""Each value of the key `process`, and the way from a point or a result to its objects."""

from typing import Any

from dkmc_hpc.analysis.estimator import Estimator, StoredInput
from dkmc_hpc.analysis.quantities import COMMON_QUANTITIES, Quantity
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.pairs.process import Generation, Separation
from dkmc_hpc.processes.process import Process, Report
from dkmc_hpc.processes.transport.process import ChargeTransport, ExcitonTransport
from dkmc_hpc.spec.point import Point

_ALL: tuple[Process[Any], ...] = (
    ChargeTransport(),
    ExcitonTransport(),
    Separation(),
    Generation(),
)
PROCESSES = {process.material.process: process for process in _ALL}
QUANTITIES = COMMON_QUANTITIES | {
    name: quantity for process in _ALL for name, quantity in process.quantities.items()
}


def process_of(point: Point[Any]) -> Process[Any]:
    return PROCESSES[point.material.process]


def estimator_for(stored_input: StoredInput, plan: Plan) -> Estimator:
    return PROCESSES[stored_input["process"]].estimator_for(stored_input, plan)


def estimator_of(result: Result) -> Estimator:
    return estimator_for(result.input, Plan.from_stored(result.cutoffs))


def report_of(result: Result) -> Report[Estimator]:
    return PROCESSES[result.input["process"]].report(result, estimator_of(result))


def describe(name: str) -> Quantity:
    if name in QUANTITIES:
        return QUANTITIES[name]
    mean = name.replace("_error", "")
    return Quantity(f"standard error of {mean} across landscapes", QUANTITIES[mean].axes)
