"""A series beside a change that is known: after its new baseline, or at another series' onset."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Times
from co2watch.science.drift.noise import ANY, FLAT, Fit, Series, harmonics, regress
from co2watch.science.drift.scan import OF_REFERENCES, Shapes
from co2watch.science.drift.screening import agreeing
from co2watch.science.drift.verdict import MIN_MONTHS, State, Verdict, judge

# A change that begins this soon after a baseline, in the accepted direction, is the accepted one.
_SOON_MONTHS = 6
_ONE_MORE_TERM = 2.0  # the log Bayes factor that it must earn
_LEAST_AFTER, _LEAST_BEFORE, _MOST_BEFORE = 3, 6, 36
_CLEAR_SIGMAS = 3.0  # a slope is looked at every month, and in many series


@dataclass(frozen=True)
class Monthly:
    """The months with data."""

    months: Times
    bias_ppm: Array
    weights: Array
    floor_ppm: float
    shapes: Shapes = OF_REFERENCES

    def take(self, rows: slice | np.ndarray) -> Monthly:
        months, bias_ppm, weights = self.months[rows], self.bias_ppm[rows], self.weights[rows]
        return replace(self, months=months, bias_ppm=bias_ppm, weights=weights)

    def judged(self, threshold: float, *, may_slope: bool = False) -> Verdict:
        return judge(
            self.months,
            self.bias_ppm,
            threshold,
            noise_floor_ppm=self.floor_ppm,
            weights=self.weights,
            may_slope=may_slope,
            shapes=self.shapes,
        )

    def fit(self, *columns: Array, screened: bool = True) -> Fit:
        """Fit the columns, a constant and a seasonal cycle, without the wild months."""
        month, ones = self.months.astype(np.int64), np.ones(self.months.size)
        series = Series(month, self.bias_ppm - np.median(self.bias_ppm), ones, self.floor_ppm)
        design = np.column_stack([*columns, ones])
        kept = agreeing(series, design) if screened else ones > 0
        return regress(series.take(kept), design[kept], [FLAT] * design.shape[1], ANY)


class GoingOn(NamedTuple):
    """How an accepted change goes on past its baseline."""

    slope_ppm_per_year: float
    error_ppm_per_year: float
    would_alarm: bool  # if it had not been accepted


def judge_after(
    series: Monthly, onset: np.datetime64, baseline: np.datetime64, threshold: float
) -> tuple[Verdict, GoingOn | None]:
    """Test the months from a baseline on. `onset` is the accepted change's earliest.

    If that change goes on, only what it leaves is tested, so that it raises no second alarm and
    hides no other change.
    """
    earlier = np.flatnonzero(series.months < min(onset, baseline))[-_MOST_BEFORE:]
    later = np.flatnonzero(series.months >= baseline)
    after = series.take(later)
    verdict = after.judged(threshold)
    if later.size < _LEAST_AFTER or earlier.size + later.size < _LEAST_BEFORE + _LEAST_AFTER:
        return verdict, None

    # The months before the change tell the noise and the cycle long before those after it can.
    both = series.take(np.append(earlier, later))
    is_after = (both.months >= baseline).astype(np.float64)
    years = is_after * (both.months - baseline).astype(np.float64) / 12
    fit = both.fit(years, is_after) if earlier.size else both.fit(years)
    slope, error = float(fit.coefficients[0]), float(fit.errors[0])
    if earlier.size and slope * (after.bias_ppm.mean() - series.bias_ppm[earlier].mean()) <= 0:
        return verdict, None  # it is on its way back, which is another change

    if verdict.change is None and abs(slope) < _CLEAR_SIGMAS * error:
        return verdict, None
    if (rest := _beyond_the_accepted(after, verdict, baseline, slope, threshold)) is None:
        return verdict, None
    combined = replace(
        rest,
        state=State.SLOPING if rest.state == State.STABLE else rest.state,
        slope_ppm_per_year=verdict.slope_ppm_per_year,
        slope_low=verdict.slope_low,
        slope_high=verdict.slope_high,
    )
    return combined, GoingOn(slope, error, verdict.change is not None)


def _beyond_the_accepted(
    after: Monthly, plain: Verdict, baseline: np.datetime64, slope: float, threshold: float
) -> Verdict | None:
    """Test what a continuing change leaves. Return None if a new change explains all of it."""
    sloped = after.judged(threshold, may_slope=True)
    if after.months.size < MIN_MONTHS:
        return sloped
    line = (after.months - after.months[0]).astype(np.float64) / 12
    as_line = _log_evidence(after, line)
    # The accepted change may have ended since, or have been a step that came a little later.
    ends = [_levelling_off(after, line)]
    new = plain.shift_ppm
    is_soon = plain.change and plain.change.onset <= baseline + _SOON_MONTHS
    if new is not None and is_soon and plain.change and plain.change.size_ppm * slope > 0:
        ends, new = [*ends, new], None
    ended = max(ends, key=lambda shape: _log_evidence(after, shape))
    as_ended = _log_evidence(after, ended) - _ONE_MORE_TERM

    on_top = -np.inf
    if sloped.shift_ppm is not None:
        on_top = _log_evidence(after, line, sloped.shift_ppm) - _ONE_MORE_TERM
    # A new change needs against the accepted one what any change needs against a constant.
    needed = max(as_line + threshold, as_ended + threshold, on_top)
    if new is not None and _log_evidence(after, new) > needed:
        return None
    if as_ended > max(as_line, on_top - _ONE_MORE_TERM):
        return _without(after, ended * after.fit(ended).coefficients[0], threshold)
    return sloped


def _levelling_off(series: Monthly, line: Array) -> Array:
    """Return the line, held from the month on that fits best."""
    shapes = np.minimum(line[:, None], line[1:])
    stable = np.column_stack([np.ones(line.size), harmonics(series.months.astype(np.int64))])
    unexplained = shapes - stable @ np.linalg.lstsq(stable, shapes)[0]
    gains = (series.bias_ppm @ unexplained) ** 2 / ((unexplained**2).sum(axis=0) + 1e-9)
    return shapes[:, gains.argmax()]


def _without(series: Monthly, shift_ppm: Array, threshold: float) -> Verdict:
    rest = replace(series, bias_ppm=series.bias_ppm - shift_ppm).judged(threshold)
    return replace(rest, fitted_ppm=rest.fitted_ppm + shift_ppm)


def shift_since(
    series: Monthly, onset: np.datetime64, last: np.datetime64, *, gradual: bool
) -> tuple[float, float] | None:
    """Return how far a series has moved from an onset to the month `last`, with the error."""
    earlier = np.flatnonzero(series.months < onset)[-_MOST_BEFORE:]
    later = np.flatnonzero((series.months >= onset) & (series.months <= last))
    if earlier.size < _LEAST_BEFORE or later.size < 2:
        return None
    both = series.take(np.append(earlier, later))
    age = np.maximum((both.months - onset).astype(np.float64) + 1, 0)
    fit = both.fit(age / ((last - onset).astype(np.float64) + 1) if gradual else np.sign(age))
    return float(fit.coefficients[0]), float(fit.errors[0])


def _log_evidence(series: Monthly, *shapes: Array) -> float:
    return series.fit(*(shape / np.ptp(shape) for shape in shapes), screened=False).log_evidence
