"""Spare each new home what is the same for all: its migrations, and compiling its SQL.

Together they are a third of a small test. A home that a command makes is migrated as a user's is.
"""

import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

from sqlalchemy import Engine, event
from sqlalchemy.util import LRUCache

from co2watch.store import migrate, sqlite
from co2watch.store.postgres import PostgresDatabase


@cache
def _migrated_sqlite():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / sqlite.FILE_NAME
        with closing(sqlite.SqliteDatabase(path)) as database:
            migrate.upgrade(database)
        return path.read_bytes()


def give_sqlite_tables(state):
    state.mkdir(parents=True)
    (state / sqlite.FILE_NAME).write_bytes(_migrated_sqlite())


@cache
def _migrated_template(server):
    url = server.new_database()
    with closing(PostgresDatabase(url, 60)) as database:
        migrate.upgrade(database)
    return url.rpartition("/")[2]


def database_with_tables(server):
    return server.new_database(_migrated_template(server))


class _Statements(LRUCache):
    """SQLAlchemy files a statement under its engine's own dialect. Any of that kind will do."""

    def get(self, key, default=None):
        return super().get((type(key[0]), *key[1:]), default)

    def __setitem__(self, key, value):
        super().__setitem__((type(key[0]), *key[1:]), value)


def share_compiled_statements():
    statements = _Statements(3000)

    @event.listens_for(Engine, "engine_connect")
    def share(connection):
        connection.execution_options(compiled_cache=statements)
