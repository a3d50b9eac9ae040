"""Run a study on a group of ranks, from its checks to its result file.

At the end, the ranks that keep tallies reduce them and write the file. A fit is a series of such
runs, in which the root alone decides what to run next.
"""

import secrets
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from dkmc_hpc.driver.ledger import Name
from dkmc_hpc.driver.preparation import Output, Outset, prepare
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.rounds import MOST_BYTES_ALONE, Worker, digest_of
from dkmc_hpc.driver.supervisor import Supervisor, labelled
from dkmc_hpc.errors import FAILED, STOPPED, InputError, Stopped
from dkmc_hpc.inputs.settings import MACHINE_KEYS
from dkmc_hpc.io.atomic import write_atomically
from dkmc_hpc.io.result_file import write_collectively
from dkmc_hpc.parallel import group as heartbeat
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import single_threaded
from dkmc_hpc.parallel.scheduler import WorkFailed, work_until_dismissed
from dkmc_hpc.parallel.stop_request import StopRequest
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import estimator_for, estimator_of
from dkmc_hpc.results.estimator import IDENTITY, joined, summarise
from dkmc_hpc.results.result import Result
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import Study

# A point takes about a hundred reductions. Among more ranks than this, the master is quicker by
# itself unless the sums are large.
FEW_KEEPERS = 8

T = TypeVar("T")
RUNS = "runs"


@dataclass
class _Rescue:
    """What the root does for a job that has lost some of its ranks."""

    comm: Any
    output: Output
    supervisor: Supervisor | None = None

    def __call__(self, who: str) -> None:
        """It sends nothing, since a message to a lost host can crash its sender."""
        status, saved = STOPPED, "nothing new was saved"
        try:
            if self.supervisor is not None and self.supervisor.save():
                saved = f"finished work is in {self.output.path}, and --resume continues it"
        except OSError as error:
            status, saved = FAILED, error.strerror or str(error)
        self.output.write_status(status)
        silence = f"nothing was heard for {heartbeat.LONGEST_SILENCE_SECONDS:g} s from {who}"
        Group(self.comm).abort(f"error: {silence}; {saved}", status)


@dataclass(frozen=True)
class Runner:
    """Runs studies on the ranks of `comm`, or in this process if that is None."""

    comm: Any
    output: Output
    stop: StopRequest
    progress: bool
    _rescue: _Rescue | None = None

    @contextmanager
    def entered(self) -> Iterator["Runner"]:
        """Collective. With a communicator of its own, one thread of BLAS, and a watch for silent
        ranks, for any number of runs."""
        if self._rescue is not None:
            yield self
            return
        group = Group(self.comm.Dup() if self.comm is not None else None)
        rescue = _Rescue(self.comm, self.output)
        try:
            with aborting(group), single_threaded(), heartbeat.watching(self.comm, rescue):
                yield replace(self, comm=group.comm, _rescue=rescue)
        except (InputError, Stopped):
            group.free()
            raise
        group.free()

    def __call__(self, study: Callable[[], Study]) -> list[Result]:
        """Collective; `study` is called on the root alone, and only the root gets the results.

        InputError and Stopped are raised on all ranks. Any other failure aborts an MPI job.
        """
        with self.entered() as runner:
            group = Group(runner.comm, self.stop)
            progress = Progress(self.progress and group.is_root)
            with closing(progress), aborting(group), ExitStack() as held:
                return runner._execute(study, group, progress, held)

    def _execute(
        self, source: Callable[[], Study], group: Group, progress: Progress, held: ExitStack
    ) -> list[Result]:
        output, outset = self.output, Outset()

        def begin() -> Study:
            nonlocal outset
            prepared, outset = prepare(source(), output, held)
            return prepared

        study, supervisor = group.on_root(begin), None
        if group.is_root:
            assert self._rescue is not None
            supervisor = Supervisor(study, outset, group, output, self.stop, progress)
            self._rescue.supervisor, worker = supervisor, supervisor.worker
            held.callback(setattr, self._rescue, "supervisor", None)
            supervisor.run()
        else:
            worker = Worker(study)
            work_until_dismissed(group, worker, worker.keep, worker.pack)

        def ending() -> tuple[tuple[int, ...], bool]:
            """No keepers, if the run was stopped; and whether it has a checkpoint."""
            assert supervisor is not None
            if (rounds := supervisor.rounds).refusal is not None:
                raise rounds.refusal
            members = keepers_of(supervisor, group.size) if rounds.is_finished else ()
            return members, rounds.is_planned

        members, is_saved = group.on_root(ending)
        if not members:
            # Any rank's clock or signal can be the first to stop the job.
            reason = next(filter(None, group.gather_all(self.stop.reason)), "a signal")
            raise Stopped(reason, str(output.path) if output.path and is_saved else None)
        results = []
        if group.rank in members:
            with group.subteam(members) as keepers:
                results = finish(study, worker, supervisor, keepers, output)
        group.barrier()
        return results


@contextmanager
def aborting(group: Group) -> Iterator[None]:
    """A failure that only this rank has met ends the job, or the others would wait for ever."""
    try:
        yield
    except (InputError, Stopped):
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


@dataclass(frozen=True)
class _Point:
    """What the keepers are told of one. The `surplus` was started ahead in vain."""

    plan: Plan
    example: Tally | None
    surplus: frozenset[Name]


def keepers_of(supervisor: Supervisor, ranks: int) -> tuple[int, ...]:
    """The ranks that reduce and write."""
    if sum(book.nbytes for book in supervisor.ledgers) > MOST_BYTES_ALONE:
        return tuple(sorted(supervisor.rounds.keepers))
    return tuple(range(ranks)) if ranks <= FEW_KEEPERS and not supervisor.is_a_step else (0,)


def finish(
    study: Study, worker: Worker, supervisor: Supervisor | None, keepers: Group, output: Output
) -> list[Result]:
    """Collective. The root, which has the supervisor, alone gets the results."""
    told, in_parallel = list[_Point](), False
    if supervisor is not None:
        for number, book in enumerate(supervisor.ledgers):
            worker.tallies[number] = book.masters_own() if keepers.size > 1 else book.tallies
            told.append(_Point(book.plan, book.example, frozenset(book.ahead)))
        in_parallel = keepers.size > 1 and supervisor.clears_a_parallel_write()
    told, in_parallel = keepers.broadcast((told, in_parallel))
    parts = []
    for number, (point, each) in enumerate(zip(study.points, told, strict=True)):
        estimator = estimator_for(point.stored_input(), each.plan)
        own = {name: t for name, t in worker.tallies[number].items() if name not in each.surplus}
        parts.append(summarise(estimator, own, each.example, True, keepers))
    results, needs_rows = parts, output.returns_rows or not in_parallel
    if keepers.size > 1:
        sent = [_outline(part, needs_rows, len(parts) > 1) for part in parts]
        results = [joined(pieces) for pieces in zip(*keepers.gather(sent), strict=True)]
    if supervisor is not None:
        if needs_rows and keepers.size > 1:
            # The master has these already.
            pairs = zip(results, (book.sums(True) for book in supervisor.ledgers), strict=True)
            results = [replace(r, _sums=s._sums, trajectories=s.trajectories) for r, s in pairs]
        provenance = supervisor.provenance("parallel" if in_parallel else "serial")
        results = labelled(results, study, provenance)
    if in_parallel and output.path is not None:
        write_collectively(output.path, results, parts, keepers)
    elif supervisor is not None and supervisor.claim is not None:
        supervisor.claim.write(list(map(_bare, results)) if supervisor.is_a_step else results)
    return results


def _bare(result: Result) -> Result:
    """Its sums alone, which are far quicker to write."""
    return replace(result, averages={}, landscapes={n: result.landscapes[n] for n in IDENTITY})


def _outline(part: Result, with_all_rows: bool, is_swept: bool) -> Result:
    """Rows that no summary needs would take seconds to gather in a large job."""
    rows = part.landscapes
    if not with_all_rows:
        kept = [*IDENTITY, headline := estimator_of(part).headline]
        if is_swept:
            # A sweep's points are compared landscape by landscape.
            kept.append(f"running_{headline}")
        rows = {name: values for name, values in rows.items() if name in kept}
    return replace(part, landscapes=rows, trajectories={}, _sums={})


def in_series(lead: Callable[[Callable[[Study], list[Result]]], T], runner: Runner) -> T:
    """Collective. The root calls lead(run), and every rank gets its outcome.

    The runner's output is a folder. Each run is kept in its `runs` under a name made from its
    input, so a series that is started again finds its finished runs, and never meets another's.
    """
    with runner.entered() as entered:
        return _in_series(lead, entered)


def _in_series(lead: Callable[[Callable[[Study], list[Result]]], T], runner: Runner) -> T:
    group, folder = Group(runner.comm), runner.output.path
    seed: list[int] = []

    def run_into(name: str, study: Callable[[], Study]) -> list[Result]:
        resume = folder is not None and not runner.output.force
        output = replace(runner.output, path=folder and folder / name, resume=resume)
        return replace(runner, output=output, progress=False)(study)

    def run(study: Study) -> list[Result]:
        if not seed:
            seed.append(_begin(folder, study.points[0].settings.seed, runner.output.force))
        study = replace(study, points=tuple(p.with_settings(seed=seed[0]) for p in study.points))
        name = digest_of(study, MACHINE_KEYS) + ("_step" if study.points[0].holds else "")
        # Earlier releases kept their runs in the folder itself.
        is_earlier = folder is not None and (folder / f"{name}.h5").exists()
        return run_into(
            group.broadcast(f"{name}.h5" if is_earlier else f"{RUNS}/{name}.h5"), lambda: study
        )

    outcome: Any = None
    if group.is_root:
        try:
            outcome = lead(run)
        except InputError as error:
            outcome = error
        except Stopped as stopped:
            outcome = Stopped(stopped.reason, str(folder) if folder else None)
        group.broadcast(None)
    else:
        while name := group.broadcast(""):
            # The root meets the same error, and decides what follows.
            with suppress(InputError, Stopped):
                run_into(name, lambda: Study(()))
    if isinstance(outcome := group.broadcast(outcome), Exception):
        raise outcome
    return outcome


def _begin(folder: Path | None, given: int | None, afresh: bool) -> int:
    """The seed. One that is drawn stays in the folder, for the series to go on with."""
    seed = secrets.randbits(48) if given is None else given
    if folder is None:
        return seed
    try:
        folder.mkdir(exist_ok=True)
        (folder / RUNS).mkdir(exist_ok=True)
        if given is None and not afresh and (folder / "seed").exists():
            return int((folder / "seed").read_text())
        if given is None:
            write_atomically(folder / "seed", f"{seed}\n".encode())
    except OSError as error:
        raise InputError(f"output: cannot use the folder {folder}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"output: {folder / 'seed'} is damaged; remove it") from None
    return seed
