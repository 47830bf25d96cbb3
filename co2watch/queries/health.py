"""The answer to "is everything all right?", at a cost that does not grow with the record."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Literal

from pydantic import Field
from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from co2watch.pipeline.running import status
from co2watch.queries import findings, readiness, supply
from co2watch.queries.findings import Finding as Finding
from co2watch.queries.findings import Topic as Topic
from co2watch.queries.results import Figure, Instant, Month, Result
from co2watch.store import revisions, telemetry
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import (
    Alarm,
    AlarmState,
    Change,
    Decision,
    DriftSeries,
    File,
    FileState,
    Granule,
    Job,
    KnownGap,
)
from co2watch.store.telemetry import Pulse

SERIES_STATES = ("too-few", "stable", "sloping", "alarm")
_WORST_FIRST = ("problem", "warning", "note")


class LatestMean(Result):
    product: str
    month: Month
    co2_ppm: Figure
    uncertainty_ppm: Figure = Field(description="One sigma")
    simulated: bool


class Overview(Result):
    level: Literal["ok", "warning", "problem"] = Field(description="That of the worst finding")
    headline: str = Field(description="The answer in one sentence")
    starting: bool = Field(description="Some parts have not reported since a recent start")
    findings: list[Finding] = Field(description="The worst first")
    parts: dict[str, bool] = Field(description="The checks of /readyz")
    files: dict[str, int] = Field(description="Delivered files by state")
    jobs: int = Field(description="Jobs that wait or run")
    last_input: Instant | None = Field(description="When the newest file arrived")
    last_publication: Instant | None
    latest: list[LatestMean] = Field(description="Each product's newest whole-atmosphere mean")
    series: dict[str, int] = Field(description=f"Drift series by state: {', '.join(SERIES_STATES)}")
    alarms: dict[str, int] = Field(description="Alarms by state")
    simulated: bool = Field(description="Whether any stored data are simulated")
    stamp: str = Field(description="Changes whenever any result may have changed")


def overview(store: Store, broker_up: bool, started_at: float = readiness.STARTED_AT) -> Overview:
    with store.read() as db:
        beats, files = telemetry.heartbeats(db), status.file_counts(db)
        checks = {"broker": broker_up, "database": True}
        checks |= readiness.checks(store.settings, beats, started_at)
        is_young = 0 <= time.time() - started_at < readiness.SILENT_S
        starting = is_young and not all(checks[part] for part in readiness.BEATING)
        alarms = _counts(db, Alarm.state, AlarmState)
        series = _counts(db, DriftSeries.state, SERIES_STATES)
        input_at, result_at = _last_file(db)
        newest = [last for name in Publication if (last := revisions.latest(db, name))]
        published_at = max((last.published_at for last in newest), default=None)
        unscanned = not is_young and checks[Pulse.WATCHER] and not checks["inbox"]
        found = [
            *findings.silence(checks, beats, starting=starting),
            *findings.inbox(store, db, overdue=unscanned),
            *findings.alarms(db, alarms),
            *findings.slopes(db, series["sloping"]),
            # What waited while the service was stopped has not stalled.
            *(() if starting else findings.stalls(store, db, result_at or 0)),
            *findings.disagreement(db),
            *findings.failures(store, db),
            *findings.undelivered(store, db),
            *findings.no_input(store, input_at),
            *supply.findings(store, db, starting=starting),
            *findings.held(db, files["held"]),
            *findings.refusals(db, files["quarantined"]),
            *findings.uncovered(db),
        ]
        found.sort(key=lambda finding: _WORST_FIRST.index(finding.level))
        result = Overview(
            level=found[0].level if found and found[0].level != "note" else "ok",
            headline=_headline(found, starting=starting),
            starting=starting,
            findings=found,
            parts=checks,
            files=files,
            jobs=sum(status.job_counts(db).values()),
            last_input=revisions.iso(input_at) if input_at else None,
            last_publication=revisions.iso(published_at) if published_at else None,
            latest=[LatestMean.model_validate(row) for row in status.latest_means(db)],
            series=series,
            alarms=alarms,
            simulated=_any_simulated(db),
            stamp="",
        )
        unshown = [input_at, result_at, [last.number for last in newest], _newest_work(db)]
    result.stamp = revisions.sha256(f"{result.model_dump_json()}{unshown}".encode())[:16]
    return result


def _headline(found: Iterable[Finding], *, starting: bool) -> str:
    levels = [finding.level for finding in found]
    named = [
        findings.counted(levels.count(level), level)
        for level in ("problem", "warning")
        if level in levels
    ]
    if named:
        several = len(levels) - levels.count("note") > 1
        return f"{' and '.join(named)} {'need' if several else 'needs'} attention."
    return "The service is starting." if starting else "Everything is all right."


def _counts(db: Session, state: InstrumentedAttribute[str], all_: Iterable[str]) -> dict[str, int]:
    counts = dict(db.execute(select(state, func.count()).group_by(state)).all())
    return {str(name): counts.get(name, 0) for name in all_}


def _last_file(db: Session) -> tuple[float | None, float | None]:
    """Return when the newest file arrived, and when one last ended.

    No index orders the arrivals. The newest is pending, the last entered, or among the last ended.
    """
    ended = select(File.changed_at, File.finished_at).where(File.finished_at.is_not(None))
    last_ended = db.execute(ended.order_by(File.finished_at.desc()).limit(1)).first()
    pending = select(func.max(File.changed_at)).where(File.state == FileState.PENDING)
    entered = select(File.changed_at).order_by(File.id.desc()).limit(1)
    changed_at, finished_at = last_ended or (None, None)
    arrivals = (changed_at, db.scalar(pending), db.scalar(entered))
    return max((at for at in arrivals if at), default=None), finished_at


def _any_simulated(db: Session) -> bool:
    return db.scalar(select(Granule.id).where(Granule.simulated).limit(1)) is not None


def _newest_work(db: Session) -> tuple[float | None, ...]:
    """What tells of a change that leaves all counts as they were."""
    decided = (Decision.id, Decision.undone_at, KnownGap.id, KnownGap.undone_at)
    newest = (Job.id, Change.id, Alarm.changed_at, *decided)
    return tuple(db.execute(select(*(select(func.max(c)).scalar_subquery() for c in newest))).one())
