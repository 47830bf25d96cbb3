"""The copies of remote files in the home's `fetched/` folder."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from pathlib import Path

from sqlalchemy import exists, select
from sqlalchemy.orm import aliased

from co2watch.pipeline.intake import discover
from co2watch.pipeline.intake.receive import safe_name
from co2watch.settings.sources import Source
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState, Job

# An ignored file stays, as nothing else holds its bytes if the setting changes.
_STORED = (FileState.DONE, FileState.DUPLICATE)
# `retry` needs the archive of a member that was refused.
_MEMBER = aliased(File)
_HAS_OPEN_MEMBER = exists().where(
    _MEMBER.container_id == File.id, _MEMBER.state.not_in((*_STORED, FileState.IGNORED))
)


def folder_of(store: Store, source: Source) -> Path:
    return store.settings.fetched / source.name


def local_name(remote_path: str) -> str:
    """Return a path that stays within the source's folder, and that no other remote file gets."""
    return "/".join(map(_local_part, remote_path.split("/")))


def _local_part(name: str) -> str:
    if (safe := safe_name(name)) == name:
        return name
    return f"{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}-{safe}"


def partial_path(store: Store, source: Source, token: str) -> Path:
    return folder_of(store, source) / f".{token}.tmp"


def tidy(store: Store, source: Source) -> None:
    _sweep(store, source)
    if not source.keep:
        _drop_stored(store, source)


def _sweep(store: Store, source: Source) -> None:
    """Remove what killed downloads left. A file's name is its lease's token."""
    partial = list(folder_of(store, source).glob(".*.tmp"))
    if partial:
        with store.read() as db:
            held = set(db.scalars(select(Job.token).where(Job.token > "")))
        for path in partial:
            if path.name.split(".")[1] not in held:
                path.unlink(missing_ok=True)


def _drop_stored(store: Store, source: Source) -> None:
    """Delete the copies whose data are in the archive, for a source with `keep = false`."""
    for batch in batches(discover.walk(store, [folder_of(store, source)]).files):
        stored = select(File).where(File.path.in_(map(store.relative, batch)))
        stored = stored.where(File.state.in_(_STORED), ~_HAS_OPEN_MEMBER)
        with store.read() as db:
            if not db.scalar(stored.limit(1)):
                continue
        with store.write(durable=False) as db:  # in which no download can replace a copy
            for file in db.scalars(stored):
                path = store.absolute(file.location)
                with suppress(FileNotFoundError):
                    if Signature.on_disk(path) == Signature.recorded(file):
                        path.unlink()
