"""Queue the retrievals that a change outdates, whichever file arrived first."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from co2watch import __version__
from co2watch.formats.base.schema import Kind
from co2watch.science.times import DAY_S
from co2watch.settings import Settings
from co2watch.store import jobs, markers
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Job, Retrieval

PRIOR_KINDS = (Kind.METEOROLOGY, Kind.MODEL)
_MARKER = "retrieval"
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


def same_soundings(granule: Granule) -> ColumnElement[bool]:
    """A slot of spectra is their first time, and then any focal plane: 2010-01-02T03:04:05/2B."""
    start = granule.slot.partition("/")[0]
    same = (Granule.kind == Kind.SPECTRA) & (Granule.product == granule.product)
    # Letters end the range, as most locales of a database server sort punctuation before digits.
    return same & Granule.slot.between(start, f"{start}zz")


def after_granule(db: Session, settings: Settings, granule: Granule) -> None:
    """Follow up new spectra, with their other issues and planes, and new sources of priors."""
    if granule.kind == Kind.SPECTRA:
        _plan(db, settings, same_soundings(granule))
    elif granule.kind in PRIOR_KINDS:
        start_s, end_s = granule.time_start - _REACH_S, granule.time_end + _REACH_S
        _plan(db, settings, Granule.time_end.between(start_s, end_s))


def adopt(store: Store) -> None:
    """Plan again if the spectroscopy, the options or the software changed."""
    settings = store.settings
    record = {
        "software_version": __version__,
        "folder": str(settings.retrieval.spectroscopy),
        "spectroscopy": folder_state(settings.spectroscopy_folder),
        "options": settings.retrieval.options_json(),
        "strategy": settings.retrieval.strategy,
    }
    markers.on_change(store, _MARKER, record, lambda db: _plan(db, settings))


def restart(db: Session, settings: Settings, granule_ids: Iterable[int]) -> None:
    """Have these granules planned again. Planning ends early if it finds nothing changed."""
    jobs.restart(db, Step.PLAN, granule_ids, settings.retrieval.timeout_seconds)


def chunks_of(granule_id: int) -> ColumnElement[bool]:
    return (Job.step == Step.RETRIEVE) & Job.subject.startswith(f"{granule_id}:")


def discard(db: Session, granule_id: int) -> Retrieval | None:
    """Forget a granule's retrieval and its outstanding jobs. Return it, if there was one."""
    assembling = (Job.step == Step.ASSEMBLE) & (Job.subject == str(granule_id))
    db.execute(delete(Job).where(chunks_of(granule_id) | assembling))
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
