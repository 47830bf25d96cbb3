"""A home folder, opened."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from sqlalchemy.exc import DatabaseError

from co2watch.errors import UnavailableError, UsageError, cause_of
from co2watch.settings import FILE_NAME, Settings, template
from co2watch.store import migrate, pairing, postgres, sqlite
from co2watch.store.archive import Archive
from co2watch.store.database import Database


def open_database(settings: Settings) -> Database:
    if settings.database_url:
        return postgres.PostgresDatabase(settings.database_url, settings.frozen_writer_seconds)
    return sqlite.SqliteDatabase(settings.state / sqlite.FILE_NAME)


class Store:
    """The settings, database and folders of one home. Open it after a fork, never before."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.opened_at = time.time()
        self.database = open_database(settings)
        self.archive = Archive(settings.state / "archive")
        self.unpacked = settings.state / "unpacked"
        self.read = self.database.read
        self.write = self.database.write

    @classmethod
    def create(cls, settings: Settings, *, upgrade: bool | None = None) -> Self:
        """Open a home, making whatever it lacks.

        A database server is migrated only on request, as other machines may still be using it.
        """
        try:
            settings.state.mkdir(parents=True, exist_ok=True)
            store = cls(settings)
            for folder in (settings.published, store.archive.folder, store.unpacked):
                folder.mkdir(exist_ok=True)
            with suppress(FileExistsError), (settings.home / FILE_NAME).open("x") as stream:
                stream.write(template())
            if upgrade or (upgrade is None and not settings.database_url):
                migrate.upgrade(store.database)
            migrate.require_current(store.database)
            pairing.check(store.database, settings.state)
        except OSError as error:
            raise UsageError(f"cannot use {settings.home} as a home: {error}") from None
        except DatabaseError as error:
            cause = cause_of(error)
            raise UnavailableError(
                f"cannot open the database of {settings.home}: {cause}"
            ) from None
        return store

    def relative(self, path: Path) -> str:
        """Return an absolute path as the ledger spells it."""
        return str(path).removeprefix(f"{self.settings.home}{os.sep}")

    def absolute(self, path: str | bytes) -> Path:
        return self.settings.home / os.fsdecode(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.database.close()
