"""The whole-atmosphere record, the coefficient sets, and what is published."""

from __future__ import annotations

from typing import Any

from sqlalchemy import (
    ForeignKey,
    Index,
)
from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class MonthSums(Base):
    """What one granule adds to one month's 18 x 6 boxes."""

    __tablename__ = "month_sums"
    __table_args__ = (Index(None, "product", "month"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True, index=True)
    product: Mapped[str]
    days: Mapped[int]  # bit 0 is the first of the month
    counts: Mapped[bytes]  # little-endian int64
    sums_ppm: Mapped[bytes]  # little-endian float64
    # All good soundings by surface, gain and cell, as `science.drift.siblings` packs them.
    scenes: Mapped[bytes | None] = mapped_column(deferred=True)


class MonthMean(Base):
    """A month's whole-atmosphere mean, kept so that only changed months are computed again."""

    __tablename__ = "month_means"

    product: Mapped[str] = mapped_column(primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True)
    # Why the month has no figure, if it has none.
    withheld: Mapped[str | None]
    co2_ppm: Mapped[float | None]
    uncertainty_ppm: Mapped[float | None]
    n_soundings: Mapped[int]
    n_boxes: Mapped[int]
    days: Mapped[int]
    simulated: Mapped[bool]
    fields: Mapped[bytes | None]  # filled field, box means and counts, little-endian float64
    provenance_sha256: Mapped[str]
    provenance: Mapped[str] = mapped_column(deferred=True)


class StoredSet(Base):
    """A coefficient set. Of the active sets that cover a sounding, the highest rank applies."""

    __tablename__ = "coefficient_sets"

    name: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[str]
    shipped: Mapped[bool]
    active: Mapped[bool]
    rank: Mapped[int]


class Change(Base):
    """A note that part of a publication is out of date. Ids only grow."""

    __tablename__ = "changes"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    publication: Mapped[str] = mapped_column(index=True)
    product: Mapped[str]
    part: Mapped[str]  # a month, or "" where only the files need writing again
    at: Mapped[float]


class Revision(Base):
    """One numbered state of a publication."""

    __tablename__ = "revisions"

    publication: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    published_at: Mapped[float]
    # Of what it says, apart from its number and time: the same content is not published twice.
    content_sha256: Mapped[str]
    files: Mapped[dict[str, Any]]  # name -> size and sha256
