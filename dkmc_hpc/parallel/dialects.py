"""What a batch job asks for, and how Slurm and the kinds of PBS say it and submit its next part."""

import math
import numbers
import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

from dkmc_hpc.errors import InputError

# In seconds before the wall time.
LONGEST_WARNING = 180

# A part stops at most this many seconds before its wall time.
MARGIN = LONGEST_WARNING // 2
_RESOURCES = re.compile(r"(?:^| )-l ?(\S+)")
# PBS refuses a job that asks for these outside its `select`.
_OF_A_CHUNK = ("mem", "vmem", "ncpus", "mpiprocs", "ompthreads", "ngpus", "nodes", "host", "arch")


@dataclass(frozen=True, kw_only=True)
class Job:
    """`memory` is in GiB a rank, and zero asks for none. `storage` is Gadi's.

    With `data`, the job fits the keys in `vary` to those, and its output is a folder.
    """

    scheduler: str
    input: str
    output: str
    folder: str | None = None
    overrides: tuple[str, ...] = ()
    name: str = "dkmc"
    ranks: int = 64
    nodes: int | None = None
    seconds: float = 3600
    memory: float = 2.0
    account: str | None = None
    queue: str | None = None
    storage: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()
    launcher: tuple[str, ...] = ("mpiexec",)
    python: str = "python"
    array: int | None = None
    scaling: bool = False
    data: str | None = None
    vary: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.array and self.scaling:
            raise InputError("--array: cannot be combined with --scaling")
        if self.data and (self.array or self.scaling):
            raise InputError("--fit: cannot be combined with --array or --scaling")
        if not (isinstance(self.seconds, numbers.Real) and math.isfinite(self.seconds)):
            raise InputError(f"seconds: expected a number, got {self.seconds!r}")
        # Directives are not read by the shell, so quoting cannot make them safe.
        words = [("--account", self.account), ("--queue", self.queue)]
        for flag, value in (*words, *(("--storage", each) for each in self.storage)):
            if value is not None and not re.fullmatch(r"\w[\w.,:@/+-]*", value, re.ASCII):
                raise InputError(f"{flag}: {value!r} has characters that a scheduler cannot take")
        for text in self.directives:
            if not (text.startswith("-") and text.isprintable()) or text.endswith("\\"):
                raise InputError(
                    f"--directive: {text!r} is not one line of options, such as --qos=long or "
                    "-l place=scatter"
                )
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
        return int(min(LONGEST_WARNING, self.seconds / 3))

    @property
    def mebibytes(self) -> int:
        """For each rank; zero if a directive of the user's asks for memory instead."""
        asks = re.compile(r"(^| )--mem(-per-\w+)?[= ]|(-l ?|,)p?mem=")
        return 0 if any(map(asks.search, self.directives)) else math.ceil(1024 * self.memory)

    @property
    def layout(self) -> tuple[int, int]:
        """The nodes, or else one chunk a rank; and the ranks on each."""
        chunks = self.nodes or self.ranks
        return chunks, self.ranks // chunks


class Dialect(ABC):
    prefix: ClassVar[str]
    submit_folder: ClassVar[str]
    usual_ranks: ClassVar[int] = 64

    def __init__(self, job: Job) -> None:
        self.job = job

    def header(self) -> list[str]:
        return [f"{self.prefix} {text}" for text in self._options()]

    @abstractmethod
    def _options(self) -> list[str]:
        """With the user's own directives, which override ours."""

    @abstractmethod
    def variables(self) -> list[str]:
        """Lines that set `ranks`, `part`, and in an array `task`. They may change `stop_after`."""

    @abstractmethod
    def functions(self) -> str:
        """Defines `resubmit`, which keeps the flags that this part was submitted with."""

    def before_modules(self) -> list[str]:
        return []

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
        # The last of two directives counts.
        return [*(f"--{name}={value}" for name, value in options.items() if value), *job.directives]

    def variables(self) -> list[str]:
        return [
            f"ranks=${{SLURM_NTASKS:-{self.job.ranks}}}",
            "part=${1:-1}  # An argument, which survives SBATCH_EXPORT=NONE.",
            "export SLURM_EXPORT_ENV=ALL  # So that srun passes on the modules all the same.",
            *(["task=$SLURM_ARRAY_TASK_ID"] if self.job.array else []),
        ]

    def functions(self) -> str:
        task = ' --array="$task"' if self.job.array else ""
        return f"""\
field() {{ sed -n "2,\\$s|.* $1=\\([^ ]*\\).*|\\1|p" <<<"$shown" | head -n 1; }}

# carry FLAG FIELD [OTHERWISE] gives the next part what scontrol shows for this one.
carry() {{
    local value
    value=$(field "$2")
    value=${{value:-$3}}
    case $1=$value in --mem=0) ;; "$1=" | "$1=(null)" | "$1=0") return 1 ;; esac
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
    # Slurm 26.05 adds the field Exclusive, and then shows OverSubscribe=NO for shared nodes too.
    case $(field Exclusive)/$(field OverSubscribe) in
        NODE/* | /NO) flags+=(--exclusive) ;;
        USER/* | /USER) flags+=(--exclusive=user) ;;
        MCS/* | /MCS) flags+=(--exclusive=mcs) ;;
        TOPO/* | /TOPO) flags+=(--exclusive=topo) ;;
    esac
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

    @cached_property
    def _asked(self) -> dict[str, str]:
        """The resources that the user's directives name."""
        lists = (found for text in self.job.directives for found in _RESOURCES.findall(text))
        parts = (part.partition("=") for each in lists for part in each.split(","))
        return {name: value for name, _, value in parts}

    def _options(self) -> list[str]:
        """The first of two directives counts, so ours are left out where the user has one."""
        job, absorbed = self.job, self._absorbed()
        requests = self._requests() | {"walltime": job.clock}
        options = [
            ("-N", job.safe_name),
            *(
                ("-l", f"{name}={value}")
                for name, value in requests.items()
                if value and (name not in self._asked or name == absorbed)
            ),
            (self.account_flag, job.account),
            ("-q", job.queue),
            (self.array_flag, job.array and f"0-{job.array - 1}"),
            ("-j", "oe"),
        ]
        taken = {"", *re.findall(r"(?:^| )(-[^l])", " ".join(job.directives))}
        ours = [f"{flag} {value}" for flag, value in options if value and flag not in taken]
        return ours + list(filter(None, (_without(absorbed, text) for text in job.directives)))

    def _absorbed(self) -> str | None:
        """A resource of the user's that becomes part of our own request."""
        return None if "select" in self._asked else "mem"

    def _requests(self) -> dict[str, str]:
        if stray := [n for n in _OF_A_CHUNK if n in self._asked and n != self._absorbed()]:
            raise InputError(
                f"--directive: PBS refuses -l {stray[0]} beside -l select; use -n, --nodes and "
                "--memory, or put it inside a select of your own, as in "
                "`-l select=2:ncpus=32:mpiprocs=32:mem=64gb`"
            )
        (chunks, each), memory = self.job.layout, self.job.mebibytes
        memory *= each
        if "mem" in self._asked:
            memory = math.ceil(_mebibytes(self._asked["mem"]) / chunks)
        chunk = f"ncpus={each}:mpiprocs={each}" + (f":mem={memory}mb" if memory else "")
        # Otherwise several chunks can land on one node.
        return {"select": f"{chunks}:{chunk}", "place": "scatter" if self.job.nodes else ""}

    def warnings(self) -> list[str]:
        select, ranks = self._asked.get("select"), self.job.ranks
        if select is None or (cores := _cores(select)) == ranks:
            return []
        if self._lists_its_ranks:
            return [f"--directive: its select replaces -n {ranks}, with a rank for each mpiprocs"]
        return [f"--directive: selects {cores} cores, but -n starts {ranks} ranks"]

    @property
    def _lists_its_ranks(self) -> bool:
        """The file of nodes has a line for each of a chunk's mpiprocs, which by default is one."""
        return "mpiprocs" in self._asked.get("select", "mpiprocs")

    def before_modules(self) -> list[str]:
        if Path(self.job.python).is_absolute():
            return []
        return ["PATH=${PBS_O_PATH:-$PATH}  # That of qsub, which PBS does not pass on by itself."]

    def variables(self) -> list[str]:
        lines = [
            f"ranks={self.job.ranks}",
            "part=${DKMC_PART:-1}",
            "# The command line of qsub may have asked for other ranks, or for another time.",
            'shown=$(qstat -f "$PBS_JOBID" 2>/dev/null)',
            "shown=${shown//$'\\n\\t'/}  # qstat folds long lines.",
            "if [[ $shown =~ Resource_List.walltime\\ =\\ ([0-9]+):([0-9]+):([0-9]+) ]]; then",
            "    limit=$((3600 * 10#${BASH_REMATCH[1]} + 60 * 10#${BASH_REMATCH[2]} "
            "+ 10#${BASH_REMATCH[3]}))",
            f"    stop_after=$((limit - (limit / 6 < {MARGIN} ? limit / 6 : {MARGIN})))",
            "fi",
        ]
        if self._lists_its_ranks:
            lines.append('[ ! -s "$PBS_NODEFILE" ] || ranks=$(grep -c . "$PBS_NODEFILE")')
        return [*lines, f"task=${{{self.task_variable}}}"] if self.job.array else lines

    def _with_variables(self, ours: str) -> str:
        """A -v on the command line replaces the script's own, so it must repeat the user's."""
        try:
            words = [word for text in self.job.directives for word in shlex.split(text)]
        except ValueError as error:
            raise InputError(f"--directive: {error}") from None
        lists = [word[2:] or after for word, after in pairwise([*words, ""]) if word[:2] == "-v"]
        return f'-v "{ours}"' + (shlex.quote("," + ",".join(lists)) if lists else "")

    def _next_part(self) -> str:
        variables = self._with_variables("DKMC_PART=$((part + 1))")
        return f"{variables} {self.one_task}" if self.job.array else variables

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
    local flags=()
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

    def _absorbed(self) -> None:
        return None

    def _requests(self) -> dict[str, str]:
        (nodes, each), memory = self.job.layout, self.job.mebibytes
        return {"nodes": f"{nodes}:ppn={each}", "pmem": f"{memory}mb" if memory else ""}


class Gadi(Pbs):
    """NCI's PBS, which places ranks itself. Its tasks are separate jobs, and need no array."""

    usual_ranks = 48
    account_flag, array_flag, task_variable = "-P", "", "DKMC_TASK:-0"
    attributes: ClassVar = {"-P": "project"}
    resources = ("ncpus", "mem", "jobfs", "storage")

    def _absorbed(self) -> str:
        return "storage"

    def _requests(self) -> dict[str, str]:
        job = self.job
        if job.nodes is not None:
            raise InputError("--nodes: Gadi takes only a number of ranks, -n")
        places = dict.fromkeys((*job.storage, *self._asked.get("storage", "").split("+")))
        return {
            "ncpus": str(job.ranks),
            "mem": (f"{job.ranks * job.mebibytes}mb" if job.mebibytes else ""),
            "storage": "+".join(filter(None, places)),
        }

    def _next_part(self) -> str:
        task = ",DKMC_TASK=$task" if self.job.array else ""
        return self._with_variables(f"DKMC_PART=$((part + 1)){task}")

    def before_running(self) -> list[str]:
        if not self.job.array:
            return []
        variables = self._with_variables("DKMC_TASK=$other")
        return [
            "# The job that you submit is task 0, and submits the others.",
            'if [ -z "$DKMC_TASK" ]; then',
            f"    for other in {{1..{self.job.array - 1}}}; do submit {variables}; done",
            "fi",
        ]

    def warnings(self) -> list[str]:
        ranks, node, found = self.job.ranks, self.usual_ranks, super().warnings()
        if self.job.queue in (None, "normal", "express") and ranks > node and ranks % node:
            found.append(f"-n {ranks}: beyond one node, this queue takes only multiples of {node}")
        return found


def _without(resource: str | None, directive: str) -> str:
    def rest(found: re.Match[str]) -> str:
        kept = [part for part in found[1].split(",") if part.partition("=")[0] != resource]
        return f" -l {','.join(kept)}" if kept else ""

    return _RESOURCES.sub(rest, directive).strip()


def _mebibytes(size: str) -> float:
    if not (found := re.fullmatch(r"(\d{1,15})([kmgt]?)b?", size.lower())):
        raise InputError(f"--directive: mem={size} is not a whole size such as 64gb")
    return float(int(found[1]) * 1024.0 ** (("", "k", "m", "g", "t").index(found[2]) - 2))


def _cores(select: str) -> int:
    """A count that is left out is one."""
    counts = (
        [re.search(pattern, chunk) for pattern in (r"^(\d+)", r"\bncpus=(\d+)")]
        for chunk in select.split("+")
    )
    return sum(math.prod(int(found[1]) for found in each if found) for each in counts)


def gadi_storage(paths: Iterable[Path]) -> list[str]:
    """The project folders that hold these. A job sees only those that it names."""
    found = (re.match(r"/(g/data|scratch)\w*/(\w+)", str(path)) for path in paths)
    return [f"{match[1].replace('/', '')}/{match[2]}" for match in found if match]
