"""Repair whatever differs between the database's record and the world."""

from __future__ import annotations

import shutil
import time
from contextlib import suppress

import structlog
from sqlalchemy import select

from co2watch.pipeline.intake import inbox_watch, unpack
from co2watch.pipeline.upkeep import retention
from co2watch.settings import Settings
from co2watch.store import catalogue, changes, clock, jobs, revisions, telemetry
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import Change

log = structlog.get_logger()


def open_home(settings: Settings, *, upgrade: bool | None = None) -> Store:
    """Open a home, making whatever it lacks."""
    store = Store.create(settings, upgrade=upgrade)
    with store.write() as db:
        catalogue.install_shipped(db)
        inbox_watch.make_once(store, db)
    return store


def repair(store: Store) -> None:
    """Take back lost jobs, queue what new sets and settings outdate, and restore lost files."""
    from co2watch.pipeline.flow import propagation  # all stages, which only workers need

    began = time.time()
    clock.catch_up(store)
    jobs.recover(store)
    propagation.adopt(store)
    with store.read() as db:
        newest = {name: revisions.latest(db, name) for name in Publication}
        outdated = set(db.scalars(select(Change.publication).distinct()))
    for name, revision in newest.items():
        if revision and name not in outdated and not revisions.in_place(store, revision):
            with store.write() as db:
                changes.note_files(db, name)
    unpack.sweep(store)
    _sweep_temporary_files(store)
    with store.write(durable=False) as db:
        telemetry.beat(db, telemetry.Pulse.RECONCILER, began)
    retention.apply_if_due(store)


def _sweep_temporary_files(store: Store) -> None:
    """Remove what killed workers left half written, once no living job can be that old."""
    too_old = time.time() - max(3600, 2 * store.settings.step_timeout_seconds)
    for folder in (store.archive.folder, store.settings.published):
        for path in folder.glob(".*.tmp"):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime < too_old:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
