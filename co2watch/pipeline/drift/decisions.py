"""What an operator can do about an alarm."""

from __future__ import annotations

import re

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError, UsageError
from co2watch.pipeline.drift import alarms
from co2watch.pipeline.drift.findings import VERSION
from co2watch.store import changes, jobs
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import OPEN_STATES, Alarm, AlarmState, Baseline, DriftSeries, printable

MAX_NOTE = 2000


def acknowledge(store: Store, alarm_id: int, note: str) -> None:
    """Stop an alarm from paging. It stays open and current, and a later change fires it again."""
    with store.write() as db:
        alarm = _open_alarm(db, alarm_id, note)
        if alarm.state == AlarmState.FIRING:
            alarms.change_state(db, store.settings, alarm, AlarmState.ACKNOWLEDGED)


def rebaseline(store: Store, alarm_id: int, month: str | None, note: str) -> None:
    """Accept the change, and test the alarm's series afresh from a month on.

    By default that is a step's latest possible onset, or the last month of a drift.
    """
    with store.write() as db:
        alarm = _open_alarm(db, alarm_id, note)
        if alarm.kind != VERSION:  # a new version has a baseline of its own already
            keys = [member["key"] for member in alarm.evidence["series"]]
            month = _baseline_month(db, alarm, month)
            for key in keys:
                db.merge(Baseline(series=key, month=month))
            alarm.evidence = {**alarm.evidence, "baseline": month}
        alarms.change_state(db, store.settings, alarm, AlarmState.REBASELINED)
        changes.note(db, Publication.DRIFT, [(alarm.product, "")])
        # A test in progress knows nothing of this baseline, and would raise the alarm anew.
        jobs.restart(
            db, jobs.Step.PUBLISH, [Publication.DRIFT], store.settings.step_timeout_seconds
        )


def _open_alarm(db: Session, alarm_id: int, note: str) -> Alarm:
    alarm = db.get(Alarm, alarm_id) if 0 < alarm_id < 2**63 else None
    if alarm is None:
        raise NotFoundError(f"there is no alarm {alarm_id}")
    if alarm.state not in OPEN_STATES:
        raise UsageError(f"alarm {alarm_id} is {alarm.state} already")
    if len(note) > MAX_NOTE:
        raise UsageError(f"a note takes at most {MAX_NOTE} characters")
    alarm.note = printable(note) or alarm.note
    return alarm


def _baseline_month(db: Session, alarm: Alarm, month: str | None) -> str:
    onset = alarms.onset_of(alarm)
    newest = select(func.max(DriftSeries.last_month)).where(DriftSeries.alarm_id == alarm.id)
    last = db.scalar(newest) or onset.latest
    if not month:
        return onset.latest if alarm.kind == "step" else last
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise UsageError(f"{month!r} is not a month of the form YYYY-MM")
    if not onset.earliest <= month <= last:
        raise UsageError(
            f"the new baseline must begin between {onset.earliest}, the earliest onset, and "
            f"{last}, the last month with data"
        )
    return month
