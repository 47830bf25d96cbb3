"""NOAA's curve fit: a polynomial, annual harmonics and filtered residuals (Thoning et al., 1989).

Where the paper leaves a choice (grid, padding, ends), this makes the one that NOAA's program
does, so that the two agree at the ends of a record too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from co2watch.science.arrays import Array, Integers, Times
from co2watch.science.trend import at_known_months, harmonic_terms, supported_harmonics

_DAYS_PER_YEAR = 365.0
_HARMONICS = 4
_POLYNOMIAL_TERMS = 3
_SHORT_CUTOFF_DAYS = 80.0
_LONG_CUTOFF_DAYS = 667.0
_MONTHLY_STEP_DAYS = 30.0


@dataclass(frozen=True, eq=False)
class Curves:
    """The fit at the input times, in the units of the values."""

    function: Array  # polynomial + harmonics
    harmonics: Array
    smooth: Array  # function + short-filtered residuals
    trend: Array  # polynomial + long-filtered residuals
    growth: Array  # derivative of the trend, per year


def fit(
    decimal_year: Array,
    values: Array,
    *,
    harmonics: int = _HARMONICS,
    step_days: float | None = None,
) -> Curves:
    """Fit samples given in any order; times may repeat.

    Residuals are filtered on an even grid of `step_days`, by default the samples' mean spacing.
    Harmonics too quick for that grid are left out.
    """
    from scipy.interpolate import CubicSpline

    if not (np.isfinite(decimal_year).all() and np.isfinite(values).all()):
        raise ValueError("a time or a value is not a number")
    if np.unique(decimal_year).size <= _POLYNOMIAL_TERMS + 2 * harmonics:
        raise ValueError(f"the fit needs over {_POLYNOMIAL_TERMS + 2 * harmonics} distinct times")
    years = decimal_year - np.floor(decimal_year.min())
    step_years = (step_days or _mean_step_days(years)) / _DAYS_PER_YEAR
    harmonics = min(harmonics, int(0.5 / step_years))

    powers = polynomial.polyvander(years, _POLYNOMIAL_TERMS - 1)
    design = np.hstack([powers, harmonic_terms(years, harmonics)])
    coefficients = np.linalg.lstsq(design, values)[0]
    slow_terms, amplitudes = np.split(coefficients, [_POLYNOMIAL_TERMS])
    function = design @ coefficients

    # The filter pads with zeros, so the residuals must first be brought to zero at both ends.
    end_line = _end_line(years, values - function, _LONG_CUTOFF_DAYS / _DAYS_PER_YEAR)
    grid, residuals = _on_even_grid(
        years, values - function - polynomial.polyval(years, end_line), step_years
    )
    base_terms = polynomial.polyadd(slow_terms, end_line)
    base = polynomial.polyval(grid, base_terms)
    cycle = harmonic_terms(grid, harmonics) @ amplitudes
    short = _low_pass(residuals, step_years, _SHORT_CUTOFF_DAYS / _DAYS_PER_YEAR)
    long = _low_pass(residuals, step_years, _LONG_CUTOFF_DAYS / _DAYS_PER_YEAR)
    growth = polynomial.polyval(grid, polynomial.polyder(base_terms))
    return Curves(
        function=function,
        harmonics=harmonic_terms(years, harmonics) @ amplitudes,
        smooth=np.interp(years, grid, base + cycle + short),
        trend=np.interp(years, grid, base + long),
        growth=np.interp(years, grid, growth + CubicSpline(grid, long)(grid, 1)),
    )


def trend_and_growth(months: Times, co2_ppm: Array) -> tuple[Array, Array]:
    """Return the filter's trend in ppm and its growth in ppm a year, at the given months.

    Months may come in any order and with gaps. A month whose value is NaN gets NaN, and so do all
    when fewer than 24 have a value.
    """
    return at_known_months(_monthly_fit, months, co2_ppm)


def _monthly_fit(months: Integers, co2_ppm: Array) -> tuple[Array, Array]:
    curves = fit(
        1970 + (months + 0.5) / 12,
        co2_ppm,
        harmonics=min(_HARMONICS, supported_harmonics(np.unique(months % 12))),
        # A gap of years would stretch the mean spacing until the seasons were lost.
        step_days=_MONTHLY_STEP_DAYS,
    )
    return curves.trend, curves.growth


def _mean_step_days(years: Array) -> float:
    """Return the mean spacing in whole days, not counting samples less than a day apart."""
    steps_days = np.diff(np.unique(years)) * _DAYS_PER_YEAR
    apart = steps_days[steps_days > 0.999]
    return float(np.round(apart.mean())) if apart.size else 1.0


def _end_line(years: Array, residuals: Array, cutoff_years: float) -> Array:
    """Return the intercept and slope of the residuals within a quarter cutoff of either end."""
    first, last = years.min(), years.max()
    if last - first < cutoff_years:
        return np.zeros(2)
    ends = (years <= first + cutoff_years / 4) | (years >= last - cutoff_years / 4)
    return np.asarray(polynomial.polyfit(years[ends], residuals[ends], 1), np.float64)


def _on_even_grid(years: Array, values: Array, step_years: float) -> tuple[Array, Array]:
    """Average values at equal times, and interpolate; the last node moves onto the last sample."""
    times, which = np.unique(years, return_inverse=True)
    means = np.bincount(which, values) / np.bincount(which)
    grid = np.arange(times[0], times[-1] + step_years / 2, step_years)
    grid[-1] = times[-1]
    return grid, np.interp(grid, times, means)


def _low_pass(values: Array, step_years: float, cutoff_years: float) -> Array:
    """Multiply the spectrum by 2^-((f / fc)^6), with zeros added up to a power of two."""
    size = 1 << (values.size - 1).bit_length()
    response = np.exp2(-((np.fft.rfftfreq(size, step_years) * cutoff_years) ** 6))
    return np.fft.irfft(np.fft.rfft(values, size) * response, size)[: values.size]
