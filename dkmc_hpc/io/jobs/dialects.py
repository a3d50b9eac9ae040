"""What differs between schedulers: their directives, and how a job submits its next part."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.jobs.batch_job import Job


class Dialect(ABC):
    prefix: ClassVar[str]
    submit_folder: ClassVar[str]
    usual_ranks: ClassVar[int] = 64

    def __init__(self, job: Job) -> None:
        self.job = job

    def header(self) -> list[str]:
        """The user's own directives come last, where they override ours."""
        return [f"{self.prefix} {text}" for text in (*self._options(), *self.job.directives)]

    @abstractmethod
    def _options(self) -> list[str]: ...

    @abstractmethod
    def variables(self) -> list[str]:
        """Lines that set `ranks`, `part`, and in an array `task`."""

    @abstractmethod
    def functions(self) -> str:
        """Defines `resubmit`, which keeps the flags that this part was submitted with."""

    def before_running(self) -> list[str]:
        return []

    def warnings(self) -> list[str]:
        return []


class Slurm(Dialect):
    prefix, submit_folder = "#SBATCH", "$SLURM_SUBMIT_DIR"

    def _options(self) -> list[str]:
        job = self.job
        options = {
            "job-name": job.safe_name,
            "ntasks": job.ranks,
            "nodes": job.nodes,
            "time": job.clock,
            "mem-per-cpu": job.mebibytes and f"{job.mebibytes}M",
            "account": job.account,
            "partition": job.queue,
            "array": job.array and f"0-{job.array - 1}",
            "signal": f"B:USR1@{job.warning_seconds}",
        }
        return [f"--{name}={value}" for name, value in options.items() if value]

    def variables(self) -> list[str]:
        return [
            f"ranks=${{SLURM_NTASKS:-{self.job.ranks}}}",
            "part=${1:-1}  # An argument, which survives SBATCH_EXPORT=NONE.",
            "export SLURM_EXPORT_ENV=ALL  # So that srun passes on the modules all the same.",
            *["task=$SLURM_ARRAY_TASK_ID"] * bool(self.job.array),
        ]

    def functions(self) -> str:
        task = ' --array="$task"' * bool(self.job.array)
        return f"""\
# carry FLAG FIELD [OTHERWISE] gives the next part what scontrol shows for this one.
carry() {{
    local value
    value=$(sed -n "2,\\$s|.* $2=\\([^ ]*\\).*|\\1|p" <<<"$shown" | head -n 1)
    value=${{value:-$3}}
    case $value in '' | '(null)' | 0) return 1 ;; esac
    flags+=("$1=$value")
}}

resubmit() {{
    local shown comment flags=()
    shown=$(scontrol show job "$SLURM_JOB_ID" 2>/dev/null)
    carry --account Account "$SLURM_JOB_ACCOUNT"
    carry --partition Partition "$SLURM_JOB_PARTITION"
    carry --qos QOS "$SLURM_JOB_QOS"
    carry --reservation Reservation "$SLURM_JOB_RESERVATION"
    carry --job-name - "$SLURM_JOB_NAME"
    carry --ntasks NumTasks "$SLURM_NTASKS"
    carry --ntasks-per-node - "$SLURM_NTASKS_PER_NODE"
    carry --cpus-per-task - "$SLURM_CPUS_PER_TASK"
    if ! carry --mem-per-cpu MinMemoryCPU; then
        carry --mem MinMemoryNode "$SLURM_MEM_PER_NODE" && carry --nodes NumNodes
    fi
    carry --time TimeLimit
    carry --constraint Features
    carry --exclude ExcNodeList
    carry --licenses Licenses
    carry --nice Nice
    carry --mail-user MailUser && carry --mail-type MailType
    [[ $shown == *' OverSubscribe=NO '* ]] && flags+=(--exclusive)
    comment=$(sed -n 's/^ *Comment=\\(.*[^ ]\\) *$/\\1/p' <<<"$shown" | head -n 1)
    carry --comment - "$comment"
    sbatch "${{flags[@]}}"{task} "$script" $((part + 1)) && return
    echo "warning: trying again without ${{flags[*]}}" >&2
    sbatch{task} "$script" $((part + 1))
}}"""


class Pbs(Dialect):
    """PBS Professional and OpenPBS."""

    prefix, submit_folder = "#PBS", "$PBS_O_WORKDIR"
    account_flag, array_flag, task_variable = "-A", "-J", "PBS_ARRAY_INDEX"
    # What the next part gets: attributes by their flags, and resources.
    attributes: ClassVar = {"-A": "Account_Name", "-P": "project"}
    resources: ClassVar[tuple[str, ...]] = ("select", "place")
    # PBS takes no array of one task, but a range with a step of two holds just one.
    one_task = '-J "$task-$((task + 1)):2"'

    def _options(self) -> list[str]:
        job = self.job
        options = [
            ("-N", job.safe_name),
            *(("-l", request) for request in self._requests()),
            ("-l", f"walltime={job.clock}"),
            (self.account_flag, job.account),
            ("-q", job.queue),
            (self.array_flag, job.array and f"0-{job.array - 1}"),
            ("-j", "oe"),
        ]
        return [f"{flag} {value}" for flag, value in options if flag and value]

    def _requests(self) -> list[str]:
        (chunks, each), memory = self.job.layout, self.job.mebibytes
        chunk = f"ncpus={each}:mpiprocs={each}" + f":mem={each * memory}mb" * bool(memory)
        return [f"select={chunks}:{chunk}"]

    def variables(self) -> list[str]:
        task = [f"task=${{{self.task_variable}}}"] * bool(self.job.array)
        return [f"ranks={self.job.ranks}", "part=${DKMC_PART:-1}", *task]

    def _next_part(self) -> str:
        return '-v "DKMC_PART=$((part + 1))"' + f" {self.one_task}" * bool(self.job.array)

    def functions(self) -> str:
        carried = [f"carry {flag} {name}" for flag, name in self.attributes.items()]
        carried += [f"carry -l Resource_List.{n} {n}=" for n in (*self.resources, "walltime")]
        lines = "\n    ".join(carried)
        return f"""\
# carry FLAG FIELD [PREFIX] gives the next job what qstat shows for this one.
carry() {{
    local value
    value=$(sed -n "s/^ *$2 = //p" <<<"$shown")
    case $value in '' | _pbs_project_default) return ;; esac
    flags+=("$1" "$3$value")
}}

submit() {{
    local shown flags=()
    shown=$(qstat -f "$PBS_JOBID" 2>/dev/null)
    shown=${{shown//$'\\n\\t'/}}  # qstat folds long lines.
    [ -z "$PBS_O_QUEUE" ] || flags+=(-q "$PBS_O_QUEUE")
    {lines}
    qsub "${{flags[@]}}" "$@" "$script" && return
    echo "warning: trying again without ${{flags[*]}}" >&2
    qsub "$@" "$script"
}}

resubmit() {{
    submit {self._next_part()}
}}"""


class Torque(Pbs):
    array_flag, task_variable, one_task = "-t", "PBS_ARRAYID", '-t "$task"'
    attributes: ClassVar = {"-A": "Account_Name"}
    resources = ("nodes", "pmem", "mem")

    def _requests(self) -> list[str]:
        (nodes, each), memory = self.job.layout, self.job.mebibytes
        return [f"nodes={nodes}:ppn={each}", *[f"pmem={memory}mb"] * bool(memory)]


class Gadi(Pbs):
    """NCI's PBS, which places ranks itself. Its tasks are separate jobs, and need no array."""

    usual_ranks = 48
    account_flag, array_flag, task_variable = "-P", "", "DKMC_TASK:-0"
    attributes: ClassVar = {"-P": "project"}
    resources = ("ncpus", "mem", "jobfs", "storage")

    def _requests(self) -> list[str]:
        job = self.job
        if job.nodes is not None:
            raise InputError("--nodes: Gadi takes only a number of ranks, -n")
        return [
            f"ncpus={job.ranks}",
            *[f"mem={job.ranks * job.mebibytes}mb"] * bool(job.mebibytes),
            *[f"storage={'+'.join(job.storage)}"] * bool(job.storage),
        ]

    def _next_part(self) -> str:
        return '-v "DKMC_PART=$((part + 1))' + ",DKMC_TASK=$task" * bool(self.job.array) + '"'

    def before_running(self) -> list[str]:
        if not self.job.array:
            return []
        return [
            "# The job that you submit is task 0, and submits the others.",
            'if [ -z "$DKMC_TASK" ]; then',
            f'    for other in {{1..{self.job.array - 1}}}; do submit -v "DKMC_TASK=$other"; done',
            "fi",
        ]

    def warnings(self) -> list[str]:
        ranks, node = self.job.ranks, self.usual_ranks
        if self.job.queue in (None, "normal", "express") and ranks > node and ranks % node:
            return [f"-n {ranks}: beyond one node, this queue takes only multiples of {node}"]
        return []


def gadi_storage(paths: Iterable[Path]) -> list[str]:
    """The project folders that hold these. A job sees only those that it names."""
    found = (re.match(r"/(g/data|scratch)\w*/(\w+)", str(path)) for path in paths)
    return [f"{match[1].replace('/', '')}/{match[2]}" for match in found if match]


DIALECTS: dict[str, type[Dialect]] = {"slurm": Slurm, "pbs": Pbs, "gadi": Gadi, "torque": Torque}


def dialect_named(scheduler: str) -> type[Dialect]:
    if scheduler not in DIALECTS:
        raise InputError(f"scheduler: {scheduler!r} is not one of {', '.join(DIALECTS)}")
    return DIALECTS[scheduler]
