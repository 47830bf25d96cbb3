"""The one-machine stack: start the parts, restart those that die, leave none behind."""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any, Self

from co2watch.errors import UsageError
from co2watch.settings import Settings
from co2watch.store.locks import lock

from . import valkey
from .parts import LOOK_S, Part, PythonPart, stop_together
from .worker_keeper import Worker

if TYPE_CHECKING:
    from co2watch.store.home import Store

STOP_GRACE_S = 5.0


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
        self._next_check = 0.0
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
        if not self.settings.broker_url:
            self.parts.append(valkey.Broker(self.settings, output))
        self.parts.append(Worker(self.settings, output, retrieval=False))

    def keep_workers(self) -> None:
        """Run workers whenever nobody else does, also if a service stops in mid-request."""
        log = self.settings.state / "batch.log"
        if not self._lock and self.acquire():
            self._output = log.open("ab")
            self.add_workers(self._output)
        self.tend()
        for part in self.parts:
            if part.does_not_start:
                raise UsageError(f"the {part.name} does not start; see {log}")

    def add_service(self, name: str, subcommand: str, patience_s: float | None) -> None:
        """Add a part that must keep running or, without a patience, one that runs once."""
        arguments = ["co2watch.services", subcommand, "--home", str(self.settings.home)]
        once, patience_s = patience_s is None, patience_s or float("inf")
        part = PythonPart(name, arguments, self.settings, 2, patience_s=patience_s, once=once)
        self.parts.append(part)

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
        from co2watch.pipeline.running import liveness
        from co2watch.store.database import OUTAGES

        for part in self.parts:
            part.oversee(store)
        workers = [part for part in self.parts if isinstance(part, Worker)]
        if not workers or time.monotonic() < self._next_check:
            return
        self._next_check = time.monotonic() + LOOK_S
        with suppress(*OUTAGES):
            # The retrieval's workers start with the first spectra, as most homes never see any.
            if (
                not any(worker.retrieval for worker in workers)
                and liveness.retrieval_waits(store)
                and liveness.retrieval_is_idle(store)
            ):
                self.parts.append(Worker(self.settings, workers[0].output, retrieval=True))

    def stop(self, grace_s: float = STOP_GRACE_S) -> None:
        """Let the parts finish what they are doing, the broker last, and then kill what is left."""
        stop_together([part for part in self.parts if part.name != "broker"], grace_s)
        stop_together([part for part in self.parts if part.name == "broker"], grace_s)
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
