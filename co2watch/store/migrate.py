"""Bring a database to the schema of this release."""

from pathlib import Path

from sqlalchemy import inspect, text

from co2watch.errors import UnavailableError, UsageError
from co2watch.store.database import Database

# Stated here so that a current database does not pay for importing Alembic. A test keeps it true.
HEAD = "0008"
SCRIPTS = Path(__file__).parent / "migrations"


def revision(database: Database) -> str | None:
    with database.read() as db:
        if not inspect(db.connection()).has_table("alembic_version"):
            return None
        return db.scalar(text("SELECT version_num FROM alembic_version"))  # type: ignore[no-any-return]


def require_current(database: Database) -> None:
    if (found := _known_revision(database)) != HEAD:
        raise UnavailableError(
            f"the database has {f'schema {found}' if found else 'no tables'} and this co2watch "
            f"needs schema {HEAD}; run `co2watch migrate`"
        )


def _known_revision(database: Database) -> str | None:
    found = revision(database)
    if found is not None and found > HEAD:
        raise UsageError(
            f"the database has schema {found}, from a newer co2watch than this one ({HEAD})"
        )
    return found


def upgrade(database: Database, target: str = HEAD) -> None:
    """Migrate in one transaction. Safe to call from several processes at once."""
    if _known_revision(database) == target:
        return
    from alembic import command
    from alembic.config import Config

    database.prepare()
    with database.write() as db:
        config = Config(attributes={"connection": db.connection()})
        config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
        command.upgrade(config, target)
