"""Give refused files another try."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.store import jobs, ledger
from co2watch.store.home import Store
from co2watch.store.models import File, FileState, printable


def requeue_refused(store: Store, file_ids: Collection[int]) -> list[int]:
    """Requeue the quarantined files among and inside the given ones, and return their ids."""
    wanted = set(file_ids)
    with store.write() as db:
        files = {}
        for file in db.scalars(select(File).where(File.state == FileState.QUARANTINED)).all():
            if file.id in wanted or file.container_id in wanted:
                # A member that was never unpacked can only be tried through its archive.
                source = file if file.location else db.get_one(File, file.container_id)
                files[source.id] = source
        for file in files.values():
            file.watched = False
        ledger.requeue(db, store.settings, list(files.values()))
    return list(files)


def retry_refused(store: Store, paths: Sequence[Path] = ()) -> list[int]:
    """Requeue the quarantined files at or under these paths, or all of them. Return their ids."""
    with store.write() as db:
        jobs.hurry(db)
        refused = select(File.id, File.path).where(File.state == FileState.QUARANTINED)
        names = {file_id: f"{store.absolute(name)}/" for file_id, name in db.execute(refused)}
    ids = []
    for path in paths:
        starts = tuple(printable(f"{path}{mark}") for mark in "/!")
        found = [file_id for file_id, name in names.items() if name.startswith(starts)]
        if not found:
            raise UsageError(f"no quarantined file is at or under {path}")
        ids += found
    return requeue_refused(store, ids if paths else names)
