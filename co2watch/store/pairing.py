"""Keep a database with its own home. Either is worthless beside another's.

A container that lacks the shared volume, or `database_url`, would otherwise carry on by itself.
"""

import uuid
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.errors import UsageError
from co2watch.store import durable
from co2watch.store.database import Database
from co2watch.store.models import Marker

MARKER = "home"
FILE_NAME = "home-id"


def check(database: Database, state: Path) -> None:
    """Pair a new database with a new home, and refuse any other pair that does not match."""
    file = state / FILE_NAME
    with database.read() as db:
        if _known(db) == {"id": _written(file), "written": True}:
            return
    # Two steps, so that a crash at any point leaves a pair that can still be completed.
    with database.write() as db:
        if not _known(db) and not _written(file):
            db.add(Marker(name=MARKER, value={"id": uuid.uuid4().hex, "written": False}))
    with database.write() as db:
        known = _known(db)
        if not _written(file):
            if known["written"]:
                raise UsageError(
                    f"the database belongs to another home, as {file} is missing; "
                    "is the shared volume mounted?"
                )
            with durable.replacing(file) as stream:
                stream.write(f"{known['id']}\n".encode())
        if known.get("id") != _written(file):
            raise UsageError(
                f"{state.parent} belongs to another database; check database_url, "
                "or restore a backup into a new home"
            )
        db.merge(Marker(name=MARKER, value={**known, "written": True}))


def _known(db: Session) -> dict[str, object]:
    return db.scalar(select(Marker.value).where(Marker.name == MARKER)) or {}


def _written(file: Path) -> str:
    return file.read_text(errors="replace").strip() if file.exists() else ""
