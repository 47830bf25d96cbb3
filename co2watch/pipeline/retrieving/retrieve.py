"""The retrieval steps: plan a granule's chunks, retrieve each, and assemble the L2 file.

A file of spectra stays pending until its L2 file has joined the ledger.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Sequence
from functools import partial

import structlog
import xarray as xr
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.errors import InputError
from co2watch.pipeline.events import Result
from co2watch.pipeline.granules import same_soundings
from co2watch.pipeline.retrieving import observations, priors, replan
from co2watch.pipeline.retrieving.retriever import (
    MissingChannelsError,
    NoSpectroscopyError,
    Retriever,
    join_planes,
    l2_bytes,
)
from co2watch.retrieval.sounding import Quality
from co2watch.store import durable, jobs, ledger
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Step
from co2watch.store.ledger import Signature
from co2watch.store.models import File, FileState, Granule, Job, Retrieval
from co2watch.store.subjects import OfChunk, OfGranule

log = structlog.get_logger()

_WAITS_FOR_PLANE = "waits for the file of another focal plane"


def plan(lease: Lease) -> Result | None:
    """Fix a granule's inputs, build the forward model if need be, and queue its chunks."""
    store = lease.store
    with store.read() as db:
        granule = db.get_one(Granule, lease.granule_id)
        planes, known = _planes(db, granule), db.get(Retrieval, granule.id)
    if not granule.is_counted:
        return Result(partial(_abandon, store, granule, FileState.DONE, None))
    try:
        spectra = join_planes([store.archive.get(plane.entry) for plane in planes])
        retriever = Retriever.of(store.settings, spectra)
    except InputError as error:
        return _cannot(lease, granule, error, finished=bool(known and known.finished))
    if granule.id != planes[0].id:  # the first plane's jobs do the work for all
        return Result(partial(_hand_over, store, granule, planes[0]))

    spectra = priors.with_priors(spectra, store)
    attributes = retriever.attributes(spectra, [f"{p.sha256} {p.path}" for p in planes])
    key = _fingerprint(spectra, retriever.version, planes)
    if known and known.key == key:
        return Result(partial(_conclude_if_finished, granule))
    retriever.forward(_log_progress)
    size = store.settings.retrieval.chunk_soundings
    starts = range(0, spectra.sizes["sounding"], size)
    for number, start in enumerate(starts):
        store.archive.put(f"{key}-in-{number}", spectra.isel(sounding=slice(start, start + size)))
    row = Retrieval(
        granule_id=granule.id, key=key, n_chunks=len(starts), attributes=attributes, finished=False
    )

    def save(db: Session) -> None:
        _cancel(store, db, granule)
        db.add(row)
        subjects = (OfChunk(granule.id, number) for number in range(row.n_chunks))
        jobs.restart(db, Step.RETRIEVE, subjects, store.settings.step_timeout_seconds)

    return Result(save)


def chunk(lease: Lease) -> Result:
    """Retrieve one chunk. This is all that a crash repeats."""
    store, number = lease.store, lease.job.chunk
    with store.read() as db:
        row = db.get_one(Retrieval, lease.granule_id)
    spectra = store.archive.get(f"{row.key}-in-{number}")
    try:
        retriever = Retriever.of(store.settings, spectra)
    except InputError:
        retriever = None
    if retriever is None or retriever.version != row.attributes["identity"]["version"]:
        return Result(partial(_start_over, store, row))
    if lease.job.attempts > store.settings.max_attempts:
        log.error("giving up a chunk that keeps failing", chunk=lease.job.subject)
        results = [retriever.flagged(Quality.FAILED)] * spectra.sizes["sounding"]
    else:
        results = list(retriever.results(spectra, skip_cloudy=True))
    collected = observations.collect(spectra, retriever.instrument, results)
    store.archive.put(f"{row.key}-out-{number}", collected)

    def save(db: Session) -> None:
        left = select(Job.id).filter_by(step=Step.RETRIEVE, granule_id=row.granule_id)
        if db.scalar(left.limit(1)) is None:
            limit_s = store.settings.step_timeout_seconds
            jobs.restart(db, Step.ASSEMBLE, [OfGranule(row.granule_id)], limit_s)

    return Result(save)


def assemble(lease: Lease) -> Result:
    """Write the L2 file, and enter it in the ledger like any other."""
    store = lease.store
    with store.read() as db:
        row = db.get_one(Retrieval, lease.granule_id)
    parts = [store.archive.get(f"{row.key}-out-{number}") for number in range(row.n_chunks)]
    path = replan.l2_path(store.settings, row)
    path.parent.mkdir(parents=True, exist_ok=True)
    staged = durable.temporary_name(store.settings.published)
    with durable.created(staged) as stream:
        stream.write(l2_bytes(xr.concat(parts, "sounding"), row.attributes))

    def save(db: Session) -> None:
        granule = db.get_one(Granule, row.granule_id)
        db.get_one(Retrieval, granule.id).finished = True
        if not granule.is_counted:  # it was displaced or withdrawn meanwhile
            return
        staged.replace(path)
        durable.sync_folder(path.parent)
        known = db.scalar(select(File).where(File.path == store.relative(path)))
        file = known or File(path=store.relative(path))
        sources = _settle(db, _planes(db, granule), FileState.DONE)
        file.container_id = sources[0].id if sources else None
        ledger.describe(file, os.fsencode(file.path), Signature.on_disk(path), watched=False)
        ledger.requeue(db, store.settings, [file])

    def clear_up() -> None:
        staged.unlink(missing_ok=True)
        _remove_chunks(store, row)
        log.info("retrieved", path=store.relative(path))

    return Result(save, clear_up)


def _planes(db: Session, granule: Granule) -> Sequence[Granule]:
    """Return the granules that hold the same soundings: one, or for TES one per focal plane."""
    if not granule.is_counted:
        return [granule]
    planes = select(Granule).where(same_soundings(granule), Granule.is_counted)
    return sorted(db.scalars(planes), key=lambda plane: plane.slot)


def _cannot(lease: Lease, granule: Granule, error: InputError, *, finished: bool) -> Result | None:
    """Wait for what can still come, and refuse what cannot be retrieved at all."""
    if finished:
        return Result(partial(_conclude_if_finished, granule))
    cause, waits = error.cause, isinstance(error, NoSpectroscopyError)
    if isinstance(error, MissingChannelsError) and "/" in granule.slot:
        cause = f"{_WAITS_FOR_PLANE}: {cause}"
        with lease.store.read() as db:
            since = db.scalar(select(func.max(File.pending_since)).filter_by(granule_id=granule.id))
        waits = time.time() - (since or 0) < lease.store.settings.retrieval.plane_wait_seconds
    if waits:
        lease.block(cause)
        return None
    return Result(partial(_abandon, lease.store, granule, FileState.QUARANTINED, cause))


def _fingerprint(spectra: xr.Dataset, version: str, planes: Sequence[Granule]) -> str:
    digest = hashlib.sha256(json.dumps([version, [plane.entry for plane in planes]]).encode())
    for name in sorted(map(str, spectra.variables)):
        if "channel" not in spectra[name].dims:  # the planes' hashes stand for the spectra
            digest.update(spectra[name].values.tobytes())
    return digest.hexdigest()


def _cancel(store: Store, db: Session, granule: Granule) -> None:
    if row := replan.discard(db, granule.id):
        _remove_chunks(store, row)


def _remove_chunks(store: Store, row: Retrieval) -> None:
    for number in range(row.n_chunks):
        for side in ("in", "out"):
            store.archive.remove(f"{row.key}-{side}-{number}")


def _abandon(
    store: Store, granule: Granule, state: FileState, reason: str | None, db: Session
) -> None:
    _cancel(store, db, granule)
    _settle(db, [granule], state, reason)


def _hand_over(store: Store, granule: Granule, first: Granule, db: Session) -> None:
    _cancel(store, db, granule)
    replan.restart(db, store.settings, [first.id])


def _start_over(store: Store, row: Retrieval, db: Session) -> None:
    """The spectroscopy or the options have changed since the granule was planned."""
    _cancel(store, db, db.get_one(Granule, row.granule_id))
    replan.restart(db, store.settings, [row.granule_id])


def _conclude_if_finished(granule: Granule, db: Session) -> None:
    row = db.get(Retrieval, granule.id)
    if row and row.finished:
        _settle(db, _planes(db, granule), FileState.DONE)


def _settle(
    db: Session, granules: Sequence[Granule], state: FileState, reason: str | None = None
) -> Sequence[File]:
    """End the files that were waiting for these granules' retrieval."""
    files = db.scalars(
        select(File).where(
            File.granule_id.in_([granule.id for granule in granules]),
            # A focal plane that gave up waiting is done after all, if the other one comes.
            (File.state == FileState.PENDING) | File.reason.startswith(_WAITS_FOR_PLANE),
            ~select(Job.id).where(Job.file_id == File.id).exists(),  # else it has changed since
        )
    ).all()
    for file in files:
        ledger.settle(file, state, reason)
    return files


def _log_progress(stage: str, done: int, total: int) -> None:
    if done * 10 // max(total, 1) > (done - 1) * 10 // max(total, 1):
        log.info(stage, done=done, total=total)
