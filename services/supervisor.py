"""The one-machine stack: start the parts, restart those that die, leave none behind."""

from __future__ import annotations

import json
import os
import sys
import time
from contextlib import suppress
from functools import partial
from typing import IO, TYPE_CHECKING, Any, Self

from co2watch.errors import UsageError
from co2watch.settings import INHERITED, Settings
from co2watch.store import owners
from co2watch.store.locks import lock

from . import valkey
from .parts import Part

if TYPE_CHECKING:
    from co2watch.store.home import Store

STOP_GRACE_S = 5.0
RETRIEVER = "retriever"
CHECK_S = 0.5
MAX_FAILED_STARTS = 4
PYTHON = (sys.executable, "-P", "-m")  # -P: nothing is imported from the current folder


def worker_command(settings: Settings, *, retrieval: bool = False) -> list[str]:
    return [*PYTHON, "co2watch.workers", str(settings.home), *["retrieval"] * retrieval]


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


def holder(settings: Settings) -> dict[str, Any]:
    """Return the command, process id and parts of whoever last ran a stack in this home."""
    try:
        return dict(json.loads((settings.state / "stack.json").read_bytes()))
    except (OSError, ValueError):
        return {}


class Stack:
    """The parts of one home. The kernel drops its lock however the supervisor ends."""

    def __init__(self, settings: Settings, command: str) -> None:
        self.settings = settings.model_copy(update={"probe_file": None})
        self.command = command
        self.parts: list[Part] = []
        self._lock: IO[bytes] | None = None
        self._store: Store | None = None
        self._next_check = 0.0
        self._neglected_since: float | None = None
        self._output: IO[bytes] | None = None
        self._recorded: dict[str, int | None] = {}

    def acquire(self, wait_s: float = 0) -> bool:
        try:
            self._lock = lock(self.settings.state / "stack.lock", wait_s)
        except TimeoutError:
            return False
        return True

    def add_workers(self, output: IO[bytes] | int) -> None:
        """Add the broker and the workers, which is all that a batch of files needs."""
        settings, inherited = self.settings, environment(self.settings)
        if settings.broker_url:  # `work` notices by itself when such a broker restarts
            self.add_service("worker", "work", output=output)
            return
        broker = Part("broker", valkey.command(settings), inherited, output)
        worker = Part("worker", worker_command(settings), inherited, output)

        def before_broker() -> None:
            valkey.prepare(settings)
            # After reconnecting, Celery's pool now and then accepts no task ever again.
            for part in self.parts:
                if part.name in ("worker", RETRIEVER):
                    part.restart("the broker is being restarted")

        broker.before_start = before_broker
        broker.on_failed_start = partial(valkey.discard_data, settings)
        self.parts += [broker, worker]

    def keep_workers(self) -> None:
        """Run workers whenever nobody else does, also if a service stops in mid-request."""
        log = self.settings.state / "batch.log"
        if not self._lock and self.acquire():
            self._output = log.open("ab")
            self.add_workers(self._output)
        self.tend()
        for part in self.parts:
            if part.failed_starts >= MAX_FAILED_STARTS:
                raise UsageError(f"the {part.name} does not start; see {log}")

    def add_service(
        self, name: str, subcommand: str, *, once: bool = False, output: IO[bytes] | int = 2
    ) -> None:
        command = [*PYTHON, "co2watch.services", subcommand, "--home", str(self.settings.home)]
        self.parts.append(Part(name, command, environment(self.settings), output, once=once))

    def tend(self) -> None:
        for part in self.parts:
            part.tend()
        pids = {part.name: part.pid for part in self.parts}
        if pids != self._recorded:
            record = {"command": self.command, "pid": os.getpid(), "parts": pids}
            written = self.settings.state / ".stack.json"
            with suppress(OSError):  # a full disk must not end the supervision
                written.write_text(json.dumps(record))
                written.replace(self.settings.state / "stack.json")
                self._recorded = pids

    def oversee(self, store: Store) -> None:
        """Restart the parts that live but no longer do their job, and add any that is wanted."""
        from co2watch.pipeline.running.liveness import is_stuck
        from co2watch.store.database import OUTAGES
        from co2watch.store.telemetry import Pulse

        self._store = store
        if not self.parts or time.monotonic() < self._next_check:
            return
        self._next_check = time.monotonic() + CHECK_S
        with suppress(*OUTAGES):
            for part in self.parts:
                if part.name in list(Pulse) and is_stuck(store, Pulse(part.name), part.started_at):
                    part.restart("it is stuck")
            self._oversee_retrieval(store)

    def _oversee_retrieval(self, store: Store) -> None:
        """Start the retrieval's workers with the first spectra, as most homes never see any."""
        from co2watch.pipeline.running import liveness

        if not (liveness.retrieval_waits(store) and liveness.retrieval_is_idle(store)):
            self._neglected_since = None
            return
        now, found = time.monotonic(), [part for part in self.parts if part.name == RETRIEVER]
        self._neglected_since = self._neglected_since or now
        if not found:
            command = worker_command(self.settings, retrieval=True)
            output = self.parts[0].output
            self.parts.append(Part(RETRIEVER, command, environment(self.settings), output))
        elif now - self._neglected_since > self.settings.stuck_seconds:
            found[0].restart("it is stuck")
            self._neglected_since = None

    def stop(self, grace_s: float = STOP_GRACE_S) -> None:
        """Let the parts finish what they are doing, the broker last, and then kill what is left."""
        stopped = [name for part in self.parts for name in owners.family_of(part.pid)]
        brokers = [part for part in self.parts if part.name == "broker"]
        for group in ([part for part in self.parts if part not in brokers], brokers):
            deadline = time.monotonic() + grace_s
            for part in group:
                part.ask_to_stop()
            for part in group:
                part.wait(deadline)
                part.kill()
        if self._store and stopped:
            from co2watch.store import database, jobs

            with suppress(*database.OUTAGES):
                jobs.give_back_from(self._store, stopped)
        if self._lock:
            valkey.clean_up(self.settings)
            (self.settings.state / "stack.json").unlink(missing_ok=True)
            self._lock.close()
            self._lock = None
        if self._output:
            self._output.close()
        self.parts.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.stop()
