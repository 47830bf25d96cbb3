"""The jobs of the fetch queue. A job's subject starts with its source's name."""

from __future__ import annotations

import time
from collections.abc import Iterable

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from co2watch.settings import Settings
from co2watch.settings.sources import Source
from co2watch.store import clock, jobs, markers
from co2watch.store.jobs import Queue, Step
from co2watch.store.models import Job, RemoteFile

_LAST_ARRIVAL = "last download"
# A source that has delivered nothing for this long holds no publication back.
FLOWING_S = 3.0


def of_source(name: str) -> ColumnElement[bool]:
    # Not LIKE, which in SQLite would overlook the case.
    return (Job.queue == Queue.FETCH) & (func.substr(Job.subject, 1, len(name) + 1) == f"{name}/")


def remote_id(job: Job) -> int:
    return int(job.subject.rpartition("/")[2])


def _time_limit_s(source: Source, n_waits: int) -> float:
    """A lease is renewed while the work goes on, so it need only outlast so many silences."""
    return n_waits * source.timeout_seconds + 2 * jobs.LEASE_MARGIN_S


def queue_round(db: Session, source: Source) -> None:
    jobs.ensure(db, jobs.new(Step.LIST, f"{source.name}/", _time_limit_s(source, 12)))


def queue(db: Session, source: Source, rows: Iterable[RemoteFile], failures: int = 0) -> None:
    """Queue at most one batch of downloads, unless they are queued already."""
    subjects = [f"{source.name}/{row.id}" for row in rows]
    queued = select(Job.subject).where(Job.step == Step.DOWNLOAD, Job.subject.in_(subjects))
    known = set(db.scalars(queued)) if subjects else set()
    for subject in (subject for subject in subjects if subject not in known):
        job = jobs.new(Step.DOWNLOAD, subject, _time_limit_s(source, 4))
        job.failures = failures
        db.add(job)


def note_arrival(db: Session, source: Source) -> None:
    markers.put(db, _LAST_ARRIVAL, {"source": source.name, "at": time.time()})


def are_flowing(db: Session) -> bool:
    """Tell whether a source has just delivered a file, and has more that have not failed."""
    last = markers.get(db, _LAST_ARRIVAL)
    if not (last and clock.is_recent(last["at"], FLOWING_S)):
        return False
    sound = select(Job.id).where(Job.step == Step.DOWNLOAD, Job.failures == 0)
    return bool(db.scalar(sound.where(of_source(last["source"])).limit(1)))


def remote_files(db: Session, of_jobs: Iterable[Job]) -> dict[int, RemoteFile]:
    """Return what these jobs download, by the job's id."""
    wanted = {remote_id(job): job.id for job in of_jobs if job.step == Step.DOWNLOAD}
    rows = db.scalars(select(RemoteFile).where(RemoteFile.id.in_(wanted)))
    return {wanted[row.id]: row for row in rows}


def origin(db: Session, settings: Settings, file_id: int) -> tuple[Source, RemoteFile] | None:
    """Return where a file of the ledger can be fetched again, if its source is still set."""
    row = db.scalar(select(RemoteFile).filter_by(file_id=file_id)) if settings.sources else None
    return next(((one, row) for one in settings.sources if row and one.name == row.source), None)
