"""The setting `ignore`: paths that are entered in the ledger, but never read."""

from __future__ import annotations

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.formats.base.globs import matches
from co2watch.pipeline.intake import readings, sources
from co2watch.store import ledger
from co2watch.store.home import Store
from co2watch.store.models import File, FileState


def pattern_for(store: Store, path: str) -> str | None:
    """Return the first pattern that a path of the ledger matches. Our own results match none."""
    patterns = store.settings.ignore
    if not patterns or store.absolute(path).is_relative_to(store.settings.published):
        return None
    spelt = readings.as_matched(store, path)
    return next((pattern for pattern in patterns if matches(pattern, spelt)), None)


def settle(file: File, pattern: str) -> None:
    ledger.settle(file, FileState.IGNORED, f"matches {pattern} in the setting ignore")


def redo(store: Store, db: Session) -> None:
    """Apply new patterns to the refused files, and read those that no pattern matches any more."""
    wanted = set()
    for file in db.scalars(select(File).where(File.state.in_(ledger.UNREAD))).all():
        if pattern := pattern_for(store, file.path):
            settle(file, pattern)
        elif file.state == FileState.IGNORED:
            wanted.add(sources.archive_of(store, db, file) or file)
    ledger.requeue(db, store.settings, list(wanted))
