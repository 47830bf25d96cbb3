"""How often to publish during a backlog.

If a publication took 1 s, the next waits 30 s. Each one rewrites the whole record, and would
otherwise slow the backlog down.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.store import clock, downloads, jobs, markers
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Queue
from co2watch.store.models import Change

REST_PER_CPU_SECOND = 30.0
LONGEST_PAUSE_S = 300.0  # well short of the time after which a publication counts as stalled


def files_wait(db: Session) -> bool:
    """Tell whether files wait to be read, or more are about to come from a source."""
    return bool(jobs.count_due(db, Queue.FILES, 1)) or downloads.are_flowing(db)


@contextmanager
def timed(store: Store, publication: Publication) -> Iterator[None]:
    """Remember the processor time of the block, if there is a backlog to pace."""
    began = time.process_time()
    yield
    cost = {"cpu_s": time.process_time() - began}
    with store.read() as db:
        if not (files_wait(db) or jobs.count_due(db, Queue.MATCHING, 1)):
            return
    with store.write(durable=False) as db:
        markers.put(db, f"cost of {publication}", cost)


def pause_s(db: Session, publication: Publication, least_s: float = 0) -> float:
    """Return how long a change may wait during a backlog."""
    cpu_s: float = markers.get(db, f"cost of {publication}").get("cpu_s", 0)
    return max(least_s, min(REST_PER_CPU_SECOND * cpu_s, LONGEST_PAUSE_S))


def is_early(db: Session, publication: Publication, least_s: float = 0) -> bool:
    """Tell whether even the oldest change has not yet waited for that long."""
    noted = select(Change.at).where(Change.publication == publication)
    oldest = db.scalar(noted.order_by(Change.id).limit(1))
    return oldest is None or clock.is_recent(oldest, pause_s(db, publication, least_s))
