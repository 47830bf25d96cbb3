"""Archives: each member joins the ledger as a file of its own, named "archive!member"."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.formats.base import containers
from co2watch.formats.base.options import ReadOptions
from co2watch.pipeline.intake import ignoring
from co2watch.store import durable, ledger
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState, Job, printable

_UNSETTLED = (FileState.PENDING, FileState.QUARANTINED)


def examine(lease: Lease, path: Path, options: ReadOptions) -> Callable[[Session, File], None]:
    """Unpack an archive into the home, and return what enters its members in the ledger."""
    store = lease.store
    folder = store.unpacked / str(lease.job.token)
    folder.mkdir(parents=True)
    members = containers.unpack(path, folder, options)
    for member in members:
        if member.path:  # reissues are ranked by the member's own time, not that of unpacking
            os.utime(member.path, ns=(member.mtime_ns, member.mtime_ns))
    durable.sync_folder(folder)
    durable.sync_folder(store.unpacked)
    return partial(_enter, store, members)


def _enter(store: Store, members: Sequence[containers.Member], db: Session, archive: File) -> None:
    # What an earlier content of this archive had refused or ignored no longer says anything.
    db.execute(delete(File).where(File.container_id == archive.id, File.state.in_(ledger.UNREAD)))
    names = {printable(f"{archive.path}!{member.name}"): member for member in members}
    known = {
        file.path: file
        for batch in batches(names)
        for file in db.scalars(select(File).where(File.path.in_(batch)))
    }
    readable = []
    for name, member in names.items():
        file = known.get(name) or File(path=name)
        file.container_id = archive.id
        if member.path:
            location = os.fsencode(store.relative(member.path))
            ledger.describe(file, location, Signature.on_disk(member.path), watched=False)
            readable.append(file)
        else:
            ledger.describe(file, b"", Signature(0, 0, 0), watched=False)
            ledger.settle(file, FileState.QUARANTINED, member.refusal)
            if pattern := ignoring.pattern_for(store, name):
                ignoring.settle(file, pattern)
            file.pending_since = file.changed_at
            db.add(file)
    ledger.requeue(db, store.settings, readable)
    ledger.settle(archive, FileState.DONE)


def sweep(store: Store) -> None:
    """Remove the unpacked folders that no job and no unsettled member needs."""
    folders = list(store.unpacked.iterdir())  # listed first: a newer folder is not judged at all
    if not folders:
        return
    with store.read() as db:
        needed = set(db.scalars(select(Job.token).where(Job.token > "")))
        waiting = db.scalars(select(File.location).where(File.state.in_(_UNSETTLED)))
        needed |= {store.absolute(location).parent.name for location in waiting}
    for folder in folders:
        if folder.name not in needed:
            shutil.rmtree(folder, ignore_errors=True)
