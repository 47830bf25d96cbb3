"""Find the files in the inbox, or under the paths that a user names. Nothing there is changed."""

from __future__ import annotations

import os
import stat
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from sqlalchemy import ColumnElement, Row, Select, exists, func, select
from sqlalchemy.orm import Session, aliased

from co2watch.pipeline.intake import inbox_watch, retry
from co2watch.store import ledger, markers, telemetry
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState, printable

log = structlog.get_logger()

SCAN_PROBLEMS = "scan problems"
ABANDONED_S = 3600.0
MAX_PATH_BYTES = 1500  # PostgreSQL indexes 2,700 at most, and members of archives add theirs
MAX_DEPTH = 100
_TEMPORARY_STARTS = (".", "~$", "__macosx")
_TEMPORARY_ENDS = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".aria2", "~")
# After a burst of deletions, the next scan finds the rest.
MAX_FOLDERS_LOOKED_UP = 20

_Where = Row[int, str, bytes, str]
_WHERE = select(File.id, File.path, File.location, File.state)
_UNREAD = aliased(File)
_UNREAD_SOURCES = _WHERE.where(
    File.id.in_(
        select(func.coalesce(_UNREAD.container_id, _UNREAD.id)).where(
            _UNREAD.state.in_(ledger.UNREAD)
        )
    )
)


@dataclass
class Found:
    files: dict[Path, Signature] = field(default_factory=dict)
    problems: dict[Path, str] = field(default_factory=dict)
    links: list[Path] = field(default_factory=list)  # to folders, if they were not followed


def is_temporary(name: str) -> bool:
    """Tell whether a name is one that upload tools and editors use until they are done."""
    return name.lower().startswith(_TEMPORARY_STARTS) or name.lower().endswith(_TEMPORARY_ENDS)


def walk(store: Store, roots: Iterable[Path], *, follow_links: bool = True) -> Found:
    """List the regular files at and under these paths. Each folder is listed once.

    Links to folders come last, so that a folder keeps its own name when a link to it appears.
    """
    own = (store.settings.state, store.settings.published, store.settings.fetched)
    found, visited = Found(), {_inode(folder.stat()) for folder in own if folder.exists()}
    waiting, links = [(root, 0) for root in sorted(roots, reverse=True)], list[tuple[Path, int]]()
    while waiting or links:
        is_link = not waiting
        path, depth = links.pop(0) if is_link else waiting.pop()
        try:
            status = path.stat()
            if len(printable(str(path)).encode()) > MAX_PATH_BYTES:
                found.problems[path] = f"has a path of more than {MAX_PATH_BYTES} bytes"
            elif stat.S_ISREG(status.st_mode):
                found.files[path] = Signature.of(status)
            elif not stat.S_ISDIR(status.st_mode):
                found.problems[path] = "is not a regular file"
            elif _inode(status) in visited:
                continue
            elif depth > MAX_DEPTH:
                found.problems[path] = f"lies more than {MAX_DEPTH} folders deep"
            elif not follow_links and path.is_symlink():
                found.links.append(path)
            elif depth and not is_link and path.is_symlink():
                links.append((path, depth))
            elif is_link and any(map(path.samefile, path.parents)):
                found.problems[path] = "is a link to a folder that it lies in"
            else:
                visited.add(_inode(status))
                inside = (entry for entry in path.iterdir() if not is_temporary(entry.name))
                waiting += [(entry, depth + 1) for entry in sorted(inside, key=str, reverse=True)]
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
    found = walk(store, wanted, follow_links=False)
    ledger.notice(store, found.files, watched=True)
    gone = [path for path in paths if not os.path.lexists(path)]
    if found.links:  # only a whole scan can tell whether they lead to anything new
        scan(store)
    elif gone and inbox not in gone and os.path.isdir(inbox):  # noqa: PTH112
        _forget_removed(store, gone)


def scan(store: Store) -> bool:
    """Compare the whole inbox with the ledger. This finds what file events miss.

    It also finds an upload whose server died before it could enter it. Return whether the
    inbox is in order.
    """
    inbox = store.settings.inbox_folder
    _sweep_uploads(store)
    found = walk(store, [inbox, store.settings.uploads])
    if not os.path.isdir(inbox):  # noqa: PTH112  (Path.is_dir raises on a lost mount)
        found.problems.setdefault(inbox, inbox_watch.MISSING)
    columns = (File.path, File.size, File.mtime_ns, File.ctime_ns)
    with store.read() as db:
        known = {row.path: row for row in db.execute(select(*columns))}

    changed = {}
    for path, signature in found.files.items():
        row = known.get(printable(store.relative(path)))
        if row is None or signature != (row.size, row.mtime_ns, row.ctime_ns):
            changed[path] = signature
    ledger.notice(store, changed, watched=True)

    if inbox not in found.problems and inbox_watch.has_come_back_empty(store):
        found.problems[inbox] = inbox_watch.EMPTY
    for path, reason in found.problems.items():
        log.warning("cannot scan", path=str(path), reason=reason)
    with store.write() as db:
        problems = {printable(str(path)): reason for path, reason in found.problems.items()}
        markers.put(db, SCAN_PROBLEMS, problems)
        if inbox not in found.problems:
            telemetry.beat(db, telemetry.Pulse.SCAN)
    if inbox in found.problems:
        return False
    listed = {printable(store.relative(path)) for path in found.files}
    with store.read() as db:
        unread = [row for row in db.execute(_UNREAD_SOURCES) if row.path not in listed]
    _forget(store, unread)
    return True


def _forget_removed(store: Store, gone: Collection[Path]) -> None:
    """Forget the refused and ignored files that were at or under these paths."""
    names = [printable(store.relative(path)) for path in gone]
    unread: list[_Where] = []
    with store.read() as db:
        for batch in batches(names):
            files = db.execute(select(File.id, File.path).where(File.path.in_(batch))).all()
            ids = [file.id for file in files]
            # What the ledger does not know as a file may have been a folder.
            for name in sorted(set(batch) - {file.path for file in files})[:MAX_FOLDERS_LOOKED_UP]:
                ids += db.scalars(select(File.id).where(_under(db, name)))
            for some in batches(ids):
                unread += db.execute(_unread_among(some))
    _forget(store, unread)


def _under(db: Session, folder: str) -> ColumnElement[bool]:
    """A range finds them in SQLite's index. PostgreSQL's may be in the order of a language."""
    if db.get_bind().dialect.name == "sqlite":
        return File.path.between(f"{folder}/", f"{folder}0")
    return File.path.startswith(f"{folder}/", autoescape=True)


def _unread_among(ids: Sequence[int]) -> Select[int, str, bytes, str]:
    member = aliased(File)
    # Not IN, for which SQLite would go through all refused files by their index.
    read = [state for state in FileState if state not in ledger.UNREAD]
    has_unread = exists().where(member.container_id == File.id, member.state.not_in(read))
    return _WHERE.where(File.id.in_(ids), File.state.not_in(read) | has_unread)


def _forget(store: Store, unread: Iterable[_Where]) -> None:
    """Forget those of these files, or archives of such files, that have left our folders."""
    ours = store.settings

    def has_left(row: _Where) -> bool:
        path, folders = store.absolute(row.location), [ours.inbox_folder, ours.uploads]
        if row.state in ledger.UNREAD:  # else we dropped the archive, and would fetch it again
            folders.append(ours.fetched)
        return any(map(path.is_relative_to, folders)) and not os.path.lexists(path)

    for batch in batches(filter(has_left, unread)):
        with store.write() as db:
            for row in batch:
                ledger.forget(db, row.id)
                log.info("unread file was removed", path=row.path)


def _sweep_uploads(store: Store) -> None:
    """Remove what a killed server left half written."""
    with suppress(OSError):  # the walk reports a folder that cannot be read
        for path in store.settings.uploads.glob(".*.tmp"):
            if path.stat().st_mtime < time.time() - ABANDONED_S:
                path.unlink()


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
