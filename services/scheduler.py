"""The scheduler: Celery beat, asking the workers to republish and to repair the ledger.

Threads beside it poll the sources, and announce problems.
"""

from __future__ import annotations

import threading
import time
from datetime import UTC, datetime
from typing import Any

import structlog
from celery import schedules
from celery.beat import ScheduleEntry, Scheduler

from co2watch.errors import cause_of
from co2watch.messaging import CeleryBroker, Task
from co2watch.pipeline.fetching import fetcher
from co2watch.pipeline.running import liveness
from co2watch.pipeline.running.dispatch import BrokerError
from co2watch.store import telemetry
from co2watch.store.database import OUTAGES
from co2watch.store.home import Store
from co2watch.store.jobs import LeaseLostError

from .fetchers import Fetchers
from .shutdown import stop_requested
from .sign_of_life import SignOfLife

log = structlog.get_logger()


def _steady_now() -> datetime:
    """By the wall clock, Beat would send nothing for as long as that clock was set back."""
    return datetime.fromtimestamp(time.monotonic(), UTC)


class Beat(Scheduler):
    """Keeps no schedule file, which a crash could damage: the database says what is outstanding."""

    # Beat would otherwise connect with retries, and block for as long as the broker is down.
    producer: Any = None

    def __init__(self, store: Store) -> None:
        self._store, self._broker = store, CeleryBroker(store.settings)
        intervals_s = {
            Task.REPUBLISH: store.settings.publish_seconds,
            Task.RECONCILE: store.settings.reconcile_seconds,
        }
        self._broker.app.conf.beat_schedule = {
            task.name: {"task": task, "schedule": schedules.schedule(seconds, nowfun=_steady_now)}
            for task, seconds in intervals_s.items()
        }
        super().__init__(self._broker.app, max_interval=1)

    def apply_entry(self, entry: ScheduleEntry, producer: Any = None) -> None:
        try:
            self._broker.tick(str(entry.task))
            if entry.task == Task.RECONCILE:
                with self._store.write(durable=False) as db:
                    telemetry.beat(db, telemetry.Pulse.SCHEDULER)
        except (*OUTAGES, BrokerError) as error:
            log.warning("cannot schedule", task=entry.task, reason=cause_of(error))


def schedule(store: Store) -> None:
    stop, beat = stop_requested(), Beat(store)
    life = SignOfLife(store.settings.probe_file, liveness.patience_s(store.settings))
    if store.settings.notify:
        threading.Thread(target=_announce, args=[store], daemon=True).start()
    fetcher.forget_unset_sources(store)
    with Fetchers(store, store.settings.sources, on_schedule=True):
        while not stop.is_set():
            life.beat()
            stop.wait(max(beat.tick() or 0, 0))


def _announce(store: Store) -> None:
    from . import announcer

    broker = CeleryBroker(store.settings)
    while True:
        try:
            announcer.look(store, broker_up=broker.is_up())
            announcer.deliver(store)
        except (*OUTAGES, LeaseLostError) as error:
            log.warning("cannot announce", reason=cause_of(error))
        except Exception:
            log.exception("announcing failed")
        time.sleep(2 * store.settings.reconcile_seconds)
