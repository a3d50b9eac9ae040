"""The directives of PBS and its relatives, and how one of their jobs submits the next."""

import math
import re
import shlex
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.jobs.batch_job import LONGEST_WARNING
from dkmc_hpc.io.jobs.dialect import Dialect

# A part stops at most this many seconds before its wall time.
MARGIN = LONGEST_WARNING // 2
_RESOURCES = re.compile(r"(?:^| )-l ?(\S+)")
# PBS refuses a job that asks for these outside its `select`.
_OF_A_CHUNK = ("mem", "vmem", "ncpus", "mpiprocs", "ompthreads", "ngpus", "nodes", "host", "arch")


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
