"""Back up a home while its service runs. Writers are not held up: the source is a snapshot."""

from __future__ import annotations

import os
import shutil
import sqlite3
import stat
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import tomli_w
from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.formats.base.toml_file import read_toml
from co2watch.pipeline.upkeep import inventory, layout, live, tables
from co2watch.pipeline.upkeep.inventory import Damage, Item, Kind
from co2watch.pipeline.upkeep.layout import Backup, Listed
from co2watch.settings import FILE_NAME
from co2watch.settings.sources import without_secrets
from co2watch.store import durable, revisions
from co2watch.store.home import Store
from co2watch.store.models import File, FileState
from co2watch.store.paths import sha256_of
from co2watch.version import __version__

_PRIVATE = 0o600


@dataclass
class Taken:
    files: int = 0
    linked: int = 0
    copied_bytes: int = 0
    # What the home lacked or held damaged, and the backup therefore lacks.
    damage: list[Damage] = field(default_factory=list)
    overtaken: list[str] = field(default_factory=list)


def take(store: Store, destination: Path, previous: Backup | None = None) -> Taken:
    """Write a backup, which appears whole or not at all. Unchanged files link to `previous`."""
    _check_destination(store, destination)
    destination.parent.mkdir(parents=True, exist_ok=True)
    draft = durable.temporary_name(destination.parent)
    draft.mkdir(mode=0o700)
    try:
        with live.holding(store):
            taken = _fill(store, draft, previous)
        layout.sync_folders(draft)
        draft.rename(destination)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    durable.sync_folder(destination.parent)
    return taken


def _check_destination(store: Store, destination: Path) -> None:
    if os.path.lexists(destination):
        raise UsageError(f"{destination} exists; each backup needs a new name")
    ours = store.settings
    folders = (
        ours.inbox_folder,
        ours.uploads,
        ours.fetched,
        ours.published,
        ours.spectroscopy_folder,
    )
    for folder in (*folders, ours.state):
        if destination.resolve().is_relative_to(folder.resolve()):
            raise UsageError(f"a backup cannot be inside {folder}")


def _fill(store: Store, draft: Path, previous: Backup | None) -> Taken:
    began = time.time()
    schema = tables.to_file(store.database, draft / layout.DATABASE)
    with (
        layout.snapshot_in(draft, store.settings.home) as snapshot,
        snapshot.read() as db,
        durable.created(draft / layout.LISTING) as listing,
        closing(_Earlier(previous)) as earlier,
    ):
        copier = _Copier(store, draft / layout.HOME, listing, earlier)
        unsettled = File.state.in_((FileState.PENDING, FileState.QUARANTINED))
        for location in db.scalars(select(File.location).where(unsettled)):
            if (member := store.absolute(location)).is_relative_to(store.unpacked):
                copier.add_if_there(member)  # first, as each goes once it has been read
        for item in inventory.needed(snapshot, db):
            copier.add(item)
        copier.add_settings()
        for path in _other_files(store):
            copier.add_if_there(path)
    manifest = layout.Manifest(
        co2watch_backup=layout.FORMAT,
        software_version=__version__,
        schema_revision=schema,
        taken_at=revisions.iso(began),
        home_mode=stat.S_IMODE(store.settings.home.stat().st_mode),
        variables=sorted(name for name in os.environ if name.startswith("CO2WATCH_")),
        overtaken=copier.taken.overtaken,
        database_sha256=sha256_of(draft / layout.DATABASE),
        listing_sha256=sha256_of(draft / layout.LISTING),
    )
    with durable.created(draft / layout.MANIFEST) as stream:
        stream.write(f"{manifest.model_dump_json(indent=1)}\n".encode())
    for name in (layout.MANIFEST, layout.DATABASE, layout.LISTING):
        (draft / name).chmod(_PRIVATE)
    return copier.taken


def _other_files(store: Store) -> Iterator[Path]:
    settings = store.settings
    yield settings.own_climatology
    yield from inventory.files_under(settings.uploads)
    yield from inventory.files_under(settings.published / "retrievals")
    yield from inventory.files_under(settings.published / "releases")
    if settings.home in (folder := Path(os.path.normpath(settings.spectroscopy_folder))).parents:
        yield from inventory.files_under(folder)


class _Earlier:
    """The files of an earlier backup, indexed on the disk so that memory does not grow."""

    def __init__(self, backup: Backup | None) -> None:
        self._backup, self._index = backup, sqlite3.connect("")
        self._index.execute("CREATE TABLE files (name PRIMARY KEY, line)")
        lines = ((os.fsencode(f.name), f.line()) for f in (backup.files() if backup else ()))
        self._index.executemany("INSERT OR REPLACE INTO files VALUES (?, ?)", lines)

    def link(self, name: str, source: Path, target: Path) -> Listed | None:
        """Link the earlier copy of a file if the file is unchanged and the copy still sound."""
        query = "SELECT line FROM files WHERE name = ?"
        row = self._index.execute(query, [os.fsencode(name)]).fetchone()
        if self._backup and row:
            listed, now, copy = Listed.parse(row[0]), source.stat(), self._backup.path(name)
            with suppress(OSError):  # as on another file system
                unchanged = (listed.size, listed.mtime_ns) == (now.st_size, now.st_mtime_ns)
                if unchanged and sha256_of(copy) == listed.sha256:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    target.hardlink_to(copy)
                    return listed._replace(mode=now.st_mode & 0o777)
        return None

    def close(self) -> None:
        self._index.close()


class _Copier:
    def __init__(self, store: Store, folder: Path, listing: BinaryIO, earlier: _Earlier) -> None:
        self._store, self._folder, self._listing, self._earlier = store, folder, listing, earlier
        self.taken = Taken()

    def add(self, item: Item) -> None:
        """Copy a file that the snapshot needs, or record why it cannot be had."""
        source, target = self._store.absolute(item.name), self._folder / item.name
        problem = inventory.flaw(item, source)
        if not problem and not target.exists():
            listed = self._copy(item.name)
            if listed and listed.sha256.startswith(item.sha256):
                self._list(listed)
            else:
                target.unlink(missing_ok=True)
                problem = "changed while it was copied"
        if problem and item.kind == Kind.L2 and inventory.is_overtaken(self._store, item):
            self.taken.overtaken.append(item.name)
        elif problem:
            self.taken.damage.append(Damage(item, problem))

    def add_if_there(self, path: Path) -> None:
        name = self._store.relative(path)
        left_out = name in self.taken.overtaken or any(
            name == damage.item.name for damage in self.taken.damage
        )
        is_wanted = path.is_file() and not left_out and not (self._folder / name).exists()
        if is_wanted and (listed := self._copy(name)):
            self._list(listed)

    def add_settings(self) -> None:
        """Other people's servers are reached with the secrets of `sources` and `notify`."""
        source, target = self._store.settings.home / FILE_NAME, self._folder / FILE_NAME
        values = read_toml(source) if source.is_file() else {}
        safe = {name: value for name, value in values.items() if name != "notify" or not value}
        if values.get("sources"):
            safe["sources"] = [without_secrets(table) for table in values["sources"]]
        if safe == values:
            self.add_if_there(source)
            return
        data, found = tomli_w.dumps(safe).encode(), source.stat()
        target.parent.mkdir(parents=True, exist_ok=True)
        with durable.created(target) as stream:
            os.fchmod(stream.fileno(), _PRIVATE)
            stream.write(data)
        digest = revisions.sha256(data)
        self._list(Listed(FILE_NAME, len(data), found.st_mtime_ns, found.st_mode & 0o777, digest))

    def _copy(self, name: str) -> Listed | None:
        source, target = self._store.absolute(name), self._folder / name
        try:
            if listed := self._earlier.link(name, source, target):
                self.taken.linked += 1
                return listed
            found, sha256 = layout.copy_file(source, target, _PRIVATE)
        except FileNotFoundError:
            if source.exists():
                raise
            return None
        self.taken.copied_bytes += found.st_size
        return Listed(name, found.st_size, found.st_mtime_ns, found.st_mode & 0o777, sha256)

    def _list(self, listed: Listed) -> None:
        self._listing.write(listed.line())
        self.taken.files += 1
