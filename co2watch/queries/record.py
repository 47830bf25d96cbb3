"""The whole-atmosphere record: its months, their coverage and their provenance."""

from __future__ import annotations

import csv
import json
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session, defer

from co2watch.errors import NotFoundError, UsageError
from co2watch.pipeline.correcting.contribution import box_sums
from co2watch.pipeline.mean import monthly_mean
from co2watch.pipeline.mean.explain import explain
from co2watch.queries.decisions import DecisionRow
from co2watch.queries.results import (
    Figure,
    Instant,
    Listing,
    Month,
    Result,
    equal,
    listed,
    newest_revision,
    selected,
)
from co2watch.science import boxes
from co2watch.store import revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import Granule, MonthMean, MonthSums, Standing


class Mean(Result):
    """A row of whole_atmosphere.csv."""

    product: str
    month: Month
    co2_ppm: Figure
    uncertainty_ppm: Figure = Field(description="One sigma, from its boxes and missing days")
    trend_ppm: Figure = Field(description="Without the seasonal cycle; null in a short record")
    growth_ppm_per_year: Figure
    n_soundings: int = Field(description="Selected soundings")
    n_boxes: int = Field(description="Boxes used, of 108")
    status: str = Field(description="complete, preliminary or thin, perhaps after simulated-")
    growth_uncertainty_ppm_per_year: Figure = None
    growth_status: str | None = Field(None, description="provisional or settled")


class KnownMonth(Result):
    product: str
    month: Month
    withheld: str | None = Field(description="Why the month has no figure, if it has none")
    co2_ppm: Figure
    n_soundings: int
    n_boxes: int
    simulated: bool


class Coverage(KnownMonth):
    """A month's boxes: 18 rows from the south, each of 6 from the west."""

    latitudes: list[float] = Field(description="Box centres in degrees north, 10 apart")
    longitudes: list[float] = Field(description="Box centres in degrees east, 60 apart")
    min_soundings: int = Field(description="How many a box needs to be used")
    counts: list[list[int]] = Field(description="Selected soundings")
    used: list[list[bool]] = Field(description="Whether the box has enough soundings")
    box_mean_ppm: list[list[Figure]] = Field(description="Null where the box is not used")
    field_ppm: list[list[Figure]] | None = Field(description="Gap-filled; null if withheld")


class SourceFile(Result):
    model_config = ConfigDict(extra="allow")

    path: str
    sha256: str
    version: str


class UsedFile(SourceFile):
    coefficient_sets: list[str]
    n_soundings: int = Field(description="Selected soundings in this month")


class LeftOutFile(SourceFile):
    reason: str


class Provenance(KnownMonth):
    """What `co2watch explain` prints."""

    model_config = ConfigDict(extra="allow")

    uncertainty_ppm: Figure
    revision: int
    published_at: Instant
    software_version: str
    settings: dict[str, Any] = Field(description="The [mean] table")
    climatology: dict[str, str] = Field(description="Name and sha256 of the gap-filling table")
    coefficient_sets: list[dict[str, Any]] = Field(description="Each in full, with its sha256")
    files: list[UsedFile]
    left_out: list[LeftOutFile]
    decisions: list[DecisionRow] = Field([], description="Those in force that concern its files")


def whole_atmosphere(
    store: Store, product: str | None = None, year: int | None = None
) -> Listing[Mean]:
    """List the published rows, by product and month."""
    name, lines = Publication.WHOLE_ATMOSPHERE, []
    if number := newest_revision(store, name):
        # The revision's own copy, which nobody opens in a spreadsheet and saves again.
        kept = revisions.folder_of(store, name, number)
        folder = kept if kept.exists() else store.settings.published
        lines = (folder / f"{name}.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if product in (None, row["product"])]
    rows = [row for row in rows if year in (None, int(row["month"][:4]))]
    return listed(rows, lambda row: Mean.model_validate({k: v or None for k, v in row.items()}))


def months(
    store: Store, product: str | None = None, year: int | None = None
) -> Listing[KnownMonth]:
    """List the months that have data, withheld ones too, by product and month."""
    keys = (MonthMean.product, MonthMean.month)
    query = select(MonthMean).options(defer(MonthMean.fields)).order_by(*keys)
    query = query.where(*equal(MonthMean, product=product))
    if year is not None:
        query = query.where(MonthMean.month.startswith(f"{year:04}"))
    return selected(store, query, keys, KnownMonth.model_validate)


def coverage(store: Store, product: str, month: str) -> Coverage:
    """Return a month's boxes. Those of a withheld month show why it is."""
    with store.read() as db:
        row = db.get(MonthMean, (product, month))
        if row is None:
            raise NotFoundError(f"there are no data of {product} for {month}")
        needed = json.loads(row.provenance)["settings"]["min_soundings"]
        if row.fields:
            field_ppm, means_ppm, counts = monthly_mean.fields_of(row)
        else:
            field_ppm, total = None, _sums(db, row)
            counts = total.counts.astype(np.float64)
            means_ppm = total.sums_ppm / np.where(counts >= max(needed, 1), counts, np.nan)
    return Coverage(
        **dict(KnownMonth.model_validate(row)),
        latitudes=boxes.LATITUDES.tolist(),
        longitudes=boxes.LONGITUDES.tolist(),
        min_soundings=needed,
        counts=counts.astype(np.int64).tolist(),
        used=np.isfinite(means_ppm).tolist(),
        box_mean_ppm=means_ppm.tolist(),
        field_ppm=None if field_ppm is None else field_ppm.tolist(),
    )


def _sums(db: Session, row: MonthMean) -> boxes.BoxSums:
    """A withheld month keeps no boxes, so add those of its granules."""
    granules = select(MonthSums).join(Granule).order_by(Granule.slot, Granule.sha256)
    counted = granules.where(
        *equal(MonthSums, product=row.product, month=row.month),
        *equal(Granule, standing=Standing.COUNTS, simulated=row.simulated),
    )
    return sum(map(box_sums, db.scalars(counted)), boxes.BoxSums.empty())


def provenance(store: Store, product: str, month: str, revision: int | None = None) -> Provenance:
    """Return what made a month, or why it is withheld, in the newest or an earlier revision."""
    try:
        return Provenance.model_validate(explain(store, month, product, revision)[0])
    except UsageError as error:
        raise NotFoundError(str(error)) from None
