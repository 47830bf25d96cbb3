"""Metrics of the data: how fresh they are, the latest mean, and what no correction covers."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client.core import Metric
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.running import status
from co2watch.queries import joined
from co2watch.store.home import Store
from co2watch.store.models import Granule

from .gauges import MAX_PRODUCTS, gauge, summed

MAX_VERSIONS = 20
_OF_MONTH = {
    "co2_ppm": "The joined record's latest month.",
    "uncertainty_ppm": "The standard error of that month.",
    "trend_ppm": "The record's trend in its latest month.",
    "growth_ppm_per_year": "The record's provisional growth in its latest month.",
    "growth_uncertainty_ppm_per_year": "The standard error of that growth.",
}
_OF_YEAR = {
    "co2_ppm": "The record's latest annual mean.",
    "increase_ppm": "The increase of that mean over the year before.",
}


def collect(db: Session) -> Iterator[Metric]:
    newest = select(Granule.product, func.max(Granule.time_end)).group_by(Granule.product)
    freshest = db.execute(newest.order_by(func.max(Granule.time_end).desc()).limit(MAX_PRODUCTS))
    yield gauge(
        "latest_observation_timestamp_seconds",
        "Data freshness: the time of a product's newest observation.",
        ["product"],
        [([product], instant) for product, instant in freshest],
    )
    yield gauge(
        "whole_atmosphere_co2_ppm",
        "The whole-atmosphere mean of a product's latest month.",
        ["product", "simulated"],
        [([m.product, m.simulated], m.co2_ppm) for m in status.latest_means(db)[:MAX_PRODUCTS]],
    )
    yield from _coverage(db)


def of_joined(store: Store) -> Iterator[Metric]:
    record = joined.current(store)
    for prefix, meanings, rows in (
        ("record", _OF_MONTH, record.months[-1:]),
        ("record_annual", _OF_YEAR, record.years[-1:]),
    ):
        for column, meaning in meanings.items():
            samples = [([row.status.startswith("simulated")], getattr(row, column)) for row in rows]
            yield gauge(f"{prefix}_{column}", meaning, ["simulated"], samples)


def _coverage(db: Session) -> Iterator[Metric]:
    rows = status.uncovered(db)
    uncovered, unknown = (
        [((row["product"], row["version"]), row[name]) for row in rows if row[name]]
        for name in ("soundings", "unknown_version_soundings")
    )
    yield gauge(
        "uncovered_soundings",
        "Soundings that stay out of the mean because no active coefficient set covers them.",
        ["product", "version"],
        summed(uncovered, MAX_VERSIONS, free=2),
    )
    yield gauge(
        "unknown_version_soundings",
        "Those of a provider's version that has no active set, or none for the newest of them.",
        ["product", "version"],
        summed(unknown, MAX_VERSIONS, free=2),
    )
