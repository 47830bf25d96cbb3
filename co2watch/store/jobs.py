"""The record of work to do, and the leases under which workers do it.

A broker message only says "this queue has work", so losing or repeating one does no harm.
"""

from __future__ import annotations

import time
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from itertools import takewhile

import structlog
from sqlalchemy import ColumnElement, bindparam, delete, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from co2watch.store import owners, telemetry
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.models import File, FileState, Job
from co2watch.store.subjects import Subject

log = structlog.get_logger()


class Step(StrEnum):
    READ = "read"
    CORRECT = "correct"
    CUT = "cut"
    MATCH = "match"
    PLAN = "plan"
    RETRIEVE = "retrieve"
    ASSEMBLE = "assemble"
    PUBLISH = "publish"
    NOTIFY = "notify"
    COMPARE = "compare"  # with a model
    LIST = "list"  # a remote folder
    DOWNLOAD = "download"


class Queue(StrEnum):
    """Workers take from the queues in turn, so a backlog in one never holds up another."""

    FILES = "files"
    MATCHING = "matching"
    RETRIEVAL = "retrieval"  # which has workers of its own
    PUBLISH = "publish"
    FETCH = "fetch"  # which is served by a thread for each source, and by no worker


WORKER_QUEUES = tuple(queue for queue in Queue if queue != Queue.FETCH)
# Fetching reports its own delays and failures, by source.
FOR_WORKERS = Job.queue != Queue.FETCH
QUEUES = {
    Step.READ: Queue.FILES,
    Step.CORRECT: Queue.FILES,
    Step.CUT: Queue.FILES,
    Step.MATCH: Queue.MATCHING,
    Step.COMPARE: Queue.MATCHING,
    Step.PLAN: Queue.RETRIEVAL,
    Step.RETRIEVE: Queue.RETRIEVAL,
    Step.ASSEMBLE: Queue.RETRIEVAL,
    Step.PUBLISH: Queue.PUBLISH,
    Step.NOTIFY: Queue.PUBLISH,
    Step.LIST: Queue.FETCH,
    Step.DOWNLOAD: Queue.FETCH,
}
# Time for the worker to enforce a job's limit itself, before the lease is taken from it.
LEASE_MARGIN_S = 10.0
LONGEST_PAUSE_S = 300.0
EXCUSES_PER_ATTEMPT = 2


_UNTRIED = {"token": None, "owner": None, "started_at": None, "attempts": Job.attempts - 1}
_END = delete(Job).where(Job.token == bindparam("held"))


class LeaseLostError(Exception):
    """The job was restarted or given to another worker, so this worker's result is void."""


def new(step: Step, subject: Subject, time_limit_s: float, delay_s: float = 0) -> Job:
    return Job(
        step=step,
        subject=str(subject),
        queue=QUEUES[step],
        time_limit_s=time_limit_s,
        due_at=time.time() + delay_s,
        **({} if isinstance(subject, str) else vars(subject)),
    )


def ensure(db: Session, job: Job) -> None:
    """Queue a job unless it is queued or running. This makes the lease a lock on its subject."""
    if db.scalar(select(Job.id).where(Job.step == job.step, Job.subject == job.subject)) is None:
        db.add(job)


def restart(
    db: Session,
    step: Step,
    subjects: Iterable[Subject],
    time_limit_s: float,
    *,
    revises: bool = True,
) -> None:
    """Queue jobs because their input changed. A run in progress loses its lease."""
    by_key = {str(subject): subject for subject in subjects}
    for batch in batches(sorted(by_key)):
        ours = (Job.step == step, Job.subject.in_(batch))
        known = set(db.scalars(select(Job.subject).where(*ours)))
        if known:
            db.execute(update(Job).where(*ours, Job.token > "").values(_UNTRIED))
            db.execute(update(Job).where(*ours).values(revises=Job.revises | revises))
            hurry(db, *ours)
        for key in (key for key in batch if key not in known):
            job = new(step, by_key[key], time_limit_s)
            job.revises = revises
            db.add(job)


def cancel(db: Session, steps: Collection[Step], granule_ids: Iterable[int]) -> None:
    """Drop jobs that are no longer wanted. A run in progress loses its lease."""
    for batch in batches(granule_ids):
        db.execute(delete(Job).where(Job.step.in_(steps), Job.granule_id.in_(batch)))


@dataclass(frozen=True)
class Lease:
    """The right to do one job and store its result."""

    store: Store
    job: Job

    @property
    def granule_id(self) -> int:
        if self.job.granule_id is None:
            raise TypeError(f"a job of the {self.job.step} step has no granule")
        return self.job.granule_id

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Yield a transaction, unless the lease has been lost."""
        with self.store.write() as db:
            self._require(db)
            yield db

    @contextmanager
    def finish(self) -> Iterator[Session]:
        """Yield the transaction that stores the result and ends the job, all or nothing."""
        with self.store.write() as db:
            if not self.end(db, time.time() - (self.job.started_at or 0)):
                raise LeaseLostError
            yield db

    def check(self) -> None:
        """Raise if the lease has been lost. It can still be lost the moment after."""
        with self.store.read() as db:
            self._require(db)

    def _require(self, db: Session) -> None:
        if db.scalar(select(Job.token).where(Job.id == self.job.id)) != self.job.token:
            raise LeaseLostError

    def end(self, db: Session, took_s: float) -> bool:
        """End the job in this transaction. False means that its result must not be stored."""
        held = bool(db.connection().execute(_END, {"held": self.job.token}).rowcount)
        if held:
            telemetry.time_step(db, self.job.step, took_s)
        return held

    def postpone(self, reason: str, seconds: float) -> None:
        """Give the job back untried, to wait for something."""
        with self.write() as db:
            job = db.get_one(Job, self.job.id)
            job.attempts -= 1
            _release(job, reason, seconds)

    def block(self, reason: str) -> None:
        """Give the job back until a person supplies something. It shows as a problem meanwhile."""
        with self.write() as db:
            job = db.get_one(Job, self.job.id)
            job.attempts, job.failures = 0, self.store.settings.max_attempts
            _release(job, reason, LONGEST_PAUSE_S)

    def fail(self, reason: str, *, blame: bool) -> None:
        """Give the job back after an error. Without `blame`, the error was the machine's."""
        with self.write() as db:
            job = db.get_one(Job, self.job.id)
            if not blame:
                job.attempts -= 1
            _fail(db, job, reason, self.store.settings.max_attempts)


_RUNNING = aliased(Job)
# Jobs that have failed before run one at a time, so that they cannot hang every worker.
_SUSPECT_RUNS = exists().where(
    _RUNNING.token > "", _RUNNING.attempts > 1, _RUNNING.queue == bindparam("queue")
)
_DUE = select(Job).where(
    Job.queue == bindparam("queue"),
    Job.due_at <= bindparam("now"),
    func.coalesce(Job.token, "") == "",  # not IS NULL, for which SQLite would pick the wrong index
    (Job.attempts == 0) | ~_SUSPECT_RUNS,
)
_NEXT = _DUE.order_by(Job.due_at).limit(bindparam("at_most"))
_DUE_IDS = _DUE.with_only_columns(Job.id).limit(bindparam("at_most"))


def count_due(db: Session, queue: str, at_most: int, *where: ColumnElement[bool]) -> int:
    values = {"queue": queue, "now": time.time(), "at_most": at_most}
    return len(db.scalars(_DUE_IDS.where(*where) if where else _DUE_IDS, values).all())


def claim(store: Store, queue: str, at_most: int = 1, *where: ColumnElement[bool]) -> list[Lease]:
    """Lease the queue's longest-waiting job, if any is due, and some like it that follow.

    The attempt is committed before the work starts, so it counts even if it kills the process.
    A job that has been tried before is leased alone, so that the blame falls where it belongs.
    """
    with store.write(durable=False) as db:
        values = {"queue": queue, "now": time.time(), "at_most": at_most}
        due = db.scalars(_NEXT.where(*where) if where else _NEXT, values).all()
        group = [*due[:1], *takewhile(lambda job: _go_together(due[0], job), due[1:])]
        now, owner = time.time(), owners.this_process()
        for job in group:
            job.attempts += 1
            job.token, job.owner, job.started_at = uuid.uuid4().hex, owner, now
    return [Lease(store, job) for job in group]


def _go_together(first: Job, other: Job) -> bool:
    """Their limits must be alike, or one's lease could end while the other still runs."""
    alike = abs(first.time_limit_s - other.time_limit_s) < LEASE_MARGIN_S / 4
    return alike and not first.attempts and not other.attempts


def renew(db: Session, leases: Sequence[Lease]) -> bool:
    """Start the time limits of these jobs afresh, and tell whether any is still ours."""
    held = update(Job).where(Job.token.in_([lease.job.token for lease in leases]))
    return bool(db.connection().execute(held.values(started_at=time.time())).rowcount)


def give_back(store: Store, leases: Sequence[Lease]) -> None:
    """Return jobs that were never begun to their place in the queue."""
    held = update(Job).where(Job.token.in_([lease.job.token for lease in leases]))
    with store.write(durable=False) as db:
        db.execute(held.values(_UNTRIED))


def give_back_from(store: Store, stopped: Sequence[str]) -> None:
    """Return the jobs of workers that were stopped on purpose. It does not count as an attempt."""
    with store.write() as db:
        db.execute(update(Job).where(Job.token > "", Job.owner.in_(stopped)).values(_UNTRIED))


def recover(store: Store) -> list[Job]:
    """Take back the jobs whose worker died or overran, and return them."""
    with store.read() as db:
        running = db.scalars(select(Job).where(Job.token > "")).all()
    recovered = []
    for job in running:
        elapsed_s = time.time() - (job.started_at or 0)
        if elapsed_s > job.time_limit_s + LEASE_MARGIN_S or owners.is_dead(job.owner or ""):
            job.reason = (
                f"the {job.step} step hung, and was stopped after {job.time_limit_s:.0f} s"
                if elapsed_s >= job.time_limit_s
                else f"the worker process died during the {job.step} step"
            )
            try:
                Lease(store, job).fail(job.reason, blame=_is_to_blame(store, job))
            except LeaseLostError:
                continue  # it finished in the meantime
            log.warning("job taken back", step=job.step, subject=job.subject, reason=job.reason)
            recovered.append(job)
    return recovered


def _is_to_blame(store: Store, job: Job) -> bool:
    """Tell whether a lost lease counts towards `max_attempts`.

    A file that crashes or hangs its reader ends that one process. A worker that is frozen, or gone
    with its parent, was struck from outside, unless that goes on happening to the same job: running
    out of memory can end a whole container. The first loss counts, so that the job then runs alone.
    """
    goes_on = job.failures >= EXCUSES_PER_ATTEMPT * store.settings.max_attempts
    return job.attempts == 1 or goes_on or owners.died_alone(job.owner or "")


def hurry(db: Session, *where: ColumnElement[bool]) -> None:
    """Make the jobs that are pausing after a failure due now."""
    pausing = update(Job).where(Job.failures > 0, Job.token.is_(None), *where)
    db.execute(pausing.values(due_at=time.time(), failures=0, reason=None))


def _release(job: Job, reason: str, delay_s: float) -> None:
    job.token = job.owner = job.started_at = None
    job.reason, job.due_at = reason, time.time() + delay_s


def _fail(db: Session, job: Job, reason: str, max_attempts: int) -> None:
    if job.file_id is not None and job.attempts >= max_attempts:
        file = db.get_one(File, job.file_id)
        file.state, file.reason = FileState.QUARANTINED, f"{reason} ({job.attempts} tries)"
        file.finished_at = time.time()
        db.execute(delete(Job).where(Job.file_id == job.file_id))
    else:
        job.failures += 1
        _release(job, reason, min(2.0 ** min(job.failures - 2, 16), LONGEST_PAUSE_S))
