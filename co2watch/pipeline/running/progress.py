"""Follow a request until its results are published, however busy the service is otherwise."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.flow import publishing
from co2watch.pipeline.flow.tables import PUBLICATION_ROUNDS, PUBLICATIONS
from co2watch.pipeline.granules import PRIOR_KINDS
from co2watch.pipeline.running import status
from co2watch.pipeline.running.status import subject_of
from co2watch.store import telemetry
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.jobs import Queue, Step
from co2watch.store.models import Change, File, FileState, Granule, Job, Standing

# Jobs queue others: cutting a tower's file has flights cut again, and then granules matched.
# New meteorology has spectra planned, retrieved and assembled, and the result read and matched.
LONGEST_CHAIN = 6


@dataclass
class Progress:
    """Waits for the files, then for the work that follows from them, then for publication.

    Each stage waits only for what existed when it began, so later arrivals cannot starve it.
    """

    store: Store
    file_ids: Collection[int] = ()
    follows_retrievals: bool = False  # whether the request can have stored spectra retrieved again
    stage: str = "reading"
    done: int = 0
    total: int = 0
    states: dict[int, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    notes: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._began = time.monotonic()
        self._unread = set(self.file_ids)
        self._rounds = self._last_job = self._last_change = 0

    @property
    def files(self) -> dict[str, int]:
        counts = Counter(self.states.values())
        return {state: counts[state] for state in status.STATES}

    def follow(self, file_ids: Iterable[int]) -> None:
        """Wait for these files too. Only before the first update."""
        self._unread.update(file_ids)

    def update(self) -> bool:
        """Look again, and return True once everything is published or reported as a problem."""
        with self.store.read() as db:
            if self.stage == "reading" and self._files_ended(db):
                self.stage = "updating"
            while self.stage == "updating" and self._updates_ended(db):
                self._rounds, self.total = self._rounds + 1, 0
                self._last_job = db.scalar(select(func.max(Job.id))) or 0
                if self._rounds > LONGEST_CHAIN:
                    self.stage, self._rounds = "publishing", 0
            while self.stage == "publishing" and self._published(db):
                if self._rounds == PUBLICATION_ROUNDS:
                    if is_over := self._announced(db):
                        self._conclude(db)
                    return is_over
                self._rounds += 1
                self._last_change = db.scalar(select(func.max(Change.id))) or 0
            return False

    def _conclude(self, db: Session) -> None:
        """Whether a file is held can change until the last of the request has been read."""
        granules = {}
        for batch in batches(self.states):
            rows = select(File.id, File.path, Granule).join(Granule).where(File.id.in_(batch))
            for file_id, path, granule in db.execute(rows):
                if self.states[file_id] in (FileState.DONE, FileState.DUPLICATE):
                    self.states[file_id] = status.state_of(self.states[file_id], granule.standing)
                    granules[granule.id] = granule
                    if granule.standing == Standing.HELD:
                        self.problems[str(self.store.absolute(path))] = status.why_held(granule)
        self.notes = status.notes(self.store, (granules[key] for key in sorted(granules)))

    def _files_ended(self, db: Session) -> bool:
        # Only a repair that began after the request has seen the sets, tables and folders that
        # were changed for it.
        began = time.time() - (time.monotonic() - self._began)  # even if the clock was stepped
        repaired = telemetry.heartbeats(db).get(telemetry.Pulse.RECONCILER, 0) >= began
        stuck = {job.file_id: job.reason for job in self._stuck(db) if job.file_id}
        pending = select(File.id).where(File.state == FileState.PENDING)
        for job in self._stuck(db, Job.queue == Queue.RETRIEVAL) if repaired else []:
            waiting = db.scalars(pending.where(File.granule_id == job.granule_id))
            stuck |= dict.fromkeys(waiting, job.reason)
        busy = set(db.connection().scalars(pending).all()) - set(stuck)
        ended, self._unread = self._unread - busy, self._unread & busy
        for batch in batches(ended):
            files = select(File.id, File.state, File.path, File.reason).where(File.id.in_(batch))
            for file_id, state, path, reason in db.connection().execute(files):
                self.states[file_id] = state
                if state in (FileState.QUARANTINED, FileState.PENDING):
                    cause = stuck.get(file_id) or reason or ""
                    self.problems[str(self.store.absolute(path))] = cause
            priors = select(File.id).join(Granule).where(Granule.kind.in_(PRIOR_KINDS))
            self.follows_retrievals |= (
                db.scalar(priors.where(File.id.in_(batch)).limit(1)) is not None
            )
            members = select(File.id).where(File.container_id.in_(batch))
            self._unread |= set(db.connection().scalars(members))
        self.done, self.total = len(self.states), len(self.states) + len(self._unread)
        return not self._unread and repaired

    def _updates_ended(self, db: Session) -> bool:
        ours = [Job.id <= self._last_job, Job.queue.not_in((Queue.PUBLISH, Queue.FETCH))]
        if not self.follows_retrievals:  # else spectra are retrieved again, and their L2 files read
            ours += [Job.file_id.is_(None), Job.queue != Queue.RETRIEVAL]
        left = db.scalar(select(func.count()).where(*ours)) or 0
        self.total = max(self.total, left)
        self.done = self.total - left
        return left == len(self._report_stuck(db, *ours))

    def _published(self, db: Session) -> bool:
        failing = [job.subject for job in self._report_stuck(db, Job.step == Step.PUBLISH)]
        for row in PUBLICATIONS:
            if row.name in failing or set(row.after) & set(failing):
                continue
            stuck = publishing.stuck_products(self.store, db, row)
            left = select(Change.id).where(
                Change.id <= self._last_change, Change.publication == row.name
            )
            if db.scalar(left.where(Change.product.not_in(stuck)).limit(1)) is not None:
                return False
        return True

    def _announced(self, db: Session) -> bool:
        """A webhook that fails is no fault of the request. Its messages are kept for later."""
        untried = select(Job.id).where(Job.step == Step.NOTIFY, Job.failures == 0)
        return db.scalar(untried) is None

    def _stuck(self, db: Session, *where: ColumnElement[bool]) -> list[Job]:
        failing = Job.failures >= self.store.settings.max_attempts
        return list(db.scalars(select(Job).where(failing, *where)))

    def _report_stuck(self, db: Session, *where: ColumnElement[bool]) -> list[Job]:
        stuck = self._stuck(db, *where)
        self.problems |= {subject_of(self.store, db, job): job.reason or "" for job in stuck}
        return stuck
