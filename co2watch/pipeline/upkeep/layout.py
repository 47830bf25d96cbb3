"""What a backup consists of.

manifest.json       the format, and the hashes of the next two
database.sqlite     every row of one snapshot, whichever database it was taken from
files.jsonl         a line for each file under home/, with its hash
home/               the files, under the names that they have in a home
"""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import BaseModel, ValidationError

from co2watch.errors import InputError, UsageError
from co2watch.pipeline.upkeep.inventory import Damage, Item, Kind, checked, flaw
from co2watch.settings import Settings
from co2watch.store import durable, migrate
from co2watch.store.home import Store
from co2watch.store.sqlite import SqliteDatabase

FORMAT = 1
MANIFEST, DATABASE, LISTING, HOME = "manifest.json", "database.sqlite", "files.jsonl", "home"


class Manifest(BaseModel):
    co2watch_backup: int
    software_version: str
    schema_revision: str
    taken_at: str
    home_mode: int
    # The settings that came from the environment, without their values.
    variables: list[str]
    # Files that the service replaced before they were copied. A restore makes them again.
    overtaken: list[str]
    database_sha256: str
    listing_sha256: str


class Listed(NamedTuple):
    name: str
    size: int
    mtime_ns: int  # which ranks the issues of a day
    mode: int
    sha256: str

    @classmethod
    def parse(cls, line: bytes) -> Self:
        try:
            found = json.loads(line)
            numbers = (int(found[name]) for name in ("size", "mtime_ns", "mode"))
            size, mtime_ns, mode = numbers
            return cls(checked(found["name"]), size, mtime_ns, mode & 0o777, str(found["sha256"]))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"has a line that lists no file: {line[:80]!r}", LISTING) from None

    def line(self) -> bytes:
        return f"{json.dumps(self._asdict())}\n".encode()


class Backup:
    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / MANIFEST
        if not path.is_file():
            raise UsageError(f"{folder} is not a backup: it has no {MANIFEST}")
        try:
            found = json.loads(path.read_bytes())
            if (version := found["co2watch_backup"]) > FORMAT:
                raise UsageError(f"{folder} has format {version}, from a newer co2watch")
            self.manifest = Manifest.model_validate(found)
        except (ValueError, LookupError, TypeError, ValidationError):
            raise InputError("is damaged", str(path)) from None
        if (schema := self.manifest.schema_revision) > migrate.HEAD:
            raise UsageError(f"{folder} has schema {schema}, from a newer co2watch")

    def damaged_parts(self) -> list[Damage]:
        """Check the two files without which nothing else can be judged."""
        hashes = {DATABASE: self.manifest.database_sha256, LISTING: self.manifest.listing_sha256}
        items = (Item(Kind.BACKUP, name, sha256) for name, sha256 in hashes.items())
        return [Damage(i, problem) for i in items if (problem := flaw(i, self.folder / i.name))]

    def files(self) -> Iterator[Listed]:
        with (self.folder / LISTING).open("rb") as lines:
            yield from map(Listed.parse, lines)

    def path(self, name: str) -> Path:
        """Return where a file is. A link would bring in whatever the reader may open."""
        path = self.folder.resolve() / HOME / name
        if path.resolve() != path:
            raise InputError("is a link, which no backup holds", str(path))
        return path


@contextmanager
def snapshot_in(folder: Path, home: Path) -> Iterator[Store]:
    """Yield a backup's database, at this release's schema, as that of the files in `home`."""
    with ExitStack() as stack:
        database = SqliteDatabase(folder / DATABASE)
        stack.callback(database.close)
        if migrate.revision(database) != migrate.HEAD:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="co2watch-")))
            database = SqliteDatabase(shutil.copyfile(folder / DATABASE, scratch / DATABASE))
            stack.callback(database.close)
            migrate.upgrade(database)
        store = Store(Settings.model_construct(home=home))
        store.database, store.read, store.write = database, database.read, database.write
        yield store


def copy_file(source: Path, target: Path, mode: int) -> tuple[os.stat_result, str]:
    """Copy a file safely to the disk. Return the status and the hash of what was read."""
    digest = hashlib.sha256()
    with source.open("rb") as reading:
        target.parent.mkdir(parents=True, exist_ok=True)
        with durable.created(target) as writing:
            os.fchmod(writing.fileno(), mode)
            while block := reading.read(1 << 20):
                digest.update(block)
                writing.write(block)
        return os.fstat(reading.fileno()), digest.hexdigest()


def sync_folders(root: Path) -> None:
    for folder, _, _ in os.walk(root):
        durable.sync_folder(Path(folder))
