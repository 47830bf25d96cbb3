"""Keep the alarms: one for each cause, which stays the same alarm as months are added."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline import messages
from co2watch.pipeline.drift import remarks
from co2watch.pipeline.drift.findings import VERSION, Accepted, Finding, Onset, Tested, kind_chance
from co2watch.science.drift.verdict import State
from co2watch.settings import Settings
from co2watch.store.models import OPEN_STATES, Alarm, AlarmState

log = structlog.get_logger()


@dataclass
class _Cause:
    """An alarm, new or open, and the findings that it takes."""

    alarm: Alarm | None
    simulated: bool
    new_version: str | None  # if the cause is a change of version
    onset: Onset
    former_keys: frozenset[str] = frozenset()
    members: list[Finding] = field(default_factory=list)

    def suits(self, finding: Finding) -> bool:
        return (self.simulated, self.new_version) == _nature(finding)

    def explains(self, finding: Finding) -> bool:
        return self.suits(finding) and (bool(self.new_version) or self.onset.is_near(finding.onset))


def listed(db: Session, *, ended: bool = False) -> list[dict[str, Any]]:
    wanted = select(Alarm).where(Alarm.state.in_(AlarmState if ended else OPEN_STATES))
    return [alarm.as_dict() for alarm in db.scalars(wanted.order_by(Alarm.id))]


def accepted(db: Session, product: str) -> list[Accepted]:
    return [
        Accepted(alarm.simulated, onset_of(alarm), alarm.evidence["baseline"])
        for alarm in _alarms(db, product, AlarmState.REBASELINED)
        if alarm.kind != VERSION
    ]


def onset_of(alarm: Alarm) -> Onset:
    return Onset(alarm.evidence["onset_earliest"], alarm.onset, alarm.evidence["onset_latest"])


def update(
    db: Session,
    settings: Settings,
    product: str,
    found: tuple[Sequence[Finding], Sequence[Tested], float],
) -> dict[str, int]:
    """Raise, refresh and clear a product's alarms. Return the alarm of each alarming series."""
    findings, tested, threshold = found
    answered = {
        (alarm.simulated, alarm.version)
        for alarm in _alarms(db, product, AlarmState.REBASELINED)
        if alarm.kind == VERSION
    }
    findings = [finding for finding in findings if _nature(finding) not in answered]
    owners: dict[str, int] = {}
    for cause in _causes(_alarms(db, product, *OPEN_STATES), findings):
        alarm = cause.alarm or Alarm(product=product, raised_at=time.time(), note="")
        if cause.members:
            _describe(alarm, cause.members, tested, threshold)
            if not cause.alarm or _hides_a_later_change(alarm, cause.onset):
                change_state(db, settings, alarm, AlarmState.FIRING)
        elif cause.new_version or _can_be_judged(cause.former_keys, tested):
            change_state(db, settings, alarm, AlarmState.CLEARED)
        else:
            alarm.evidence = {**alarm.evidence, "remarks": [remarks.UNTESTABLE]}
        if not cause.new_version:
            owners |= {member.labels.key: alarm.id for member in cause.members}
    return owners


def change_state(db: Session, settings: Settings, alarm: Alarm, state: AlarmState) -> None:
    """Every change of state goes to the webhook, from the transaction that makes it."""
    alarm.state, alarm.changed_at = state, time.time()
    db.add(alarm)
    db.flush()
    messages.announce_alarm(db, settings, alarm)
    log.warning(f"alarm {state}", alarm=alarm.id, summary=alarm.summary)


def _hides_a_later_change(alarm: Alarm, former: Onset) -> bool:
    """A change that began after the acknowledged one had been detected is another one."""
    is_later = onset_of(alarm).earliest > max(former.latest, alarm.first_alarm)
    return alarm.state == AlarmState.ACKNOWLEDGED and is_later


def _can_be_judged(keys: Collection[str], tested: Sequence[Tested]) -> bool:
    """Series that are gone or have begun anew, as with another model, give no all-clear."""
    return any(
        one.series.labels.key in keys and (one.baseline or one.verdict.state != State.TOO_FEW)
        for one in tested
    )


def _alarms(db: Session, product: str, *states: AlarmState) -> Sequence[Alarm]:
    query = select(Alarm).where(Alarm.product == product, Alarm.state.in_(states))
    return db.scalars(query.order_by(Alarm.id)).all()


def _nature(finding: Finding) -> tuple[bool, str | None]:
    return finding.labels.simulated, finding.labels.version if finding.kind == VERSION else None


def _causes(alarms: Sequence[Alarm], findings: Sequence[Finding]) -> list[_Cause]:
    """Leave each series with its alarm, and put a new one with an alarm that explains it."""
    causes = [
        _Cause(
            alarm,
            alarm.simulated,
            alarm.version if alarm.kind == VERSION else None,
            onset_of(alarm),
            frozenset(member["key"] for member in alarm.evidence["series"]),
        )
        for alarm in alarms
    ]
    for finding in sorted(findings, key=lambda finding: (-finding.score, finding.labels)):
        homes = [c for c in causes if c.suits(finding) and finding.labels.key in c.former_keys]
        homes += [cause for cause in causes if cause.explains(finding)]
        if not homes:
            homes = [_Cause(None, *_nature(finding), finding.onset)]
            causes += homes
        homes[0].members.append(finding)
    return causes


def _describe(
    alarm: Alarm, members: Sequence[Finding], tested: Sequence[Tested], threshold: float
) -> None:
    """An alarm takes its figures from the strongest series of the likelier kind."""
    members = sorted(members, key=lambda one: -kind_chance(members, one.kind))
    lead = members[0]
    alarm.version, alarm.simulated = lead.labels.version, lead.labels.simulated
    alarm.kind, alarm.summary = lead.kind, remarks.summary(lead)
    alarm.onset, alarm.first_alarm = lead.onset.month, min(m.first_alarm for m in members)
    alarm.size_ppm = lead.size_ppm
    alarm.slope_ppm_per_year = finite(lead.slope_ppm_per_year)
    alarm.evidence = {
        "onset_earliest": lead.onset.earliest,
        "onset_latest": lead.onset.latest,
        "series": [member.evidence(threshold) for member in members],
        "remarks": list(remarks.remarks(members, tested)),
    }


def finite(value: Any) -> float | None:
    """JSON and SQL have no NaN."""
    return float(value) if math.isfinite(value) else None
