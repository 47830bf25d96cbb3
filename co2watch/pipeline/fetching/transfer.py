"""Downloads: each goes to a temporary file, and appears with the transaction that ends its job."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import structlog
from sqlalchemy.orm import Session

from co2watch.pipeline.fetching import copies, state
from co2watch.remote import walk
from co2watch.remote.base import Facts, GoneError, RemoteError
from co2watch.remote.download import Downloader, TooLargeError
from co2watch.settings.sources import Source
from co2watch.store import downloads, durable, ledger
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.ledger import Signature
from co2watch.store.models import RemoteFile

log = structlog.get_logger()


class Arrival(NamedTuple):
    lease: Lease
    partial: Path
    target: Path
    facts: Facts
    took_s: float


def download(lease: Lease, row: RemoteFile, source: Source, downloader: Downloader) -> Arrival:
    store, began = lease.store, time.monotonic()
    target = copies.folder_of(store, source) / row.name
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_dir():
            raise FileExistsError
    except (FileExistsError, NotADirectoryError):  # which S3 allows
        raise RemoteError("has the name of both a file and a folder") from None
    partial = copies.partial_path(store, source, str(lease.job.token))
    path = walk.root(source) + row.location.decode(errors="surrogateescape")
    try:
        with partial.open("w+b") as stream:
            facts = downloader.download(path, stream, row.sums)
        if facts.modified and 0 < facts.modified < 2**33:
            # Of two issues with one stamp the newer file counts, whichever was fetched first.
            os.utime(partial, (facts.modified, facts.modified))
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    return Arrival(lease, partial, target, facts, time.monotonic() - began)


def install(store: Store, source: Source, arrivals: Sequence[Arrival]) -> None:
    """A crash before the commit leaves the jobs, so the files are then fetched again."""
    try:
        for one in arrivals:
            durable.sync_file(one.partial)
        with store.write() as db:
            held = [one for one in arrivals if one.lease.end(db, one.took_s)]
            for one in held:
                one.partial.replace(one.target)
            inside = (folder for one in held for folder in one.target.parents)
            for folder in {f for f in inside if f.is_relative_to(store.settings.home)}:
                durable.sync_folder(folder)
            _enter(store, db, held)
            state.change(db, source.name, problem="")
            downloads.note_arrival(db, source)
    finally:
        for one in arrivals:
            one.partial.unlink(missing_ok=True)
    for one in held:
        log.info("file fetched", path=store.relative(one.target), bytes=one.facts.size)


def _enter(store: Store, db: Session, arrivals: Sequence[Arrival]) -> None:
    rows = downloads.remote_files(db, [one.lease.job for one in arrivals])
    found = {one.target: Signature.on_disk(one.target) for one in arrivals}
    file_ids = dict(zip(found, ledger.enter(store, db, found, watched=False), strict=True))
    for one in arrivals:
        row = rows[one.lease.job.id]
        row.version, row.size, row.modified = one.facts
        row.fetched, row.checked_at = one.facts.version, time.time()
        row.file_id, row.problem = file_ids[one.target], None


def fail(lease: Lease, error: RemoteError) -> None:
    """Try again soon. After `max_attempts`, report the file and leave it to the next round."""
    log.warning("download failed", subject=lease.job.subject, reason=str(error))
    is_gone = isinstance(error, GoneError)
    is_last = lease.job.failures + 1 >= lease.store.settings.max_attempts
    if not (is_gone or is_last or isinstance(error, TooLargeError)):
        lease.fail(str(error), blame=False)
        return
    with lease.finish() as db:
        row = db.get_one(RemoteFile, downloads.remote_id(lease.job))
        row.problem = "is listed, but the server does not find it" if is_gone else str(error)
