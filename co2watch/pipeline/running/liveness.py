"""Tell a part that is stuck from one that is merely busy."""

from __future__ import annotations

import time
from collections.abc import Sequence

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from co2watch.settings import Settings
from co2watch.store import clock, jobs, telemetry
from co2watch.store.database import WAIT_SECONDS
from co2watch.store.home import Store
from co2watch.store.jobs import LEASE_MARGIN_S, Queue
from co2watch.store.models import Job
from co2watch.store.telemetry import Pulse

# The watcher is silent during a scan, and a large network folder can take minutes.
SCAN_PATIENCE = 10


def patience_s(settings: Settings, part: Pulse | None = None) -> float:
    """Return how long a part's loop may take. It can wait that long for its turn to write."""
    return WAIT_SECONDS + settings.stuck_seconds * (SCAN_PATIENCE if part == Pulse.WATCHER else 1)


def workers_answer(store: Store) -> bool:
    with store.read() as db:
        heard_at = telemetry.heartbeats(db).get(Pulse.RECONCILER, 0)
        recently = clock.is_recent(heard_at, 5 * store.settings.reconcile_seconds)
        return recently or _any_running(db, Job.queue.not_in((Queue.RETRIEVAL, Queue.FETCH)))


def any_running_in(store: Store, owners: Sequence[str]) -> bool:
    with store.read() as db:
        return _any_running(db, Job.owner.in_(owners))


def retrieval_waits(store: Store) -> bool:
    with store.read() as db:
        return jobs.count_due(db, Queue.RETRIEVAL, 1) > 0


def retrieval_is_idle(store: Store) -> bool:
    with store.read() as db:
        return not _any_running(db, Job.queue == Queue.RETRIEVAL)


def _any_running(db: Session, where: ColumnElement[bool]) -> bool:
    in_time = Job.started_at + Job.time_limit_s + LEASE_MARGIN_S > time.time()
    return db.scalar(select(Job.id).where(Job.token > "", in_time, where).limit(1)) is not None
