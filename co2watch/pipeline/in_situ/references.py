"""Look up stored references and their samples."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from operator import attrgetter
from threading import Lock
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import ArrayLike, NDArray
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.data import tables
from co2watch.pipeline.granules import issue_rank
from co2watch.pipeline.profile_ids import mark, profile_id
from co2watch.science import scales
from co2watch.science.arrays import Array
from co2watch.science.pairs import Flag
from co2watch.science.samples import Samples
from co2watch.science.sites import Site
from co2watch.settings.validation import ValidationSettings
from co2watch.store.archive import Archive
from co2watch.store.models import Granule, Reference, ReferenceKind

Columns = dict[str, NDArray[Any]]

_CACHE_BYTES = 4_000_000


@dataclass(frozen=True)
class Found:
    """A reference, and the file that it came from."""

    piece: Reference
    source: Granule

    @property
    def key(self) -> int:
        return key_of(self.source.sha256, self.piece.number)

    @property
    def id(self) -> str:
        """A profile's ID. Other references are known by their file's mark alone."""
        is_profile = self.piece.kind == ReferenceKind.PROFILE
        return (
            profile_id(self.source.sha256, self.piece.number)
            if is_profile
            else mark(self.source.sha256)
        )

    @property
    def order(self) -> tuple[float, str, int]:
        return self.piece.time, self.source.sha256, self.piece.number

    @property
    def scale(self) -> str:
        return self.source.scale

    @property
    def rank(self) -> tuple[Any, ...]:
        """Of two files with the same measurements, the one of higher rank counts."""
        return issue_rank(self.source)

    def on_scale(self, ppm: ArrayLike, scale: str) -> tuple[Array, Flag]:
        """Return values of this reference on another scale, or as they are and flagged."""
        values = np.asarray(ppm, np.float64)
        converted = scales.convert(values, self.scale, scale)
        return (values, Flag.SCALE_UNKNOWN) if converted is None else (converted, Flag(0))

    def columns(self, archive: Archive) -> Columns:
        rows = slice(self.piece.start, self.piece.stop)
        return {name: values[rows] for name, values in _chunk(archive, self.piece.chunk).items()}

    def samples(self, archive: Archive) -> Samples:
        columns = self.columns(archive)
        return Samples(**{field.name: columns[field.name] for field in fields(Samples)})


def key_of(*identity: object) -> int:
    """Return a number for a reference that is the same in every home and order of arrival."""
    text = "|".join(map(str, identity))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def between(db: Session, kind: str, start_s: float, end_s: float) -> list[Found]:
    """Return all references of a kind in a period, in an order that arrival does not affect."""
    rows = db.execute(
        select(Reference, Granule)
        .join(Granule)
        .where(Reference.kind == kind, Reference.time.between(start_s, end_s))
    )
    return sorted((Found(piece, source) for piece, source in rows), key=attrgetter("order"))


def all_profiles(db: Session) -> list[Found]:
    return between(db, ReferenceKind.PROFILE, -1e12, 1e12)


def usable(found: Iterable[Found], *, simulated: bool) -> list[Found]:
    """Keep what counts. Real data are never compared with, or completed by, simulated data."""
    return [
        item
        for item in found
        if not (item.piece.unusable or item.piece.superseded or item.piece.withdrawn_by)
        and (simulated or not item.source.simulated)
    ]


def known_sites(settings: ValidationSettings) -> list[Site]:
    own = [
        Site(s.code, s.latitude, s.longitude, np.nan if s.elevation_m is None else s.elevation_m)
        for s in settings.sites
    ]
    return list({site.code: site for site in (*tables.sites(), *own)}.values())


def _cached_size(chunk: Columns) -> int:
    """A chunk that is larger than the cache is still kept, alone: it has many references."""
    return min(sum(values.nbytes for values in chunk.values()), _CACHE_BYTES)


@cached(LRUCache(_CACHE_BYTES, _cached_size), lock=Lock())
def _chunk(archive: Archive, key: str) -> Columns:
    """A chunk is named by its content, so it can be kept."""
    return {str(name): values.values for name, values in archive.get(key).variables.items()}
