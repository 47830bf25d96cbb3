"""A thread for each source, so that one that hangs delays neither the others nor any worker."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Self

import structlog
from sqlalchemy import func, select

from co2watch.errors import cause_of
from co2watch.pipeline.fetching import fetcher, state
from co2watch.pipeline.fetching.fetcher import Fetcher
from co2watch.settings.sources import Source
from co2watch.store import downloads, jobs, owners
from co2watch.store.database import OUTAGES
from co2watch.store.home import Store

log = structlog.get_logger()

TIDY_S = 5.0


class Fetchers:
    """Without `on_schedule`, they only do the jobs that are queued."""

    def __init__(self, store: Store, sources: Sequence[Source], *, on_schedule: bool) -> None:
        self._store, self._sources, self._on_schedule = store, sources, on_schedule
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._serve, args=[source], daemon=True) for source in sources
        ]

    def _serve(self, source: Source) -> None:
        next_tidy, is_new = 0.0, self._on_schedule
        with closing(Fetcher(self._store, source, self._stop.is_set)) as one:
            while not self._stop.is_set():
                did_work = False
                try:
                    if is_new:  # the settings may have been mended
                        fetcher.ask_for_round(self._store, [source])
                        is_new = False
                    if time.monotonic() > next_tidy:
                        next_tidy = time.monotonic() + TIDY_S
                        one.tidy()
                    did_work = one.turn(on_schedule=self._on_schedule)
                except OUTAGES as error:
                    log.warning("fetching is interrupted", reason=cause_of(error))
                except Exception:
                    log.exception("fetching failed", source=source.name)
                if not did_work:
                    self._stop.wait(1 if self._on_schedule else 0.1)

    def n_jobs_left(self) -> int:
        """Count the jobs of those sources that are not pausing after a failure."""
        with self._store.read() as db:
            going = [one.name for one in self._sources if not state.get(db, one.name).is_paused]
            counts = (select(func.count()).where(downloads.of_source(name)) for name in going)
            return sum(db.scalar(count) or 0 for count in counts)

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        """A thread that waits for a silent server is left behind, without its lease."""
        self._stop.set()
        deadline = time.monotonic() + 1
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
        with suppress(*OUTAGES):
            if any(thread.is_alive() for thread in self._threads):
                jobs.give_back_from(self._store, [owners.this_process()])
