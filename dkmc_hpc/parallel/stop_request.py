"""Signals and the wall-time limit, as one question: should the run stop?"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopRequest:
    def __init__(self, max_walltime: float | None = None) -> None:
        self.began = time.monotonic()
        self.max_walltime = max_walltime
        self.reason: str | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def __call__(self) -> bool:
        if self.max_walltime is not None and self.elapsed >= self.max_walltime:
            self.reason = self.reason or "the wall-time limit"
        return self.reason is not None

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        self.reason = self.reason or signal.Signals(number).name

    def listen(self) -> None:
        """Take over the signals for the rest of the process's life."""
        for number in SIGNALS:
            signal.signal(number, self._on_signal)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the signals for a while, if this thread can."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.getsignal(number) for number in SIGNALS}
        self.listen()
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
