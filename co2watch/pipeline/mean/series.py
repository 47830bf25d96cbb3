"""One product's stored months as a series: their status, best estimates and trend."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from co2watch.pipeline.mean.monthly_mean import fields_of
from co2watch.science import partial_months, thoning, trend
from co2watch.science.arrays import Array, Times
from co2watch.settings.mean import MeanSettings
from co2watch.store.models import MonthMean


def quality(row: MonthMean, settings: MeanSettings, *, newest: bool) -> str:
    """Judge a month by the data alone: the clock would make the result depend on when it ran."""
    if newest and row.days.bit_length() < _length(row.month):
        return "preliminary"
    if row.n_boxes < settings.thin_boxes or row.days.bit_count() < settings.thin_days:
        return "thin"
    return "complete"


def months_of(rows: Sequence[MonthMean]) -> Times:
    return np.array([row.month for row in rows], "datetime64[M]")


def estimates(rows: Sequence[MonthMean], deviation_ppm: Array) -> list[partial_months.Estimate]:
    """Allow for the days that these ascending months lack."""
    observed = [
        partial_months.Observed(
            month=int(np.datetime64(row.month).astype(np.int64)),
            co2_ppm=np.nan if row.co2_ppm is None else row.co2_ppm,
            error_ppm=np.nan if row.uncertainty_ppm is None else row.uncertainty_ppm,
            boxes_ppm=fields_of(row)[1],
            has_day=(row.days >> np.arange(_length(row.month))) % 2 == 1,
        )
        for row in rows
    ]
    return partial_months.estimate(observed, deviation_ppm)


def trend_of(
    settings: MeanSettings,
    months: Times,
    co2_ppm: Array,
    error_ppm: Array,
    shared_ppm: Array | None = None,
) -> trend.Trend:
    """NOAA's filter has no errors of its own. It gets ours, widened by how far the two differ."""
    ours = trend.fit(months, co2_ppm, error_ppm, shared_ppm)
    if settings.trend != "noaa":
        return ours
    ppm, growth = thoning.trend_and_growth(months, co2_ppm)
    return replace(
        ours,
        ppm=ppm,
        error_ppm=np.hypot(ours.error_ppm, ppm - ours.ppm),
        growth_ppm_per_year=growth,
        growth_error_ppm_per_year=np.hypot(
            ours.growth_error_ppm_per_year, growth - ours.growth_ppm_per_year
        ),
    )


def growth_statuses(fitted: trend.Trend) -> list[str]:
    has_growth = np.isfinite(fitted.growth_ppm_per_year)
    statuses = np.where(fitted.is_provisional, "provisional", "settled")
    return [str(status) for status in np.where(has_growth, statuses, "")]


def _length(month: str) -> int:
    return calendar.monthrange(int(month[:4]), int(month[5:]))[1]
