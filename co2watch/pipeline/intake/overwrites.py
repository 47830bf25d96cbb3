"""Tell whether new content at a path replaces what lay there before, and record that."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr
from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from co2watch.pipeline.granules import REFERENCE_KINDS, SATELLITE_KINDS
from co2watch.science import same_data
from co2watch.science.times import to_seconds
from co2watch.store.archive import Archive
from co2watch.store.home import Store
from co2watch.store.models import Delivery, File, Granule, Replacement

# A name that is reused every day has held thousands of contents. Only the latest few are searched
# for the same values at other times.
LATEST_SEARCHED = 3
_VALUES = ("xco2", "co2", "radiance", "temperature")
_AT_PATH = select(Delivery.granule_id).where(Delivery.path == bindparam("path"))
_LATEST = _AT_PATH.order_by(Delivery.id.desc()).limit(1)


@dataclass(frozen=True)
class Overwrite:
    """What a delivery does to the earlier contents of its path."""

    is_repeat: bool = False  # the path held this very content last
    replaced_ids: Sequence[int] = ()


def latest_at(db: Session, path: str) -> int | None:
    return db.connection().scalar(_LATEST, {"path": path})


def examine(store: Store, path: str, new: Granule, dataset: xr.Dataset | None) -> Overwrite:
    """Compare content with what the path held before. Without `dataset` it is in the archive."""
    with store.read() as db:
        earlier = _not_yet_replaced(db, path, new)
    series = _series(dataset) if dataset is not None else _stored_series(store.archive, new)
    replaced = [
        old.id
        for position, old in enumerate(earlier)
        if _replaces(store.archive, old, new, series, is_recent=position < LATEST_SEARCHED)
    ]
    return Overwrite(replaced_ids=replaced)


def record(
    db: Session, file: File, granule: Granule, overwrite: Overwrite, *, is_new: bool
) -> None:
    """Record that the content lies at the file's path, where it survives from now on."""
    ours = (Delivery.path == file.path, Delivery.granule_id == granule.id)
    if overwrite.is_repeat:
        delivery = db.scalars(select(Delivery).where(*ours)).one()
        delivery.mtime_ns = min(delivery.mtime_ns, file.mtime_ns)
        return
    if not is_new:
        db.execute(delete(Delivery).where(*ours))
        db.execute(delete(Replacement).filter_by(path=file.path, old_id=granule.id))
    now = time.time()
    db.add(
        Delivery(
            path=file.path, granule_id=granule.id, size=file.size, mtime_ns=file.mtime_ns, at=now
        )
    )
    for old_id in overwrite.replaced_ids:
        db.merge(Replacement(old_id=old_id, path=file.path, new_id=granule.id, at=now))


def _not_yet_replaced(db: Session, path: str, new: Granule) -> list[Granule]:
    """Return the path's other contents, the latest first. A held file has replaced nothing."""
    there = select(Granule).join(Delivery).where(Delivery.path == path)
    contents = {one.id: one for one in db.scalars(there.order_by(Delivery.id.desc()))}
    replacements = db.scalars(select(Replacement).where(Replacement.path == path))
    replaced = {one.old_id for one in replacements if not contents[one.new_id].is_doubted}
    return [one for one in contents.values() if one.id not in replaced and one.sha256 != new.sha256]


def _replaces(
    archive: Archive,
    old: Granule,
    new: Granule,
    new_series: same_data.Series | None,
    *,
    is_recent: bool,
) -> bool:
    both_in_situ = old.kind in REFERENCE_KINDS and new.kind in REFERENCE_KINDS
    if not (both_in_situ or (old.kind, old.product) == (new.kind, new.product)):
        return False
    if old.slot == new.slot and not both_in_situ:
        return True
    # Satellite days overlap only by a stray sounding or an orbit's end, and these decide nothing.
    overlaps = (
        new.kind not in SATELLITE_KINDS
        and old.time_start <= new.time_end
        and new.time_start <= old.time_end
    )
    if not (overlaps or is_recent or old.slot == new.slot):
        return False
    old_series = _stored_series(archive, old)
    if old_series is None or new_series is None:
        return overlaps or old.slot == new.slot
    if overlaps:
        return not same_data.continues(old_series, new_series)
    return old.slot == new.slot or same_data.has_same_values(old_series, new_series)


def _stored_series(archive: Archive, granule: Granule) -> same_data.Series | None:
    try:
        return _series(archive.get(granule.entry, only=("time", *_VALUES)))
    except FileNotFoundError:
        return None


def _series(dataset: xr.Dataset) -> same_data.Series | None:
    """Return a time and one value for each record. An edition without samples has none."""
    for name in _VALUES:
        if name in dataset:
            return same_data.series(to_seconds(dataset["time"].values), dataset[name].values)
    return None
