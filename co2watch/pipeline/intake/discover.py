"""Find the files in the inbox, or under the paths that a user names. Nothing there is changed."""

from __future__ import annotations

import os
import stat
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from sqlalchemy import select

from co2watch.pipeline.intake import retry
from co2watch.store import ledger, markers, telemetry
from co2watch.store.home import Store
from co2watch.store.ledger import Signature
from co2watch.store.models import File, printable

log = structlog.get_logger()

SCAN_PROBLEMS = "scan problems"
ABANDONED_S = 3600.0
MAX_PATH_BYTES = 1500  # PostgreSQL indexes 2,700 at most, and members of archives add theirs
_TEMPORARY_STARTS = (".", "~$", "__macosx")
_TEMPORARY_ENDS = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".aria2", "~")


@dataclass
class Found:
    files: dict[Path, Signature] = field(default_factory=dict)
    problems: dict[Path, str] = field(default_factory=dict)


def is_temporary(name: str) -> bool:
    """Tell whether a name is one that upload tools and editors use until they are done."""
    return name.lower().startswith(_TEMPORARY_STARTS) or name.lower().endswith(_TEMPORARY_ENDS)


def walk(store: Store, roots: Iterable[Path]) -> Found:
    """List the regular files at and under these paths, following links but never in a circle."""
    own = (store.settings.state, store.settings.published)
    found, visited = Found(), {_inode(folder.stat()) for folder in own if folder.exists()}
    waiting = sorted(roots, reverse=True)
    while waiting:
        path = waiting.pop()
        try:
            status = path.stat()
            if len(printable(str(path)).encode()) > MAX_PATH_BYTES:
                found.problems[path] = f"has a path of more than {MAX_PATH_BYTES} bytes"
            elif stat.S_ISREG(status.st_mode):
                found.files[path] = Signature.of(status)
            elif not stat.S_ISDIR(status.st_mode):
                found.problems[path] = "is not a regular file"
            elif _inode(status) not in visited:
                visited.add(_inode(status))
                inside = (entry for entry in path.iterdir() if not is_temporary(entry.name))
                waiting += sorted(inside, key=str, reverse=True)
        except FileNotFoundError:
            if path.is_symlink():
                found.problems[path] = "is a link to nothing"
        except OSError as error:
            found.problems[path] = f"cannot be read: {error.strerror}"
    return found


def submit(store: Store, roots: Iterable[Path]) -> tuple[list[int], dict[Path, str]]:
    """Queue what a user names, also if it was refused before. Return file ids and problems."""
    found = walk(store, roots)
    ids = ledger.notice(store, found.files, watched=False)
    retry.requeue_refused(store, ids)
    return ids, found.problems


def look_at(store: Store, paths: Collection[Path]) -> None:
    """Enter in the ledger whatever is new at these paths of the inbox."""
    inbox = store.settings.inbox_folder
    wanted = (
        path
        for path in paths
        if path.is_relative_to(inbox) and not any(map(is_temporary, path.relative_to(inbox).parts))
    )
    ledger.notice(store, walk(store, wanted).files, watched=True)
    if not all(map(os.path.lexists, paths)):
        _forget_removed(store)


def scan(store: Store) -> None:
    """Compare the whole inbox with the ledger. This finds what file events miss.

    It also finds an upload whose server died before it could enter it.
    """
    inbox = store.settings.inbox_folder
    _sweep_uploads(store)
    found = walk(store, [inbox, store.settings.uploads])
    if not os.path.isdir(inbox):  # noqa: PTH112  (Path.is_dir raises on a lost mount)
        found.problems.setdefault(inbox, "the inbox is missing")
    columns = (File.path, File.size, File.mtime_ns, File.ctime_ns)
    with store.read() as db:
        known = {row.path: row for row in db.execute(select(*columns))}

    changed = {}
    for path, signature in found.files.items():
        row = known.get(printable(store.relative(path)))
        if row is None or signature != (row.size, row.mtime_ns, row.ctime_ns):
            changed[path] = signature
    ledger.notice(store, changed, watched=True)

    for path, reason in found.problems.items():
        log.warning("cannot scan", path=str(path), reason=reason)
    with store.write() as db:
        problems = {printable(str(path)): reason for path, reason in found.problems.items()}
        markers.put(db, SCAN_PROBLEMS, problems)
        if inbox not in found.problems:
            telemetry.beat(db, telemetry.Pulse.SCAN)
    if inbox not in found.problems:
        _forget_removed(store)


def _forget_removed(store: Store) -> None:
    """Forget the refused and ignored files that have left the inbox, alone or in an archive."""
    with store.read() as db:
        refused = db.scalars(select(File).where(File.state.in_(ledger.UNREAD))).all()
        sources = {db.get_one(File, file.container_id or file.id) for file in refused}
    folders = (store.settings.inbox_folder, store.settings.uploads)
    for source in sources:
        path = store.absolute(source.location)
        if any(map(path.is_relative_to, folders)) and not os.path.lexists(path):
            with store.write() as db:
                ledger.forget(db, source.id)
            log.info("unread file was removed", path=source.path)


def _sweep_uploads(store: Store) -> None:
    """Remove what a killed server left half written."""
    with suppress(OSError):  # the walk reports a folder that cannot be read
        for path in store.settings.uploads.glob(".*.tmp"):
            if path.stat().st_mtime < time.time() - ABANDONED_S:
                path.unlink()


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
