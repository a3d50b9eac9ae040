"""The root's side of a run: rounds of work, checkpoints and progress."""

import platform
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np
import scipy

from dkmc_hpc.analysis.enhancement import with_enhancements
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import Tallies
from dkmc_hpc.driver.kin import with_followers
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.driver.preparation import Output
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.resuming import restored_ledger
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.io.result_file import write_results
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import mpi_library
from dkmc_hpc.parallel.policy import Unit
from dkmc_hpc.parallel.scheduler import Master, Work
from dkmc_hpc.planning.cost import is_worth_sharing
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.registry.processes import estimator_for, estimator_of
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.study import Study
from dkmc_hpc.version import __version__

# Workers wait while the master writes, so checkpoints take at most this share of its time.
CHECKPOINT_SHARE = 0.03


def labelled(results: Sequence[Result], study: Study, provenance: dict[str, Any]) -> list[Result]:
    """With what only the whole job knows: the swept keys, the provenance and the enhancements."""
    named = [
        replace(
            result, swept={name: result.input[name] for name in study.sweep}, provenance=provenance
        )
        for result in results
    ]
    return with_enhancements([(result, estimator_of(result)) for result in named])


class Supervisor:
    def __init__(
        self,
        study: Study,
        plans: list[Plan],
        stored: list[Result],
        group: Group,
        output: Output,
        stop: StopRequest,
        progress: Progress,
    ) -> None:
        self._study, self._group, self._output = study, group, output
        self._stop, self._progress = stop, progress
        self._earlier = stored[0].provenance if stored else {}
        self._tiles_built = 0
        self._unsaved = not stored
        self._saved_on_stop = False
        self._next_checkpoint = time.monotonic() + min(output.checkpoint_seconds, 5)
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
        for note in dict.fromkeys(note for book in self.ledgers for note in book.plan.notes):
            self._progress.say(f"warning: {note}")
        master = Master(self._group, work, self._accept, self._tick)
        try:
            while (units := self._next_round()) and not master.stopping:
                self._progress.expect(sum(1 + len(unit.followers) for unit in units))
                master.run(units)
        except BaseException:
            master.abandon()
            if any(ledger.tallies for ledger in self.ledgers):
                self._checkpoint()
            raise
        if units:
            self._checkpoint()
            self.stopped_early = True
        master.dismiss()

    def _next_round(self) -> list[Unit]:
        """The costliest points go first, so that cheap ones fill the end of the round."""
        units = []
        by_cost = sorted(
            enumerate(self.ledgers), key=lambda pair: -(pair[1].plan.window_sites or 0)
        )
        for number, ledger in by_cost:
            team, together = ledger.plan.trajectories, is_worth_sharing(ledger.plan)
            units += [
                Unit(number, landscape, team, together, ledger.tallies.get(landscape))
                for landscape in ledger.missing()
            ]
        return with_followers(
            units, self._study.points, [book.plan for book in self.ledgers], self._group.size
        )

    def _accept(self, point: int, landscape: Name, tally: Tally, rank: int) -> None:
        self.ledgers[point].record(landscape, tally, rank)
        self._tiles_built += tally.tiles_built
        self._unsaved = True
        self._progress.advance()

    def _tick(self) -> bool:
        self._progress.tick()
        stopping = self._stop()
        # After TERM a launcher may kill the ranks within a second: save before waiting for them.
        if (stopping and not self._saved_on_stop) or time.monotonic() > self._next_checkpoint:
            self._saved_on_stop = stopping
            self._checkpoint()
        return stopping

    def _checkpoint(self) -> None:
        if self._output.path is None or not self._unsaved:
            return
        began = time.monotonic()
        self._unsaved = False
        results = [ledger.result(complete=False) for ledger in self.ledgers]
        provenance = self.provenance("serial")
        write_results(self._output.path, labelled(results, self._study, provenance))
        spent = time.monotonic() - began
        pause = self._output.checkpoint_seconds
        if pause >= Output.checkpoint_seconds:
            pause = max(pause, spent / CHECKPOINT_SHARE)
        self._next_checkpoint = time.monotonic() + pause

    def own_share(self) -> list[Tallies]:
        """The tallies that no worker holds."""
        return [
            {
                name: tally
                for name, tally in book.tallies.items()
                if name not in book.held_by_workers
            }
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
