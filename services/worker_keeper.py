"""Keep a Celery worker at work, in the same way for `run`, for `work` and for a batch of files."""

from __future__ import annotations

from contextlib import suppress
from typing import IO, TYPE_CHECKING

import structlog

from co2watch.settings import Settings
from co2watch.store import owners

from .parts import PythonPart, stop_together
from .shutdown import stop_requested
from .sign_of_life import SignOfLife

# A batch starts its workers before it loads the database and Celery, so that both load at once.
if TYPE_CHECKING:
    from co2watch.messaging import CeleryBroker
    from co2watch.store.home import Store

log = structlog.get_logger()


class Worker(PythonPart):
    """A Celery worker. It gives a sign of life after each task, and stops without losing work."""

    def __init__(self, settings: Settings, output: IO[bytes] | int, *, retrieval: bool) -> None:
        name = "retriever" if retrieval else "worker"
        arguments = ["co2watch.workers", str(settings.home), *["retrieval"] * retrieval]
        super().__init__(name, arguments, settings, output, patience_s=settings.stuck_seconds)
        self.retrieval = retrieval
        self._store: Store | None = None
        self._broker: CeleryBroker | None = None
        self._broker_run: str | None = None
        self._family: list[str] = []

    def oversee(self, store: Store) -> None:
        self._store = store
        super().oversee(store)

    def is_excused(self, store: Store) -> bool:
        """A worker may be silent while it has a job in hand, or no message waits for it."""
        from co2watch.pipeline.running.liveness import any_running_in
        from co2watch.store import database, jobs

        run, messages_wait = self._ask_broker(store.settings)
        broker_is_new = self._broker_run not in (None, run)
        self._broker_run = self._broker_run or run
        try:
            if store.settings.broker_url:
                # The repair may run on another machine, which cannot see a process die on this one.
                jobs.recover(store)
            if not (messages_wait or broker_is_new):
                return True
            if any_running_in(store, owners.family_of(self.pid)):
                return True
        except database.OUTAGES:
            return True
        if broker_is_new:
            # After reconnecting, Celery's pool now and then accepts no task ever again.
            log.warning("restarting a part", name=self.name, reason="the broker has restarted")
            self._broker_run = run
            stop_together([self], grace_s=0)
        return broker_is_new

    def _ask_broker(self, settings: Settings) -> tuple[str | None, bool]:
        """Return what names the broker's present run, and whether messages wait for this worker."""
        from co2watch.messaging import CeleryBroker, queues_of
        from co2watch.pipeline.running.dispatch import BrokerError

        broker = self._broker = self._broker or CeleryBroker(settings)
        try:
            return broker.run_id(), any(map(broker.length, queues_of(retrieval=self.retrieval)))
        except BrokerError:
            return self._broker_run, False

    def ask_to_stop(self) -> None:
        self._family = owners.family_of(self.pid)
        super().ask_to_stop()

    def finish_stopping(self, deadline: float) -> None:
        """Hand back the jobs that the worker did not finish, which is not held against them."""
        super().finish_stopping(deadline)
        if self._store and self._family:
            from co2watch.store import database, jobs

            with suppress(*database.OUTAGES):
                jobs.give_back_from(self._store, self._family)


def work(store: Store, *, retrieval: bool) -> None:
    """`co2watch work`: keep one worker, until told to stop."""
    from co2watch.pipeline.running.liveness import patience_s

    settings, stop = store.settings, stop_requested()
    life = SignOfLife(settings.probe_file, patience_s(settings))
    worker = Worker(settings, 2, retrieval=retrieval)
    try:
        while not stop.is_set():
            worker.tend()
            if worker.does_not_start:
                raise SystemExit("co2watch: the worker does not start")
            life.beat()
            worker.oversee(store)
            stop.wait(0.1)
    finally:
        life.rest()
        log.info("worker stopping")
        stop_together([worker], settings.shutdown_seconds)
