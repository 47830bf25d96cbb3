"""How the service stands, from the database alone."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import OWN_L2
from co2watch.pipeline import messages
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.fetching import state as fetching
from co2watch.pipeline.flow import agreement
from co2watch.pipeline.in_situ import in_situ_report
from co2watch.pipeline.intake import inbox_watch, sources
from co2watch.pipeline.intake.discover import SCAN_PROBLEMS
from co2watch.pipeline.running import completeness
from co2watch.store import catalogue, markers, revisions, telemetry
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import FOR_WORKERS, Step
from co2watch.store.models import (
    OPEN_STATES,
    Alarm,
    Change,
    File,
    FileState,
    Granule,
    Job,
    MonthMean,
    Standing,
)

MAX_WAITING_LISTED = 100
SET_APART = (Standing.HELD, Standing.WITHDRAWN)
STATES = tuple(state.value for state in (*FileState, *SET_APART))
_REMARKS = select(Granule.path, Granule.remarks).order_by(Granule.id)


def report(store: Store) -> dict[str, Any]:
    """Return all that `co2watch status` shows."""
    with store.read() as db:
        newest = {name: revisions.latest(db, name) for name in Publication}
        return {
            "files": file_counts(db),
            "problems": problems(store, db),
            "waiting": _waiting(store, db),
            "alarms": open_alarms(db),
            "baseline_warnings": baseline_warnings(db),
            "uncovered": uncovered(db),
            "profiles": {in_situ_report.USABLE: 0}
            | in_situ_report.profile_counts(db, store.settings.validation),
            "oldest_pending_seconds": round(oldest_pending_seconds(db), 1),
            "jobs": job_counts(db),
            "idle": is_idle(db),
            "latest": [
                {
                    "product": row.product,
                    "month": row.month,
                    "co2_ppm": round(row.co2_ppm or 0, 3),
                    "simulated": row.simulated,
                }
                for row in latest_means(db)
            ],
            "publications": {
                name: {"revision": last.number, "published_at": revisions.iso(last.published_at)}
                for name, last in newest.items()
                if last
            },
            "heartbeats": {
                part: revisions.iso(at) for part, at in telemetry.heartbeats(db).items()
            },
            "sources": [fetching.describe(db, source) for source in store.settings.sources],
            "completeness": completeness.report(db, store.settings),
            "outdated": outdated(store, db),
            "notes": notes(store, db.execute(_REMARKS.where(Granule.is_in_use))),
        }


def open_alarms(db: Session) -> list[dict[str, Any]]:
    alarms = select(Alarm.id, Alarm.state, Alarm.summary).where(Alarm.state.in_(OPEN_STATES))
    return [row._asdict() for row in db.execute(alarms.order_by(Alarm.id))]


def baseline_warnings(db: Session) -> list[dict[str, Any]]:
    """Return the closed alarms whose change goes on past their baseline."""
    warned = select(Alarm.id, Alarm.warning).where(Alarm.warning.is_not(None))
    return [row._asdict() for row in db.execute(warned.order_by(Alarm.id))]


def file_counts(db: Session) -> dict[str, int]:
    """Count the files by state. Held and withdrawn ones are not among those that are done."""
    counts = Counter(dict(db.execute(select(File.state, func.count()).group_by(File.state)).all()))
    apart = select(Granule.standing, func.count()).where(Granule.standing.in_(SET_APART))
    counts.update(dict(db.execute(apart.group_by(Granule.standing)).all()))
    theirs = select(Granule.id).where(Granule.standing.in_(SET_APART))
    states = db.scalars(select(File.state).where(File.granule_id.in_(theirs)))
    counts[FileState.DONE] -= sum(state == FileState.DONE for state in states)
    return {state: counts[state] for state in STATES}


def state_of(file_state: str, standing: str | None) -> str:
    """Return the state that a file is shown and counted under."""
    return (
        standing
        if standing and file_state == FileState.DONE and standing in SET_APART
        else file_state
    )


def job_counts(db: Session) -> dict[str, int]:
    counts = dict(db.execute(select(Job.step, func.count()).group_by(Job.step)).all())
    return {step.value: counts.get(step, 0) for step in Step}


def is_idle(db: Session) -> bool:
    """Tell whether everything delivered so far is published."""
    work = (select(Job.id).where(FOR_WORKERS), select(Change.id))
    return not any(db.scalar(query.limit(1)) for query in work)


def oldest_pending_seconds(db: Session) -> float:
    since = db.scalar(select(func.min(File.pending_since)).where(File.state == FileState.PENDING))
    return 0.0 if since is None else max(time.time() - since, 0.0)


def problems(store: Store, db: Session) -> list[dict[str, str]]:
    """List all that needs a person: the held files, and the failures."""
    held = db.scalars(select(Granule).where(Granule.standing == Standing.HELD))
    found = [{"path": str(store.absolute(one.path)), "reason": why_held(one)} for one in held]
    return sorted([*found, *failures(store, db)], key=lambda row: (row["path"], row["reason"]))


def why_held(granule: Granule) -> str:
    until = "" if granule.doubt else ", or wait for the following days to agree"
    return f"is {granule.left_out}; `co2watch accept` or `withdraw` it{until}"


def outdated(store: Store, db: Session) -> list[dict[str, Any]]:
    """List the stored files that `reread` would read again, and tell which it no longer can."""
    return [
        {
            "path": str(store.absolute(one.path)),
            "reason": one.why,
            "source_lost": sources.is_lost(store, db, one.granule_id),
            "refusal": one.refusal,
        }
        for one in sources.outdated(store, db)
    ]


def notes(store: Store, granules: Iterable[Any]) -> list[dict[str, Any]]:
    """Count the files under each note of their readers, and name the first. The commonest lead."""
    paths = defaultdict(list)
    for granule in granules:
        for note in granule.remarks["notes"]:
            paths[note].append(granule.path)
    return [
        {"note": note, "files": len(own), "path": str(store.absolute(own[0]))}
        for note, own in sorted(paths.items(), key=lambda item: (-len(item[1]), item[0]))
    ]


def failures(store: Store, db: Session) -> list[dict[str, str]]:
    """List the quarantined files, failing jobs, what cannot be scanned, and workers at odds."""
    refused = select(File.path, File.reason).where(File.state == FileState.QUARANTINED)
    found = [(str(store.absolute(path)), reason) for path, reason in db.execute(refused)]
    for job in db.scalars(select(Job).where(Job.failures > 0, FOR_WORKERS)):
        found.append((subject_of(store, db, job), f"{job.reason}; it will be tried again"))
    found += {**inbox_watch.missing(store), **markers.get(db, SCAN_PROBLEMS)}.items()
    for source in store.settings.sources:
        found += fetching.problems(db, source)
    if names := agreement.disputed(db):
        found.append((str(store.settings.home), agreement.describe(names)))
    return [{"path": path, "reason": reason or ""} for path, reason in sorted(found)]


def subject_of(store: Store, db: Session, job: Job) -> str:
    """Name the file that a job reads or writes."""
    if job.file_id is not None:
        return str(store.absolute(db.get_one(File, job.file_id).path))
    if job.step == Step.NOTIFY:
        return messages.setting_of(job.subject)
    if job.step == Step.PUBLISH:
        return str(store.settings.published / f"{job.subject}.csv")
    return str(store.absolute(db.get_one(Granule, job.granule_id).path))


def uncovered(db: Session) -> list[dict[str, Any]]:
    """Count the soundings that stay out of the mean because no active set covers them.

    That need not mean an unknown version: single soundings can lack the provider's value, and the
    version of our own retrievals is no news.
    """
    alike = (Granule.product, Granule.version, Granule.has_provider_value, Granule.format)
    rows = db.execute(
        select(*alike, func.count(), func.sum(Granule.n_uncovered), func.max(Granule.time_end))
        .where(Granule.n_uncovered > 0, Granule.is_in_use)
        .group_by(*alike)
    )
    sets = catalogue.active(db)
    totals: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for product, version, provided, file_format, granules, soundings, newest in rows:
        day = datetime.fromtimestamp(newest, UTC).date()
        is_known = file_format == OWN_L2 or correction.choose(
            sets, product, version, (day, day), has_provider_value=provided
        )
        totals[product, version].update(
            granules=granules,
            soundings=int(soundings),
            unknown_version_soundings=0 if is_known else int(soundings),
        )
    return [
        {"product": product, "version": version, **counts}
        for (product, version), counts in sorted(totals.items())
    ]


def describe_uncovered(row: Mapping[str, Any]) -> str:
    return (
        f"no active coefficient set covers {row['soundings']} soundings of {row['product']} "
        f"{row['version']}, so they stay uncorrected, and out of any published mean"
    )


def latest_means(db: Session) -> Sequence[MonthMean]:
    newest = (
        select(MonthMean.product, func.max(MonthMean.month).label("month"))
        .where(MonthMean.withheld.is_(None))
        .group_by(MonthMean.product)
        .subquery()
    )
    same = (MonthMean.product == newest.c.product) & (MonthMean.month == newest.c.month)
    return db.scalars(select(MonthMean).join(newest, same).order_by(MonthMean.product)).all()


def _waiting(store: Store, db: Session) -> list[dict[str, str]]:
    waiting = select(Job).where(Job.reason.is_not(None), Job.failures == 0, FOR_WORKERS)
    waiting = waiting.order_by(Job.id)
    return [
        {"path": subject_of(store, db, job), "reason": job.reason or ""}
        for job in db.scalars(waiting.limit(MAX_WAITING_LISTED))
    ]
