"""Metrics of the machinery: files, jobs, signs of life, publications and the webhook."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.utils import floatToGoString
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.flow import agreement
from co2watch.pipeline.running import status
from co2watch.store import revisions, telemetry
from co2watch.store.changes import Publication
from co2watch.store.jobs import FOR_WORKERS, QUEUES, Queue, Step
from co2watch.store.models import Change, File, FileState, Job, Notification, StepTime
from co2watch.store.telemetry import Pulse

from .gauges import gauge, single

# A day shows a fault in a busy feed; a feed of one file a day needs the week.
WINDOWS_S = {"1d": 86_400, "7d": 7 * 86_400}


def collect(db: Session) -> Iterator[Metric]:
    now = time.time()
    yield from _files(db)
    yield from _recent_files(db, now)
    yield from _jobs(db, now)
    yield from _finished_jobs(db)
    yield from _signs_of_life(db)
    yield from _publications(db, now)
    yield from _webhook(db, now)


def _age_s(since: float | None, now: float) -> float:
    return 0.0 if since is None else max(now - since, 0.0)


def _files(db: Session) -> Iterator[Metric]:
    files = status.file_counts(db).items()
    yield gauge("files", "Delivered files.", ["state"], [([state], n) for state, n in files])
    yield single(
        "oldest_pending_age_seconds",
        "How long the oldest pending file has waited; 0 if there is none.",
        status.oldest_pending_seconds(db),
    )
    # State by state, each is one look into the index.
    newest = select(func.max(File.pending_since))
    by_state = (newest.where(File.state == state).scalar_subquery() for state in FileState)
    yield single(
        "last_arrival_timestamp_seconds",
        "When a file last arrived or was queued again; 0 if never.",
        max(at or 0 for at in db.execute(select(*by_state)).one()),
    )


def _recent_files(db: Session, now: float) -> Iterator[Metric]:
    ended = select(func.count()).where(File.finished_at.is_not(None))
    refused = select(func.count()).where(File.state == FileState.QUARANTINED)
    for name, meaning, query in (
        ("recent_files_ended", "Files that ended within the window, in any state.", ended),
        ("recent_files_quarantined", "Those of them that are still quarantined.", refused),
    ):
        counts = [
            ([window], db.scalar(query.where(File.finished_at > now - length_s)))
            for window, length_s in WINDOWS_S.items()
        ]
        yield gauge(name, meaning, ["window"], counts)


def _jobs(db: Session, now: float) -> Iterator[Metric]:
    rows = db.execute(select(Job.queue, func.count(), func.min(Job.due_at)).group_by(Job.queue))
    depths, due = dict.fromkeys(map(str, Queue), 0), {}
    for queue, depth, due_at in rows:
        depths[queue], due[queue] = depth, due_at
    yield gauge(
        "queue_depth", "Jobs that wait or run.", ["queue"], [([q], depths[q]) for q in Queue]
    )
    untroubled = select(Job.queue, func.count()).where(Job.failures == 0, Job.due_at <= now)
    backlog = dict(db.execute(untroubled.group_by(Job.queue)).all())
    yield gauge(
        "queue_backlog",
        "Jobs that more workers would finish sooner: due, and not failing.",
        ["queue"],
        [([queue], backlog.get(queue, 0)) for queue in Queue],
    )
    yield gauge(
        "oldest_due_job_age_seconds",
        "How long ago the oldest unfinished job fell due; 0 if none is due.",
        ["queue"],
        [([queue], _age_s(due.get(queue), now)) for queue in Queue],
    )
    # The jobs of all receivers count as one, which the rule for failing jobs takes off again.
    failing = select(Job.step, func.count()).where(Job.failures > 0, FOR_WORKERS).group_by(Job.step)
    n_failing = sum(1 if step == Step.NOTIFY else n for step, n in db.execute(failing))
    yield single("failing_jobs", "Jobs that have failed and will be tried again.", n_failing)


def _finished_jobs(db: Session) -> Iterator[Metric]:
    durations = HistogramMetricFamily(
        "co2watch_step_duration_seconds", "Time from claiming a job to its result.", labels=["step"]
    )
    rows = db.scalars(select(StepTime)).all()
    for step in Step:
        counts = {row.bucket: row.count for row in rows if row.step == step}
        totals = accumulate(counts.get(index, 0) for index in range(len(telemetry.BUCKETS_S)))
        buckets = list(zip(map(floatToGoString, telemetry.BUCKETS_S), totals, strict=True))
        durations.add_metric([step.value], buckets, sum(r.seconds for r in rows if r.step == step))
    yield durations

    finished = CounterMetricFamily("co2watch_jobs_finished", "Finished jobs.", labels=["queue"])
    for queue in Queue:
        steps = [step for step in Step if QUEUES[step] == queue]
        finished.add_metric([queue.value], sum(row.count for row in rows if row.step in steps))
    yield finished


def _signs_of_life(db: Session) -> Iterator[Metric]:
    beats = telemetry.heartbeats(db)
    yield single(
        "last_scan_timestamp_seconds",
        "When the inbox was last scanned in full; 0 if never.",
        beats.get(Pulse.SCAN, 0),
    )
    yield gauge(
        "heartbeat_timestamp_seconds",
        "When a part last did its job; 0 if never.",
        ["part"],
        [([part], beats.get(part, 0)) for part in Pulse if part != Pulse.SCAN],
    )
    yield single(
        "disputed_settings",
        "Settings in which running workers have lately differed; the release counts as one.",
        len(agreement.disputed(db)),
    )


def _publications(db: Session, now: float) -> Iterator[Metric]:
    newest_revisions = [last for name in Publication if (last := revisions.latest(db, name))]
    yield gauge(
        "last_publication_timestamp_seconds",
        "When the newest revision was published.",
        ["publication"],
        [([last.publication], last.published_at) for last in newest_revisions],
    )
    yield gauge(
        "publication_revision",
        "The number of the newest revision.",
        ["publication"],
        [([last.publication], last.number) for last in newest_revisions],
    )
    oldest = select(Change.publication, func.min(Change.at)).group_by(Change.publication)
    since = dict(db.execute(oldest).all())
    yield gauge(
        "publication_lag_seconds",
        "How long a publication has been out of date; 0 if it is current.",
        ["publication"],
        [([name], _age_s(since.get(name), now)) for name in Publication],
    )


def _webhook(db: Session, now: float) -> Iterator[Metric]:
    waiting, since = db.execute(select(func.count(), func.min(Notification.at))).one()
    yield single("undelivered_notifications", "Messages that no receiver has taken yet.", waiting)
    yield single(
        "oldest_notification_age_seconds",
        "How long the oldest undelivered message has waited; 0 if there is none.",
        _age_s(since, now),
    )
