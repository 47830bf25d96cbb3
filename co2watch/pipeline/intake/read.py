"""The read step: take one delivered file to done, duplicate, ignored or quarantined."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import structlog
import xarray as xr
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.errors import EmptyEditionError, IncompleteError, InputError
from co2watch.formats.base import containers
from co2watch.formats.base.schema import Kind
from co2watch.formats.registry import is_large_field, read_file
from co2watch.pipeline.events import Delivered, Event, Reread, Result, Stored
from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.intake import contents, ignoring, overwrites, readings, unpack
from co2watch.pipeline.intake.file_system import is_open_for_writing
from co2watch.pipeline.intake.overwrites import Overwrite
from co2watch.store import ledger
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState, Granule
from co2watch.store.paths import sha256_of

log = structlog.get_logger()

# Stores what was found out about a file. Reading happens before, outside the transaction.
Outcome = Callable[[Session, File], Iterable[Event] | None]
# The next stage's work, done while the values are in memory. It returns what stores its result.
SaveOnward = Callable[[Session, Granule], Iterable[Event]]
Onward = Callable[[Store, Granule, xr.Dataset], SaveOnward]
_BY_HASH = select(Granule.id).where(Granule.sha256 == bindparam("sha256"))


@dataclass(frozen=True)
class Content:
    """What reading a file gave."""

    granule: Granule
    save_onward: SaveOnward
    overwrite: Overwrite


def run(lease: Lease, onward: Onward) -> Result | None:
    store, settings = lease.store, lease.store.settings
    with store.read() as db:
        file = db.get(File, lease.job.file_id)
    if file is None or _moved_on(lease, file):
        return None
    path = store.absolute(file.location)
    still_s = time.time() - file.changed_at if file.watched else float("inf")
    outcome: Outcome
    if pattern := ignoring.pattern_for(store, file.path):
        outcome = partial(_ignore, pattern)
    elif still_s < settings.open_file_seconds and is_open_for_writing(path):
        lease.postpone("is still being written", 1)
        return None
    else:
        try:
            outcome = _examine(lease, file, path, onward)
        except InputError as error:
            if isinstance(error, IncompleteError) and still_s < settings.incomplete_seconds:
                lease.postpone(f"may be an unfinished upload: {error.cause}", 1)
                return None
            outcome = partial(_refuse, error.cause)
        except FileNotFoundError:
            if _moved_on(lease, file):
                return None
            raise
    if _moved_on(lease, file):
        return None

    def save(db: Session) -> Iterable[Event] | None:
        db.add(file)  # unchanged since it was loaded, or the lease would be gone
        return outcome(db, file)

    return Result(save, partial(_report, store, file))


def _report(store: Store, file: File) -> None:
    if file.state == FileState.QUARANTINED:
        log.warning("file quarantined", path=file.path, reason=file.reason)
        return
    log.info(f"file {file.state}", path=file.path)
    if (
        file.state != FileState.PENDING
        and file.container_id
        and (path := store.absolute(file.location)).is_relative_to(store.unpacked)
    ):
        path.unlink(missing_ok=True)


def _moved_on(lease: Lease, file: File) -> bool:
    """End the job if the file has vanished or is no longer what the ledger says."""
    try:
        signature = Signature.on_disk(lease.store.absolute(file.location))
    except (FileNotFoundError, NotADirectoryError):
        with lease.finish() as db:
            ledger.forget(db, file.id)
        log.warning("file vanished before it was read", path=file.path)
        return True
    except PermissionError:
        return False  # reading will refuse it, with this cause
    if signature == Signature.recorded(file):
        return False
    settings = lease.store.settings
    with lease.finish() as db:
        file = db.get_one(File, file.id)
        ledger.describe(file, file.location, signature, watched=file.watched)
        ledger.requeue(db, settings, [file], settings.settle_seconds)
    return True


def _examine(lease: Lease, file: File, path: Path, onward: Onward) -> Outcome:
    store, options = lease.store, readings.options_for(lease.store, file.path)
    name = Path(file.path).name.rpartition("!")[2] if file.container_id else Path(file.path).name
    try:
        if containers.is_container(path):
            return unpack.examine(lease, path, options)
        if file.size > options.max_file_mb * 1e6 and not is_large_field(path, options):
            read_file(path, name, options)  # refuses it, sooner than hashing would end
        sha256 = sha256_of(path)
    except PermissionError as error:
        if error.filename != str(path):
            raise
        raise InputError("cannot be read: permission denied") from None

    with store.read() as db:
        known, latest_id = _granule_with(db, sha256), overwrites.latest_at(db, file.path)

    def overwrite_by(granule: Granule, dataset: xr.Dataset | None = None) -> Overwrite:
        if latest_id is None or (known and known.id == latest_id):
            return Overwrite(is_repeat=latest_id is not None)
        return overwrites.examine(store, file.path, granule, dataset)

    if known and not known.wants_reread and store.archive.has(known.entry):
        return partial(_recognise, known.id, overwrite_by(known))
    try:
        dataset = read_file(path, name, options)
    except InputError as error:
        if known and known.count:
            return partial(_keep_reading, known.id, overwrite_by(known), error.cause)
        if not isinstance(error, EmptyEditionError):
            raise
        dataset = contents.empty_edition(error)
    granule = contents.describe(dataset, sha256, file, options)
    if known:  # a backup or a running job may still need the old entry
        granule.entry = f"{sha256}-read-{lease.job.token}"
    content = Content(granule, onward(store, granule, dataset), overwrite_by(granule, dataset))
    if Signature.on_disk(path) == Signature.recorded(file):  # else the hash is not of these values
        store.archive.stage(granule.entry, dataset)
    return partial(_renew, known.id, content) if known else partial(admit, content)


def _granule_with(db: Session, sha256: str) -> Granule | None:
    granule_id = db.connection().scalar(_BY_HASH, {"sha256": sha256})
    return db.get_one(Granule, granule_id) if granule_id else None


def admit(content: Content, db: Session, file: File) -> list[Event]:
    """Store new content as that of a file."""
    granule = content.granule
    if known := _granule_with(db, granule.sha256):  # another worker has just stored a copy
        return _recognise(known.id, content.overwrite, db, file)
    db.add(granule)
    db.flush()
    overwrites.record(db, file, granule, content.overwrite, is_new=True)
    _conclude(file, granule)
    return [Stored(granule), *content.save_onward(db, granule)]


def _recognise(granule_id: int, overwrite: Overwrite, db: Session, file: File) -> list[Event]:
    granule = db.get_one(Granule, granule_id)
    overwrites.record(db, file, granule, overwrite, is_new=False)
    _conclude(file, granule)
    return [Delivered(granule)]


def _renew(granule_id: int, content: Content, db: Session, file: File) -> list[Event]:
    granule = db.get_one(Granule, granule_id)
    former = contents.renew(granule, content.granule)
    granule.wants_reread = False
    overwrites.record(db, file, granule, content.overwrite, is_new=False)
    _conclude(file, granule)
    return [Reread(granule, former), *content.save_onward(db, granule)]


def _keep_reading(
    granule_id: int, overwrite: Overwrite, cause: str, db: Session, file: File
) -> list[Event]:
    """The file is refused now, though it once gave data. Those stay."""
    granule = db.get_one(Granule, granule_id)
    granule.reading, granule.wants_reread = {**granule.reading, "refusal": cause}, False
    return _recognise(granule_id, overwrite, db, file)


def _conclude(file: File, granule: Granule) -> None:
    file.granule_id = granule.id
    if granule.path != file.path:
        ledger.settle(file, FileState.DUPLICATE, f"has the same content as {granule.path}")
    elif granule.kind in REFERENCE_KINDS and not granule.count:
        cause = f"{granule.remarks['notes'][0]}; earlier editions of the flight no longer count"
        ledger.settle(file, FileState.QUARANTINED, cause)
    elif granule.kind != Kind.SPECTRA:  # those stay pending until they are retrieved
        ledger.settle(file, FileState.DONE)


def _refuse(cause: str, _db: Session, file: File) -> None:
    ledger.settle(file, FileState.QUARANTINED, cause)


def _ignore(pattern: str, _db: Session, file: File) -> None:
    ignoring.settle(file, pattern)
