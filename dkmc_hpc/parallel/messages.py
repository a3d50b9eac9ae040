"""What ranks say to one another during a round. A message may exceed 2 GiB."""

from dataclasses import dataclass, field
from typing import Any

from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.policy import Unit

ORDER, REPORT, STOP = 1, 2, 3

# A unit's point, its task, and what it gave.
Outcome = tuple[int, Any, Any]


@dataclass(frozen=True)
class Deal:
    """A worker group's share of a round, and the measured seconds of a unit of each point."""

    units: list[Unit]
    members: tuple[int, ...]
    seconds: dict[int, float]

    def __reduce__(self) -> tuple[Any, ...]:
        """By columns, which pickle several times faster. Every worker waits for this."""
        return _deal_from, (list(zip(*self.units, strict=True)), self.members, self.seconds)


def _deal_from(columns: list[Any], members: tuple[int, ...], seconds: dict[int, float]) -> Deal:
    return Deal(list(map(Unit, *columns)), members, seconds)


@dataclass(frozen=True)
class Dismissal:
    """A leader passes it on to its `members`."""

    was_stopped: bool
    members: tuple[int, ...] = ()


@dataclass
class Report:
    """A leader sends its worker group's results `packed`, and several times before it `is_idle`."""

    rank: int
    results: list[Outcome] = field(default_factory=list)
    packed: Any = None
    seconds: dict[int, float] = field(default_factory=dict)
    is_idle: bool = True
    interrupted: bool = False
    failure: tuple[str, int] | None = None


class Post:
    def __init__(self, group: Group) -> None:
        from mpi4py import MPI

        self._comm, self._status = group.large, MPI.Status()

    def send(self, message: Any, rank: int, tag: int) -> None:
        self._comm.send(message, rank, tag)

    def begin_sending(self, message: Any, rank: int, tag: int) -> Any:
        """Returns a request, to be tested or waited for."""
        return self._comm.isend(message, rank, tag)

    def has(self, tag: int) -> bool:
        return bool(self._comm.Iprobe(tag=tag))

    def receive(self, tag: int) -> tuple[Any, int]:
        """From anyone, with the sender's rank."""
        message = self._comm.recv(tag=tag, status=self._status)
        return message, self._status.Get_source()
