"""Run a study on a group of ranks, from its checks to its result file."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import Tallies, joined, summarise
from dkmc_hpc.driver.kin import Shelves
from dkmc_hpc.driver.preparation import Output, make_plans, prepare
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.driver.supervisor import Supervisor, labelled
from dkmc_hpc.errors import InputError, Stopped
from dkmc_hpc.io.collective_write import has_parallel_hdf5, write_collectively
from dkmc_hpc.io.result_file import write_results
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.blas_threads import single_threaded
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import threads_may_call_mpi
from dkmc_hpc.parallel.policy import Unit
from dkmc_hpc.parallel.scheduler import WorkFailed, work_until_dismissed
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.registry.processes import estimator_for, process_of
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.study import Study
from dkmc_hpc.team import Interrupted


class _Bench:
    """One rank's work: it does units, and keeps the tallies that it will write."""

    def __init__(self, study: Study, plans: list[Plan]) -> None:
        self._points, self._plans = study.points, plans
        self._current: tuple[int, Solver[Any, Any]] | None = None
        self._shelves = Shelves(study.points, plans)
        self.tallies: list[dict[tuple[int, int], Tally]] = [{} for _ in plans]

    def __call__(self, unit: Unit, team: Group) -> tuple[Tally | None, bool]:
        point = self._points[unit.point]
        if self._current is None or self._current[0] != unit.point:
            self._current = unit.point, process_of(point).solver(point, self._plans[unit.point])
        self._shelves.lend(unit, self._current[1])
        landscape = Landscape(*unit.landscape)
        tally, complete = self._current[1].extend(landscape, unit.earlier_work or Tally(), team)
        if team.is_root and not self._plans[unit.point].is_summed_by_the_master:
            self.tallies[unit.point][unit.landscape] = tally
        return tally if tally.trajectories else None, complete


def execute(
    study: Callable[[], Study],
    comm: object,
    output: Output,
    stop: StopRequest,
    show_progress: bool,
) -> list[Result]:
    """Collective; `study` is called on the root alone, and only the root gets the results.

    InputError and Stopped are raised on all ranks. Any other failure aborts an MPI job.
    """
    group = Group(comm.Dup() if comm is not None else None, stop)  # type: ignore[attr-defined]
    progress = Progress(show_progress and group.is_root)
    try:
        with single_threaded():
            results = _execute(study, group, output, stop, progress)
    except (InputError, Stopped):
        group.free()
        raise
    except WorkFailed as failure:
        if group.size > 1:
            group.abort(f"error: {failure}", failure.status)
        raise (InputError(str(failure)) if failure.status == 2 else failure) from None
    except BaseException as error:
        if group.size > 1:
            cause = error.strerror if isinstance(error, OSError) else traceback.format_exc()
            group.abort(f"error: rank {group.rank} failed: {cause or error}", 1)
        raise
    finally:
        progress.close()
    group.free()
    return results


def _execute(
    source: Callable[[], Study], group: Group, output: Output, stop: StopRequest, progress: Progress
) -> list[Result]:
    stored: list[Result] = []

    def begin() -> Study:
        if group.size > 1 and not threads_may_call_mpi():
            raise InputError("comm: MPI must be started with MPI_THREAD_MULTIPLE")
        prepared, stored[:] = prepare(source(), output)
        return prepared

    study = group.on_root(begin)
    plans: list[Plan] = []
    if not group.broadcast(bool(stored)):
        progress.say(f"planning on {group.size} rank{'s' * (group.size > 1)}")
        try:
            plans = make_plans(study, group)
        except Interrupted:
            raise Stopped(_reason(stop, group)) from None
    supervisor = None
    if group.is_root:
        supervisor = Supervisor(study, plans, stored, group, output, stop, progress)
        plans = [ledger.plan for ledger in supervisor.ledgers]
    plans = group.broadcast(plans)
    bench = _Bench(study, plans)
    if supervisor is not None:
        supervisor.run(bench)
    else:
        work_until_dismissed(group, bench)
    if group.broadcast(supervisor is not None and supervisor.stopped_early):
        raise Stopped(_reason(stop, group), str(output.path) if output.path else None)
    shares: list[Tallies] = supervisor.own_share() if supervisor else list(bench.tallies)
    return _finish(study, plans, shares, supervisor, group, output.path)


def _reason(stop: StopRequest, group: Group) -> str:
    """Collective: any rank's clock or signal can be the first to stop the job."""
    return next(filter(None, group.gather_all(stop.reason)), "a signal")


def _finish(
    study: Study,
    plans: list[Plan],
    shares: list[Tallies],
    supervisor: Supervisor | None,
    group: Group,
    path: Path | None,
) -> list[Result]:
    """Reduce the averages over the ranks, and write the file."""
    examples = group.broadcast([book.example for book in supervisor.ledgers] if supervisor else [])
    parts = [
        summarise(estimator_for(point.stored_input(), plan), share, example, True, group)
        for point, plan, share, example in zip(study.points, plans, shares, examples, strict=True)
    ]
    in_parallel = group.size > 1 and has_parallel_hdf5()
    results = [joined(pieces) for pieces in zip(*group.gather(parts), strict=True)]
    if supervisor is not None:
        provenance = supervisor.provenance("parallel" if in_parallel else "serial")
        results = labelled(results, study, provenance)
    if path is not None and in_parallel:
        write_collectively(path, results, parts, group)
    elif path is not None and group.is_root:
        write_results(path, results)
    group.barrier()
    return results
