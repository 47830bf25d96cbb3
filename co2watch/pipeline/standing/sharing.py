"""Tell the issues of a slot, of which one counts, from its parts, which all do."""

from __future__ import annotations

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.standing import names
from co2watch.science import same_data
from co2watch.science.same_data import Places
from co2watch.science.times import to_seconds
from co2watch.store.archive import Archive
from co2watch.store.models import Delivery, Granule

# Within one version, nearer than two of OCO's footprints. Another version may have corrected the
# clock and the pointing.
SAME_VERSION = {"seconds": 0.05, "degrees": 0.004}
OTHER_VERSION = {"seconds": 1.0, "degrees": 0.2}


class Sharing:
    """Compares the granules of one slot. Their soundings are loaded only where times overlap."""

    def __init__(self, archive: Archive, db: Session) -> None:
        self._archive, self._db = archive, db
        self._places: dict[int, Places] = {}

    def are_issues(self, one: Granule, other: Granule) -> bool:
        if one.kind not in (Kind.COLUMN, Kind.PROFILE) or one.simulated != other.simulated:
            return True
        near = SAME_VERSION if one.version == other.version else OTHER_VERSION
        gap_s = max(one.time_start, other.time_start) - min(one.time_end, other.time_end)
        if gap_s > near["seconds"]:
            return False
        try:
            first, second = self._load(one), self._load(other)
        except FileNotFoundError:  # `verify` reports it. Meanwhile nothing may count twice.
            return True
        # A provider has one file of a whole day, even if it has screened or timed the day anew.
        return same_data.share_a_sounding(first, second, **near) or (
            self._is_whole(one)
            and self._is_whole(other)
            and same_data.cover_the_same_ground(first, second)
        )

    def _load(self, granule: Granule) -> Places:
        if granule.id not in self._places:
            found = self._archive.get(granule.entry, only=("time", "latitude", "longitude"))
            time_s = to_seconds(found["time"].values)
            order = np.argsort(time_s, kind="stable")
            place = (found[name].values[order].astype(np.float64) for name in Places._fields[1:])
            self._places[granule.id] = Places(time_s[order], *place)
        return self._places[granule.id]

    def _is_whole(self, granule: Granule) -> bool:
        paths = self._db.scalars(select(Delivery.path).where(Delivery.granule_id == granule.id))
        return any(named.is_whole for named in map(names.read, paths.all()) if named)
