"""A series of runs on all ranks, in which the root alone decides what to run next."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.driver.shared_plans import digest_of
from dkmc_hpc.errors import InputError, Stopped
from dkmc_hpc.io.results.atomic import write_atomically
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.spec.settings import MACHINE_KEYS
from dkmc_hpc.study import Study

T = TypeVar("T")
RUNS = "runs"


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
