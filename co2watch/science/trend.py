"""The trend of a monthly series and its growth rate, with their errors.

NIES defines the trend as the series less its mean seasonal cycle, close to a one-year mean, and
names no smoother. Here it is a Gaussian process about a parabola, fitted together with one offset
for each month of the year (Rasmussen and Williams, 2006, section 2.7). That weights each month by
its error, needs no filling of gaps, and gives errors that widen at the ends.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from co2watch.science.arrays import Array, Integers, Mask, Times

MIN_MONTHS = 24
LONGEST_GAP_MONTHS = 6
PROVISIONAL_MONTHS = 12
USUAL_ERROR_PPM = 0.15  # for a series that states none

# How far, and for how long, the trend strays from a parabola: a Matern 5/2 covariance.
_STRAY_PPM, _STRAY_MONTHS = 0.44, 12.0
# One sigma of the parabola's square term, in ppm a year squared. NOAA's record has 0.01.
# Left free, it would take one El Nino in a short record for a lasting acceleration.
_CURVATURE = 0.03
_WEATHER_PPM = 0.1  # what a month's true mean has of its own, beyond trend and season
# Harmonics are not fitted where gaps in the year would let them magnify noise more than this.
_MAX_CONDITION = 10.0

Estimator = Callable[[Integers, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Trend:
    """At the given months, and NaN where there is none. Errors are one sigma."""

    ppm: Array
    error_ppm: Array
    growth_ppm_per_year: Array
    growth_error_ppm_per_year: Array
    is_provisional: Mask  # later months will still revise it


def fit(months: Times, co2_ppm: Array, error_ppm: Array, shared_ppm: Array | None = None) -> Trend:
    """Fit months that come in any order and with gaps. A month whose value is NaN is a gap.

    `shared_ppm` has a column for each further error that several months have in common.
    """
    numbers = _numbers(months)
    shared_ppm = np.zeros((numbers.size, 0)) if shared_ppm is None else shared_ppm
    figures, is_provisional = np.full((4, numbers.size), np.nan), np.zeros(numbers.size, bool)
    for run in _runs(numbers, co2_ppm):
        process = _Process(numbers[run], co2_ppm[run], error_ppm[run], shared_ppm[run])
        figures[:, run] = *process.trend(), *process.growth()
        is_provisional[run] = numbers[run] > numbers[run[-1]] - PROVISIONAL_MONTHS
    return Trend(figures[0], figures[1], figures[2], figures[3], is_provisional)


def predict(months: Times, co2_ppm: Array, error_ppm: Array, wanted: Times) -> tuple[Array, Array]:
    """Return what trend and season give for missing months, with errors; NaN far from any run."""
    numbers, targets = _numbers(months), _numbers(wanted)
    found = np.full((2, targets.size), np.nan)
    for run in _runs(numbers, co2_ppm):
        near = np.abs(targets[:, None] - numbers[run]).min(axis=1) <= LONGEST_GAP_MONTHS // 2
        near &= np.isin(targets % 12, numbers[run] % 12)
        if near.any():
            process = _Process(numbers[run], co2_ppm[run], error_ppm[run], np.zeros((run.size, 0)))
            found[:, near] = process.monthly_means(targets[near])
    return found[0], found[1]


def trend_and_growth(months: Times, co2_ppm: Array) -> tuple[Array, Array]:
    """Return the trend in ppm and its derivative in ppm a year, for months of equal weight."""
    found = fit(months, co2_ppm, np.full(months.size, USUAL_ERROR_PPM))
    return found.ppm, found.growth_ppm_per_year


def at_known_months(estimator: Estimator, months: Times, co2_ppm: Array) -> tuple[Array, Array]:
    """Run an estimator on each run of months that have a value, counted from 1970-01."""
    numbers = _numbers(months)
    trend_ppm, growth = np.full((2, numbers.size), np.nan)
    for run in _runs(numbers, co2_ppm):
        trend_ppm[run], growth[run] = estimator(numbers[run], co2_ppm[run].astype(np.float64))
    return trend_ppm, growth


def harmonic_terms(years: Array, count: int) -> Array:
    """Return the sine and cosine of the first `count` annual harmonics, a column for each."""
    angles = 2 * np.pi * np.outer(years, np.arange(1, count + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def supported_harmonics(months_of_year: Integers) -> int:
    """Return how many annual harmonics these distinct months can tell from a constant."""
    for count in range((months_of_year.size - 1) // 2, 0, -1):
        if np.linalg.cond(_cycle_design(months_of_year, count)) <= _MAX_CONDITION:
            return count
    return 0


def _cycle_design(months_of_year: Integers, count: int) -> Array:
    terms = harmonic_terms(months_of_year / 12, count)
    return np.column_stack([np.ones(months_of_year.size), terms])


def _numbers(months: Times) -> Integers:
    numbers = months.astype("datetime64[M]").astype(np.int64)
    if np.unique(numbers).size != numbers.size:
        raise ValueError("a month occurs more than once")
    return numbers


def _runs(numbers: Integers, co2_ppm: Array) -> Iterator[Integers]:
    """Yield the indices, in order of time, of each stretch that is long enough for a trend."""
    order = np.argsort(numbers)
    known = order[np.isfinite(co2_ppm[order])]
    breaks = np.flatnonzero(np.diff(numbers[known]) > LONGEST_GAP_MONTHS + 1) + 1
    return (run for run in np.split(known, breaks) if run.size >= MIN_MONTHS)


def _covariance(lag_months: Integers) -> Array:
    s = np.sqrt(5) * np.abs(lag_months) / _STRAY_MONTHS
    return np.asarray(_STRAY_PPM**2 * (1 + s + s**2 / 3) * np.exp(-s))


class _Process:
    """One run. The cycle is fitted with the trend, or part of a year's growth would be season."""

    def __init__(self, months: Integers, co2_ppm: Array, error_ppm: Array, shared_ppm: Array):
        self._months, self._co2_ppm, self._shared_ppm = months, co2_ppm, shared_ppm
        self._seasons, self._lags = np.unique(months % 12), months[:, None] - months
        self._terms = self._terms_at(months)
        self._inverse = np.linalg.inv(
            _covariance(self._lags) + np.diag(error_ppm**2 + _WEATHER_PPM**2)
        )
        normal = self._terms.T @ self._inverse @ self._terms
        normal[1, 1] += _CURVATURE**-2
        self._terms_covariance = np.linalg.inv(normal)

    def trend(self) -> tuple[Array, Array]:
        # The cycle's mean over the year, with harmonics standing in for months never seen.
        design = _cycle_design(self._seasons, supported_harmonics(self._seasons))
        terms = self._terms.copy()
        terms[:, 2:] = np.linalg.pinv(design)[0]
        return self._estimate(terms, _covariance(self._lags), _STRAY_PPM**2)

    def growth(self) -> tuple[Array, Array]:
        terms = np.zeros_like(self._terms)
        terms[:, 0], terms[:, 1] = 1, 2 * self._terms[:, 0]
        variance = 5 / 3 * (12 * _STRAY_PPM / _STRAY_MONTHS) ** 2
        s = np.sqrt(5) * np.abs(self._lags) / _STRAY_MONTHS
        return self._estimate(terms, -variance * self._lags / 12 * (1 + s) * np.exp(-s), variance)

    def monthly_means(self, months: Integers) -> tuple[Array, Array]:
        covariance = _covariance(months[:, None] - self._months)
        return self._estimate(self._terms_at(months), covariance, _STRAY_PPM**2 + _WEATHER_PPM**2)

    def _terms_at(self, months: Integers) -> Array:
        years = (months - self._months.mean()) / 12
        return np.column_stack([years, years**2, months[:, None] % 12 == self._seasons])

    def _estimate(self, terms: Array, covariance: Array, variance: float) -> tuple[Array, Array]:
        """Estimate quantities from their terms, covariance with the months, and prior variance."""
        weights = covariance @ self._inverse
        unexplained = terms - weights @ self._terms
        through_terms = unexplained @ self._terms_covariance
        left = variance - (weights * covariance).sum(1) + (through_terms * unexplained).sum(1)
        weights += through_terms @ (self._terms.T @ self._inverse)
        left += np.square(weights @ self._shared_ppm).sum(1)
        return weights @ self._co2_ppm, np.sqrt(left)
