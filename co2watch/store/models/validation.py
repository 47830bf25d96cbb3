"""References, their matches with soundings, and the statistics of those."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, TypedDict

from sqlalchemy import (
    JSON,
    ForeignKey,
    Index,
)
from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class ReferenceKind(StrEnum):
    PROFILE = "profile"  # an ascent or descent
    CRUISE = "cruise"  # a level leg at cruising height
    TOWER = "tower"  # one day at a fixed place
    COLUMN = "column"  # one day of a ground-based spectrometer


class Reference(Base):
    """A piece of an in-situ or ground-based file that soundings can be compared with."""

    __tablename__ = "reference_pieces"
    __table_args__ = (Index(None, "kind", "time"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    kind: Mapped[str]
    time: Mapped[float]
    time_start: Mapped[float]
    time_end: Mapped[float]
    # The site's position if it is at a known site, else its own mean position.
    site: Mapped[str]
    at_known_site: Mapped[bool]
    latitude: Mapped[float]
    longitude: Mapped[float]
    # Its samples are rows start:stop of an archive entry that holds one month of the file.
    chunk: Mapped[str]
    start: Mapped[int]
    stop: Mapped[int]
    unusable: Mapped[str | None]
    # Another file holds the same measurements, and takes precedence.
    superseded: Mapped[bool] = mapped_column(default=False)
    withdrawn_by: Mapped[int | None]  # the id of the decision
    xco2_ppm: Mapped[float | None]
    uncertainty_ppm: Mapped[float | None]
    # A few waypoints; for a profile its tower values, for a cruise its sums by area.
    details: Mapped[dict[str, Any]]


class MatchRemarks(TypedDict):
    sources: list[str]  # the hashes of the reference files that were used
    skipped: dict[str, str]  # why a rule could not run


class Matches(Base):
    """What one satellite granule adds to the bias statistics. Its pairs are in the archive."""

    __tablename__ = "matches"

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    pairs_key: Mapped[str | None]
    moments: Mapped[bytes]
    remarks: Mapped[MatchRemarks] = mapped_column(JSON)
    departures: Mapped[bytes] = mapped_column(deferred=True)
    # For each rule and reference key: the IDs of its profiles, or else the marks of its files.
    origins: Mapped[dict[str, list[str]]] = mapped_column(JSON)


class Encounter(Base):
    """What one rule made of a profile and a granule that has soundings at its time."""

    __tablename__ = "encounters"
    __table_args__ = (Index(None, "source_id", "number"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    rule: Mapped[str] = mapped_column(primary_key=True)
    # The profile. This row outlives it until the granule is matched again.
    source_id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    month: Mapped[str] = mapped_column(index=True)
    n_soundings: Mapped[int]  # that were paired with it, and not excluded
    why_none: Mapped[str]
    winner: Mapped[str | None]  # the ID of the profile that got its soundings
    # How far the granule missed it: of several granules, the nearest miss gives the reason.
    missed_by_km: Mapped[float]


class YearRemarks(TypedDict):
    sets: list[str]
    sources: list[str]  # the hashes of the reference files that were used
    notes: dict[str, int]  # how many granules with pairs have each of the readers' notes


class BiasYear(Base):
    """A year of one series' matches, joined, so that a publication gathers only changed years."""

    __tablename__ = "bias_years"

    product: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[str] = mapped_column(primary_key=True)
    simulated: Mapped[bool] = mapped_column(primary_key=True)
    scale: Mapped[str] = mapped_column(primary_key=True)
    year: Mapped[str] = mapped_column(primary_key=True)  # in which the granules begin
    moments: Mapped[bytes]
    departures: Mapped[bytes]
    files: Mapped[str]  # the granules' entries in the provenance: JSON, without the brackets
    remarks: Mapped[YearRemarks] = mapped_column(JSON)


class BiasTable(Base):
    """A product's bias statistics, kept so that only changed products are computed again."""

    __tablename__ = "bias_tables"

    product: Mapped[str] = mapped_column(primary_key=True)
    # JSON like `columns`: its corrected months, also split by site, for the drift test.
    by_site: Mapped[str] = mapped_column(deferred=True, server_default="{}")
    columns: Mapped[str]  # JSON: each column's values
    provenance: Mapped[str] = mapped_column(deferred=True)
    # Likewise its rows of overpasses.csv and quality.csv.
    overpasses: Mapped[str] = mapped_column(default="{}", deferred=True)
    quality: Mapped[str] = mapped_column(default="{}")


class ReportPart(Base):
    """Rows of a report on the in-situ files, kept so that only changed parts are written again."""

    __tablename__ = "report_parts"

    name: Mapped[str] = mapped_column(primary_key=True)  # a month of profiles, or "files"
    rows: Mapped[bytes]
