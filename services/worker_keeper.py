"""`co2watch work`: a Celery worker, restarted when it stalls and stopped without losing work."""

from __future__ import annotations

import tempfile
import time
from contextlib import suppress
from pathlib import Path

import structlog

from co2watch.messaging import CeleryBroker, queues_of
from co2watch.pipeline.running import liveness
from co2watch.pipeline.running.dispatch import BrokerError
from co2watch.store import jobs, owners
from co2watch.store.database import OUTAGES
from co2watch.store.home import Store

from .parts import Part
from .shutdown import stop_requested
from .sign_of_life import SignOfLife, silence_s
from .supervisor import MAX_FAILED_STARTS, environment, worker_command

log = structlog.get_logger()

CHECK_S = 1.0


class Keeper:
    def __init__(self, store: Store, scratch: Path, *, retrieval: bool) -> None:
        self._store, self._broker = store, CeleryBroker(store.settings)
        self._queues, self._activity = queues_of(retrieval=retrieval), scratch / "activity"
        settings = store.settings.model_copy(update={"probe_file": self._activity})
        command = worker_command(settings, retrieval=retrieval)
        self.worker = Part("worker", command, environment(settings), 2)
        self._excused_at = time.time()
        self._broker_run: str | None = None

    def check(self) -> None:
        """Restart a worker that leaves messages waiting although it has nothing in hand."""
        run: str | None
        try:
            run = self._broker.run_id()
            waiting = any(self._broker.length(queue) for queue in self._queues)
        except BrokerError:
            run, waiting = self._broker_run, False
        # Only this machine can tell that one of its processes has died.
        jobs.recover(self._store)
        busy = liveness.any_running_in(self._store, owners.family_of(self.worker.pid))
        if busy or not waiting:
            self._excused_at = time.time()
        idle_s = time.time() - max(self._excused_at, self.worker.started_at)
        if min(idle_s, silence_s(self._activity)) > self._store.settings.stuck_seconds:
            self.worker.restart("it is stuck")
        elif self._broker_run not in (None, run):
            if busy:
                return
            # After reconnecting, Celery's pool now and then accepts no task ever again.
            self._end(0)
        self._broker_run = run

    def stop(self) -> None:
        self._end(self._store.settings.shutdown_seconds)

    def _end(self, grace_s: float) -> None:
        """Let running jobs finish. Hand back the others, which is not held against them."""
        family = owners.family_of(self.worker.pid)
        self.worker.ask_to_stop()
        self.worker.wait(time.monotonic() + grace_s)
        self.worker.kill()
        with suppress(*OUTAGES):
            jobs.give_back_from(self._store, family)


def work(store: Store, *, retrieval: bool) -> None:
    settings, stop = store.settings, stop_requested()
    life = SignOfLife(settings.probe_file, liveness.patience_s(settings))
    with tempfile.TemporaryDirectory(prefix="co2watch-") as scratch:
        keeper, next_check = Keeper(store, Path(scratch), retrieval=retrieval), 0.0
        try:
            while not stop.is_set():
                keeper.worker.tend()
                if keeper.worker.failed_starts >= MAX_FAILED_STARTS:
                    raise SystemExit("co2watch: the worker does not start")
                life.beat()
                if time.monotonic() > next_check:
                    with suppress(*OUTAGES):
                        keeper.check()
                    next_check = time.monotonic() + CHECK_S
                stop.wait(0.1)
        finally:
            life.rest()
            log.info("worker stopping")
            keeper.stop()
