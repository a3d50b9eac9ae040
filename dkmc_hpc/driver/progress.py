"""Progress on stderr: a bar on a terminal, and plain periodic lines elsewhere."""

import sys
import time
from typing import Any

from dkmc_hpc.wording import duration

FIRST_LINE_SECONDS = 2.0
LONGEST_SILENCE_SECONDS = 120.0


class Progress:
    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._bar: Any = None
        self._began = time.monotonic()
        self._pause = FIRST_LINE_SECONDS
        self._next_line = self._began + self._pause
        self._done = self._total = 0
        self._seconds_each = 0.0
        self._last_finish = self._began

    def say(self, message: str) -> None:
        if self._bar is not None:
            self._bar.write(message, file=sys.stderr)
        elif self._enabled:
            print(message, file=sys.stderr, flush=True)

    def expect(self, more: int) -> None:
        """A run to a target error learns its total round by round."""
        if self._total == 0:
            self._began = time.monotonic()
            self._next_line = self._began + self._pause
        self._total += more
        if self._enabled and self._bar is None and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(unit=" landscapes", smoothing=0, leave=False, dynamic_ncols=True)
        if self._bar is not None:
            self._bar.total = self._total

    def advance(self, count: int = 1) -> None:
        self._done += count
        self._last_finish = time.monotonic()
        self._seconds_each = (self._last_finish - self._began) / self._done
        if self._bar is not None:
            self._bar.update(count)

    def tick(self) -> None:
        now = time.monotonic()
        if now < self._next_line:
            return
        if self._bar is not None:
            self._bar.refresh()
            self._next_line = now + 1
            return
        self._pause = min(1.5 * self._pause, LONGEST_SILENCE_SECONDS)
        self._next_line = now + self._pause
        left = self._seconds_each * (self._total - self._done) - (now - self._last_finish)
        estimate = (
            f"about {duration(left)} remaining" if left > 0 else "time remaining not known yet"
        )
        self.say(
            f"{self._done}/{self._total} landscapes, {duration(now - self._began)} elapsed, "
            + estimate
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
