"""The root's side of a run: it serves the ranks, saves checkpoints and reports progress."""

import platform
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np
import scipy

from dkmc_hpc.driver.ledger import Ledger
from dkmc_hpc.driver.preparation import Output, Outset
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.resuming import restored_ledger
from dkmc_hpc.driver.rounds import MOST_BYTES_ALONE, Rounds, Worker
from dkmc_hpc.io.claim import Claim
from dkmc_hpc.io.result_file import has_parallel_hdf5
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import mpi_library
from dkmc_hpc.parallel.scheduler import Master, Report, computing
from dkmc_hpc.parallel.stop_request import StopRequest
from dkmc_hpc.processes.registry import estimator_of
from dkmc_hpc.results.estimator import with_enhancements
from dkmc_hpc.results.result import Result
from dkmc_hpc.study import Study
from dkmc_hpc.version import __version__
from dkmc_hpc.wording import counted

# Workers in no group wait while the master writes, so it spends at most this share on that.
CHECKPOINT_SHARE = 0.03
# The first checkpoint comes this soon after planning, so that there is something to show.
FIRST_CHECKPOINT_SECONDS = 5.0
# Sums that a checkpoint saves within a second.
QUICKLY_SAVED_BYTES = 64 * 2**20


def labelled(results: Sequence[Result], study: Study, provenance: dict[str, Any]) -> list[Result]:
    """With what only the whole job knows: the swept keys, the provenance and the enhancements."""
    named = [
        replace(
            result, swept={name: result.input[name] for name in study.sweep}, provenance=provenance
        )
        for result in results
    ]
    if not (named[0].averages and "method" in study.sweep):
        return named
    return with_enhancements([(result, estimator_of(result)) for result in named])


class Supervisor:
    def __init__(
        self,
        study: Study,
        outset: Outset,
        group: Group,
        output: Output,
        stop: StopRequest,
        progress: Progress,
    ) -> None:
        self._study, self._group, self._output = study, group, output
        self._stop, self._progress = stop, progress
        self.claim, self._stored = outset.claim, outset.stored
        self._in_parallel = group.size > 1 and has_parallel_hdf5()
        self._in_parallel &= study.points[0].settings.hdf5_writer != "serial"
        if self._in_parallel and outset.broke_in_parallel:
            self._in_parallel = False
            progress.say(
                "warning: the last run ended during its parallel write, so the master will write "
                "this one; hdf5_writer: serial always does"
            )
        self._earlier = self._stored[0].provenance if self._stored else {}
        self._unsaved, self._saved_on_stop = not self._stored, False
        self._next_checkpoint: float | None = None
        # The thread that notices a silent rank saves too.
        self._lock = threading.Lock()
        self.worker, self._ranks = Worker(study), computing(group, range(group.size))
        self.rounds = Rounds(study, self._ranks, self.worker, progress)

    @property
    def ledgers(self) -> list[Ledger]:
        return [self.rounds.ledgers[number] for number in range(len(self._study.points))]

    @property
    def is_a_step(self) -> bool:
        """Of a search, which needs the result at once, and its file only to resume from."""
        return self._study.points[0].holds is not None

    def run(self) -> None:
        if 0 not in self._ranks:
            self._progress.say("note: MPI lacks MPI_THREAD_MULTIPLE, so the master only serves")
        self._begin()
        master = Master(self._group, self.rounds.policy, self.worker, self.accept, self._tick)
        try:
            master.run()
        except BaseException:
            master.close()
            if any(ledger.tallies for ledger in self.rounds.ledgers.values()):
                self.save()
            raise
        if not self.rounds.is_finished:
            self.save()
        master.dismiss()

    def _begin(self) -> None:
        if not self._stored or (path := self._output.path) is None:
            self._progress.say(f"planning on {counted(self._group.size, 'rank')}")
            self.rounds.plan(self._output.plans)
            return
        pairs = zip(self._study.points, self._stored, strict=True)
        ledgers = [restored_ledger(point, result, path) for point, result in pairs]
        held = sum(len(ledger.tallies) for ledger in ledgers)
        self._progress.say(f"resuming from {counted(held, 'landscape')} in {path}")
        self.rounds.open(dict(enumerate(ledgers)))

    def accept(self, report: Report) -> None:
        with self._lock:
            self.rounds.accept(report)
            self._unsaved |= bool(report.results or report.packed)

    def _tick(self) -> bool:
        """Once the run is finished, landscapes that were started ahead are stopped too."""
        rounds, stopping = self.rounds, self._stop()
        if rounds.is_finished or rounds.refusal is not None:
            return True
        if not rounds.is_planned:
            return stopping
        self._progress.tick()
        if self._next_checkpoint is None:
            pause = min(self._output.checkpoint_seconds, FIRST_CHECKPOINT_SECONDS)
            self._next_checkpoint = time.monotonic() + pause
        # After TERM a launcher may kill the ranks within a second: save before waiting for them.
        if (stopping and not self._saved_on_stop) or time.monotonic() > self._next_checkpoint:
            self._saved_on_stop = stopping
            self.save()
        return stopping

    def save(self) -> bool:
        """A checkpoint, which needs every point's plan. Returns whether there is one."""
        with self._lock:
            if self.claim is None or not self.rounds.is_planned:
                return False
            if self._unsaved:
                began, self._unsaved = time.monotonic(), False
                self._write_checkpoint(self.claim)
                spent, pause = time.monotonic() - began, self._output.checkpoint_seconds
                if pause >= Output.checkpoint_seconds:
                    pause = max(pause, spent / CHECKPOINT_SHARE)
                self._next_checkpoint = time.monotonic() + pause
            return True

    def _write_checkpoint(self, claim: Claim) -> None:
        """Where working out the results would hold up the ranks, that is left to the reader."""
        is_bare = self.is_a_step or sum(book.nbytes for book in self.ledgers) > MOST_BYTES_ALONE
        results = [(book.sums if is_bare else book.result)(False) for book in self.ledgers]
        claim.write(labelled(results, self._study, self.provenance("serial")))

    def clears_a_parallel_write(self) -> bool:
        """Whether the ranks are to write the file. That can abort, so small runs save first."""
        if not (self._in_parallel and self.claim is not None and self.claim.is_held):
            return False
        if sum(book.nbytes for book in self.ledgers) <= QUICKLY_SAVED_BYTES:
            self.save()
        return True

    def provenance(self, writer: str) -> dict[str, Any]:
        spent = {
            "wall_seconds": self._stop.elapsed,
            "core_seconds": self._stop.elapsed * self._group.size,
            "tiles_built": self.rounds.tiles_built,
        }
        return {
            "input_text": self._study.text,
            "typed_sweep": self._study.typed,
            "input_files": dict(self._study.files),
            "versions": {
                "dkmc_hpc": __version__,
                "python": platform.python_version(),
                "numpy": np.__version__,
                "scipy": scipy.__version__,
                "h5py": h5py.__version__,
                "mpi": mpi_library() if self._group.size > 1 else None,
            },
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "writer": writer,
            "ranks": self._group.size,
            **{name: value + self._earlier.get(name, 0) for name, value in spent.items()},
        }
