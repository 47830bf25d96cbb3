"""What an operator can do about an alarm. Each decision goes into its history."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError, UsageError
from co2watch.pipeline.drift import alarms, testing
from co2watch.pipeline.drift.alarms import Happening
from co2watch.pipeline.drift.findings import VERSION, Onset, keys_of
from co2watch.science.drift.scan import LEAST_BEFORE
from co2watch.store import changes, jobs
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import OPEN_STATES, Alarm, AlarmState, DriftSeries

MAX_NOTE = 2000


def acknowledge(store: Store, alarm_id: int, note: str) -> None:
    """Stop an alarm from paging. It stays open and current, and a later change fires it again."""
    with store.write() as db:
        alarm = _alarm(db, alarm_id, note, *OPEN_STATES)
        if alarm.state == AlarmState.FIRING:
            alarm.state = AlarmState.ACKNOWLEDGED
            alarms.record(alarm, Happening.ACKNOWLEDGED, note=note)
            alarms.announce(db, store.settings, alarm)
        elif note:
            alarms.record(alarm, Happening.NOTED, note=note)


def rebaseline(store: Store, alarm_id: int, month: str | None, note: str) -> None:
    """Accept the change, and test the alarm's series afresh from a month on, or move that month.

    By default it is a step's latest possible onset, or the last month of a change that goes on.
    """
    with store.write() as db:
        alarm = _alarm(db, alarm_id, note, *OPEN_STATES, AlarmState.REBASELINED)
        is_move = alarm.state == AlarmState.REBASELINED
        if alarm.kind != VERSION:
            _set_baseline(store, db, alarm, month, note)
        elif is_move:
            raise UsageError(f"alarm {alarm_id} is rebaselined already, and has no month to move")
        else:  # a new version has a baseline of its own already
            alarm.state = AlarmState.REBASELINED
            alarms.record(alarm, Happening.BASELINE_SET, "The new version is accepted.", note)
        _publish(store, db, alarm)


def undo_baseline(store: Store, alarm_id: int, note: str) -> None:
    """Open an alarm again as it was before its baseline, and test its series whole."""
    with store.write() as db:
        alarm = _alarm(db, alarm_id, note, *AlarmState)
        if alarm.state != AlarmState.REBASELINED:
            raise UsageError(f"alarm {alarm_id} is {alarm.state}, so it has no baseline to undo")
        for later in _later_alarms(db, alarm):
            if later.state == AlarmState.REBASELINED:
                raise UsageError(
                    f"alarm {later.id} has a later baseline for the same series; undo that first"
                )
        states = [entry["state"] for entry in alarm.history if entry["state"] in OPEN_STATES]
        alarm.state, alarm.warning = states[-1] if states else AlarmState.FIRING, None
        alarm.evidence = {key: value for key, value in alarm.evidence.items() if key != "baseline"}
        alarms.record(alarm, Happening.BASELINE_UNDONE, "Its series are tested whole again.", note)
        _publish(store, db, alarm)


def _alarm(db: Session, alarm_id: int, note: str, *states: AlarmState) -> Alarm:
    alarm = db.get(Alarm, alarm_id) if 0 < alarm_id < 2**63 else None
    if alarm is None:
        raise NotFoundError(f"there is no alarm {alarm_id}")
    if alarm.state not in states:
        raise UsageError(f"alarm {alarm_id} is {alarm.state} already")
    if len(note) > MAX_NOTE:
        raise UsageError(f"a note takes at most {MAX_NOTE} characters")
    return alarm


def _set_baseline(store: Store, db: Session, alarm: Alarm, month: str | None, note: str) -> None:
    rows = db.scalars(select(DriftSeries).where(DriftSeries.key.in_(keys_of(alarm)))).all()
    month, former = _baseline_month(db, alarm, rows, month), alarm.evidence.get("baseline")
    alarm.state, alarm.warning = AlarmState.REBASELINED, None
    alarm.evidence = {**alarm.evidence, "baseline": month}
    text = f"Its series are tested afresh from {month}"
    if former and former != month:
        alarms.record(alarm, Happening.BASELINE_MOVED, f"{text}, and not {former}.", note)
    else:
        alarms.record(alarm, Happening.BASELINE_SET, f"{text}.", note)
    # The publication finds the same, but whoever decides should hear of it at once.
    since, settings = testing.Accepted.of(alarm), store.settings.drift
    tested = (testing.judged(testing.monthly_of(r, settings), since, r.threshold) for r in rows)
    alarms.warn(alarm, [going_on for _, going_on in tested])


def _baseline_month(
    db: Session, alarm: Alarm, rows: Sequence[DriftSeries], month: str | None
) -> str:
    onset = Onset.of(alarm)
    last = max([onset.latest, *(row.last_month for row in rows)])
    why = "the last month with data"
    for later in _later_alarms(db, alarm):
        # That change needs months before it, or it would vanish without an answer.
        if (limit := str(np.datetime64(Onset.of(later).earliest) - LEAST_BEFORE)) < last:
            last = max(limit, alarm.evidence.get("baseline", onset.latest))
            why = f"as the change of alarm {later.id} follows"
    if not month:
        return onset.latest if alarm.kind == "step" and not alarm.warning else last
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise UsageError(f"{month!r} is not a month of the form YYYY-MM")
    if not onset.earliest <= month <= last:
        raise UsageError(
            f"the new baseline must begin between {onset.earliest}, the earliest onset, and "
            f"{last}, {why}"
        )
    return month


def _later_alarms(db: Session, alarm: Alarm) -> list[Alarm]:
    """Return the alarms about later changes in the same series."""
    others = select(Alarm).where(
        Alarm.onset > alarm.onset, Alarm.kind != VERSION, Alarm.state != AlarmState.CLEARED
    )
    found = db.scalars(others.order_by(Alarm.onset.desc())) if alarm.kind != VERSION else ()
    return [other for other in found if keys_of(other) & keys_of(alarm)]


def _publish(store: Store, db: Session, alarm: Alarm) -> None:
    alarms.announce(db, store.settings, alarm)
    # Any product's series may have this one as their sibling. Those that do not keep their rows.
    products = {alarm.product, *db.scalars(select(DriftSeries.product).distinct())}
    changes.note(db, Publication.DRIFT, [(product, "") for product in products])
    # A test in progress knows nothing of this decision, and would undo it.
    jobs.restart(db, jobs.Step.PUBLISH, [Publication.DRIFT], store.settings.step_timeout_seconds)
