"""Copy a database row by row, between SQLite and PostgreSQL in any direction.

Tables are reflected, not taken from the models, so that any revision of the schema can be copied.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from sqlalchemy import Connection, MetaData, Table, bindparam, func, insert, select, text, update
from sqlalchemy.orm import Session

from co2watch.store import migrate
from co2watch.store.database import Database
from co2watch.store.sqlite import SqliteDatabase

ROWS_AT_ONCE = 100  # a row of provenance can hold megabytes


class Within(Database):
    """One open transaction, for code that would begin its own."""

    def __init__(self, db: Session) -> None:
        self._db = db

    @contextmanager
    def read(self) -> Iterator[Session]:
        yield self._db

    def write(self, *, durable: bool = True) -> AbstractContextManager[Session]:
        return nullcontext(self._db)

    def prepare(self) -> None:
        pass


def to_file(source: Database, path: Path) -> str:
    """Write one snapshot as a SQLite file that needs no other, and return its schema."""
    target = SqliteDatabase(path)
    try:
        with source.read() as snapshot, target.write() as db:
            return copy(snapshot, db)
    finally:
        target.close()
        path.with_suffix(".lock").unlink(missing_ok=True)


def copy(source: Session, target: Session) -> str:
    """Give an empty database the schema and the rows of another, and return that schema."""
    schema = str(migrate.revision(Within(source)))
    migrate.upgrade(Within(target), schema)
    reading, writing = source.connection(), target.connection()
    theirs = reflected(reading).tables
    for table in reflected(writing).sorted_tables:
        if table.name != "alembic_version":
            _copy_rows(reading, theirs[table.name], writing, table)
            if "id" in table.c:
                _count_on_from(writing, table, _last_id(reading, theirs[table.name]))
    return schema


def reflected(connection: Connection) -> MetaData:
    found = MetaData()
    found.reflect(connection)
    return found


def _copy_rows(reading: Connection, source: Table, writing: Connection, target: Table) -> None:
    # A row may name a later one of its own table, so such columns are filled last.
    own = [key.parent.name for key in target.foreign_keys if key.column.table is target]
    streamed = {"yield_per": ROWS_AT_ONCE}
    first = select(*(column for column in source.c if column.name not in own))
    for rows in reading.execute(first, execution_options=streamed).mappings().partitions():
        writing.execute(insert(target), [dict(row) for row in rows])
    for name in own:
        links = select(source.c.id, source.c[name]).where(source.c[name].is_not(None))
        fill = update(target).where(target.c.id == bindparam("row"))
        for pairs in reading.execute(links, execution_options=streamed).partitions():
            writing.execute(fill, [{"row": row, name: other} for row, other in pairs])


def _last_id(connection: Connection, table: Table) -> int:
    """Return the highest id ever given out: that of a deleted row must not come again."""
    counter = "SELECT seq FROM sqlite_sequence WHERE name = :name"
    if connection.dialect.name == "postgresql":
        counter = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:name, 'id'))"
    counted = connection.scalar(text(counter), {"name": table.name})
    return int(max(counted or 0, connection.scalar(select(func.max(table.c.id))) or 0))


def _count_on_from(connection: Connection, table: Table, last: int) -> None:
    statements = [
        "DELETE FROM sqlite_sequence WHERE name = :name",
        "INSERT INTO sqlite_sequence VALUES (:name, :last)",
    ]
    if connection.dialect.name == "postgresql":
        statements = ["SELECT setval(pg_get_serial_sequence(:name, 'id'), :last)"]
    for statement in statements if last else ():
        connection.execute(text(statement), {"name": table.name, "last": last})


def faults(db: Session) -> list[str]:
    """Return what the database finds wrong with itself. Unreadable pages raise instead."""
    connection = db.connection()
    if connection.dialect.name == "postgresql":  # it has no check of its own, so read every value
        for table in reflected(connection).sorted_tables:
            name = connection.dialect.identifier_preparer.format_table(table)
            connection.execute(text(f"SELECT sum(length(CAST(whole AS text))) FROM {name} whole"))
        return []
    found = [
        line for line in connection.scalars(text("PRAGMA integrity_check(10)")) if line != "ok"
    ]
    return found + [
        f"row {row} of {table} names a missing row of {parent}"
        for table, row, parent, _ in connection.execute(text("PRAGMA foreign_key_check")).all()
    ]
