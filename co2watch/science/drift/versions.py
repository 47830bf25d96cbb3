"""The change of bias from one version of a product to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from co2watch.science.arrays import Array, Integers, Times
from co2watch.science.drift.noise import ANY, FLAT, USUAL, Series, log_sum, regress
from co2watch.science.drift.screening import agreeing

MIN_PAIRED_MONTHS = 6
MIN_MONTHS_EACH_SIDE = 6
# Further from the change, a drift can no longer be taken for straight.
_MOST_MONTHS_EACH_SIDE = 36
# Prior deviations in units of the noise: of an ordinary and a gross step, and of a year's drift.
_STEP_SIZES = (2.0, 20.0)
_STEP_CHANCES = np.array([0.9, 0.1])
_BEND_SIZE = 0.5
# The score sums Bayes factors over onsets. A change of version counts as this many of them.
_ONSETS = 0.5


@dataclass(frozen=True)
class VersionStep:
    size_ppm: float  # the new version's bias minus the old one's
    error_ppm: float
    score: float  # on the scale of the drift test's threshold
    overlap: bool  # whether it comes from months that both versions cover


def version_step(
    old_months: Times,
    old_bias: Array,
    new_months: Times,
    new_bias: Array,
    *,
    noise_floor_ppm: float = 0.0,
) -> VersionStep | None:
    """Return the step between two versions, or None if there are too few months to tell.

    Months that both cover are compared in pairs. Without enough of them, the step is the jump in
    a line through the months on both sides of the change, which may also bend there.
    """
    (old, old_ppm), (new, new_ppm) = _present(old_months, old_bias), _present(new_months, new_bias)
    both, in_old, in_new = np.intersect1d(old, new, return_indices=True)
    if both.size >= MIN_PAIRED_MONTHS:
        ones = np.ones(both.size)
        differences = Series(both, new_ppm[in_new] - old_ppm[in_old], ones, noise_floor_ppm)
        return _step(differences, ones[:, None], [], overlap=True)
    if min(old.size, new.size) < MIN_MONTHS_EACH_SIDE:
        return None

    month, bias_ppm = np.append(old, new), np.append(old_ppm, new_ppm)
    is_new = np.arange(month.size) >= old.size
    is_later = is_new if new[0] >= old[0] else ~is_new
    change = month[is_later][0]
    before = np.flatnonzero(~is_later & (month < change))[-_MOST_MONTHS_EACH_SIDE:]
    if before.size < MIN_MONTHS_EACH_SIDE:
        return None
    used = np.append(before, np.flatnonzero(is_later)[:_MOST_MONTHS_EACH_SIDE])
    ones, years = np.ones(used.size), (month[used] - change + 0.5) / 12
    series = Series(month[used], bias_ppm[used] - np.median(bias_ppm[used]), ones, noise_floor_ppm)
    columns = np.column_stack([is_new[used], ones, years, np.maximum(years, 0)])
    return _step(series, columns, [FLAT, FLAT, _BEND_SIZE], overlap=False)


def _present(months: Times, bias_ppm: Array) -> tuple[Integers, Array]:
    finite = np.isfinite(bias_ppm)
    return months[finite].astype("datetime64[M]").astype(np.int64), bias_ppm[finite]


def _step(series: Series, columns: Array, others: list[float], *, overlap: bool) -> VersionStep:
    """Weigh the first column, given the others with their prior deviations."""
    kept = agreeing(series, columns[:, :3])
    series, columns = series.take(kept), columns[kept]
    without = regress(series, columns[:, 1:], others, USUAL).log_evidence
    logs = [regress(series, columns, [size, *others], USUAL).log_evidence for size in _STEP_SIZES]
    score = float(log_sum(np.log(_STEP_CHANCES) + logs)) - without + math.log(_ONSETS)
    fit = regress(series, columns, [FLAT, *others], ANY)
    return VersionStep(float(fit.coefficients[0]), float(fit.errors[0]), max(score, 0.0), overlap)
