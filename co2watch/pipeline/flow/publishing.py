"""The publish step. It waits until a change has reached all that a publication covers."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from co2watch.pipeline.drafts import Outdated
from co2watch.pipeline.flow import pacing, propagation
from co2watch.pipeline.flow.rows import Published
from co2watch.pipeline.flow.tables import BY_NAME
from co2watch.store import changes, jobs, revisions
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Step
from co2watch.store.models import Change, Granule, Job

PAUSE_S = 0.5
_WORK: dict[str, str] = {
    Step.CORRECT: "re-correction",
    Step.CUT: "cutting",
    Step.MATCH: "matching",
    Step.COMPARE: "the comparison with a model",
}


class _NotYetError(Exception):
    """The publication must wait, for the reason given."""


def run(lease: Lease) -> None:
    store, row = lease.store, BY_NAME[lease.job.subject]
    try:
        with pacing.timed(store, row.name):
            _publish(lease, row)
    except _NotYetError as reason:
        propagation.adopt(store)
        lease.postpone(str(reason), PAUSE_S)
    else:  # those that wait for this one alone need not wait for the scheduler too
        queue_outdated(store, [name for name, one in BY_NAME.items() if [*one.after] == [row.name]])


def queue_outdated(store: Store, among: Iterable[str] = BY_NAME) -> None:
    """Queue each publication that is out of date, in the order of the table."""
    queued = select(Job.subject).where(Job.step == Step.PUBLISH)
    with store.read() as db:
        outdated = select(Change.publication).where(Change.publication.not_in(queued))
        names = set(db.scalars(outdated.distinct()))
    for name in (name for name in among if name in names):
        with store.write() as db:
            jobs.ensure(db, jobs.new(Step.PUBLISH, name, store.settings.step_timeout_seconds))


def outdated(db: Session) -> list[str]:
    """Name the publications that a stored change has yet to reach."""
    noted = set(db.scalars(select(Change.publication).distinct()))
    of_steps = select(Job.id).join(Granule, Granule.id == Job.granule_id).limit(1)
    return [
        name
        for name, row in BY_NAME.items()
        if name in noted
        or db.scalar(of_steps.where(Job.step.in_(row.steps), Granule.kind.in_(row.kinds)))
    ]


def stuck_products(store: Store, db: Session, row: Published) -> set[str]:
    """Name the products that a job holds back which keeps failing. The others go on."""
    failing = Job.failures >= store.settings.max_attempts
    return set(db.scalars(_revising(row).where(failing).distinct()))


def _publish(lease: Lease, row: Published) -> None:
    store = lease.store
    with store.read() as db:  # one snapshot decides that all is settled, and gives the figures
        settled, waiting = _settled(store, db, row)
        draft = row.draft(store, db, Outdated({(c.product, c.part) for c in settled}, waiting))
    with lease.write() as db:
        propagation.propagate(store, db, draft.save(db))
    if draft.contents:
        revisions.publish(lease, draft.contents, settled)
    else:
        with lease.finish() as db:
            changes.clear(db, settled)


def _settled(store: Store, db: Session, row: Published) -> tuple[Sequence[Change], set[str]]:
    """Return the changes that can be published now, and the products that must wait."""
    healthy = _revising(row).where(Job.failures < store.settings.max_attempts)
    if step := db.scalar(healthy.with_only_columns(Job.step).limit(1)):
        raise _NotYetError(f"waits for {_WORK.get(step, step)} to finish")
    has_backlog = _has_backlog(db, row)
    if has_backlog and pacing.is_early(db, row.name, row.patience_s):
        raise _NotYetError("waits for the files that are queued")
    if not propagation.is_adopted(store, db):
        raise _NotYetError("waits for new sets or settings to take effect")

    stuck = stuck_products(store, db, row)
    # During a backlog the earlier publications are never quite current.
    earlier = select(Change.product).where(Change.publication.in_(() if has_backlog else row.after))
    waiting = (stuck | set(db.scalars(earlier.distinct()))) - {""}
    noted = changes.waiting(db, row.name)
    settled = [change for change in noted if change.product not in waiting]
    if noted and not settled:
        if held_back := sorted(stuck & {change.product for change in noted}):
            raise _NotYetError(f"keeps {', '.join(held_back)} as it was, until a failing job ends")
        raise _NotYetError(f"waits for {' and '.join(row.after)}")
    return settled, waiting


def _revising(row: Published) -> Select[str]:
    """Select the products of the jobs that are changing what the publication has shown."""
    of_jobs = select(Granule.product).select_from(Job).join(Granule, Granule.id == Job.granule_id)
    return of_jobs.where(Job.step.in_(row.steps), Job.revises, Granule.kind.in_(row.kinds))


def _has_backlog(db: Session, row: Published) -> bool:
    """Files that are being read are no backlog: a small file must not wait for a large one."""
    first_work = select(Job.id).where(
        Job.step.in_(row.steps), ~Job.revises, Job.reason.is_(None), Job.due_at <= time.time()
    )
    return pacing.files_wait(db) or bool(db.scalar(first_work.limit(1)))
