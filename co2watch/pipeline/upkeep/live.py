"""Work on a home while its service runs."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from co2watch.errors import UsageError
from co2watch.settings import Settings
from co2watch.store import migrate, pairing, sqlite
from co2watch.store.archive import HOLD_S
from co2watch.store.home import Store


@contextmanager
def opened(settings: Settings) -> Iterator[Store]:
    """Yield a home as it is. Nothing is made or migrated, which would hide what it lacks."""
    if not settings.state.is_dir():
        raise UsageError(f"{settings.home} is not a home")
    if not (settings.database_url or (settings.state / sqlite.FILE_NAME).exists()):
        raise UsageError(f"{settings.home} has no database of its own; is database_url set?")
    with Store(settings) as store:
        if (schema := migrate.revision(store.database)) is None or schema > migrate.HEAD:
            migrate.require_current(store.database)
        pairing.check(store.database, settings.state)
        yield store


@contextmanager
def holding(store: Store) -> Iterator[None]:
    """Keep every archive entry, revision and provenance file that a snapshot in the block names."""
    hold, ended = store.archive.holds / uuid.uuid4().hex, threading.Event()

    def renew() -> None:
        while not ended.wait(HOLD_S / 20):
            with suppress(OSError):
                hold.touch()

    hold.parent.mkdir(parents=True, exist_ok=True)
    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        hold.touch()
        with store.write(durable=False):  # a writer that has not seen the hold ends first
            pass
        yield
    finally:
        ended.set()
        renewing.join()
        hold.unlink(missing_ok=True)
