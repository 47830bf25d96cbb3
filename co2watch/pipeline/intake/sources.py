"""Find the delivered file behind stored content, and have it read again."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.intake import readings
from co2watch.settings.sources import Source
from co2watch.store import downloads, ledger
from co2watch.store.home import Store
from co2watch.store.ledger import Signature
from co2watch.store.models import File, Granule, RemoteFile, Standing
from co2watch.store.paths import sha256_of


@dataclass(frozen=True)
class OutdatedReading:
    granule_id: int
    path: str
    why: str
    refusal: str | None  # why the last attempt to read it again failed


def outdated(store: Store, db: Session) -> Iterator[OutdatedReading]:
    """Yield the stored files that today's readers and settings might read differently."""
    options = store.settings.reading
    by_format = cache(lambda file_format: readings.reading_now(file_format, options))
    rows = select(Granule.id, Granule.path, Granule.format, Granule.reading)
    for row in db.execute(rows.where(Granule.standing != Standing.REPLACED).order_by(Granule.id)):
        own = readings.options_for(store, row.path) if options.for_ else None
        now = readings.reading_now(row.format, own) if own else by_format(row.format)
        if why := readings.why_outdated(row.reading, now):
            yield OutdatedReading(row.id, row.path, why, row.reading.get("refusal"))


def archive_of(store: Store, db: Session, file: File) -> File | None:
    """Return the archive that a file was unpacked from."""
    is_member = not file.location or store.absolute(file.location).is_relative_to(store.unpacked)
    return db.get(File, file.container_id) if is_member and file.container_id else None


def source_of(store: Store, db: Session, granule_id: int, *, by_hash: bool = False) -> File | None:
    """Return a file on the disk that still holds the content: a copy, or an archive with one.

    Without `by_hash`, a copy passes if it has kept its size.
    """
    granule = db.get_one(Granule, granule_id)
    copies = db.scalars(select(File).where(File.granule_id == granule_id)).all()
    for copy in sorted(copies, key=lambda file: file.path != granule.path):
        source = archive_of(store, db, copy) or copy
        path = store.absolute(source.location)
        try:
            if source is not copy and path.is_file():
                return source
            if by_hash:
                if sha256_of(path) == granule.sha256:
                    return source
            elif Signature.on_disk(path).size == source.size:
                return source
        except OSError:
            continue
    return None


def _origin(store: Store, db: Session, granule_id: int) -> tuple[Source, RemoteFile] | None:
    """Return where the content was fetched from, by itself or in an archive."""
    copies = db.scalars(select(File).where(File.granule_id == granule_id)).all()
    delivered = (archive_of(store, db, copy) or copy for copy in copies)
    return next(filter(None, (downloads.origin(db, store.settings, f.id) for f in delivered)), None)


def is_lost(store: Store, db: Session, granule_id: int) -> bool:
    return not (source_of(store, db, granule_id) or _origin(store, db, granule_id))


def read_again(store: Store, granule_ids: Sequence[int]) -> dict[int, int]:
    """Queue these contents to be read again. Return the ids of the sources, by granule."""
    with store.read() as db:
        found = {one: source_of(store, db, one, by_hash=True) for one in granule_ids}
    file_ids = {granule_id: file.id for granule_id, file in found.items() if file}
    on_disk = set(file_ids.values())
    with store.write() as db:
        for granule_id in found.keys() - file_ids.keys():
            if (origin := _origin(store, db, granule_id)) and origin[1].file_id:
                downloads.queue(db, origin[0], origin[1:])  # which then queues the reading
                file_ids[granule_id] = origin[1].file_id
        for granule_id in file_ids:
            granule = db.get_one(Granule, granule_id)
            granule.wants_reread = True
            reading = granule.reading.copy()
            reading.pop("refusal", None)
            granule.reading = reading
        files = [file for file_id in on_disk if (file := db.get(File, file_id))]
        for file in files:
            file.watched = False
        ledger.requeue(db, store.settings, files)
    return file_ids


def not_read_again(
    store: Store, wanted: Sequence[int], queued: Collection[int]
) -> list[tuple[str, str]]:
    """Return the path of each wanted content that has kept its reading, and the cause."""
    found = []
    with store.read() as db:
        for granule in (db.get_one(Granule, granule_id) for granule_id in wanted):
            if granule.id not in queued or granule.wants_reread:
                found.append((granule.path, "is no longer on the disk as it was delivered"))
            elif refusal := granule.reading.get("refusal"):
                found.append((granule.path, refusal))
    return found
