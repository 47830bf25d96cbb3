"""Queue the retrievals that a change outdates, whichever file arrived first."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.events import GranuleEvent, granules_of
from co2watch.pipeline.granules import PRIOR_KINDS, same_soundings
from co2watch.science.times import DAY_S
from co2watch.settings import Settings
from co2watch.store import jobs
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Retrieval
from co2watch.store.subjects import OfGranule

_REACH_S = 32 * DAY_S  # a model's time step serves its whole month


def folder_state(folder: Path) -> str:
    """Return a text that changes when the folder's files do, or "" if it has none."""
    found = []
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                status = Path(parent, name).stat()
                found.append((parent, name, status.st_size, status.st_mtime_ns))
    return hashlib.sha256(ascii(sorted(found)).encode()).hexdigest() if found else ""


def after_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> None:
    """Follow up spectra, with their other issues and planes, and sources of priors."""
    for granule in granules_of(events):
        if granule.kind == Kind.SPECTRA:
            _plan(db, store.settings, same_soundings(granule))
        elif granule.kind in PRIOR_KINDS:
            start_s, end_s = granule.time_start - _REACH_S, granule.time_end + _REACH_S
            _plan(db, store.settings, Granule.time_end.between(start_s, end_s))


def after_deliveries(store: Store, db: Session, events: Sequence[GranuleEvent]) -> None:
    """A file of spectra stays pending until a plan ends it, even if it does not count."""
    after_granules(store, db, [event for event in events if event.granule.kind == Kind.SPECTRA])


def inputs(store: Store, _db: Session) -> dict[str, Any]:
    spectroscopy = folder_state(store.settings.spectroscopy_folder)
    return {**store.settings.retrieval.method(), "spectroscopy_files": spectroscopy}


def redo_all(store: Store, db: Session) -> None:
    _plan(db, store.settings)


def restart(db: Session, settings: Settings, granule_ids: Iterable[int]) -> None:
    """Have these granules planned again. Planning ends early if it finds nothing changed."""
    jobs.restart(db, Step.PLAN, map(OfGranule, granule_ids), settings.retrieval.timeout_seconds)


def discard(db: Session, granule_id: int) -> Retrieval | None:
    """Forget a granule's retrieval and its outstanding jobs. Return it, if there was one."""
    jobs.cancel(db, [Step.RETRIEVE, Step.ASSEMBLE], [granule_id])
    if row := db.get(Retrieval, granule_id):
        db.delete(row)
        db.flush()
    return row


def _plan(db: Session, settings: Settings, *where: ColumnElement[bool]) -> None:
    spectra = select(Granule.id).where(Granule.kind == Kind.SPECTRA, *where)
    restart(db, settings, db.scalars(spectra).all())


def l2_path(settings: Settings, retrieval: Retrieval) -> Path:
    identity = retrieval.attributes["identity"]
    name = f"{identity['product']}_{re.sub('[^0-9T]', '', identity['slot'])}.nc"
    return settings.published / "retrievals" / str(identity["version"]) / name
