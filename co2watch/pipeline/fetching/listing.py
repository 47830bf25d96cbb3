"""A round: list a source, and queue a download for each file that is new or has changed."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import select, update

from co2watch.pipeline.fetching import copies, state
from co2watch.pipeline.intake import discover, ignoring
from co2watch.remote import walk
from co2watch.remote.base import Facts, GoneError, RemoteError, SilenceError, SourceError
from co2watch.remote.connection import Connection
from co2watch.remote.download import Downloader, TooLargeError
from co2watch.remote.walk import Found
from co2watch.store import downloads
from co2watch.store.database import batches
from co2watch.store.jobs import Lease
from co2watch.store.models import RemoteFile, printable

# A web page shows minutes. Its row tells every change only of a file that was this old when we
# last asked about it. The rest allows for the server's clock.
SETTLED_S = 600.0
MAX_NAME_BYTES = 1000

Values = dict[str, Any]  # by column of `RemoteFile`


class Round:
    def __init__(self, lease: Lease, connection: Connection) -> None:
        self._lease, self._store, self._connection = lease, lease.store, connection
        self._source, self._root = connection.source, walk.root(connection.source)
        self._folder = self._store.relative(copies.folder_of(self._store, self._source))
        self._ours = RemoteFile.source == self._source.name
        self._unlisted: dict[str, str] = {}
        self._n_offered = 0
        with self._store.read() as db:
            failed = select(RemoteFile.id).where(self._ours, RemoteFile.problem > "")
            self._no_longer_offered = set(db.scalars(failed))

    def run(self) -> None:
        began = time.monotonic()
        for batch in batches(walk.walk(self._connection, self._note, discover.is_temporary)):
            self._compare(batch)
        with self._lease.write() as db:
            self._lease.end(db, time.monotonic() - began)
            for ids in batches(() if self._unlisted else self._no_longer_offered):
                db.execute(update(RemoteFile).where(RemoteFile.id.in_(ids)).values(problem=None))
            found = {"n_offered": self._n_offered, "unlisted": self._unlisted}
            state.change(db, self._source.name, listed_at=time.time(), problem="", **found)

    def _note(self, path: str, cause: str) -> None:
        if len(self._unlisted) < state.MAX_LISTED:
            self._unlisted[printable(path)[:MAX_NAME_BYTES]] = printable(cause)

    def _compare(self, batch: Sequence[Found]) -> None:
        offered = {copies.local_name(found.path): found for found in batch}
        self._n_offered += len(offered)
        with self._store.read() as db:
            rows = select(*RemoteFile.__table__.c).where(self._ours, RemoteFile.name.in_(offered))
            known = {row.name: row._asdict() for row in db.execute(rows)}
        changes, wanted = {}, set()
        for name, found in offered.items():
            self._connection.on_progress()
            if len(name.encode()) > MAX_NAME_BYTES:
                self._note(name, f"has a path of more than {MAX_NAME_BYTES} bytes")
            elif not ignoring.pattern_for(self._store, f"{self._folder}/{name}"):
                row = known.get(name, {})
                self._no_longer_offered.discard(row.get("id", 0))
                values, is_wanted = self._judge(found, row)
                if is_wanted:
                    wanted.add(name)
                if is_wanted or not values.items() <= row.items():
                    changes[name] = values
        if changes:
            self._record(changes, wanted)

    def _judge(self, found: Found, row: Values) -> tuple[Values, bool]:
        """Return what is now known of a file, and whether to download it."""
        location = found.path.encode(errors="surrogateescape")
        values: Values = {"location": location, "sums": printable(found.sums)}
        facts = found.facts or _unchanged_facts(found, row)
        needs_age = self._source.look_back_days and not found.is_dated
        if not facts and (row.get("fetched") or row.get("problem") or needs_age):
            try:
                facts = self._connection.facts(self._root + found.path)
            except SourceError:
                raise
            except SilenceError as error:
                raise SourceError(str(error)) from None
            except RemoteError as error:
                return {
                    **values,
                    "problem": None if isinstance(error, GoneError) else str(error),
                }, False
            if found.hint:
                values["checked_at"] = time.time()
        elif not facts:
            values["checked_at"] = None  # the download will tell
        values |= {"hint": found.hint, **(facts._asdict() if facts else {})}
        is_stored = facts and row.get("file_id") and row["fetched"] == facts.version
        if is_stored or (needs_age and walk.is_too_old(self._source, facts)):
            return {**values, "problem": None}, False
        try:
            Downloader(self._connection).check_size(facts.size if facts else None)
        except TooLargeError as error:
            return {**values, "problem": str(error)}, False
        return values, True

    def _record(self, changes: dict[str, Values], wanted: set[str]) -> None:
        with self._lease.write() as db:
            found = db.scalars(select(RemoteFile).where(self._ours, RemoteFile.name.in_(changes)))
            rows = {row.name: row for row in found}
            for name, values in changes.items():
                if name not in rows:
                    rows[name] = RemoteFile(source=self._source.name, name=name, hint="")
                    db.add(rows[name])
                for column, value in values.items():
                    setattr(rows[name], column, value)
            db.flush()
            queued = [rows[name] for name in changes if name in wanted]
            downloads.queue(db, self._source, [row for row in queued if not row.problem])
            # A file that has failed all its tries gets one in each round.
            spent = self._store.settings.max_attempts - 1
            downloads.queue(db, self._source, [row for row in queued if row.problem], spent)


def _unchanged_facts(found: Found, row: Values) -> Facts | None:
    """Return what is known of a file whose row in a web page shows that it has not changed."""
    if not (found.hint and found.hint == row.get("hint") and row["checked_at"] and row["modified"]):
        return None
    is_settled = row["checked_at"] - row["modified"] > SETTLED_S
    return Facts(row["version"], row["size"], row["modified"]) if is_settled else None
