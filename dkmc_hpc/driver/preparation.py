"""What precedes planning: checks, the theory for `method: auto`, the seed and the checkpoint."""

import dataclasses
import secrets
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from dkmc_hpc.driver.resuming import restored_ledger
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import THEORY_KEYS, Point, Settings, check_frames
from dkmc_hpc.io.atomic import PARALLEL_DRAFT, check_writable, remove_stale_drafts
from dkmc_hpc.io.claim import Claim
from dkmc_hpc.io.result_file import read_results
from dkmc_hpc.methods import BASELINE, METHODS, OTHER_FRAMES, is_auto
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.theory_choice import Candidate
from dkmc_hpc.processes.registry import estimator_of, process_of, refusal_of
from dkmc_hpc.results.result import Result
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


def with_theory(study: Study, stored: Sequence[Result] = ()) -> Study:
    """With one theory in place of every `method: auto`. A stored run keeps the one that it had."""
    open_points = {k: point for k, point in enumerate(study.points) if is_auto(point.asked.method)}
    if not open_points:
        return study
    if stored:
        settings = estimator_of(stored[min(open_points)]).settings
        keys, choice = {name: getattr(settings, name) for name in THEORY_KEYS}, None
    else:
        keys, choice = _first_that_runs(list(open_points.values()))
    points = (p.with_settings(**keys) if is_auto(p.asked.method) else p for p in study.points)
    return replace(study, points=tuple(points), theory_choice=choice)


def _first_that_runs(points: list[Point]) -> tuple[dict[str, str], str]:
    """Or else the last, which asks for least, and whose refusal then stands."""
    passed_over = []
    for candidate in _asked_for(points) or process_of(points[0]).theories(points):
        if candidate.obstacle:
            passed_over.append(f"{_label(candidate)} {candidate.obstacle}")
            continue
        refusals = (refusal_of(point, candidate.keys) for point in points)
        if (refusal := next(filter(None, refusals), None)) is None:
            break
        # A refusal has its key, its cause, and then its remedy.
        key, _, cause = refusal.splitlines()[0].split("; ")[0].partition(": ")
        passed_over.append(f"{_label(candidate)} cannot take this input's {key} ({cause})")
    keys = ", ".join(f"{name}: {value}" for name, value in candidate.keys.items())
    choice = f"method: auto chose {_label(candidate)} ({keys}), because {candidate.reason}"
    return dict(candidate.keys), "; ".join([choice, *passed_over])


def _asked_for(points: list[Point]) -> list[Candidate]:
    """A key that only one theory takes has made the choice."""
    for point in points:
        if point.asked.hopping_rate != Settings.hopping_rate:
            return [Candidate({"method": BASELINE}, "no other theory takes a hopping_rate")]
        for name in OTHER_FRAMES.get(point.asked.polaron_frame, ()):
            return [Candidate({"method": name}, "no other theory takes that polaron_frame")]
    return []


def _label(candidate: Candidate) -> str:
    frames = OTHER_FRAMES.get(candidate.keys.get("polaron_frame", ""), {})
    return (METHODS | frames)[candidate.keys["method"]].label
