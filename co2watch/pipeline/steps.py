"""Do jobs. This owns the lease and what happens on failure, so that steps need not."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial

import structlog
from sqlalchemy import update

from co2watch.errors import cause_of
from co2watch.pipeline import messages, reconcile
from co2watch.pipeline.correcting import correct
from co2watch.pipeline.drift import model_sums
from co2watch.pipeline.events import Event, Result
from co2watch.pipeline.flow import agreement, propagation, publishing
from co2watch.pipeline.flow.tables import PUBLICATION_ROUNDS
from co2watch.pipeline.in_situ import cut
from co2watch.pipeline.intake import read
from co2watch.pipeline.matching import match
from co2watch.store import jobs, owners
from co2watch.store.database import OUTAGES
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, LeaseLostError, Queue, Step
from co2watch.store.models import Job

log = structlog.get_logger()

# Long enough to spread a message's cost over many small files; then the other queues have a turn.
TURN_S = 0.5
OUTAGE_PAUSE_S = 0.5
# A transaction costs about as much as reading a small granule, so small jobs share them.
GROUP_SIZES = {Queue.FILES: 24, Queue.MATCHING: 24}


def _retrieval_step(lease: Lease) -> Result | None:
    """Import the retrieval, and with it numba, only in the workers that need it."""
    from co2watch.pipeline.retrieving import retrieve

    steps = {
        Step.PLAN: retrieve.plan,
        Step.RETRIEVE: retrieve.chunk,
        Step.ASSEMBLE: retrieve.assemble,
    }
    return steps[Step(lease.job.step)](lease)


# A step returns its result, or None if it has ended or postponed its job itself.
STEPS: dict[str, Callable[[Lease], Result | None]] = {
    Step.READ: partial(read.run, onward=correct.while_reading),
    Step.CORRECT: correct.run,
    Step.CUT: cut.run,
    Step.MATCH: match.run,
    Step.COMPARE: model_sums.run,
    **dict.fromkeys((Step.PLAN, Step.RETRIEVE, Step.ASSEMBLE), _retrieval_step),
    Step.PUBLISH: publishing.run,
    Step.NOTIFY: messages.run,
}


def work(store: Store, queue: Queue) -> None:
    """Do a queue's jobs for a moment, each under its time limit. Only for a worker process."""
    deadline = time.monotonic() + TURN_S
    try:
        # Results would otherwise pass for those of the settings in force, and never be redone.
        if not agreement.is_in_force(store):
            propagation.adopt(store)
        while time.monotonic() < deadline and _do_some(store, queue, _dying_after):
            pass
    except OUTAGES as error:
        log.warning("work is interrupted", reason=cause_of(error))
        _give_back_after_outage(store)


def _give_back_after_outage(store: Store) -> None:
    """Wait for the database. Leases left to run out would stall their jobs, and count as hangs."""
    deadline = time.monotonic() + store.settings.step_timeout_seconds
    while time.monotonic() < deadline:
        time.sleep(OUTAGE_PAUSE_S)
        with suppress(*OUTAGES):
            jobs.give_back_from(store, [owners.this_process()])
            return


def drain(store: Store) -> None:
    """Do in this process, without a broker and without time limits, all that is due."""
    reconcile.repair(store)
    queues = [queue for queue in jobs.WORKER_QUEUES if queue != Queue.PUBLISH]
    while any([empty(store, queue) for queue in queues]):  # noqa: C419
        pass
    for _ in range(PUBLICATION_ROUNDS):
        with store.write(durable=False) as db:  # what they waited for is done
            db.execute(update(Job).filter_by(step=Step.PUBLISH, failures=0).values(due_at=0))
        publishing.queue_outdated(store)
        empty(store, Queue.PUBLISH)


def empty(store: Store, queue: Queue) -> bool:
    """Do in this process all that is due in one queue, and tell whether there was any."""
    did_any = False
    while _do_some(store, queue, nullcontext):
        did_any = True
    return did_any


def _do_some(
    store: Store, queue: Queue, limited: Callable[[float], AbstractContextManager[object]]
) -> bool:
    """Do the next job or group of jobs, and tell whether there was any."""
    leases = jobs.claim(store, queue, GROUP_SIZES.get(queue, 1))
    deadline = time.monotonic() + TURN_S
    done: list[tuple[Lease, Result, float]] = []
    for index, lease in enumerate(leases):
        began = time.monotonic()
        if index and began > deadline:  # these are not small after all, so let others share them
            jobs.give_back(store, leases[index:])
            break
        with _failing([lease]), limited(lease.job.time_limit_s):
            if result := STEPS[lease.job.step](lease):
                done.append((lease, result, time.monotonic() - began))
    if done:
        with _failing([lease for lease, _, _ in done]):
            finish(store, done)
    return bool(leases)


def finish(store: Store, done: Sequence[tuple[Lease, Result, float]]) -> None:
    """End jobs, store their results and queue what those outdate, all in one transaction."""
    store.archive.flush()
    saved = []
    events: list[Event] = []
    with store.write() as db:
        for lease, result, took_s in done:
            if lease.end(db, took_s):
                events += result.save(db) or ()
                saved.append(result)
            else:
                _log_discarded(lease)
        propagation.propagate(store, db, events)
    for result in saved:
        result.afterwards()


def _log_discarded(lease: Lease) -> None:
    log.info("lease lost; result discarded", step=lease.job.step, subject=lease.job.subject)


@contextmanager
def _failing(leases: Sequence[Lease]) -> Iterator[None]:
    """Record an error on these jobs, which are then tried again."""
    try:
        yield
    except LeaseLostError:
        _log_discarded(leases[0])
    except Exception as error:
        log.exception("step failed", step=leases[0].job.step, subject=leases[0].job.subject)
        cause = f"{type(error).__name__}: {cause_of(error)}"
        for lease in leases:
            with suppress(LeaseLostError):
                reason = f"the {lease.job.step} step failed: {cause}"
                lease.fail(reason, blame=not isinstance(error, OUTAGES))


@contextmanager
def _dying_after(seconds: float) -> Iterator[None]:
    """Have the kernel end this process. No Python handler runs while a C library hangs."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
