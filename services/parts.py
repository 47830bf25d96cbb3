"""A supervised process: restarted when it dies or falls silent, and ended with its supervisor."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING

import structlog

from co2watch.settings import INHERITED, Settings

if TYPE_CHECKING:
    from co2watch.store.home import Store

log = structlog.get_logger()

# Each part joins the process group of a tiny shell that waits on a pipe from the supervisor.
# However the supervisor ends, kill -9 included, the pipe closes and the shell kills its group.
_LIFELINE = ("/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0")
STABLE_S = 10.0
LONGEST_PAUSE_S = 30.0
MAX_FAILED_STARTS = 4
LOOK_S = 0.5
# A part gets this long for its first sign. Restarting one that loads slowly would only add load.
START_S = 300.0
# A longer gap between two looks was the supervisor's own, as when the whole machine is paused.
LONGEST_GAP_S = 10.0
PYTHON = (sys.executable, "-P", "-m")  # -P: nothing is imported from the current folder


def environment(settings: Settings) -> dict[str, str]:
    """Return the environment of a part: ours, with exactly our settings."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("CO2WATCH_")
    }
    return {
        "HDF5_USE_FILE_LOCKING": "FALSE",
        **inherited,
        INHERITED: json.dumps(settings.model_dump(), default=str),
    }


@dataclass
class Part:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str]
    output: IO[bytes] | int
    # Whether ending with status 0 means that its work is done.
    once: bool = False
    before_start: Callable[[], None] | None = None
    # Called when it ends with an error of its own soon after starting.
    on_failed_start: Callable[[], None] | None = None
    failed_starts: int = 0
    # It is restarted after this long without a sign of life. See `shows_life`.
    patience_s: float = float("inf")
    _started_at: float = 0.0
    _looked_at: float = 0.0
    _silent_s: float = 0.0
    _has_spoken: bool = False
    _process: subprocess.Popen[bytes] | None = field(default=None, repr=False)
    _lifeline: subprocess.Popen[bytes] | None = field(default=None, repr=False)
    _start_at: float = 0.0

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def does_not_start(self) -> bool:
        return self.failed_starts >= MAX_FAILED_STARTS

    def shows_life(self) -> bool:
        """Tell whether the part has given a sign of life since this was last asked."""
        return True

    def is_excused(self, store: Store) -> bool:
        """Tell whether the part has a good reason to be silent."""
        return False

    def oversee(self, store: Store) -> None:
        """Kill the part if it lives but has long been silent. `tend` then starts it again."""
        if not self._process or time.monotonic() < self._looked_at + LOOK_S:
            return
        has_spoken = self.shows_life()
        is_well = self.is_excused(store) or has_spoken
        now = time.monotonic()
        self._has_spoken |= has_spoken
        gap_s, self._looked_at = min(now - self._looked_at, LONGEST_GAP_S), now
        self._silent_s = 0 if is_well else self._silent_s + gap_s
        if self._silent_s > max(self.patience_s, 0 if self._has_spoken else START_S):
            log.error("restarting a part", name=self.name, reason="it is stuck")
            self.kill()

    def tend(self) -> None:
        """Start the part if it is due, and clear up after it if it has died."""
        now = time.monotonic()
        if self._process and (status := self._process.poll()) is not None:
            self.kill()
            if self.once and status == 0:
                self._start_at = float("inf")
                return
            early = status > 0 and now - self._started_at < STABLE_S
            self.failed_starts = self.failed_starts + 1 if early else 0
            if early and self.on_failed_start:
                self.on_failed_start()
            self._start_at = now + min(0.25 * 2 ** min(self.failed_starts, 8), LONGEST_PAUSE_S)
            log.error("part died and will be restarted", name=self.name, status=status)
        if self._process is None and now >= self._start_at:
            self._start()

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.terminate()

    def finish_stopping(self, deadline: float) -> None:
        """Wait for the part to end, and at the deadline kill what is left of it."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(max(deadline - time.monotonic(), 0))
        self.kill()

    def kill(self) -> None:
        """End the part and every process that it started."""
        if self._lifeline:
            # The shell is not yet reaped, so the group's id cannot have passed to a stranger.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._lifeline.pid, signal.SIGKILL)
            self._lifeline.communicate()
        if self._process:
            self._process.wait()
        self._process = self._lifeline = None

    def _start(self) -> None:
        if self.before_start:
            self.before_start()
        self.shows_life()  # a last sign of the old process must not pass for the new one's first
        self._lifeline = subprocess.Popen(
            _LIFELINE, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0
        )
        self._process = subprocess.Popen(
            self.command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # only banners go there, and they are not JSON
            stderr=self.output,
            env=self.environment,
            process_group=self._lifeline.pid,
        )
        self._started_at = self._looked_at = time.monotonic()
        self._silent_s, self._has_spoken = 0, False
        log.debug("part started", name=self.name, pid=self._process.pid)


class PythonPart(Part):
    """A part of our own. Its sign of life is a file that it touches, its `probe_file`.

    That needs neither the database nor the broker, so their outages are not held against it. Only
    a change of the file's time counts, so a step of the clock does no harm either.
    """

    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        settings: Settings,
        output: IO[bytes] | int,
        *,
        patience_s: float,
        once: bool = False,
    ) -> None:
        self._sign = tempfile.NamedTemporaryFile(prefix="co2watch-")  # noqa: SIM115
        self._touched_ns = os.fstat(self._sign.fileno()).st_mtime_ns
        settings = settings.model_copy(update={"probe_file": Path(self._sign.name)})
        command = [*PYTHON, *arguments]
        super().__init__(name, command, environment(settings), output, once, patience_s=patience_s)

    def shows_life(self) -> bool:
        before = self._touched_ns
        with suppress(OSError):  # if /tmp was cleaned, the next touch makes the file again
            self._touched_ns = Path(self._sign.name).stat().st_mtime_ns
        return self._touched_ns != before


def stop_together(parts: Sequence[Part], grace_s: float) -> None:
    """Give the parts this long to finish what they are doing."""
    deadline = time.monotonic() + grace_s
    for part in parts:
        part.ask_to_stop()
    for part in parts:
        part.finish_stopping(deadline)
