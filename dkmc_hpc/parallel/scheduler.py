"""Master and workers. The master computes in a second thread while its main thread serves."""

import queue
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.parallel.group import Group, wait_until
from dkmc_hpc.parallel.policy import Handout, Policy, Unit
from dkmc_hpc.team import Interrupted

HANDOUT, REPORT, STOP = 1, 2, 3

# Does a unit with a team. Returns what it finished, and whether that is all of the unit.
Work = Callable[[Unit, Group], tuple[Any, bool]]


class WorkFailed(RuntimeError):
    """A work unit raised on some rank; `status` is the exit code that the job deserves."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


@dataclass
class Report:
    rank: int
    results: list[tuple[int, Any, Any]] = field(default_factory=list)
    seconds_per_unit: tuple[int, float] | None = None
    interrupted: bool = False
    failure: tuple[str, int] | None = None


def _perform(handout: Handout, work: Work, group: Group) -> Report:
    report = Report(group.rank)
    try:
        team = group.subgroup(handout.team)
        began = time.perf_counter()
        for unit in (each for first in handout.units for each in (first, *first.followers)):
            result, complete = work(unit, team)
            if team.is_root and result is not None:
                report.results.append((unit.point, unit.landscape, result))
            if not complete:
                report.interrupted = True
                break
        elapsed = (time.perf_counter() - began) * team.size
        report.seconds_per_unit = handout.units[0].point, elapsed / len(handout.units) + 1e-9
        team.free()
    except Interrupted:
        report.interrupted = True
    except InputError as error:
        report.failure = str(error), 2
    except Exception:
        report.failure = f"rank {group.rank} failed:\n{traceback.format_exc().rstrip()}", 1
    return report


def work_until_dismissed(group: Group, work: Work) -> None:
    """The life of every rank but the master."""
    comm = group.comm
    listening = Group(comm, lambda: group.should_stop() or comm.Iprobe(0, STOP))
    while True:
        wait_until(lambda: comm.Iprobe(0, HANDOUT))
        message = comm.recv(source=0, tag=HANDOUT)
        if not isinstance(message, Handout):
            if message == "stopped":
                comm.recv(source=0, tag=STOP)
            return
        comm.send(_perform(message, work, listening), 0, REPORT)


class Master:
    """Hands out units on demand. `tick` runs often, and returns True to stop the run."""

    def __init__(
        self,
        group: Group,
        work: Work,
        accept: Callable[[int, Any, Any, int], None],
        tick: Callable[[], bool],
    ) -> None:
        self._group, self._work, self._accept, self._tick = group, work, accept, tick
        self.stopping = False
        self.seconds: dict[int, float] = {}
        # Not SimpleQueue: in Python 3.11 and 3.12, a signal or a busy core can make its timed wait
        # endless, and the master would neither stop nor serve.
        self._own_handouts: queue.Queue[Handout | None] = queue.Queue()
        self._own_reports: queue.Queue[Report] = queue.Queue()
        self._stop_requests: list[Any] = []
        self._idle_pause = 0.05 if group.size == 1 else 1e-3
        threading.Thread(target=self._compute, daemon=True).start()

    def _compute(self) -> None:
        listening = Group(self._group.comm, lambda: self.stopping)
        while (handout := self._own_handouts.get()) is not None:
            self._own_reports.put(_perform(handout, self._work, listening))

    def run(self, units: Sequence[Unit]) -> None:
        """Return when all units are done, or when all ranks have come to rest after a stop."""
        policy = Policy(units, self._group.size, self.seconds)
        busy = sum(self._offer(policy, rank) for rank in reversed(range(self._group.size)))
        while busy:
            if self._tick():
                self.stop()
            if (report := self._next_report()) is None:
                continue
            for point, landscape, result in report.results:
                self._accept(point, landscape, result, report.rank)
            if report.failure is not None:
                raise WorkFailed(*report.failure)
            if report.interrupted:
                self.stop()
            elif report.seconds_per_unit is not None:
                point, seconds = report.seconds_per_unit
                self.seconds[point] = (self.seconds.get(point, seconds) + seconds) / 2
            busy += self._offer(policy, report.rank) - 1

    def _offer(self, policy: Policy, rank: int) -> int:
        """Find work for an idle rank, and return how many ranks that sets going."""
        handout = None if self.stopping else policy.request(rank)
        if handout is None:
            return 0
        for member in handout.team:
            if member == 0:
                self._own_handouts.put(handout)
            else:
                self._group.comm.send(handout, member, HANDOUT)
        return len(handout.team)

    def _next_report(self) -> Report | None:
        comm = self._group.comm
        if self._own_reports.empty() and self._group.size > 1 and comm.Iprobe(tag=REPORT):
            report: Report = comm.recv(tag=REPORT)
            return report
        try:
            return self._own_reports.get(timeout=self._idle_pause)
        except queue.Empty:
            return None

    def stop(self) -> None:
        if not self.stopping:
            self.stopping = True
            workers = range(1, self._group.size)
            self._stop_requests = [self._group.comm.isend(None, rank, STOP) for rank in workers]

    def dismiss(self) -> None:
        """Release the workers and the master's own computing thread."""
        self._own_handouts.put(None)
        for rank in range(1, self._group.size):
            self._group.comm.send("stopped" if self.stopping else "done", rank, HANDOUT)
        for request in self._stop_requests:
            request.wait()

    def abandon(self) -> None:
        """After a failure: let the computing thread end without waiting for it."""
        self.stopping = True
        self._own_handouts.put(None)
