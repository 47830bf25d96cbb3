"""Remove what would otherwise grow without bound, a little at a time. Raw data and alarms stay.

Whatever is removed is judged in a write transaction. No job can start or end during one, and no
backup can begin, so what the transaction sees is all that can still need a file.
"""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import structlog
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.pipeline.upkeep import orphans
from co2watch.science.times import DAY_S
from co2watch.settings.retention import RetentionSettings
from co2watch.store import markers, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Job, Revision

log = structlog.get_logger()

MARKER = "retention"
REVISIONS_PER_ROUND = 200
LONGEST_WRITE_S = 0.2
# A round that leaves work over is followed by another after this long.
PAUSE_S = 10.0
LOGS = ("batch.log", "broker/valkey.log")


def apply_if_due(store: Store) -> None:
    """Do a round, unless some worker has done one lately."""
    with store.read() as db:
        if not _is_due(store, db):
            return
    with store.write(durable=False) as db:
        if not _is_due(store, db):
            return
        markers.put(db, MARKER, {**markers.get(db, MARKER), "at": time.time(), "more": False})
    try:
        apply(store)
    except OSError as error:
        log.warning("retention failed, and waits for its next round", reason=str(error))


def _is_due(store: Store, db: Session) -> bool:
    last, interval_s = markers.get(db, MARKER), store.settings.retention.interval_seconds
    wait_s = min(PAUSE_S, interval_s) if last.get("more") else interval_s
    return bool(abs(time.time() - last.get("at", 0)) >= wait_s)  # a clock can be set back


def apply(store: Store) -> bool:
    """Do one round, and tell whether it left revisions or provenance for the next."""
    for name in LOGS:
        _rotate(store.settings.state / name, round(store.settings.retention.log_mb * 1e6))
    if store.archive.is_held():
        return False
    with store.read() as db:
        last = markers.get(db, MARKER)
    shard, swept, more = orphans.sweep(store, last.get("shard", 0)), last.get("swept"), False
    if not store.settings.retention.keep_all_revisions:
        more = any([_thin(store, name) for name in Publication])  # noqa: C419
        with store.read() as db:
            kept = revisions.sha256(repr(sorted(_kept(db))).encode())
        if not more and kept != swept:
            try:
                more = not _sweep_provenance(store)
                swept = None if more else kept
            except OSError as error:
                log.warning("no provenance is removed", reason=str(error))
    with store.write(durable=False) as db:
        markers.put(db, MARKER, {"at": time.time(), "more": more, "shard": shard, "swept": swept})
    return more


def to_keep(
    published: Sequence[tuple[int, float]], settings: RetentionSettings, now: float
) -> set[int]:
    """Choose among revisions, given as number and time. Days and months are those of UTC."""
    ordered = sorted(published)
    kept = {number for number, _ in ordered[-settings.revisions :]}
    for fields, days in ((3, settings.daily_days), (2, settings.monthly_years * 365.25)):
        last_of_period = {time.gmtime(at)[:fields]: (number, at) for number, at in ordered}
        kept |= {number for number, at in last_of_period.values() if now - at < days * DAY_S}
    return kept


def _thin(store: Store, publication: str) -> bool:
    """Remove some of the revisions that are not to be kept, and tell whether more remain."""
    ours = Revision.publication == publication
    with store.read() as db:
        rows = db.execute(select(Revision.number, Revision.published_at).where(ours))
        published = dict(rows.all())
    kept = to_keep(list(published.items()), store.settings.retention, time.time())
    found = {*published, *revisions.numbers_on_disk(store, publication)}
    # A folder above the newest revision reserves its number, or is being published right now.
    newest = max(published, default=0)
    surplus = sorted(number for number in found - kept if number < newest)
    if not (chosen := surplus[:REVISIONS_PER_ROUND]):
        return False
    with store.write() as db:
        if store.archive.is_held():
            return False
        db.execute(delete(Revision).where(ours, Revision.number.in_(chosen)))
    for number in chosen:
        revisions.discard(store, revisions.folder_of(store, publication, number))
    log.info("old revisions removed", publication=publication, count=len(chosen))
    return len(surplus) > len(chosen)


def _kept(db: Session) -> set[tuple[str, int]]:
    return {(name, n) for name, n in db.execute(select(Revision.publication, Revision.number))}


def _named_by(store: Store, kept: set[tuple[str, int]]) -> set[str]:
    named: set[str] = set()
    for name, number in kept:
        folder = revisions.folder_of(store, name, number)
        try:
            named |= revisions.provenance_named(folder / revisions.manifest_name(name))
        except (FileNotFoundError, ValueError):
            raise OSError(f"{folder} is damaged; run `co2watch verify`") from None
    return named


def _sweep_provenance(store: Store) -> bool:
    """Remove provenance files that no kept revision names, and tell whether none is left."""
    published = store.settings.published
    found = {str(path.relative_to(published)) for path in published.glob("provenance/*/*.json")}
    with store.read() as db:
        kept = _kept(db)
    if not (surplus := found - _named_by(store, kept)):
        return True
    with store.write(durable=False) as db:
        # A publisher relies on a file that it finds, long before any manifest names it.
        publishing = select(Job.id).where(Job.step == Step.PUBLISH, Job.token > "")
        if db.scalar(publishing.limit(1)) or store.archive.is_held():
            return False
        surplus -= _named_by(store, _kept(db) - kept)
        deadline = time.monotonic() + LONGEST_WRITE_S
        while surplus and time.monotonic() < deadline:
            (published / surplus.pop()).unlink(missing_ok=True)
    return not surplus


def _rotate(path: Path, limit_bytes: int) -> None:
    """Move a long log's end to NAME.1, and empty it in place, as its writers keep it open."""
    with suppress(FileNotFoundError):
        found = path.stat()
        # A writer that does not append leaves a hole, which takes no space.
        if min(found.st_size, found.st_blocks * 512) > limit_bytes:
            with path.open("r+b") as stream, path.with_name(f"{path.name}.1").open("wb") as older:
                stream.seek(-limit_bytes, os.SEEK_END)
                shutil.copyfileobj(stream, older)
                stream.truncate(0)
