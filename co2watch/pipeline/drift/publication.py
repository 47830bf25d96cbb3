"""The drift publication: test the changed products, keep their alarms, and write the series out."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence

import numpy as np
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session, undefer

from co2watch.formats.own.tables import csv_bytes
from co2watch.pipeline.correcting import correct
from co2watch.pipeline.drift import against_in_situ, against_model, against_noaa, alarms, retest
from co2watch.pipeline.drift.alarms import finite
from co2watch.pipeline.drift.findings import Tested, Tester
from co2watch.pipeline.drift.series import Labels, Series
from co2watch.science.drift.verdict import MIN_MONTHS, threshold_for
from co2watch.store import changes, revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Step
from co2watch.store.models import Baseline, Change, DriftSeries

NAME = Publication.DRIFT
# Half of a delivery can look like a step, so a product waits for the rest, but only this long.
PATIENCE_S = 60.0
_VERDICT = ("state", "n_months", "baseline_from", "slope_ppm_per_year", "slope_low", "slope_high")
_DETAILS = ("first_alarm", "kind", "onset", "size_ppm", "size_error_ppm", "noise_ppm")
_POINTS = ("month", "bias_ppm", "standard_error_ppm", "n")


def run(lease: Lease) -> None:
    store = lease.store
    with store.read() as db:
        waiting = changes.waiting(db, NAME)
        held = _held(db, waiting)
        settled = [c for c in waiting if c.product not in held and (c.product or not held)]
        series, threshold = _outdated_series(store, db, {c.product for c in settled}, held)
        baselines = dict(db.execute(select(Baseline.series, Baseline.month)).all())
        testers = {
            product: Tester(
                store.settings.drift, threshold, baselines, alarms.accepted(db, product)
            )
            for product in series
        }
    if waiting and not settled:
        lease.postpone("waits for the bias statistics", 0.5)
        return
    for product, tester in testers.items():
        tested = [tester.test(one) for one in series[product]]
        found = (tester.findings(tested), tested, threshold)
        with lease.write() as db:
            owners = alarms.update(db, store.settings, product, found)
            db.execute(delete(DriftSeries).where(DriftSeries.product == product))
            db.add_all(_row(one, threshold, owners.get(one.series.labels.key)) for one in tested)
    with store.read() as db:
        rows = db.scalars(select(DriftSeries).options(undefer("*"))).all()
        is_wanted = rows or revisions.latest(db, NAME)
    if is_wanted:
        revisions.publish(lease, _edition(store, sorted(rows, key=lambda row: row.key)), settled)
    else:
        with lease.finish() as db:
            changes.clear(db, settled)


def _held(db: Session, waiting: Sequence[Change]) -> set[str]:
    """Return the products whose series are about to change again."""
    unsettled = correct.products_in_progress(db, Step.MATCH)
    unsettled |= set(
        db.scalars(select(Change.product).where(Change.publication != NAME).distinct())
    )
    overdue = {change.product for change in waiting if change.at < time.time() - PATIENCE_S}
    patient = set() if "" in overdue else unsettled - overdue - {""}
    return correct.products_in_progress(db) | patient


def _outdated_series(
    store: Store, db: Session, changed: Collection[str], held: set[str]
) -> tuple[dict[str, list[Series]], float]:
    """Build the series that need testing, and set the threshold for all that are watched."""

    def build(products: Collection[str]) -> dict[str, list[Series]]:
        sources = (against_in_situ, against_model, against_noaa)
        return {
            product: [one for source in sources for one in source.series(store, db, product)]
            for product in sorted(products)
        }

    series = build(retest.products(db) if "" in changed else changed)
    others = DriftSeries.product.not_in(series)
    count = db.scalar(select(func.count()).where(others, DriftSeries.n_months >= MIN_MONTHS)) or 0
    baselines = dict(db.execute(select(Baseline.series, Baseline.month)).all())
    for one in (one for built in series.values() for one in built):
        start = np.datetime64(baselines.get(one.labels.key, one.months[0]))
        count += int(np.count_nonzero(one.months >= start) >= MIN_MONTHS)
    threshold = threshold_for(max(count, 1), store.settings.drift.years_between_false_alarms)
    behind = select(DriftSeries.product).where(others, DriftSeries.threshold != threshold)
    return series | build(set(db.scalars(behind.distinct())) - held), threshold


def _row(tested: Tested, threshold: float, alarm_id: int | None) -> DriftSeries:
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
        alarm_id=alarm_id,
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


def _edition(store: Store, rows: Sequence[DriftSeries]) -> revisions.Edition:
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
    return revisions.Edition(NAME, tables, provenance, lambda _number, _time: {})
