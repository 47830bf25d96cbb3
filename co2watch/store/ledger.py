"""The ledger of delivered files."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.settings import Settings
from co2watch.store import jobs
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.models import File, FileState, Job, printable
from co2watch.store.subjects import OfFile

# Such a file gave no data, so its row goes when it does.
UNREAD = (FileState.QUARANTINED, FileState.IGNORED)


class Signature(NamedTuple):
    """What changes when a file does. Only ctime shows a repair that keeps size and mtime."""

    size: int
    mtime_ns: int
    ctime_ns: int

    @classmethod
    def on_disk(cls, path: Path) -> Self:
        return cls.of(path.stat())

    @classmethod
    def of(cls, found: os.stat_result) -> Self:
        # A date past the year 2262 does not fit the database's integers.
        mtime_ns = max(min(found.st_mtime_ns, 2**63 - 1), -(2**63))
        return cls(found.st_size, mtime_ns, found.st_ctime_ns)

    @classmethod
    def recorded(cls, file: File) -> Self:
        return cls(file.size, file.mtime_ns, file.ctime_ns)


def notice(store: Store, found: Mapping[Path, Signature], *, watched: bool) -> list[int]:
    """Queue those files that are new or changed, and return the ids of all."""
    ids = []
    for batch in batches(found):
        with store.write() as db:
            ids += enter(store, db, {path: found[path] for path in batch}, watched=watched)
    return ids


def enter(
    store: Store, db: Session, found: Mapping[Path, Signature], *, watched: bool
) -> list[int]:
    """Do the same for one batch, in a transaction that has begun."""
    paths = {printable(store.relative(path)): path for path in found}
    known = {file.path: file for file in db.scalars(select(File).where(File.path.in_(paths)))}
    files = [known.get(name) or File(path=name) for name in paths]
    changed = []
    for file, path in zip(files, paths.values(), strict=True):
        # Naming a file vouches that it is complete, so it need not wait any longer.
        vouched = not watched and file.watched and file.state == FileState.PENDING
        if vouched or Signature.recorded(file) != found[path]:
            describe(file, os.fsencode(store.relative(path)), found[path], watched=watched)
            changed.append(file)
    requeue(db, store.settings, changed, store.settings.settle_seconds if watched else 0)
    return [file.id for file in files]


def describe(file: File, location: bytes, signature: Signature, *, watched: bool) -> None:
    """Record where a file is and how it looks now."""
    file.size, file.mtime_ns, file.ctime_ns = signature
    file.location, file.watched, file.changed_at = location, watched, time.time()


def requeue(db: Session, settings: Settings, files: Sequence[File], delay_s: float = 0) -> None:
    """Make files pending, with a fresh count of attempts. Runs in progress lose their lease."""
    for file in files:
        if file.state != FileState.PENDING:
            file.pending_since = time.time()
        file.state, file.reason, file.finished_at = FileState.PENDING, None, None
    db.add_all(files)
    db.flush()
    for batch in batches(files):
        db.execute(delete(Job).where(Job.file_id.in_([file.id for file in batch])))
    db.add_all(
        jobs.new(jobs.Step.READ, OfFile(file.id), settings.read_limit_seconds(file.size), delay_s)
        for file in files
    )


def settle(file: File, state: FileState, reason: str | None = None) -> None:
    """Record how a file ended."""
    file.state, file.reason, file.finished_at = state, reason, time.time()


def forget(db: Session, file_id: int) -> None:
    """Drop a file that is gone, and those of its members that gave no data. Its data stay."""
    db.execute(delete(File).where(File.container_id == file_id, File.state.in_(UNREAD)))
    db.execute(delete(File).where(File.id == file_id))
