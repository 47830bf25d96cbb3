"""The read step: take one delivered file to done, duplicate or quarantined."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import structlog
import xarray as xr
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base import containers
from co2watch.formats.base.schema import Kind, identity_of
from co2watch.formats.base.summary import count_values
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.formats.registry import read_file
from co2watch.pipeline.correcting import correct
from co2watch.pipeline.intake import overlaps, unpack
from co2watch.pipeline.intake.file_system import is_open_for_writing
from co2watch.pipeline.matching import rematch
from co2watch.pipeline.mean.contribution import Contribution, contribute, recipe_for
from co2watch.pipeline.retrieving import replan
from co2watch.science.times import to_seconds
from co2watch.store import catalogue, ledger
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Result
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState, Granule

log = structlog.get_logger()

# Stores what was found out about a file. Reading happens before, outside the transaction.
Outcome = Callable[[Session, File], None]
_BY_HASH = select(Granule.id).where(Granule.sha256 == bindparam("sha256"))


def run(lease: Lease) -> Result | None:
    store, settings = lease.store, lease.store.settings
    with store.read() as db:
        file, sets = db.get(File, lease.job.file_id), catalogue.active(db)
    if file is None or _moved_on(lease, file):
        return None
    path = store.absolute(file.location)
    still_s = time.time() - file.changed_at if file.watched else float("inf")
    if still_s < settings.open_file_seconds and is_open_for_writing(path):
        lease.postpone("is still being written", 1)
        return None

    try:
        outcome = _examine(lease, file, path, sets)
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

    def save(db: Session) -> None:
        db.add(file)  # unchanged since it was loaded, or the lease would be gone
        outcome(db, file)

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


def _examine(lease: Lease, file: File, path: Path, sets: Sequence[CoefficientSet]) -> Outcome:
    store, options = lease.store, lease.store.settings.reading
    name = Path(file.path).name.rpartition("!")[2] if file.container_id else Path(file.path).name
    try:
        if containers.is_container(path):
            return unpack.examine(lease, path)
        if file.size > options.max_file_mb * 1e6:
            read_file(path, name, options)  # refuses it, sooner than hashing would end
        with path.open("rb") as stream:
            sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    except PermissionError as error:
        if error.filename != str(path):
            raise
        raise InputError("cannot be read: permission denied") from None

    with store.read() as db:
        known = _granule_id(db, sha256)
    if known and store.archive.has(sha256):
        return partial(_recognise, store, known)
    dataset = read_file(path, name, options)
    granule = describe(dataset, sha256, file)
    contribution = contribute(dataset, recipe_for(granule, sets, store.settings.mean))
    if Signature.on_disk(path) == Signature.recorded(file):  # else the hash is not of these values
        store.archive.stage(sha256, dataset)
    return partial(_admit, store, granule, contribution)


def describe(dataset: xr.Dataset, sha256: str, file: File) -> Granule:
    identity = identity_of(dataset)
    seconds = to_seconds(dataset["time"].values)
    return Granule(
        sha256=sha256,
        path=file.path,
        format=identity.format,
        kind=identity.kind,
        product=identity.product,
        version=identity.version,
        slot=identity.slot or sha256,
        produced=identity.produced,
        mtime_ns=file.mtime_ns,
        simulated=identity.simulated,
        time_start=float(seconds.min()),
        time_end=float(seconds.max()),
        count=count_values(dataset),
        has_provider_value="xco2_provider" in dataset or "co2_provider" in dataset,
        remarks={
            "notes": identity.notes,
            "rejected": identity.rejected,
            "scale": identity.scale,
            "platform": identity.platform,
        },
    )


def _granule_id(db: Session, sha256: str) -> int | None:
    return db.connection().scalar(_BY_HASH, {"sha256": sha256})


def _admit(
    store: Store, granule: Granule, contribution: Contribution, db: Session, file: File
) -> None:
    if known := _granule_id(db, granule.sha256):  # another worker has just stored a copy
        _recognise(store, known, db, file)
        return
    correct.record(db, store.settings, granule, contribution)
    file.granule_id = granule.id
    if granule.kind != Kind.SPECTRA:  # those stay pending until they are retrieved
        ledger.settle(file, FileState.DONE)


def _recognise(store: Store, granule_id: int, db: Session, file: File) -> None:
    granule = db.get_one(Granule, granule_id)
    if file.mtime_ns < granule.mtime_ns:
        granule.mtime_ns = file.mtime_ns
        overlaps.resolve(db, granule)
        rematch.after_granule(db, store.settings, granule)
        replan.after_granule(db, store.settings, granule)
    file.granule_id = granule.id
    if granule.path != file.path:
        ledger.settle(file, FileState.DUPLICATE, f"has the same content as {granule.path}")
    elif granule.kind == Kind.SPECTRA:  # its plan ends the file, once it is retrieved
        replan.after_granule(db, store.settings, granule)
    else:
        ledger.settle(file, FileState.DONE)


def _refuse(cause: str, _db: Session, file: File) -> None:
    ledger.settle(file, FileState.QUARANTINED, cause)
