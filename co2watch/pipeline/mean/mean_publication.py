"""The whole-atmosphere publication: compute the changed months, then write the series out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.formats.own import published_mean
from co2watch.formats.own.published_mean import MonthRecord
from co2watch.formats.own.tables import csv_bytes
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.events import Computed, Event, GranuleEvent, granules_of
from co2watch.pipeline.granules import COLUMN_KINDS
from co2watch.pipeline.mean import monthly_mean, series
from co2watch.science import thoning, trend
from co2watch.settings import Settings
from co2watch.store import revisions
from co2watch.store.archive import Archive
from co2watch.store.changes import FILES_ONLY, Part, Publication
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.models import Granule, MonthMean, MonthSums

NAME = Publication.WHOLE_ATMOSPHERE
TRENDS = {"nies": trend.trend_and_growth, "noaa": thoning.trend_and_growth}
_MONTHS = select(MonthSums.product, MonthSums.month).distinct()


def draft(store: Store, db: Session, outdated: Outdated) -> Draft:
    method = monthly_mean.Method.of(store.settings)
    months = sorted(part for part in outdated.parts if part[1])
    computed = {month: monthly_mean.compute(db, method, *month) for month in months}
    stored = {(row.product, row.month): row for row in db.scalars(select(MonthMean))}
    rows = [row for _, row in sorted({**stored, **computed}.items(), key=itemgetter(0)) if row]
    reference = noaa_series(db)

    def save(db: Session) -> list[Event]:
        for (product, month), row in computed.items():
            if row:
                db.merge(row)
            else:
                db.execute(delete(MonthMean).filter_by(product=product, month=month))
        return [Computed(NAME, outdated.products)]

    return Draft(save, _contents(store, rows, reference))


def noaa_series(db: Session) -> Granule | None:
    """Return the global series that growth is compared with, if one counts."""
    return db.scalar(select(Granule).where(Granule.kind == Kind.SERIES, Granule.is_counted))


def all_months(_store: Store, db: Session) -> list[Part]:
    return [(row[0], row[1]) for row in db.execute(_MONTHS)]


def of_granules(_store: Store, db: Session, events: Sequence[GranuleEvent]) -> list[Part]:
    granules = granules_of(events)
    parts = [FILES_ONLY] if any(granule.kind == Kind.SERIES for granule in granules) else []
    for batch in batches(granule.id for granule in granules if granule.kind in COLUMN_KINDS):
        parts += [
            (row[0], row[1]) for row in db.execute(_MONTHS.where(MonthSums.granule_id.in_(batch)))
        ]
    return parts


def _contents(
    store: Store, rows: Sequence[MonthMean], reference: Granule | None
) -> revisions.Contents:
    listed = [
        {"product": row.product, "month": row.month, "file": name}
        for row, name in zip(rows, keep_provenance(store, rows), strict=True)
    ]
    records = [
        record
        for _, own in groupby((row for row in rows if not row.withheld), attrgetter("product"))
        for record in _series(list(own), store.settings)
    ]
    tables = {f"{NAME}.csv": published_mean.to_csv(records)}
    provenance: dict[str, Any] = {"months": listed}
    if reference:
        tables["growth_comparison.csv"] = _compare_growth(store, records, reference)
        provenance["growth_reference"] = {"path": reference.path, "sha256": reference.sha256}
    return revisions.Contents(
        tables,
        provenance,
        lambda number, time: {f"{NAME}.nc": published_mean.to_netcdf(records, number, time)},
    )


def keep_provenance(store: Store, rows: Sequence[MonthMean]) -> list[str]:
    """A text is loaded only if its file is missing."""
    files = (
        (row.product, row.month, row.provenance_sha256, partial(getattr, row, "provenance"))
        for row in rows
    )
    return revisions.keep_provenance(store, files)


def _series(rows: Sequence[MonthMean], settings: Settings) -> list[MonthRecord]:
    records = []
    for simulated in (False, True):  # a simulated month must not bend a real trend
        if own := [row for row in rows if row.simulated == simulated]:
            records += _records(own, rows[-1], settings)
    return sorted(records, key=attrgetter("month"))


def _records(rows: Sequence[MonthMean], newest: MonthMean, settings: Settings) -> list[MonthRecord]:
    """The means stay plain. What missing days do to them goes into their errors."""
    estimates = series.estimates(rows, monthly_mean.deviations(settings))
    best_ppm, error_ppm = np.array([(one.co2_ppm, one.error_ppm) for one in estimates]).T
    plain_ppm = np.array([row.co2_ppm for row in rows], np.float64)
    fitted = series.trend_of(settings.mean, series.months_of(rows), best_ppm, error_ppm)
    growth_statuses = series.growth_statuses(fitted)
    return [
        MonthRecord(
            product=row.product,
            month=row.month,
            co2_ppm=plain_ppm[index],
            uncertainty_ppm=np.hypot(error_ppm[index], plain_ppm[index] - best_ppm[index]),
            trend_ppm=fitted.ppm[index],
            growth_ppm_per_year=fitted.growth_ppm_per_year[index],
            growth_uncertainty_ppm_per_year=fitted.growth_error_ppm_per_year[index],
            growth_status=growth_statuses[index],
            n_soundings=row.n_soundings,
            n_boxes=row.n_boxes,
            quality=series.quality(row, settings.mean, newest=row is newest),
            simulated=row.simulated,
            fields=monthly_mean.fields_of(row),
        )
        for index, row in enumerate(rows)
    ]


def _compare_growth(store: Store, records: Sequence[MonthRecord], reference: Granule) -> bytes:
    """Set our growth beside that of NOAA's surface series, both through the same filter."""
    noaa = _noaa_growth(store.archive, reference.entry, store.settings.mean.trend)
    header = ["growth_ppm_per_year", "noaa_growth_ppm_per_year", "difference_ppm_per_year"]
    rows = []
    for record in records:
        ours, theirs = record.growth_ppm_per_year, noaa.get(record.month, np.nan)
        if np.isfinite(ours - theirs):
            rows.append([record.product, record.month, ours, theirs, ours - theirs, record.status])
    return csv_bytes(["product", "month", *header, "status"], rows)


@lru_cache(maxsize=1)
def _noaa_growth(archive: Archive, entry: str, method: str) -> dict[str, float]:
    """Cached, as fitting those decades costs more than the rest of a revision."""
    surface = archive.get(entry)
    months = surface["time"].values.astype("datetime64[M]")
    _, growth = TRENDS[method](months, surface["co2"].values.astype(np.float64))
    return dict(zip(map(str, months), growth, strict=True))
