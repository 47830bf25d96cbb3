"""The drift publication: test the changed products, keep their alarms, and write the series out."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session, undefer

from co2watch.formats.base.schema import Kind
from co2watch.formats.own.tables import csv_bytes
from co2watch.pipeline.drafts import Draft, Outdated
from co2watch.pipeline.drift import against_in_situ, against_model, against_noaa, alarms
from co2watch.pipeline.drift.alarms import finite
from co2watch.pipeline.drift.findings import Tested, Tester
from co2watch.pipeline.drift.series import Labels, Series
from co2watch.pipeline.events import Computed, GranuleEvent, granules_of
from co2watch.pipeline.mean.mean_publication import noaa_series
from co2watch.science.drift.verdict import MIN_MONTHS, threshold_for
from co2watch.store import revisions
from co2watch.store.changes import FILES_ONLY, Part, Publication
from co2watch.store.home import Store
from co2watch.store.models import Baseline, DriftSeries, Granule

NAME = Publication.DRIFT
_VERDICT = ("state", "n_months", "baseline_from", "slope_ppm_per_year", "slope_low", "slope_high")
_DETAILS = ("first_alarm", "kind", "onset", "size_ppm", "size_error_ppm", "noise_ppm")
_POINTS = ("month", "bias_ppm", "standard_error_ppm", "n")


def draft(store: Store, db: Session, outdated: Outdated) -> Draft:
    """Test the outdated products. A note for the files alone has all of them tested."""
    everything = products(db) if FILES_ONLY in outdated.parts else set()
    changed, waiting = everything | set(outdated.products), set(outdated.waiting)
    series, threshold = _outdated_series(store, db, changed - waiting, waiting)
    baselines = dict(db.execute(select(Baseline.series, Baseline.month)).all())
    found = {}
    for product, own in series.items():
        tester = Tester(store.settings.drift, threshold, baselines, alarms.accepted(db, product))
        tested = [tester.test(one) for one in own]
        found[product] = (tester.findings(tested), tested, threshold)
    new = [_row(one, threshold) for _, tested, _ in found.values() for one in tested]
    others = select(DriftSeries).where(DriftSeries.product.not_in(found)).options(undefer("*"))
    rows = sorted((*db.scalars(others), *new), key=lambda row: row.key)

    def save(db: Session) -> None:
        owners: dict[str, int] = {}
        for product, verdicts in found.items():
            owners |= alarms.update(db, store.settings, product, verdicts)
            db.execute(delete(DriftSeries).where(DriftSeries.product == product))
        for row in new:
            row.alarm_id = owners.get(row.key)
        db.add_all(new)

    return Draft(save, _contents(store, rows) if rows or revisions.latest(db, NAME) else None)


def products(db: Session) -> set[str]:
    return set(db.scalars(select(Granule.product).distinct()))


def all_products(_store: Store, db: Session) -> list[Part]:
    return [(product, "") for product in products(db)]


def of_computed(_store: Store, db: Session, events: Sequence[Computed]) -> list[Part]:
    """The mean is tested only against NOAA's series."""
    is_mean_tested = noaa_series(db) is not None
    return [
        (product, "")
        for event in events
        if is_mean_tested or event.publication != Publication.WHOLE_ATMOSPHERE
        for product in event.products
    ]


def of_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> list[Part]:
    """NOAA's series is a reference for every product."""
    is_series = any(granule.kind == Kind.SERIES for granule in granules_of(events))
    return all_products(store, db) if is_series else []


def _outdated_series(
    store: Store, db: Session, changed: Collection[str], waiting: set[str]
) -> tuple[dict[str, list[Series]], float]:
    """Build the series that need testing, and set the threshold for all that are watched."""

    def build(wanted: Collection[str]) -> dict[str, list[Series]]:
        sources = (against_in_situ, against_model, against_noaa)
        return {
            product: [one for source in sources for one in source.series(store, db, product)]
            for product in sorted(wanted)
        }

    series = build(changed)
    others = DriftSeries.product.not_in(series)
    count = db.scalar(select(func.count()).where(others, DriftSeries.n_months >= MIN_MONTHS)) or 0
    baselines = dict(db.execute(select(Baseline.series, Baseline.month)).all())
    for one in (one for built in series.values() for one in built):
        start = np.datetime64(baselines.get(one.labels.key, one.months[0]))
        count += int(np.count_nonzero(one.months >= start) >= MIN_MONTHS)
    threshold = threshold_for(max(count, 1), store.settings.drift.years_between_false_alarms)
    behind = select(DriftSeries.product).where(others, DriftSeries.threshold != threshold)
    return series | build(set(db.scalars(behind.distinct())) - waiting), threshold


def _row(tested: Tested, threshold: float) -> DriftSeries:
    series, verdict, change, onset = (
        tested.series,
        tested.verdict,
        tested.verdict.change,
        tested.onset,
    )
    before = [None] * (series.months.size - verdict.score.size)  # the months before the baseline
    return DriftSeries(
        key=series.labels.key,
        **series.labels._asdict(),
        state=verdict.state,
        n_months=int(verdict.n_months),
        baseline_from=tested.baseline,
        last_month=str(series.months[-1]),
        bias_ppm=float(series.bias_ppm[-1]),
        standard_error_ppm=finite(series.standard_error_ppm[-1]),
        slope_ppm_per_year=finite(verdict.slope_ppm_per_year),
        slope_low=finite(verdict.slope_low),
        slope_high=finite(verdict.slope_high),
        score=finite(verdict.score.max()) if verdict.n_months >= MIN_MONTHS else None,
        threshold=threshold,
        points={
            "month": [str(month) for month in series.months],
            "bias_ppm": series.bias_ppm.tolist(),
            "standard_error_ppm": [*map(finite, series.standard_error_ppm)],
            "n": series.n.tolist(),
            "fitted_ppm": [*before, *map(finite, verdict.fitted_ppm)],
            "score": [*before, *map(finite, verdict.score)],
        },
        details={
            "first_alarm": change and str(verdict.first_alarm),
            "kind": change and str(change.kind),
            "onset": onset and onset.month,
            "onset_earliest": onset and onset.earliest,
            "onset_latest": onset and onset.latest,
            "size_ppm": change and finite(change.size_ppm),
            "size_error_ppm": change and finite(change.size_error_ppm),
            "drift_ppm_per_year": change and finite(change.slope_ppm_per_year),
            "baseline_ppm": finite(verdict.baseline_ppm),
            "noise_ppm": finite(verdict.noise_ppm),
            "autocorrelation": finite(verdict.autocorrelation),
            "seasonal_amplitude_ppm": finite(verdict.seasonal_amplitude_ppm),
        },
    )


def _contents(store: Store, rows: Sequence[DriftSeries]) -> revisions.Contents:
    names = (*Labels._fields[:-1], *_VERDICT, "score", "threshold")
    verdicts = (
        [
            row.key,
            str(row.simulated).lower(),
            *(getattr(row, name) for name in names),
            *(row.details[name] for name in _DETAILS),
        ]
        for row in rows
    )
    points = (
        [row.key, *point]
        for row in rows
        for point in zip(*(row.points[name] for name in _POINTS), strict=True)
    )
    tables = {
        f"{NAME}.csv": csv_bytes(["series", "simulated", *names, *_DETAILS], verdicts),
        f"{NAME}_series.csv": csv_bytes(["series", *_POINTS], points),
    }
    provenance = {"settings": store.settings.drift.model_dump(mode="json")}
    return revisions.Contents(tables, provenance, lambda _number, _time: {})
