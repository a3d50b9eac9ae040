"""The root's side of a run: rounds of work, checkpoints and progress."""

import gc
import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np
import scipy

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.ledger import Ledger
from dkmc_hpc.driver.preparation import Output, Outset
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.resuming import restored_ledger
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.driver.sweep_groups import with_followers
from dkmc_hpc.estimation.enhancement import with_enhancements
from dkmc_hpc.estimation.summarise import Tallies
from dkmc_hpc.io.results.collective_write import has_parallel_hdf5
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import mpi_library
from dkmc_hpc.parallel.messages import Report
from dkmc_hpc.parallel.policy import Unit
from dkmc_hpc.parallel.scheduler import Master, Work
from dkmc_hpc.parallel.worker_groups import worker_groups_of
from dkmc_hpc.planning.cost.model import is_worth_sharing
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import estimator_for, estimator_of
from dkmc_hpc.study import Study
from dkmc_hpc.version import __version__

# Workers in no group wait while the master writes, so it spends at most this share on that.
CHECKPOINT_SHARE = 0.03
# The first checkpoint comes this soon, so that there is something to show.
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
    return with_enhancements([(result, estimator_of(result)) for result in named])


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """It would take most of the time to list a large round, for which every rank waits."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Supervisor:
    def __init__(
        self,
        study: Study,
        plans: list[Plan],
        outset: Outset,
        group: Group,
        output: Output,
        stop: StopRequest,
        progress: Progress,
    ) -> None:
        self._study, self._group, self._output = study, group, output
        self._stop, self._progress = stop, progress
        self.claim, stored = outset.claim, outset.stored
        self._in_parallel = group.size > 1 and has_parallel_hdf5()
        self._in_parallel &= study.points[0].settings.hdf5_writer != "serial"
        if self._in_parallel and outset.broke_in_parallel:
            self._in_parallel = False
            progress.say(
                "warning: the last run ended during its parallel write, so the master will write "
                "this one; hdf5_writer: serial always does"
            )
        self._earlier = stored[0].provenance if stored else {}
        self._tiles_built = 0
        self._unsaved = not stored
        self._saved_on_stop = self._has_noted_idle_ranks = False
        self._next_checkpoint = time.monotonic() + min(
            output.checkpoint_seconds, FIRST_CHECKPOINT_SECONDS
        )
        self.stopped_early = False
        if stored and output.path is not None:
            pairs = zip(study.points, stored, strict=True)
            self.ledgers = [restored_ledger(point, result, output.path) for point, result in pairs]
            held = sum(len(ledger.tallies) for ledger in self.ledgers)
            progress.say(f"resuming from {held} landscapes in {output.path}")
        else:
            planned = zip(study.points, plans, strict=True)
            self.ledgers = [
                Ledger(estimator_for(point.stored_input(), plan)) for point, plan in planned
            ]

    def run(self, work: Work) -> None:
        for choice in dict.fromkeys(text for book in self.ledgers for text in book.plan.choices):
            self._progress.say(f"note: {choice}")
        for note in dict.fromkeys(note for book in self.ledgers for note in book.plan.notes):
            self._progress.say(f"warning: {note}")
        master = Master(self._group, work, self.accept, self._tick)
        if not master.computes:
            self._progress.say("note: MPI lacks MPI_THREAD_MULTIPLE, so the master only serves")
        try:
            while (units := self.next_round(len(master.workers))) and not master.stopping:
                self._note_idle_ranks(units, len(master.workers))
                self._progress.expect(sum(1 + len(unit.followers) for unit in units))
                master.run(units)
        except BaseException:
            master.close()
            if any(ledger.tallies for ledger in self.ledgers):
                self._checkpoint()
            raise
        if units:
            self._checkpoint()
            self.stopped_early = True
        master.dismiss()

    @_without_garbage_collection()
    def next_round(self, workers: int) -> list[Unit]:
        """The costliest points go first, so that cheap ones fill the end of the round."""
        units = []
        by_cost = sorted(
            enumerate(self.ledgers), key=lambda pair: -(pair[1].plan.window_sites or 0)
        )
        for number, ledger in by_cost:
            plan, solver = ledger.plan, ledger.estimator.method.solver
            team = solver.largest_team(
                plan.trajectories, plan.window_sites or 0, plan.coupling_snapshots
            )
            together = is_worth_sharing(plan)
            earlier = ledger.tallies.get
            units += [
                Unit(number, name, team, together, earlier(name)) for name in ledger.missing()
            ]
        plans = [book.plan for book in self.ledgers]
        return with_followers(units, self._study.points, plans, workers)

    def _note_idle_ranks(self, units: Sequence[Unit], workers: int) -> None:
        if self._has_noted_idle_ranks or 2 * len(units) > workers:
            return
        if 2 * (busy := sum(unit.largest_team for unit in units)) <= workers:
            self._has_noted_idle_ranks = True
            self._progress.say(
                f"note: this round has work for {busy} of the {workers} ranks, since each "
                "landscape is solved on one"
            )

    def accept(self, report: Report) -> None:
        is_kept = report.rank != 0 and not worker_groups_of(self._group.size)
        for point, name, tally in report.results:
            self.ledgers[point].record([name], [tally], is_kept)
            self._count(1, tally.tiles_built)
        for point, (names, stack) in (report.packed or {}).items():
            self.ledgers[point].record(names, stack.tallies(), is_kept=True)
            self._count(len(names), stack.tiles_built)

    def _count(self, landscapes: int, tiles_built: int) -> None:
        self._tiles_built += tiles_built
        self._unsaved = True
        self._progress.advance(landscapes)

    def _tick(self) -> bool:
        self._progress.tick()
        stopping = self._stop()
        # After TERM a launcher may kill the ranks within a second: save before waiting for them.
        if (stopping and not self._saved_on_stop) or time.monotonic() > self._next_checkpoint:
            self._saved_on_stop = stopping
            self._checkpoint()
        return stopping

    def _checkpoint(self) -> None:
        if self.claim is None or not self._unsaved:
            return
        began = time.monotonic()
        self._unsaved = False
        results = [ledger.result(complete=False) for ledger in self.ledgers]
        provenance = self.provenance("serial")
        self.claim.write(labelled(results, self._study, provenance))
        spent = time.monotonic() - began
        pause = self._output.checkpoint_seconds
        if pause >= Output.checkpoint_seconds:
            pause = max(pause, spent / CHECKPOINT_SHARE)
        self._next_checkpoint = time.monotonic() + pause

    def clears_a_parallel_write(self) -> bool:
        """Whether the ranks are to write the file. That can abort, so small runs save first."""
        if not (self._in_parallel and self.claim is not None and self.claim.is_held):
            return False
        if sum(book.nbytes for book in self.ledgers) <= QUICKLY_SAVED_BYTES:
            self._checkpoint()
        return True

    def own_share(self) -> list[Tallies]:
        """The tallies that no worker holds."""
        return [
            {name: book.tallies[name] for name in book.tallies.keys() - book.held_by_workers}
            for book in self.ledgers
        ]

    def provenance(self, writer: str) -> dict[str, Any]:
        spent = {
            "wall_seconds": self._stop.elapsed,
            "core_seconds": self._stop.elapsed * self._group.size,
            "tiles_built": self._tiles_built,
        }
        return {
            "input_text": self._study.text,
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
