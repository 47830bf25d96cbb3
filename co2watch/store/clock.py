"""Go on after the clock has been set back.

Times in the database are wall-clock times, as several machines share them. After a step back,
what was stamped before it seems to lie in the future, and would wait for as long as the step.
"""

from __future__ import annotations

import time

import structlog
from sqlalchemy import func, select, update

from co2watch.store.home import Store
from co2watch.store.jobs import LONGEST_PAUSE_S
from co2watch.store.models import Change, File, FileState, Heartbeat, Job, Notification

log = structlog.get_logger()

# Clocks of different machines may differ by this much without harm.
SKEW_S = 5.0


def is_recent(at: float, within_s: float) -> bool:
    """A time in the future is no sign of life: a living part would have renewed it."""
    return -max(SKEW_S, within_s) < time.time() - at < within_s


def catch_up(store: Store) -> None:
    """If stored times show that the clock was set back, bring those of waiting work to now."""
    with store.read() as db:
        heard_at = db.scalar(select(func.max(Heartbeat.at))) or 0
        due_at = db.scalar(select(func.max(Job.due_at))) or 0
    longest_s = max(LONGEST_PAUSE_S, store.settings.settle_seconds)
    if (step_s := max(heard_at, due_at - longest_s) - time.time()) < SKEW_S:
        return
    log.warning("the clock was set back, or another machine's is ahead", seconds=round(step_s))
    with store.write() as db:
        now = time.time()
        for column in (Job.due_at, Job.started_at, Change.at, Notification.at):
            db.execute(update(column.class_).where(column > now).values({column: now}))
        for column in (File.changed_at, File.pending_since):
            pending = update(File).where(File.state == FileState.PENDING, column > now)
            db.execute(pending.values({column: now}))
        db.execute(update(Heartbeat).where(Heartbeat.at > now).values(at=Heartbeat.at - step_s))
