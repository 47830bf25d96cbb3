"""Do the jobs of one source, over one connection."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence

import structlog
from sqlalchemy import delete, select, update

from co2watch import remote
from co2watch.pipeline.fetching import copies, state, transfer
from co2watch.pipeline.fetching.listing import Round
from co2watch.remote.base import CutError, RefusedError, RemoteError, SourceError
from co2watch.remote.download import Downloader
from co2watch.settings.sources import Source
from co2watch.store import downloads, jobs
from co2watch.store.database import OUTAGES
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, LeaseLostError, Queue, Step
from co2watch.store.models import Job, RemoteFile, printable

log = structlog.get_logger()

# Small files share transactions, for this long at most.
GROUP_SIZE, TURN_S = 48, 1.0
RENEW_S = 5.0
FIRST_PAUSE_S = 2.0
LONGEST_WAIT_ASKED_S = 86_400.0
# When so many files in a row break off, it is the server that fails.
MAX_CUTS_IN_A_ROW = 3


class StoppedError(Exception):
    """The process is stopping."""


def ask_for_round(store: Store, sources: Iterable[Source]) -> None:
    """Have these sources listed now, also if they are pausing after a failure."""
    with store.write() as db:
        for source in sources:
            downloads.queue_round(db, source)
            db.execute(
                update(Job).where(downloads.of_source(source.name)).values(due_at=time.time())
            )
            state.change(db, source.name, pause_s=0)


def forget_unset_sources(store: Store) -> None:
    others = [~downloads.of_source(source.name) for source in store.settings.sources]
    with store.write() as db:
        db.execute(delete(Job).where(Job.queue == Queue.FETCH, *others))


class Fetcher:
    """Several may serve one source, as each job is leased. `is_stopping` is asked at every step."""

    def __init__(
        self, store: Store, source: Source, is_stopping: Callable[[], bool] = lambda: False
    ) -> None:
        self._store, self.source, self._is_stopping = store, source, is_stopping
        self._connection = remote.connect(source.at_home(store.settings.home))
        self._connection.on_progress = self._on_progress
        self._downloader = Downloader(self._connection)
        self._leases: Sequence[Lease] = ()
        self._renewed_at, self._cut = -RENEW_S, set[str]()

    def turn(self, *, on_schedule: bool = False) -> bool:
        """Do the jobs that are next, and tell whether there were any."""
        store, ours = self._store, downloads.of_source(self.source.name)
        self._give_back()  # after an outage of the database
        with store.read() as db:
            now = state.get(db, self.source.name)
            is_listing = db.scalar(select(Job.id).where(Job.step == Step.LIST, ours))
            has_work = jobs.count_due(db, Queue.FETCH, 1, ours)
        if now.is_paused:
            return False
        if on_schedule and not is_listing and now.is_due(self.source):
            with store.write(durable=False) as db:
                downloads.queue_round(db, self.source)
            return True
        self._leases = jobs.claim(store, Queue.FETCH, GROUP_SIZE, ours) if has_work else ()
        if not self._leases:
            self._connection.close()
            return False
        try:
            self._do(self._leases)
        except LeaseLostError:
            log.info("lease lost; result discarded", source=self.source.name)
        except StoppedError:
            pass
        except SourceError as error:
            self._pause(error)
        except Exception as error:
            if isinstance(error, OUTAGES) and not isinstance(error, OSError):
                raise  # the database is down, which is no fault of the source
            log.exception("fetching failed", source=self.source.name)
            self._pause(SourceError(f"fetching failed: {type(error).__name__}: {error}"))
        self._give_back()
        return True

    def tidy(self) -> None:
        copies.tidy(self._store, self.source)

    def close(self) -> None:
        self._connection.close()

    def _do(self, leases: Sequence[Lease]) -> None:
        arrivals, deadline = [], time.monotonic() + TURN_S
        with self._store.read() as db:
            rows = downloads.remote_files(db, [lease.job for lease in leases])
        try:
            for lease in leases:
                if lease.job.step == Step.LIST:
                    Round(lease, self._connection).run()
                    break  # it may have changed the rows
                if arrival := self._download(lease, rows[lease.job.id]):
                    arrivals.append(arrival)
                if time.monotonic() > deadline:
                    break
        finally:
            if arrivals:
                transfer.install(self._store, self.source, arrivals)

    def _download(self, lease: Lease, row: RemoteFile) -> transfer.Arrival | None:
        try:
            arrival = transfer.download(lease, row, self.source, self._downloader)
        except SourceError:
            raise
        except RemoteError as error:
            transfer.fail(lease, error)
            if isinstance(error, CutError):
                self._cut.add(lease.job.subject)
            if len(self._cut) >= MAX_CUTS_IN_A_ROW:
                self._cut.clear()
                raise SourceError(f"one download after another fails: {error}") from None
            return None
        self._cut.clear()
        return arrival

    def _on_progress(self) -> None:
        if self._is_stopping():
            raise StoppedError
        if time.monotonic() > self._renewed_at + RENEW_S:
            self._renewed_at = time.monotonic()
            with self._store.write(durable=False) as db:
                if not jobs.renew(db, self._leases):
                    raise LeaseLostError
                state.change(db, self.source.name, active_at=time.time())

    def _pause(self, error: SourceError) -> None:
        """Wait twice as long after each failure, and after a refused login until the next round."""
        log.warning("source fails", source=self.source.name, reason=str(error))
        longest_s = self.source.interval_seconds
        with self._store.write() as db:
            was, now = state.get(db, self.source.name), time.time()
            pause_s = max(2 * was.pause_s if was.problem else 0, FIRST_PAUSE_S)
            pause_s = longest_s if isinstance(error, RefusedError) else min(pause_s, longest_s)
            state.change(
                db,
                self.source.name,
                problem=printable(str(error)),
                failing_since=was.failing_since if was.problem else now,
                failed_at=now,
                active_at=now,
                pause_s=max(pause_s, min(error.wait_s, LONGEST_WAIT_ASKED_S)),
            )

    def _give_back(self) -> None:
        if self._leases:
            jobs.give_back(self._store, self._leases)
        self._leases = ()
