"""The database of a home on one machine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.orm import Session

from co2watch.store.database import WAIT_SECONDS, Database
from co2watch.store.locks import lock

FILE_NAME = "co2watch.sqlite"


class SqliteDatabase(Database):
    def __init__(self, path: Path) -> None:
        self.engine = create_engine(
            URL.create("sqlite", database=str(path)), connect_args={"timeout": WAIT_SECONDS}
        )
        event.listen(self.engine, "connect", _on_connect)
        event.listen(self.engine, "begin", _on_begin)
        self._writers = {
            durable: self.engine.execution_options(synchronous="FULL" if durable else "NORMAL")
            for durable in (True, False)
        }
        # Before 3.51.3, SQLite's write-ahead log can be damaged when two processes write and
        # checkpoint at once. Its own busy handler also sleeps far longer than a write takes.
        self._lock = partial(lock, path.with_suffix(".lock"), WAIT_SECONDS)

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Session]:
        engine = self._writers[durable]
        with self._lock(), Session(engine, expire_on_commit=False) as session, session.begin():
            yield session

    def prepare(self) -> None:
        """Let readers and the writer work at once. The database file remembers this."""
        with self._lock(), closing(self.engine.raw_connection()) as connection:
            connection.cursor().execute("PRAGMA journal_mode = WAL")


def _on_connect(connection: Any, _record: Any) -> None:
    connection.isolation_level = None  # transactions begin in _on_begin, not in the driver
    connection.execute("PRAGMA foreign_keys = ON")


def _on_begin(connection: Connection) -> None:
    driver: Any = connection.connection.driver_connection
    if synchronous := connection.get_execution_options().get("synchronous"):
        driver.execute(f"PRAGMA synchronous = {synchronous}")
    # A transaction that begins as a read and then writes ignores the busy timeout.
    connection.exec_driver_sql("BEGIN IMMEDIATE" if synchronous else "BEGIN")
