"""A part's own sign of life, which needs neither database nor broker."""

from __future__ import annotations

import faulthandler
import time
from contextlib import suppress
from pathlib import Path

BEAT_S = 1.0


class SignOfLife:
    """Touches a file for the supervisor or `co2watch probe`. Ends the process if the beats stop.

    Not every container runtime restarts a container that is merely unhealthy.
    """

    def __init__(self, file: Path | None, patience_s: float) -> None:
        self._file, self._patience_s, self._next = file, patience_s, 0.0

    def beat(self) -> None:
        if self._file is None or time.monotonic() < self._next:
            return
        self._next = time.monotonic() + BEAT_S
        # The timer runs in C, so it works whatever Python is stuck in, and it logs where that was.
        faulthandler.dump_traceback_later(self._patience_s + BEAT_S, exit=True)
        with suppress(OSError):  # a full disk is no reason to stop
            self._file.touch()

    def rest(self) -> None:
        faulthandler.cancel_dump_traceback_later()


def silence_s(file: Path) -> float:
    """A time in the future is as old as the clock's step: a living part would have renewed it."""
    try:
        return abs(time.time() - file.stat().st_mtime)
    except OSError:
        return float("inf")
