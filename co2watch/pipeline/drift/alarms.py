"""Keep the alarms: one for each cause, which stays the same alarm as months are added."""

from __future__ import annotations

import time
from collections.abc import Sequence, Set
from enum import StrEnum
from typing import Any

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline import messages
from co2watch.pipeline.drift import causes, remarks
from co2watch.pipeline.drift.causes import Cause
from co2watch.pipeline.drift.findings import VERSION, Finding, Onset, keys_of
from co2watch.science.drift.aftermath import GoingOn
from co2watch.science.drift.verdict import State
from co2watch.settings import Settings
from co2watch.store.models import (
    OPEN_STATES,
    Alarm,
    AlarmEvent,
    AlarmState,
    DriftSeries,
    printable,
)
from co2watch.store.revisions import iso

log = structlog.get_logger()


class Happening(StrEnum):
    """The kinds of entry in an alarm's history."""

    RAISED = "raised"
    REVISED = "revised"  # to another kind of change, or another product
    FIRED_AGAIN = "fired-again"
    CLEARED = "cleared"
    ACKNOWLEDGED = "acknowledged"
    NOTED = "noted"
    BASELINE_SET = "baseline-set"
    BASELINE_MOVED = "baseline-moved"
    BASELINE_UNDONE = "baseline-undone"
    GOES_ON = "goes-on"


def listed(db: Session, *, ended: bool = False) -> list[dict[str, Any]]:
    return [alarm.as_dict() for alarm in _alarms(db, *(AlarmState if ended else OPEN_STATES))]


def update(
    db: Session, settings: Settings, rows: Sequence[DriftSeries], stale: Set[str] = frozenset()
) -> dict[str, int]:
    """Raise, refresh and clear alarms by all series. Return the alarm of each alarming one.

    `stale` has the keys of the series that wait to be tested. Their alarms stay as they are.
    """
    rows = [row for row in rows if row.key not in stale]
    rebaselined = _alarms(db, AlarmState.REBASELINED)
    answered = {causes.nature_of(alarm) for alarm in rebaselined if alarm.kind == VERSION}
    findings = [
        finding
        for row in rows
        for finding in Finding.all_of(row)
        if causes.nature(finding) not in answered
    ]
    owners: dict[str, int] = {}
    for cause in causes.causes(_alarms(db, *OPEN_STATES), findings):
        if cause.alarm and cause.former_keys & stale:
            alarm = cause.alarm
        elif cause.alarm and not cause.members:
            alarm = cause.alarm
            _clear_if_gone(db, settings, alarm, [r for r in rows if r.key in cause.former_keys])
        else:
            alarm = _refresh(db, settings, cause, rows)
        owners |= {one.labels.key: alarm.id for one in cause.members if one.kind != VERSION}
    for alarm in rebaselined:
        if alarm.kind != VERSION and not keys_of(alarm) & stale:
            own = (row.details for row in rows if row.details["baseline_alarm_id"] == alarm.id)
            warn(alarm, [one["going_on"] and GoingOn(**one["going_on"]) for one in own])
    return owners


def warn(alarm: Alarm, series: Sequence[GoingOn | None]) -> None:
    """Say, while it is so, that a rebaselined alarm's change goes on."""
    warning = remarks.going_on(alarm.evidence["baseline"], series)
    if warning and not alarm.warning:
        record(alarm, Happening.GOES_ON, warning)
    alarm.warning = warning


def record(alarm: Alarm, event: Happening, text: str = "", note: str = "") -> None:
    """Add to the alarm's history, from which nothing is ever removed."""
    note = printable(note)
    entry = AlarmEvent(at=iso(time.time()), event=event, state=alarm.state, text=text, note=note)
    alarm.history, alarm.note = [*alarm.history, entry], note or alarm.note


def announce(db: Session, settings: Settings, alarm: Alarm) -> None:
    """Every change of state goes to the webhook, from the transaction that makes it."""
    alarm.changed_at = time.time()
    db.add(alarm)
    db.flush()
    messages.announce_alarm(db, settings, alarm)
    log.warning(f"alarm {alarm.state}", alarm=alarm.id, summary=alarm.summary)


def _alarms(db: Session, *states: AlarmState) -> Sequence[Alarm]:
    return db.scalars(select(Alarm).where(Alarm.state.in_(states)).order_by(Alarm.id)).all()


def _refresh(db: Session, settings: Settings, cause: Cause, rows: Sequence[DriftSeries]) -> Alarm:
    alarm = cause.alarm or Alarm(raised_at=time.time(), note="", history=[])
    before = alarm.kind, alarm.product
    _describe(alarm, cause, rows, settings)
    if not cause.alarm or _hides_a_later_change(alarm, cause.onset):
        alarm.state = AlarmState.FIRING
        record(alarm, Happening.FIRED_AGAIN if cause.alarm else Happening.RAISED, alarm.summary)
        announce(db, settings, alarm)
    elif (alarm.kind, alarm.product) != before:
        record(alarm, Happening.REVISED, alarm.summary)
    return alarm


def _hides_a_later_change(alarm: Alarm, former: Onset) -> bool:
    """A change that began after the acknowledged one had been detected is another one."""
    is_later = Onset.of(alarm).earliest > max(former.latest, alarm.first_alarm)
    return alarm.state == AlarmState.ACKNOWLEDGED and is_later


def _clear_if_gone(
    db: Session, settings: Settings, alarm: Alarm, own: Sequence[DriftSeries]
) -> None:
    """Series that are gone or have begun anew, as with another model, give no all-clear."""
    is_judged = any(row.baseline_from or row.state != State.TOO_FEW for row in own)
    is_masked = any(row.state == State.ALARM for row in own)
    if alarm.kind == VERSION or (is_judged and not is_masked):
        alarm.state = AlarmState.CLEARED
        record(alarm, Happening.CLEARED, "No series shows the change any more.")
        announce(db, settings, alarm)
    else:
        remark = remarks.MASKED if is_masked else remarks.UNTESTABLE
        alarm.evidence = {**alarm.evidence, "remarks": [remark]}


def _describe(alarm: Alarm, cause: Cause, rows: Sequence[DriftSeries], settings: Settings) -> None:
    found = causes.attribute(cause, rows, settings.drift)
    lead, sign = found.lead, found.lead.sign_for(found.side.product)
    members = sorted(cause.members, key=lambda one: (one is not lead, -one.score))
    thresholds = {row.key: row.threshold for row in rows}
    alarm.product, alarm.version = found.side
    alarm.simulated, alarm.kind = lead.labels.simulated, lead.kind
    alarm.summary = remarks.summary(found, members)
    alarm.onset, alarm.first_alarm = lead.onset.month, min(one.first_alarm for one in members)
    alarm.size_ppm = sign * lead.size_ppm
    alarm.slope_ppm_per_year = lead.slope_ppm_per_year and sign * lead.slope_ppm_per_year
    alarm.evidence = {
        "onset_earliest": lead.onset.earliest,
        "onset_latest": lead.onset.latest,
        "suspects": found.suspects,
        "series": [one.evidence(thresholds[one.labels.key]) for one in members],
        "remarks": list(remarks.remarks(found, members, rows)),
    }
