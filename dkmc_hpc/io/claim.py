"""One job at a time on a result, across nodes, and on file systems that have no locks.

A hidden file beside the result names its job, which touches it every second. A killed job leaves
its claim behind, so a silent one is taken over; and a job looks at its claim before each write.
"""

import contextlib
import fcntl
import os
import secrets
import socket
import threading
import time
from collections.abc import Sequence
from errno import EBUSY
from pathlib import Path
from typing import NamedTuple, Self

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import check_writable
from dkmc_hpc.io.result_file import write_results
from dkmc_hpc.results.result import Result

BEAT_SECONDS, LONGEST_SILENCE_SECONDS = 1.0, 10.0


class _Sighting(NamedTuple):
    """Of another's claim. `is_free` is None where no lock can tell."""

    owner: str
    touched: int
    is_free: bool | None


class Claim:
    """A context manager, which refuses to enter while another job has `path`."""

    def __init__(self, path: Path) -> None:
        self.path, real = path, path.resolve()
        self._file = real.with_name(f".{real.name}.claim")
        self._token = secrets.token_hex(4)
        self._released = threading.Event()

    def __enter__(self) -> Self:
        check_writable(self.path, may_exist=True)
        try:
            while not self._create():
                self._clear_if_abandoned()
        except OSError as error:
            raise InputError(f"output: cannot write {self.path}: {error.strerror}") from None
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        if self.is_held:
            self._file.unlink(missing_ok=True)
        os.close(self._descriptor)

    @property
    def is_held(self) -> bool:
        try:
            return self._token in self._file.read_text()
        except FileNotFoundError:
            return False

    def write(self, results: Sequence[Result]) -> None:
        if self.is_held:
            write_results(self.path, results)
            return
        spare = self.path.with_stem(f"{self.path.stem}-{self._token}")
        write_results(spare, results)
        raise OSError(
            EBUSY,
            f"another job has taken over {self.path}, or {self._file.name} was removed; "
            f"this job's work is in {spare}",
        )

    def _create(self) -> bool:
        try:
            self._descriptor = os.open(self._file, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o666)
        except FileExistsError:
            return False
        lock = _lock_name() if _try_to_lock(self._descriptor) else "no lock"
        job = os.environ.get("SLURM_JOB_ID") or os.environ.get("PBS_JOBID")
        owner = f"process {os.getpid()} on {socket.gethostname()}" + (f", job {job}" if job else "")
        os.write(self._descriptor, f"{owner}\n{lock}\n{self._token}\n".encode())
        os.fsync(self._descriptor)
        return True

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._descriptor)

    def _clear_if_abandoned(self) -> None:
        if (first := self._look()) is None:
            return
        deadline, seen = time.monotonic() + LONGEST_SILENCE_SECONDS, first
        # A lock alone proves no life yet: a killed process keeps it until it has gone.
        while not seen.is_free and time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 10)
            if (now := self._look()) is None or now.touched != first.touched:
                raise self._refusal((now or first).owner)
            seen = now
        if seen.is_free is False:
            raise self._refusal(seen.owner)
        self._file.unlink(missing_ok=True)

    def _look(self) -> _Sighting | None:
        """The file is opened afresh, since NFS may otherwise answer from its cache."""
        try:
            with self._file.open(errors="replace") as file:
                lines = file.read().splitlines() or ["just started"]
                # Some file systems keep a lock within one node.
                is_free = _try_to_lock(file.fileno()) if _lock_name() in lines else None
                return _Sighting(lines[0], os.fstat(file.fileno()).st_mtime_ns, is_free)
        except FileNotFoundError:
            return None

    def _refusal(self, owner: str) -> InputError:
        return InputError(
            f"output: {self.path} is being written by another job ({owner}); wait for it, or "
            "choose another name. If the two were meant to be ranks of one job, the launcher does "
            "not match the MPI library: see `dkmc doctor`"
        )


def _lock_name() -> str:
    return f"locked on {socket.gethostname()}"


def _try_to_lock(descriptor: int) -> bool | None:
    """False if another process has the lock, and None if the file system cannot say."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True
