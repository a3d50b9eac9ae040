"""What differs between schedulers: their directives, and how a job submits its next part."""

from abc import ABC, abstractmethod
from typing import ClassVar

from dkmc_hpc.io.jobs.batch_job import Job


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
