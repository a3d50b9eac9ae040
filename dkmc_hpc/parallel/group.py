"""The processes of a job, with or without MPI, and how they end when one fails or goes silent.

MPI itself reports nothing when a host is cut off. So each rank beats from a thread of its own,
which a long solve does not hold up.
"""

import contextlib
import gc
import pickle
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from dkmc_hpc.errors import InputError, Stopped
from dkmc_hpc.parallel.launcher import threads_may_call_mpi
from dkmc_hpc.team import Interrupted

T = TypeVar("T")
# MPI counts a collective's bytes in 32 bits.
MOST_PLAIN_BYTES = 2**30
# An item of up to this size is gathered in one step.
SHORT_BYTES = 56
# In seconds, between looks for a message. After a long wait, the pause grows to a share of that.
USUAL_PAUSE, LONGEST_PAUSE, SHARE_OF_THE_WAIT = 1e-3, 1e-2, 1 / 32

BEAT_SECONDS, LONGEST_SILENCE_SECONDS = 5.0, 60.0
# The root looks for beats so many times between two.
LOOKS_A_BEAT = 10
# A message names at most so many ranks, and as many hosts.
MOST_NAMED = 8


def say_last(message: str) -> None:
    with _without_pytests_capture():
        print(message, file=sys.__stderr__, flush=True)
    # Launchers can drop output that is still in their pipes.
    time.sleep(0.2)


def _without_pytests_capture() -> contextlib.ExitStack:
    """pytest holds back a test's output until it ends, which an aborted test never does."""
    stack = contextlib.ExitStack()
    if pytest := sys.modules.get("pytest"):
        for config in (each for each in gc.get_objects() if type(each) is pytest.Config):
            # Nothing may keep the abort from happening.
            with contextlib.suppress(Exception):
                capture = config.pluginmanager.getplugin("capturemanager")
                stack.enter_context(capture.global_and_fixture_disabled())
    return stack


def wait_until(ready: Callable[[], Any]) -> None:
    """Poll with short sleeps: MPI's own blocking calls burn a core."""
    pause = waited = 2e-5
    while not ready():
        time.sleep(pause)
        waited += pause
        pause = max(min(2 * pause, USUAL_PAUSE), min(SHARE_OF_THE_WAIT * waited, LONGEST_PAUSE))


class Group:
    """Collective operations over an mpi4py communicator, or over this process alone."""

    def __init__(self, comm: Any = None, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.comm = comm
        self.should_stop = should_stop
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def barrier(self) -> None:
        if self.size > 1:
            wait_until(self.comm.Ibarrier().Test)

    @property
    def large(self) -> Any:
        """The communicator with pickled messages that may exceed 2 GiB."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def broadcast(self, item: T) -> T:
        self.barrier()
        return item if self.size == 1 else self.large.bcast(item)

    def gather_all(self, item: T) -> list[T]:
        if self.size == 1:
            return [item]
        own = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        # Most items are a word or two, and travel with their length in the one step that waits.
        head = len(own).to_bytes(8, "little") + own[:SHORT_BYTES].ljust(SHORT_BYTES)
        heads = np.empty(self.size, [("length", "<i8"), ("item", f"V{SHORT_BYTES}")])
        wait_until(self.comm.Iallgather(head, heads.view(np.uint8)).Test)
        if (lengths := heads["length"]).max() <= SHORT_BYTES:
            return [pickle.loads(part) for part in heads["item"].tolist()]
        if lengths.sum() > MOST_PLAIN_BYTES:
            del own
            return list(self.large.allgather(item))
        # The way for large messages goes through one rank, so it is slow for many small ones.
        self.comm.Allgatherv(own, (whole := np.empty(lengths.sum(), np.uint8), lengths.tolist()))
        return [pickle.loads(part.data) for part in np.split(whole, lengths.cumsum()[:-1])]

    def share(self, item: T) -> list[T]:
        """As gather_all, but if any member should stop, all raise Interrupted."""
        shared = self.gather_all((item, self.should_stop()))
        if any(stop for _, stop in shared):
            raise Interrupted
        return [item for item, _ in shared]

    def exchange(self, items: list[T]) -> list[T]:
        """Send items[k] to member k, and get what each has sent here, in rank order."""
        if self.size == 1:
            return items
        own = [pickle.dumps(item, pickle.HIGHEST_PROTOCOL) for item in items]
        is_plain = self.size * max(self.gather_all(max(map(len, own)))) <= MOST_PLAIN_BYTES
        return [
            pickle.loads(part) for part in (self.comm if is_plain else self.large).alltoall(own)
        ]

    def gather(self, item: T) -> list[T]:
        """Every member's item on the root; an empty list elsewhere."""
        self.barrier()
        return [item] if self.size == 1 else self.large.gather(item) or []

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over members, on every member. They should be in step: waiting burns a core."""
        return self._reduce(values, "SUM")

    def maximum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, "MAX")

    def _reduce(self, values: np.ndarray, operation: str) -> np.ndarray:
        if self.size == 1:
            return values
        from mpi4py import MPI

        result = np.empty(np.shape(values))
        self.comm.Allreduce(np.array(values, float, order="C"), result, getattr(MPI, operation))
        return result

    def on_root(self, work: Callable[[], T]) -> T:
        """Do the work once, and give every member its result or its InputError."""
        outcome: tuple[Any, InputError | None] = (None, None)
        if self.is_root:
            try:
                outcome = work(), None
            except InputError as error:
                outcome = None, error
        result, refusal = self.broadcast(outcome)
        if refusal is not None:
            raise refusal
        return result

    @contextmanager
    def subteam(self, members: tuple[int, ...]) -> Iterator["Group"]:
        """Collective over `members` alone. A failure leaves it unfreed, on the way to an abort."""
        comm = None
        if len(members) > 1:
            everyone = self.comm.Get_group()
            chosen = everyone.Incl(members)
            comm = self.comm.Create_group(chosen)
            chosen.Free()
            everyone.Free()
        yield (subteam := Group(comm, self.should_stop))
        subteam.free()

    def free(self) -> None:
        if self.comm is not None:
            self.comm.Free()

    def abort(self, message: str, status: int) -> None:
        """End the whole job: the other ranks would otherwise wait for this one for ever."""
        say_last(message)
        self.comm.Abort(status)


@contextmanager
def watching(comm: Any, on_silence: Callable[[str], None]) -> Iterator[None]:
    """Collective. The root calls on_silence(who) in another thread, and that must end the job."""
    if comm is None or comm.Get_size() == 1 or not threads_may_call_mpi():
        yield
        return
    own, is_over = comm.Dup(), threading.Event()
    task = (_listen, (on_silence,)) if own.Get_rank() == 0 else (_beat, ())
    thread = threading.Thread(target=task[0], args=(own, is_over, *task[1]), daemon=True)
    thread.start()

    def end() -> None:
        is_over.set()
        thread.join()
        own.Free()

    # After any other failure this rank is alone, and on its way to an abort.
    try:
        yield
    except (InputError, Stopped):
        end()
        raise
    end()


def _beat(comm: Any, is_over: threading.Event) -> None:
    """A beat is the host's name, and the last is None."""
    comm.send(socket.gethostname(), 0)
    while not is_over.wait(BEAT_SECONDS):
        comm.send(socket.gethostname(), 0)
    comm.send(None, 0)


def _listen(comm: Any, is_over: threading.Event, on_silence: Callable[[str], None]) -> None:
    from mpi4py import MPI

    status, hosts = MPI.Status(), dict[int, str]()
    # Its clock stands while this thread does, so a job that was suspended has lost nobody.
    clock, heard = 0.0, dict.fromkeys(range(1, comm.Get_size()), 0.0)
    while heard:
        began = time.monotonic()
        if is_over.wait(BEAT_SECONDS / LOOKS_A_BEAT):
            time.sleep(1e-3)
        # One probe can miss a message that has only just been read from the network.
        while message := comm.improbe(status=status) or comm.improbe(status=status):
            del heard[rank := status.Get_source()]
            if (host := message.recv()) is not None:
                heard[rank], hosts[rank] = clock, host
        clock += min(time.monotonic() - began, BEAT_SECONDS)
        if clock - next(iter(heard.values()), clock) > LONGEST_SILENCE_SECONDS:
            # Ranks that were lost together last beat at different moments.
            limit = clock - LONGEST_SILENCE_SECONDS + 2 * BEAT_SECONDS
            on_silence(_named(sorted(rank for rank in heard if heard[rank] < limit), hosts))
            return


def _named(ranks: list[int], hosts: dict[int, str]) -> str:
    def listed(items: list[Any]) -> str:
        named = ", ".join(map(str, items[:MOST_NAMED]))
        return f"{named} and {len(items) - MOST_NAMED} more" if items[MOST_NAMED:] else named

    places = sorted({hosts[rank] for rank in ranks if rank in hosts})
    who = f"ranks {listed(ranks)}" if len(ranks) > 1 else f"rank {ranks[0]}"
    return f"{who} on {listed(places)}" if places else who
