"""Notice ranks that have gone silent, as when their host is cut off. MPI itself reports nothing.

Each rank beats from a thread of its own, which a long solve does not hold up.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dkmc_hpc.errors import InputError, Stopped
from dkmc_hpc.parallel.launcher import threads_may_call_mpi

BEAT_SECONDS, LONGEST_SILENCE_SECONDS = 5.0, 60.0
# The root looks for beats so many times between two.
LOOKS_A_BEAT = 10
# A message names at most so many ranks, and as many hosts.
MOST_NAMED = 8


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
