"""Everything before planning: checks, the seed and the checkpoint."""

import dataclasses
import secrets
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.auto import with_theory
from dkmc_hpc.driver.resuming import restored_ledger
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.results.atomic import PARALLEL_DRAFT, check_writable, remove_stale_drafts
from dkmc_hpc.io.results.claim import Claim
from dkmc_hpc.io.results.result_file import read_results
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.spec.settings import check_frames
from dkmc_hpc.study import Study, with_its_file

# The master holds every row, and writes them all at each checkpoint.
MOST_ROW_BYTES = 8 * 2**30


@dataclass(frozen=True)
class Output:
    """`plans` is a folder through which runs agree on a plan. Unless it `returns_rows`, a run may
    leave most rows in its file alone. The `status_file` gets the exit status.
    """

    path: Path | None = None
    resume: bool = False
    force: bool = False
    checkpoint_seconds: float = 60.0
    plans: Path | None = None
    returns_rows: bool = True
    status_file: Path | None = None

    def write_status(self, status: int) -> None:
        try:
            if self.status_file is not None:
                self.status_file.write_text(f"{status}\n")
        except OSError as error:  # The other ranks wait for this one.
            cause = f"cannot write {self.status_file}: {error.strerror}"
            print(f"note: --status-file: {cause}", file=sys.stderr)


@dataclass(frozen=True)
class Outset:
    """What the root finds at the output: results to continue, and how an earlier run ended."""

    claim: Claim | None = None
    stored: Sequence[Result] = ()
    broke_in_parallel: bool = False


def default_output(source: Path) -> Path:
    return Path(source.stem + ".h5")


def fit_folder(data: Path) -> Path:
    return Path(f"{data.stem}_fit")


def check_study(study: Study) -> Study:
    """Quick refusals, before any work. It gives the study with its theory chosen.

    A step of a search is left to the rank that plans it, since all would else wait for the master.
    """
    study = with_theory(study)
    check_frames([point.asked for point in study.points])
    row_bytes = 0
    for point in study.points:
        if point.holds is None:
            process_of(point).check(point)
        settings = point.settings
        columns = 5 * point.material.dimension * (settings.number_of_sampling_times + 1)
        row_bytes += 8 * columns * (settings.landscape_iterations or 1)
    if row_bytes > MOST_ROW_BYTES:
        raise InputError(
            f"landscape_iterations: with this number_of_sampling_times the rows would take "
            f"{row_bytes / 2**30:,.0f} GiB, and the limit is {MOST_ROW_BYTES >> 30} GiB"
        )
    return study


def check_output(output: Output, source: Path | None = None) -> None:
    if output.path is None:
        if output.resume:
            raise InputError("output: resuming needs the file to resume from")
        return
    if source is not None and output.path.resolve() == source.resolve():
        raise InputError(f"output: {output.path} is the input file")
    remedy = "use --resume to continue it, --force to replace it, or another name"
    check_writable(output.path, output.resume or output.force, remedy)


def prepare(study: Study, output: Output, held: ExitStack) -> tuple[Study, Outset]:
    """The study with its seeds filled in. The output stays claimed until `held` is closed."""
    checked = check_study(study)
    claim = None if output.path is None else held.enter_context(Claim(output.path))
    check_output(output)
    stored: list[Result] = []
    if output.path is not None and output.resume and output.path.exists():
        stored = read_results(output.path)
        if len(stored) != len(study.points):
            raise InputError(
                f"sweep: has {len(study.points)} points, but {output.path} has {len(stored)}"
            )
    study = with_theory(study, stored) if stored else checked
    # One seed for all points puts them on the same landscapes, which sharpens comparisons.
    drawn = secrets.randbits(48)
    seeds = [result.seed for result in stored] or [drawn] * len(study.points)
    points = tuple(
        point.with_settings(seed=seed) if point.settings.seed is None else point
        for point, seed in zip(study.points, seeds, strict=True)
    )
    broke = False
    if output.path is not None:
        for point, result in zip(points, stored, strict=False):
            restored_ledger(point, result, output.path)
        broke = PARALLEL_DRAFT in remove_stale_drafts(output.path)
    return dataclasses.replace(study, points=points), Outset(claim, stored, broke)


def with_readings(plan: Plan, study: Study) -> Plan:
    """The plan, with how the study's files were read and its theory chosen."""
    notes = [*study.notes, *(with_its_file(note, study.sources) for note in plan.notes)]
    choices = [*filter(None, [study.theory_choice]), *plan.choices]
    return dataclasses.replace(plan, files=list(study.accounts), choices=choices, notes=notes)
