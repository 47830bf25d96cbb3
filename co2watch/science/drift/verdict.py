"""Judge one monthly series of bias: too short, stable, sloping, or changed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from co2watch.science.arrays import Array, Times
from co2watch.science.drift.change import Change, describe
from co2watch.science.drift.noise import ANY, FLAT, N_HARMONICS, Series, harmonics, regress
from co2watch.science.drift.scan import OF_REFERENCES, Shapes, scan
from co2watch.science.drift.screening import screen

MIN_MONTHS = 18
# With less than a year of data, a slope cannot be told from the seasonal cycle.
MIN_MONTHS_FOR_SLOPE = 12
SINGLE_THRESHOLD = 4.5
# In its worst five years, a stable series with a lag-one correlation of 0.3 passes the threshold h
# about 2.4 exp(-h) times a year (benchmarks/drift.py). This allows a margin.
_ALARMS_PER_YEAR = 3.0
# WMO's threshold for the stability of XCO2 is 0.2 ppm a decade (OSCAR no. 875).
STABLE_PPM_PER_YEAR = 0.02


class State(StrEnum):
    TOO_FEW = "too-few"
    STABLE = "stable"
    # No change has been seen to begin, but the slope's interval lies beyond STABLE_PPM_PER_YEAR.
    SLOPING = "sloping"
    ALARM = "alarm"


@dataclass(frozen=True)
class Verdict:
    """The outcome. Arrays have one value for each month given; what cannot be had is NaN."""

    state: State
    n_months: int  # with data
    first_alarm: np.datetime64 | None
    score: Array  # the evidence after each month, which later months never change
    fitted_ppm: Array  # the best model, with its seasonal cycle
    slope_ppm_per_year: float = math.nan  # of the whole series, with a 95 % interval
    slope_low: float = math.nan
    slope_high: float = math.nan
    baseline_ppm: float = math.nan  # before any change
    noise_ppm: float = math.nan  # of a typical month
    autocorrelation: float = math.nan
    seasonal_amplitude_ppm: float = math.nan  # half of peak to peak
    change: Change | None = None
    outliers: tuple[np.datetime64, ...] = ()  # lone wild months, which were left out
    shift_ppm: Array | None = None  # the change's part of the fit


def threshold_for(n_series: int, years_between_false_alarms: float) -> float:
    """Return the threshold at which independent stable series raise under one alarm in that time.

    The number of series is rounded up to a power of two, so that the threshold seldom moves.
    """
    rounded = 1 << (max(n_series, 1) - 1).bit_length()
    needed = math.log(_ALARMS_PER_YEAR * rounded * years_between_false_alarms)
    return max(SINGLE_THRESHOLD, math.ceil(10 * needed) / 10)


def judge(
    months: Times,
    bias_ppm: Array,
    threshold: float,
    *,
    noise_floor_ppm: float = 0.0,
    weights: Array | None = None,
    may_slope: bool = False,
    shapes: Shapes = OF_REFERENCES,
) -> Verdict:
    """Test a series as if it had been looked at after every month.

    `weights` are the numbers of comparisons in each month. A month without any, or with a bias
    that is not finite, is a gap. With `may_slope`, a steady slope is no change.
    """
    month = months.astype("datetime64[M]").astype(np.int64)
    if (np.diff(month) <= 0).any():
        raise ValueError("months must rise")
    present = np.flatnonzero(np.isfinite(bias_ppm) & (True if weights is None else weights > 0))
    n, score = present.size, np.zeros(month.size)
    if n < MIN_MONTHS_FOR_SLOPE:
        level_ppm = float(np.median(bias_ppm[present])) if n else math.nan
        fitted_ppm = np.full(month.size, level_ppm)
        return Verdict(State.TOO_FEW, n, None, score, fitted_ppm, baseline_ppm=level_ppm)

    n_first = min(n, MIN_MONTHS)
    centre_ppm = float(np.median(bias_ppm[present[:n_first]]))  # keeps sums of squares accurate
    centred_ppm = bias_ppm[present] - centre_ppm
    raw = Series(month[present], centred_ppm, np.ones(n), noise_floor_ppm, may_slope)
    series, accepted, genuine = screen(raw, None if weights is None else weights[present], n_first)
    clean = series.take(genuine)

    state, first_alarm, change = State.TOO_FEW, None, None
    columns, (slope, low, high) = raw._replace(month=month).baseline, _slope(clean)
    if n >= MIN_MONTHS:
        evidence = scan(series.take(accepted), int(accepted[:n_first].sum()) - 1, shapes)
        # A gap or an outlier keeps the score of the month before it.
        start = present[n_first - 1]
        looks = np.searchsorted(present[accepted], np.arange(start, month.size), side="right")
        score[start:] = np.maximum(evidence.score[looks - looks[0]], 0)
        state = State.SLOPING if max(low, -high) > STABLE_PPM_PER_YEAR else State.STABLE
        if (passed := score[start:] >= threshold).any():
            state, first_alarm = State.ALARM, month.astype("datetime64[M]")[start + passed.argmax()]
            change, shape = describe(clean, evidence, month)
            columns = np.column_stack([columns, shape])

    fit = regress(clean, columns[present[genuine]], [FLAT] * columns.shape[1], ANY)
    cycle_ppm = harmonics(np.arange(12)) @ fit.coefficients[-N_HARMONICS:]
    return Verdict(
        state,
        n,
        first_alarm,
        score,
        centre_ppm + columns @ fit.coefficients[:-N_HARMONICS] + cycle_ppm[month % 12],
        slope,
        low,
        high,
        baseline_ppm=centre_ppm + float(fit.coefficients[0]),
        noise_ppm=fit.noise_ppm,
        autocorrelation=fit.correlation,
        seasonal_amplitude_ppm=float(np.ptp(cycle_ppm)) / 2,
        change=change,
        outliers=tuple(series.month[~genuine].astype("datetime64[M]")),
        shift_ppm=columns[:, -1] * fit.coefficients[-N_HARMONICS - 1] if change else None,
    )


def _slope(series: Series) -> tuple[float, float, float]:
    """Return the slope in ppm a year, and the ends of its 95 % interval."""
    line = np.column_stack([np.ones(series.month.size), series.years])
    fit = regress(series, line, [FLAT, FLAT], ANY)
    student = 1.96 + 2.37 / fit.freedom + 2.82 / fit.freedom**2  # Fisher's expansion of t
    slope, margin = float(fit.coefficients[1]), float(student * fit.errors[1])
    return slope, slope - margin, slope + margin
