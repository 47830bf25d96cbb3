"""The evidence, after each month, that a step or a drift has begun at some time before it.

This is a Shiryaev-Roberts statistic: a weighted sum over onsets of the Bayes factor of "changed
then" against "stable". Baseline, cycle, noise, correlation and the size of the change are
integrated out, so all months go on teaching them. The size has the moment prior of Johnson and
Rossell (2010), which spends nothing on changes too small to matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.drift.noise import (
    FLAT,
    USUAL,
    Series,
    Whitener,
    harmonics,
    log_likelihood,
    log_priors,
    log_sum,
    prior_precisions,
    variance_ppm2,
)


class Shape(NamedTuple):
    """The prior of one kind of change."""

    chance: float
    size: float  # in units of the noise, for a drift by year; the likeliest is 1.41 times this
    # The ages, in months, at which such a change is usually found. Others have less weight.
    youngest: int
    oldest: int


STEP = Shape(chance=0.65, size=1.0, youngest=8, oldest=24)
DRIFT = Shape(chance=0.35, size=0.2, youngest=24, oldest=60)
Shapes = tuple[Shape, Shape]
OF_REFERENCES: Shapes = (STEP, DRIFT)
# Siblings share most of their errors. Against so little noise a change is larger, and found sooner.
OF_SIBLINGS: Shapes = (STEP._replace(size=2.0, youngest=4), DRIFT._replace(size=0.4))
# A change after a long baseline proves itself quickly, so it needs less weight for the same delay.
# One after a very short baseline can hardly be proved at all, and weight on it would be wasted.
_FAVOURED_ONSET = 24
_LEAST_ONSET_WEIGHT = 0.02
# The fewest months before a change, and after it: one month alone is never a change.
LEAST_BEFORE = 6
LEAST_AFTER = 2
# Old onsets differ little from their neighbours, so one stands for a run this much of its age.
_AGE_RATIO = 1.3

# The columns: first those of the stable model, and then these two.
_CONSTANT, _BIAS, _TIME = 0, -2, -1


class Evidence(NamedTuple):
    score: Array
    # The likeliest noise, given a change and all the months.
    correlation: float
    precisions: Array


def scan(series: Series, first: int, shapes: Shapes = OF_REFERENCES) -> Evidence:
    """Return the log of the statistic after each month from the index `first` on."""
    now = np.arange(first, series.month.size)
    onset, counts = _onsets(now)
    whiten = Whitener(series, USUAL.values)
    columns = [series.baseline, harmonics(series.month), series.bias_ppm, series.years]
    precisions = prior_precisions([FLAT] * (1 + series.may_slope))
    freedom = now.astype(float) - series.may_slope
    white = whiten(np.column_stack(columns))
    gram = np.cumsum(white[..., :, None] * white[..., None, :], axis=1)

    # The stable model, by correlation, season and month.
    total = gram[:, None, first:]
    normal = total[..., :_BIAS, :_BIAS] + precisions[:, None, :, None] * np.eye(precisions.shape[1])
    root, log_determinant = _inverse_root(normal)
    explained = root @ total[..., :_BIAS, _BIAS, None]
    squares = total[..., _BIAS, _BIAS] - (explained**2).sum(axis=(-2, -1))
    common = log_priors(USUAL, precisions)[..., None] - log_determinant / 2
    common += np.cumsum(np.log(whiten.own), axis=1)[:, None, first:]
    stable = common + log_likelihood(squares, freedom, series.floor_ppm)

    # Each change adds one column to it. The last axis runs over steps, then drifts.
    products, norms = _change_products(series, whiten, white, gram, now, onset)
    projected = products[:, None, ..., :_BIAS] @ root.mT
    prior = np.repeat([shape.size**-2 for shape in shapes], onset.shape[1])
    information = norms[:, None] - np.einsum("...p,...p", projected, projected) + prior
    signal = products[:, None, ..., _BIAS] - (projected @ explained)[..., 0]
    gain, freedom = signal**2 / information, freedom[:, None]
    left = squares[..., None] - gain
    logs = log_likelihood(left, freedom, series.floor_ppm)
    top = logs.max(axis=-1)
    moment = 1 + gain / variance_ppm2(left, freedom, series.floor_ppm)
    shrinkage = prior / information
    factors = np.exp(logs - top[..., None]) * moment * shrinkage * np.sqrt(shrinkage)
    weights = np.hstack([counts * onset_weight(shape, onset, now[:, None]) for shape in shapes])
    changed = common + top + np.log(np.vecdot(factors, weights))

    correlation, season = np.unravel_index(changed[..., -1].argmax(), changed.shape[:2])
    score = log_sum(changed, (0, 1)) - log_sum(stable, (0, 1))
    return Evidence(score, float(USUAL.values[correlation]), precisions[season])


def onset_weight(shape: Shape, onset: Integers, now: Integers) -> Array:
    """Return the weight of a change in the sum. Both indices count months with data."""
    age = now + 1 - onset
    by_age = np.minimum(np.minimum(age / shape.youngest, shape.oldest / age), 1) ** 2
    by_onset = np.minimum(onset / _FAVOURED_ONSET, _FAVOURED_ONSET / onset) ** 3
    return np.asarray(shape.chance * by_age * np.maximum(by_onset, _LEAST_ONSET_WEIGHT))


def _onsets(now: Integers) -> tuple[Integers, Array]:
    """Return the onsets to try in each month, and for how many onsets each of them stands."""
    n_ages = now[:, None] + 1 - LEAST_BEFORE
    edges = [LEAST_AFTER]
    while edges[-1] <= n_ages[-1, 0]:
        edges.append(max(edges[-1] + 1, int(edges[-1] * _AGE_RATIO)))
    bounds = np.minimum(edges, n_ages + 1)
    ages = (bounds[:, :-1] + bounds[:, 1:] - 1) // 2
    return now[:, None] + 1 - ages, np.diff(bounds).astype(float)


def _inverse_root(normal: Array) -> tuple[Array, Array]:
    """Return the inverse of each matrix's Cholesky factor, and the log of its determinant."""
    lower = np.linalg.cholesky(normal)
    root = np.zeros_like(lower)
    for row, unit in enumerate(np.eye(lower.shape[-1])):  # far quicker than inv() of many matrices
        known = np.einsum("...k,...kp", lower[..., row, :row], root[..., :row, :])
        root[..., row, :] = (unit - known) / lower[..., row, row, None]
    return root, 2 * np.log(np.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)


def _change_products(
    series: Series, whiten: Whitener, white: Array, gram: Array, now: Integers, onset: Integers
) -> tuple[Array, Array]:
    """Return the products of each whitened step and ramp with every column, and with itself."""
    level, trend = (
        sums[:, now, None] - sums.take(onset - 1, axis=1)
        for sums in (gram[:, :, _CONSTANT], gram[:, :, _TIME])
    )
    # Whitened, a step is the constant from its onset on, except that nothing precedes its start.
    start, extra = white.take(onset, axis=1), whiten.previous[:, onset]
    step = level + extra[..., None] * start
    step_norm = level[..., _CONSTANT] + extra * (2 * start[..., _CONSTANT] + extra)
    zero = series.years[onset - 1]
    ramp = trend - zero[..., None] * level
    ramp_norm = ramp[..., _TIME] - zero * ramp[..., _CONSTANT]
    return np.concatenate([step, ramp], axis=2), np.concatenate([step_norm, ramp_norm], axis=2)
