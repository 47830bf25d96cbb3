"""The cut step: turn an in-situ or ground-based granule into the references that rules use."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from sqlalchemy import inspect, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.events import Event, ReferencesChanged, Result
from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.in_situ import references, twins
from co2watch.pipeline.in_situ.pieces import Piece, pieces_of
from co2watch.pipeline.standing import in_force
from co2watch.science.geometry import distance_km
from co2watch.science.times import DAY_S, to_times
from co2watch.science.towers import tower_values
from co2watch.store.archive import Archive
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.models import Granule, Reference, ReferenceKind


def run(lease: Lease) -> Result:
    """Cut a granule afresh. One that is not in use has no references."""
    store, pieces = lease.store, []
    with store.read() as db:
        granule = db.get_one(Granule, lease.granule_id)
        decisions = in_force.concerning(db, [granule])
        if granule.is_in_use and granule.kind in REFERENCE_KINDS and granule.count:
            towers = partial(_tower_values, store, db, granule)
            dataset = store.archive.get(granule.entry)
            pieces = list(pieces_of(dataset, store.settings.validation, towers))
    for number, (piece, _) in enumerate(pieces):
        piece.granule_id, piece.number = granule.id, number
        piece.withdrawn_by = in_force.covering(decisions, granule, piece)
    _store_samples(store.archive, pieces)
    return Result(partial(_save, granule, [piece for piece, _ in pieces]))


def _tower_values(
    store: Store, db: Session, flight: Granule, profile: Reference, time_s: float
) -> list[tuple[float, float]]:
    """Return each nearby inlet's height and CO2 at this time, on the flight's scale."""
    days = references.between(db, ReferenceKind.TOWER, time_s - 1.5 * DAY_S, time_s + 1.5 * DAY_S)
    by_file = defaultdict(list)
    for day in references.usable(days, simulated=flight.simulated):
        place = (day.piece.latitude, day.piece.longitude)
        if distance_km(*place, profile.latitude, profile.longitude) <= (
            store.settings.validation.tower_km
        ):
            by_file[day.rank].append(day)
    settings, inlets = store.settings.validation, {}
    windows = {
        "mean_within_s": 60 * settings.tower_mean_minutes,
        "nearest_within_s": 60 * settings.tower_nearest_minutes,
    }
    for rank in sorted(by_file):  # a higher rank overwrites the same inlet
        parts = [day.columns(store.archive) for day in by_file[rank]]
        names = ("time_s", "track", "altitude", "co2")
        times, track, altitude_m, ppm = (np.concatenate([p[name] for p in parts]) for name in names)
        ppm, _ = by_file[rank][0].on_scale(ppm, flight.scale)
        for height_m, value in tower_values(time_s, times, track, altitude_m, ppm, **windows):
            inlets[round(height_m)] = (float(height_m), float(value))
    return sorted(inlets.values())


def _store_samples(archive: Archive, pieces: Sequence[Piece]) -> None:
    """Archive the samples by month, so that matching a day never opens a file of many years."""
    months = defaultdict(list)
    for piece, columns in pieces:
        piece.chunk, piece.start, piece.stop = "", 0, 0
        if columns:
            months[str(to_times(piece.time).astype("datetime64[M]"))].append((piece, columns))
    for members in months.values():
        joined = {name: np.concatenate([c[name] for _, c in members]) for name in members[0][1]}
        digest = hashlib.sha256(repr([(name, v.shape) for name, v in joined.items()]).encode())
        for values in joined.values():
            digest.update(values.tobytes())
        key, stop = digest.hexdigest(), 0
        for piece, columns in members:
            piece.chunk, piece.start = key, stop
            piece.stop = stop = stop + columns["time_s"].size
        if not archive.has(key):
            dims = ("sample", "layer")
            archive.put(key, xr.Dataset({name: (dims[: v.ndim], v) for name, v in joined.items()}))


def _save(granule: Granule, pieces: Sequence[Reference], db: Session) -> list[Event]:
    """Replace the granule's references, and report only those that differ."""
    own = select(Reference).where(Reference.granule_id == granule.id)
    old = {piece.number: piece for piece in db.scalars(own)}
    new = []
    for piece in pieces:
        if piece.number in old and _content(old[piece.number]) == _content(piece):
            del old[piece.number]
        else:
            new.append(piece)
    for piece in old.values():
        db.delete(piece)
    db.flush()
    db.add_all(new)

    # A tower's file may have changed only in rank, and that decides which inlet serves.
    changed = [*old.values(), *(pieces if granule.kind == Kind.TOWER else new)]
    twinned = [one for one in (*pieces, *old.values()) if one.kind != ReferenceKind.TOWER]
    for kind in {piece.kind for piece in twinned}:
        changed += _elect(db, kind, [piece for piece in twinned if piece.kind == kind])
    return [ReferencesChanged(changed)]


def _elect(db: Session, kind: str, pieces: Sequence[Reference]) -> list[Reference]:
    """Decide again which references of the pieces' period are superseded. Return the changes."""
    start_s = min(piece.time_start for piece in pieces) - DAY_S
    end_s = max(piece.time_end for piece in pieces) + DAY_S
    found = references.between(db, kind, start_s - DAY_S, end_s + DAY_S)
    changed = []
    for item, superseded in zip(found, twins.superseded(found), strict=True):
        if start_s <= item.piece.time <= end_s and item.piece.superseded != superseded:
            item.piece.superseded = superseded
            changed.append(item.piece)
    return changed


def _content(piece: Reference) -> list[Any]:
    names = (column.key for column in inspect(Reference).columns)
    return [getattr(piece, name) for name in names if name != "superseded"]
