"""Get a request through the workers: a running service's, or else some started for the purpose."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from co2watch.messaging import CeleryBroker, Task
from co2watch.pipeline.fetching import copies, state
from co2watch.pipeline.flow import publishing
from co2watch.pipeline.running import dispatch, liveness, status
from co2watch.pipeline.running.progress import Progress
from co2watch.settings.sources import Source

from .fetchers import Fetchers
from .shutdown import stop_requested
from .supervisor import Stack

POLL_S, LONGEST_POLL_S = 0.1, 0.5
BUSY = 50  # with more jobs left than this, look less often and leave the processor to the workers


def wait(
    stack: Stack,
    progress: Progress,
    show: Callable[[str, int, int], None],
    sources: Sequence[Source] = (),
) -> Progress:
    """Return once a request's files, and all else that was outdated, are published.

    The jobs that are queued for `sources` are done first, and their files belong to the request.
    """
    store, stop = progress.store, stop_requested()
    broker = CeleryBroker(store.settings)
    next_repair = 0.0

    def keep_working() -> None:
        nonlocal next_repair
        if stop.is_set():
            raise KeyboardInterrupt
        if stack.parts or not (store.settings.broker_url and liveness.workers_answer(store)):
            stack.keep_workers()
        stack.oversee(store)
        if broker.is_up():
            with suppress(dispatch.BrokerError):
                if time.monotonic() > next_repair:
                    broker.tick(Task.RECONCILE)
                    next_repair = time.monotonic() + store.settings.reconcile_seconds
                if progress.stage == "publishing":
                    publishing.queue_outdated(store)
                dispatch.dispatch(store, broker)

    began = time.time()
    with Fetchers(store, sources, on_schedule=False) as fetchers:
        most = 0
        while n_left := fetchers.n_jobs_left():
            show("fetching", (most := max(most, n_left)) - n_left, most)
            keep_working()
            time.sleep(3 * POLL_S)
    with store.read() as db:
        progress.follow(state.arrivals(db, sources, began))
    seen, seen_at = None, 0.0
    while not progress.update():
        if (shown := (progress.stage, progress.done, progress.total)) != seen:
            seen, seen_at = shown, time.monotonic()
        show(*shown)
        keep_working()
        # A long step, such as building absorption tables, needs the processor more than we do.
        patient_s = min((time.monotonic() - seen_at) / 20, LONGEST_POLL_S)
        time.sleep(max(POLL_S * (3 if progress.total - progress.done > BUSY else 1), patient_s))
    for source in sources:
        copies.tidy(store, source)
    with store.read() as db:
        if status.is_idle(db):
            stack.stop(grace_s=0)  # Celery takes seconds to stop, and there is nothing to finish
    return progress
