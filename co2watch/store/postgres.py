"""The database of a home that many machines share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import create_engine, event, exc, make_url, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.orm import Session

from co2watch.errors import UsageError
from co2watch.store.database import WAIT_SECONDS, Database

# Sockets would otherwise wait for ever on a server that has vanished. The URL may override these.
_CONNECTION = {
    "application_name": "co2watch",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
_WRITE_LOCK = int.from_bytes(b"co2watch")
_BEGIN_WRITING = text(
    "SELECT set_config('lock_timeout', :wait_ms, true),"
    " set_config('idle_in_transaction_session_timeout', :idle_ms, true),"
    " CASE WHEN NOT :durable THEN set_config('synchronous_commit', 'off', true) END,"
    f" pg_advisory_xact_lock({_WRITE_LOCK})"
)


class PostgresDatabase(Database):
    """The server ends the turn of a writer that is silent for `idle_s`, as a frozen machine is."""

    def __init__(self, address: str, idle_s: float) -> None:
        try:
            url = make_url(address).set(drivername="postgresql+psycopg")
        except (exc.ArgumentError, ValueError):
            raise UsageError("database_url is not postgresql://USER@HOST:PORT/NAME") from None
        url = url.set(query={**_CONNECTION, **url.query})
        self.engine = create_engine(
            url,
            isolation_level="REPEATABLE READ",
            pool_pre_ping=True,
            pool_size=2,
        )
        event.listen(self.engine, "handle_error", _as_outage)
        # Imported here, as a home on SQLite should not pay for loading the driver.
        from co2watch.store.postgres_watch import Watch

        # PgBouncer may give each transaction another session, which lacks what we had prepared.
        options = {**self.engine.dialect.create_connect_args(url)[1], "prepare_threshold": None}
        watch = Watch(options)
        event.listen(self.engine, "do_connect", lambda *_: watch.connect())
        # A snapshot would be taken before the lock is won, and so miss the last writer's work.
        self._writer = self.engine.execution_options(isolation_level="READ COMMITTED")
        self._limits = {"wait_ms": str(WAIT_SECONDS * 1000), "idle_ms": str(round(idle_s * 1000))}

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Session]:
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            session.connection().execute(_BEGIN_WRITING, {**self._limits, "durable": durable})
            yield session

    def prepare(self) -> None:
        with self.read() as db:
            encoding = db.scalar(text("SHOW server_encoding"))
        if encoding != "UTF8":
            raise UsageError(f"the database must be encoded in UTF8, and is in {encoding}")


def _as_outage(context: ExceptionContext) -> exc.OperationalError | None:
    """The driver files an ended session, or a server that has become a standby, under bugs."""
    error = context.original_exception
    if getattr(error, "sqlstate", None) in ("25P03", "25006"):
        return exc.OperationalError(context.statement, None, error)
    return None
