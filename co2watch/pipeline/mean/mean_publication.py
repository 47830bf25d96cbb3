"""The whole-atmosphere publication: compute the changed months, then write the series out."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
from sqlalchemy import select

from co2watch.formats.base.schema import Kind
from co2watch.formats.own import published_mean
from co2watch.formats.own.published_mean import MonthRecord
from co2watch.formats.own.tables import csv_bytes
from co2watch.pipeline.correcting import correct
from co2watch.pipeline.mean import monthly_mean
from co2watch.pipeline.running import pacing
from co2watch.science import thoning, trend
from co2watch.settings.mean import MeanSettings
from co2watch.store import changes, jobs, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Queue
from co2watch.store.models import Change, Granule, MonthMean

NAME = Publication.WHOLE_ATMOSPHERE
TRENDS = {"nies": trend.trend_and_growth, "noaa": thoning.trend_and_growth}


def run(lease: Lease) -> None:
    store = lease.store
    with store.read() as db:
        # Jobs that run are no backlog: a small file must not wait for a large one.
        wait = jobs.count_due(db, Queue.FILES, 1) and pacing.is_early(db, NAME)
    if wait:
        lease.postpone("waits for the files that are queued", 0.5)
        return
    method = monthly_mean.Method.of(store.settings)
    with store.read() as db:
        free = Change.product.not_in(correct.products_in_progress(db))
        settled = db.scalars(select(Change).where(Change.publication == NAME, free)).all()
        months = sorted({(change.product, change.part) for change in settled if change.part})
        computed = [monthly_mean.compute(db, method, *month) for month in months]
    if not settled:
        lease.postpone("waits for re-correction to finish", 0.5)
        return
    with lease.write() as db:
        for row in computed:
            db.merge(row)
        if db.scalar(select(Granule.id).where(Granule.kind == Kind.SERIES).limit(1)):
            changes.note(db, Publication.DRIFT, [(change.product, "") for change in settled])
    with pacing.timed(store, NAME):
        revisions.publish(lease, _edition(store), settled)


def _edition(store: Store) -> revisions.Edition:
    with store.read() as db:
        rows = db.scalars(select(MonthMean)).all()
        rows = sorted(rows, key=attrgetter("product", "month"))
        listed = [
            {"product": row.product, "month": row.month, "file": _keep_provenance(store, row)}
            for row in rows
        ]
        reference = db.scalar(select(Granule).where(Granule.kind == Kind.SERIES, Granule.counts))
    records = [
        record
        for _, series in groupby((row for row in rows if not row.withheld), attrgetter("product"))
        for record in _series(list(series), store.settings.mean)
    ]
    tables = {f"{NAME}.csv": published_mean.to_csv(records)}
    provenance: dict[str, Any] = {"months": listed}
    if reference:
        tables["growth_comparison.csv"] = _compare_growth(store, records, reference)
        provenance["growth_reference"] = {"path": reference.path, "sha256": reference.sha256}
    return revisions.Edition(
        NAME,
        tables,
        provenance,
        lambda number, time: {f"{NAME}.nc": published_mean.to_netcdf(records, number, time)},
    )


def _keep_provenance(store: Store, row: MonthMean) -> str:
    stem = f"{row.product}/{row.month}"
    return revisions.keep_provenance(store, stem, row.provenance_sha256, lambda: row.provenance)


def _series(rows: Sequence[MonthMean], settings: MeanSettings) -> list[MonthRecord]:
    months = np.array([row.month for row in rows], "datetime64[M]")
    co2_ppm = np.array([row.co2_ppm for row in rows], np.float64)
    simulated = np.array([row.simulated for row in rows])
    trend_ppm, growth = np.full((2, len(rows)), np.nan)
    for part in (simulated, ~simulated):  # a simulated month must not bend a real trend
        if part.any():
            trend_ppm[part], growth[part] = TRENDS[settings.trend](months[part], co2_ppm[part])
    return [
        MonthRecord(
            product=row.product,
            month=row.month,
            co2_ppm=co2_ppm[index],
            uncertainty_ppm=np.nan if row.uncertainty_ppm is None else row.uncertainty_ppm,
            trend_ppm=trend_ppm[index],
            growth_ppm_per_year=growth[index],
            n_soundings=row.n_soundings,
            n_boxes=row.n_boxes,
            quality=quality(row, settings, newest=row is rows[-1]),
            simulated=row.simulated,
            fields=monthly_mean.fields_of(row),
        )
        for index, row in enumerate(rows)
    ]


def quality(row: MonthMean, settings: MeanSettings, *, newest: bool) -> str:
    """Judge a month by the data alone: the clock would make the result depend on when it ran."""
    length = calendar.monthrange(int(row.month[:4]), int(row.month[5:]))[1]
    if newest and row.days.bit_length() < length:
        return "preliminary"
    if row.n_boxes < settings.thin_boxes or row.days.bit_count() < settings.thin_days:
        return "thin"
    return "complete"


def _compare_growth(store: Store, records: Sequence[MonthRecord], reference: Granule) -> bytes:
    """Set our growth beside that of NOAA's surface series, both through the same filter."""
    series = store.archive.get(reference.sha256)
    months = series["time"].values.astype("datetime64[M]")
    _, growth = TRENDS[store.settings.mean.trend](months, series["co2"].values.astype(np.float64))
    noaa = dict(zip(map(str, months), growth, strict=True))
    header = ["growth_ppm_per_year", "noaa_growth_ppm_per_year", "difference_ppm_per_year"]
    rows = []
    for record in records:
        ours, theirs = record.growth_ppm_per_year, noaa.get(record.month, np.nan)
        if np.isfinite(ours - theirs):
            rows.append([record.product, record.month, ours, theirs, ours - theirs, record.status])
    return csv_bytes(["product", "month", *header, "status"], rows)
