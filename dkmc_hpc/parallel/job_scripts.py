"""Batch scripts that stop before the wall time and then continue themselves."""

import re
import shlex
from pathlib import PurePath

from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import MOST_LANDSCAPES
from dkmc_hpc.parallel.dialects import Dialect, Gadi, Job, Pbs, Slurm, Torque

MOST_CONTINUATIONS = 50
# A launcher has this long to end, once its run has written the status.
GRACE_SECONDS = 20
DIALECTS: dict[str, type[Dialect]] = {"slurm": Slurm, "pbs": Pbs, "gadi": Gadi, "torque": Torque}


def dialect_named(scheduler: str) -> type[Dialect]:
    if scheduler not in DIALECTS:
        raise InputError(f"scheduler: {scheduler!r} is not one of {', '.join(DIALECTS)}")
    return DIALECTS[scheduler]


def script(job: Job) -> str:
    dialect = dialect_named(job.scheduler)(job)
    header = ["#!/bin/bash", *dialect.header()]
    if re.search(r"[$`]", repr(job)):
        header.append("# shellcheck disable=SC2016  # Names in single quotes are meant as text.")
    body = "\n".join([*dialect.before_running(), _body(job)])
    sections = ["\n".join(header), _setup(job, dialect), dialect.functions(), _running(job), body]
    return "\n\n".join(sections) + "\n"


def _setup(job: Job, dialect: Dialect) -> str:
    overrides = [word for override in job.overrides for word in ("--set", override)]
    fitted = [job.data, "--vary", *job.vary] if job.data else []
    folder = shlex.quote(job.folder) if job.folder else f'"{dialect.submit_folder}"'
    lines = [
        'script=$(realpath "$0")',
        *dialect.before_modules(),
        *(f"module load {shlex.quote(module)} || exit 1" for module in job.modules),
        f"cd {folder} || exit 1",
        f"python={shlex.quote(job.python)}",
        f"launcher=({shlex.join(job.launcher)})",
        f"input=({shlex.join([job.input, *fitted, *overrides])})",
        f"stop_after={int(job.seconds) - job.warning_seconds // 2}  # seconds",
        *dialect.variables(),
    ]
    return "\n".join(lines)


def _running(job: Job) -> str:
    command = "fit" if job.data else "run"
    return f"""\
# USR1 warns that time is short. TERM is a cancellation, after which the job does not continue.
pid='' warned='' cancelled=''
trap 'warned=1; [ -z "$pid" ] || kill -USR1 "$pid"' USR1
trap 'cancelled=1; [ -z "$pid" ] || kill -USR1 "$pid"' TERM

# run RANKS OUTPUT [FLAG...] returns once OUTPUT is finished; otherwise it ends the script.
run() {{
    local status=75 left=$((stop_after - SECONDS)) saved=$2.$$.status
    if [ -z "$warned$cancelled" ] && [ "$left" -gt 0 ]; then
        rm -f -- "$saved"
        "${{launcher[@]}}" -n "$1" "$python" -m dkmc_hpc {command} "${{input[@]}}" \\
            -o "$2" "${{@:3}}" --resume --max-walltime "$left" --status-file="$saved" &
        pid=$!
        # A launcher can wait for ever on a host that is cut off.
        (
            while kill -0 "$pid" 2>/dev/null && [ ! -s "$saved" ]; do sleep 1; done
            for _ in {{1..{GRACE_SECONDS}}}; do kill -0 "$pid" 2>/dev/null && sleep 1 || exit; done
            kill -KILL "$pid"
        ) >/dev/null 2>&1 &
        # A signal ends the wait, not the run.
        while :; do
            wait "$pid"
            status=$?
            if [ "$status" -le 128 ] || ! kill -0 "$pid" 2>/dev/null; then break; fi
        done
        pid=''
        # A launcher's status may be that of a rank which it killed, so the run's own comes first.
        if [ -s "$saved" ]; then
            status=$(<"$saved")
        elif [ "$status" -gt 128 ] && [[ -n $warned || $SECONDS -ge $stop_after ]]; then
            status=75  # It was killed as time ran out, and its last checkpoint is whole.
        fi
        rm -f -- "$saved"
    fi
    [ "$status" -eq 0 ] && return
    if [ "$status" -eq 75 ] && [ -z "$cancelled" ] && [ "$part" -lt {MOST_CONTINUATIONS} ]; then
        resubmit
        exit
    fi
    exit "$status"
}}"""


def _body(job: Job) -> str:
    stem = shlex.quote(str(PurePath(job.output).with_suffix("")))
    if job.array:
        return f"""\
# The tasks share one plan, and each has its own landscapes. Join them with `dkmc merge`.
run "$ranks" {stem}"-$task.h5" --plans {stem}.plans \\
    --set "first_landscape=$((task * {MOST_LANDSCAPES}))\""""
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
