"""The drift publication: test the changed series, keep the alarms, and write all series out."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from sqlalchemy import delete, select, union, update
from sqlalchemy.orm import Session, undefer

from co2watch.formats.own.tables import columns_bytes, csv_bytes
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.drift import (
    against_in_situ,
    against_model,
    against_noaa,
    against_siblings,
    alarms,
    months,
    testing,
)
from co2watch.pipeline.drift.months import OF_MODEL, Key
from co2watch.pipeline.drift.series import Labels, Series
from co2watch.pipeline.events import Computed
from co2watch.pipeline.mean.mean_publication import noaa_series
from co2watch.science.drift.verdict import MIN_MONTHS, threshold_for
from co2watch.store import changes, revisions
from co2watch.store.changes import FILES_ONLY, Part, Publication
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.models import DriftMonth, DriftSeries, Granule, ModelSums, MonthSums

NAME = Publication.DRIFT
_VERDICT = ("state", "n_months", "baseline_from", "slope_ppm_per_year", "slope_low", "slope_high")
_DETAILS = ("first_alarm", "kind", "onset", "size_ppm", "size_error_ppm", "noise_ppm")
_POINTS = ("month", *testing.FIGURES[:2], "n", *testing.FIGURES[2:])


def draft(store: Store, db: Session, outdated: Outdated) -> Draft:
    """Test the outdated products. A note for the files alone has all of them tested."""
    monthly, waiting = _update_months(store, db, outdated), set(outdated.waiting)
    everything = _products(db) if FILES_ONLY in outdated.parts else set()
    changed = {*everything, *outdated.products, *monthly.products}
    old = {row.key: row for row in db.scalars(select(DriftSeries).options(undefer("*")))}
    rows = _tested(store, db, monthly, old, changed - waiting, waiting)
    new = [row for row in rows if row is not old.get(row.key)]
    gone = old.keys() - {row.key for row in rows if row is old.get(row.key)}
    stale = {row.key for row in rows if row.product in waiting or not row.inputs}

    def save(db: Session) -> None:
        monthly.save(db)
        changes.note(db, NAME, [(product, "") for product in monthly.products & waiting])
        owners = alarms.update(db, store.settings, rows, stale)
        for batch in batches(gone):
            db.execute(delete(DriftSeries).where(DriftSeries.key.in_(batch)))
        for key, row in old.items():
            if key not in gone and key not in stale and row.alarm_id != owners.get(key):
                db.execute(update(DriftSeries).filter_by(key=key).values(alarm_id=owners.get(key)))
        for row in new:
            row.alarm_id = owners.get(row.key)
        db.add_all(new)

    return Draft(save, _contents(store, rows) if rows or revisions.latest(db, NAME) else None)


def all_parts(_store: Store, db: Session) -> list[Part]:
    tables = (MonthSums, ModelSums, DriftMonth)
    dated = db.execute(union(*(select(table.product, table.month) for table in tables)))
    return [*((product, "") for product in _products(db)), *((row[0], row[1]) for row in dated)]


def of_computed(_store: Store, db: Session, events: Sequence[Computed]) -> list[Part]:
    """The mean is tested only against NOAA's series."""
    is_mean_tested = noaa_series(db) is not None
    return [
        (product, "")
        for event in events
        if is_mean_tested or event.publication != Publication.WHOLE_ATMOSPHERE
        for product in event.products
    ]


def _products(db: Session) -> set[str]:
    return set(db.scalars(select(Granule.product).distinct()))


def _update_months(store: Store, db: Session, outdated: Outdated) -> months.Update:
    """Compare the outdated months again. What a waiting product has changed stays as it was."""
    settings, found = store.settings.drift, months.Update()
    noted = changes.waiting(db, NAME) if outdated.waiting else ()
    unsettled = {(one.product, one.part) for one in noted if one.product in outdated.waiting}
    for month in {month for _, month in outdated.parts if month}:
        old, new = months.stored(db, month=month), {}
        if settings.against_siblings:
            new = dict(against_siblings.compare(db, month))
        keys = [
            key
            for key in old.keys() | new.keys()
            if key.against != OF_MODEL
            and unsettled.isdisjoint([(key.product, month), (key.against, month)])
        ]
        for product in (product for product, its_month in outdated.parts if its_month == month):
            keys.append(Key(product, OF_MODEL, month))
            if settings.against_model:
                new |= against_model.compare(db, product, month)
        found.note(keys, old, new)
    return found


def _tested(
    store: Store,
    db: Session,
    monthly: months.Update,
    old: Mapping[str, DriftSeries],
    changed: Collection[str],
    waiting: set[str],
) -> list[DriftSeries]:
    """Return the rows of all series, at the threshold for all that are watched."""

    def build(product: str) -> list[Series]:
        stored = monthly.months_of(db, product)
        return [
            *against_in_situ.series(store, db, product),
            *against_model.series(product, stored),
            *against_noaa.series(store, db, product),
            *against_siblings.series(stored),
        ]

    series, accepted = {product: build(product) for product in changed}, testing.accepted(db)
    others = [row for row in old.values() if row.product not in series]
    count = sum(row.n_months >= MIN_MONTHS for row in others)
    for one in (one for built in series.values() for one in built):
        since = testing.baseline_of(one.labels.key, accepted)
        start = np.datetime64(since.baseline) if since else one.months[0]
        count += int(np.count_nonzero(one.months >= start) >= MIN_MONTHS)
    threshold = threshold_for(max(count, 1), store.settings.drift.years_between_false_alarms)
    behind = {row.product for row in others if row.threshold != threshold} - waiting
    series |= {product: build(product) for product in behind}

    tester = testing.Tester(store.settings.drift, threshold, accepted)
    rows = [row for own in series.values() for row in tester.rows(own, old)]
    rows += [row for row in others if row.product not in series]
    return sorted(rows, key=lambda row: row.key)


def _contents(store: Store, rows: Sequence[DriftSeries]) -> revisions.Contents:
    names = (*Labels._fields[:-1], *_VERDICT, "score", "threshold")
    verdicts = (
        [
            row.key,
            row.simulated,
            *(getattr(row, name) for name in names),
            *(row.details[name] for name in _DETAILS),
        ]
        for row in rows
    )
    points: dict[str, list[object]] = {
        "series": [row.key for row in rows for _ in row.points["month"]],
        **{name: [one for row in rows for one in _column(row, name)] for name in _POINTS},
    }
    tables = {
        f"{NAME}.csv": csv_bytes(["series", "simulated", *names, *_DETAILS], verdicts),
        f"{NAME}_series.csv": columns_bytes(points, {}),
    }
    provenance = {"settings": store.settings.drift.model_dump(mode="json")}
    return revisions.Contents(tables, provenance, lambda _number, _time: {})


def _column(row: DriftSeries, name: str) -> Sequence[object]:
    """A row that the first release stored has no adjusted values until it is tested again."""
    values = row.points.get(name) or [None] * len(row.points["month"])
    return [math.nan if value is None else value for value in values]
