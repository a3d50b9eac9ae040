"""What a batch job asks for, checked before it goes into a script."""

import math
import numbers
import re
from dataclasses import dataclass

from dkmc_hpc.errors import InputError

# In seconds before the wall time.
LONGEST_WARNING = 180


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
