"""Batch scripts for Slurm and PBS that stop before the wall time and then continue themselves."""

import math
import numbers
import re
import shlex
from dataclasses import dataclass
from pathlib import PurePath

from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.settings import MOST_LANDSCAPES

MOST_CONTINUATIONS = 50


@dataclass(frozen=True, kw_only=True)
class Job:
    scheduler: str
    input: str
    output: str
    folder: str | None = None
    overrides: tuple[str, ...] = ()
    name: str = "dkmc"
    ranks: int = 64
    nodes: int | None = None
    seconds: float = 3600
    account: str | None = None
    queue: str | None = None
    modules: tuple[str, ...] = ()
    launcher: tuple[str, ...] = ("mpiexec",)
    python: str = "python"
    array: int | None = None
    scaling: bool = False

    def __post_init__(self) -> None:
        if self.scheduler not in ("slurm", "pbs"):
            raise InputError(f"scheduler: {self.scheduler!r} is not one of slurm, pbs")
        if self.array and self.scaling:
            raise InputError("--array: cannot be combined with --scaling")
        if not (isinstance(self.seconds, numbers.Real) and math.isfinite(self.seconds)):
            raise InputError(f"seconds: expected a number, got {self.seconds!r}")
        # Directives are not read by the shell, so quoting cannot make them safe.
        for flag, value in (("--account", self.account), ("--queue", self.queue)):
            if value is not None and not re.fullmatch(r"\w[\w.,:@/+-]*", value, re.ASCII):
                raise InputError(f"{flag}: {value!r} has characters that a scheduler cannot take")
        if self.nodes is not None and self.ranks % self.nodes:
            raise InputError(f"--nodes: {self.ranks} ranks do not divide among {self.nodes} nodes")
        if self.seconds < 60:
            raise InputError("--time: a job needs at least a minute")
        if self.array == 1:
            raise InputError("--array: needs at least 2 tasks")

    @property
    def safe_name(self) -> str:
        return re.sub(r"[^A-Za-z0-9_.+-]", "_", self.name).lstrip("-.")[:60] or "dkmc"

    @property
    def clock(self) -> str:
        minutes, seconds = divmod(math.ceil(self.seconds), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

    @property
    def warning_seconds(self) -> int:
        """Slurm's early signal can be some 15 s off, and saving takes a few more."""
        return int(min(180, self.seconds / 3))


def script(job: Job) -> str:
    directives = _slurm_directives(job) if job.scheduler == "slurm" else _pbs_directives(job)
    if re.search(r"[$`]", repr(job)):
        directives.append(
            "# shellcheck disable=SC2016  # Names in single quotes are meant as text."
        )
    sections = ["\n".join(["#!/bin/bash", *directives]), _setup(job), _functions(job), _body(job)]
    return "\n\n".join(sections) + "\n"


def _slurm_directives(job: Job) -> list[str]:
    options = {
        "job-name": job.safe_name,
        "ntasks": job.ranks,
        "nodes": job.nodes,
        "time": job.clock,
        "account": job.account,
        "partition": job.queue,
        "array": job.array and f"0-{job.array - 1}",
        "signal": f"B:USR1@{job.warning_seconds}",
    }
    return [f"#SBATCH --{name}={value}" for name, value in options.items() if value]


def _pbs_directives(job: Job) -> list[str]:
    chunks = job.nodes or job.ranks
    each = job.ranks // chunks
    options = [
        ("-N", job.safe_name),
        ("-l", f"select={chunks}:ncpus={each}:mpiprocs={each}"),
        ("-l", f"walltime={job.clock}"),
        ("-A", job.account),
        ("-q", job.queue),
        ("-J", job.array and f"0-{job.array - 1}"),
        ("-j", "oe"),
    ]
    return [f"#PBS {flag} {value}" for flag, value in options if value]


def _setup(job: Job) -> str:
    submitted_from = '"$SLURM_SUBMIT_DIR"' if job.scheduler == "slurm" else '"$PBS_O_WORKDIR"'
    overrides = [word for override in job.overrides for word in ("--set", override)]
    lines = [
        'script=$(realpath "$0")',
        *(f"module load {shlex.quote(module)} || exit 1" for module in job.modules),
        f"cd {shlex.quote(job.folder) if job.folder else submitted_from} || exit 1",
        f"python={shlex.quote(job.python)}",
        f"launcher=({shlex.join(job.launcher)})",
        f"input=({shlex.join([job.input, *overrides])})",
        f"ranks={job.ranks}",
        f"stop_after={int(job.seconds) - job.warning_seconds // 2}  # seconds",
    ]
    if job.array:
        index = "SLURM_ARRAY_TASK_ID" if job.scheduler == "slurm" else "PBS_ARRAY_INDEX"
        lines.append(f"task=${index}")
    return "\n".join(lines)


def _functions(job: Job) -> str:
    if job.scheduler == "slurm":
        task = ' --array="$task"' * bool(job.array)
        resubmit = f'DKMC_PART=$((part + 1)) sbatch{task} "$script"'
    else:
        # PBS takes no array of one task, but a range with a step of two holds just one.
        task = ' -J "$task-$((task + 1)):2"' * bool(job.array)
        resubmit = f'qsub -v "DKMC_PART=$((part + 1))"{task} "$script"'
    return f"""\
# USR1 warns that time is short. TERM is a cancellation, after which the job does not continue.
pid='' warned='' cancelled=''
trap 'warned=1; [ -z "$pid" ] || kill -USR1 "$pid"' USR1
trap 'cancelled=1; [ -z "$pid" ] || kill -USR1 "$pid"' TERM

# run RANKS OUTPUT [FLAG...] returns once OUTPUT is finished; otherwise it ends the script.
run() {{
    local status=75 part=${{DKMC_PART:-1}} left=$((stop_after - SECONDS))
    if [ -z "$warned$cancelled" ] && [ "$left" -gt 0 ]; then
        "${{launcher[@]}}" -n "$1" "$python" -m dkmc_hpc run "${{input[@]}}" -o "$2" "${{@:3}}" \\
            --resume --max-walltime "$left" &
        pid=$!
        # A signal ends the wait, not the run.
        while :; do
            wait "$pid"
            status=$?
            if [ "$status" -le 128 ] || ! kill -0 "$pid" 2>/dev/null; then break; fi
        done
        pid=''
    fi
    [ "$status" -eq 0 ] && return
    if [ "$status" -eq 75 ] && [ -z "$cancelled" ] && [ "$part" -lt {MOST_CONTINUATIONS} ]; then
        {resubmit}
        exit
    fi
    exit "$status"
}}"""


def _body(job: Job) -> str:
    stem = shlex.quote(str(PurePath(job.output).with_suffix("")))
    if job.array:
        return f"""\
# Each task has its own landscapes. Join the tasks' results with `dkmc merge`.
run "$ranks" {stem}"-$task.h5" --set "first_landscape=$((task * {MOST_LANDSCAPES}))\""""
    if not job.scaling:
        return f'run "$ranks" {shlex.quote(job.output)}'
    return f"""\
results=()
for ((n = ranks; n >= 1; n /= 2)); do
    results+=({stem}"-on-$n.h5")
    run "$n" "${{results[-1]}}"
done
"$python" - "${{results[@]}}" <<'END'
import sys
import dkmc_hpc

runs = [dkmc_hpc.load_sweep(path)[0].provenance for path in reversed(sys.argv[1:])]
print("ranks,wall_seconds,efficiency")
for run in runs:
    efficiency = runs[0]["core_seconds"] / run["core_seconds"]
    print(f"{{run['ranks']}},{{run['wall_seconds']:.1f}},{{efficiency:.3f}}")
END"""
