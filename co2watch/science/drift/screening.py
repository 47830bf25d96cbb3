"""Before the test: set lone wild months aside, and learn how much noisier thin months are.

The first months are treated together. Each later one is treated from those up to it alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Mask
from co2watch.science.drift.noise import (
    LEAST_NOISE_PPM,
    N_HARMONICS,
    Series,
    chances_of,
    harmonics,
    variance_ppm2,
)

_WILD_SIGMAS = 4.0
_GROSS_SIGMAS = 10.0
_CONFIRMING_SIGMAS = 2.5
_SEASON_SIZE = 3.0  # in units of the noise
_MOST_WILD_SHARE = 0.2
# The share of a typical month's variance that more comparisons would not average away.
_SHARED = np.array([0.02, 0.1, 0.25, 0.5, 1.0])
_FIRST_GUESS = 2


class Screened(NamedTuple):
    series: Series
    # Not wild, as far as could be told at the time.
    accepted: Mask
    # The same with hindsight: the first month of a large step is wild until the next agrees.
    genuine: Mask


def screen(series: Series, weights: Array | None, n_first: int) -> Screened:
    """Return the series with the spread that its weights imply, and which months count."""
    size = series.month.size
    relative = np.ones(size) if weights is None else weights / np.median(weights[:n_first])
    variances = _SHARED[:, None] + (1 - _SHARED[:, None]) / relative
    series = series._replace(spread=np.sqrt(variances[_FIRST_GUESS]))
    accepted = np.ones(size, bool)
    first = np.flatnonzero(~_gross(series.take(np.arange(n_first))))
    accepted[:n_first] = False
    accepted[first] = agreeing(series.take(first), series.baseline[first])
    sigmas, errors_ppm = _set_aside_later(series, accepted, n_first)
    genuine = accepted.copy()
    genuine[n_first:-1] |= _confirms(sigmas[n_first + 1 :], sigmas[n_first:-1])
    if weights is not None:
        series = series._replace(spread=_learn_spread(errors_ppm, variances, accepted, n_first))
    return Screened(series, accepted, genuine)


def agreeing(series: Series, columns: Array) -> Mask:
    """Return the months that agree with a fit of the columns and a cycle to all the others."""
    design, values, ridge = _weighted(series, columns)
    kept = np.ones(values.size, bool)
    for _ in range(int(_MOST_WILD_SHARE * values.size)):
        x, y = design[kept], values[kept]
        hat = x @ np.linalg.solve(x.T @ x + ridge, x.T)
        residuals = y - hat @ y
        squares = residuals**2 / np.maximum(1 - np.diagonal(hat), 1e-9)
        worst, freedom = int(squares.argmax()), y.size - columns.shape[1] - 1
        variance = variance_ppm2(y @ residuals - squares[worst], freedom, series.floor_ppm)
        if squares[worst] <= _limit(np.array(freedom)) ** 2 * variance:
            break
        kept[np.flatnonzero(kept)[worst]] = False
    return kept


def _gross(series: Series) -> Mask:
    """Return the few months far from the median. In a fit, they would hide one another."""
    distance = abs(series.bias_ppm - np.median(series.bias_ppm)) / series.spread
    sigma = max(1.48 * float(np.median(distance)), series.floor_ppm, LEAST_NOISE_PPM)
    gross = distance > _GROSS_SIGMAS * sigma
    return np.asarray(gross & (gross.mean() <= _MOST_WILD_SHARE))


def _weighted(series: Series, columns: Array) -> tuple[Array, Array, Array]:
    design = np.column_stack([columns, harmonics(series.month)]) / series.spread[:, None]
    ridge = np.diag([1e-9] * columns.shape[1] + [_SEASON_SIZE**-2] * N_HARMONICS)
    return design, series.bias_ppm / series.spread, ridge


def _limit(freedom: Array) -> Array:
    """Return the value of Student's t that is as rare as `_WILD_SIGMAS` (Wallace, 1959)."""
    normal = _WILD_SIGMAS * (8 * freedom + 3) / (8 * freedom + 1)
    return np.asarray(np.sqrt(freedom * np.expm1(normal**2 / freedom)))


def _confirms(sigmas: Array, others: Array) -> Mask:
    """Tell which errors are large, on the same side as the others, and not dwarfed by them."""
    return np.asarray(sigmas * np.sign(others) > np.maximum(_CONFIRMING_SIGMAS, abs(others) / 3))


def _set_aside_later(series: Series, accepted: Mask, n_first: int) -> tuple[Array, Array]:
    """Clear `accepted` where a month is far from its forecast and the month before was not.

    Return the errors of the forecasts, in standard deviations and in ppm.
    """
    start = n_first
    while True:
        errors, variance, freedom = _forecast_errors(series, accepted, n_first)
        sigmas = errors / np.sqrt(variance)
        wild = (abs(sigmas) > _limit(freedom)) & ~_confirms(np.roll(sigmas, 1), sigmas)
        if not wild[start:].any():
            return sigmas, errors * series.spread
        start += int(wild[start:].argmax()) + 1
        accepted[start - 1] = False


def _forecast_errors(series: Series, accepted: Mask, n_first: int) -> tuple[Array, Array, Array]:
    """Return recursive residuals (Brown, Durbin and Evans, 1975), their variance and freedom."""
    x, y, ridge = _weighted(series, series.baseline)
    rows = np.where(accepted[:, None], np.column_stack([x, y]), 0)
    known = np.maximum(np.arange(y.size), n_first) - 1
    gram = np.cumsum(rows[:, :, None] * rows[:, None, :], axis=0)[known]
    solved = np.linalg.solve(gram[:, :-1, :-1] + ridge, np.stack([gram[:, :-1, -1], x], axis=-1))
    forecast, leverage = np.einsum("np,npk->kn", x, solved)
    leverage[:n_first] = 0
    squares = gram[:, -1, -1] - (gram[:, :-1, -1] * solved[..., 0]).sum(axis=1)
    freedom = np.cumsum(accepted)[known] - 1.0 - series.may_slope
    variance = variance_ppm2(squares, freedom, series.floor_ppm)
    return (y - forecast) / np.sqrt(1 + leverage), variance, freedom


def _learn_spread(errors_ppm: Array, variances: Array, accepted: Mask, n_first: int) -> Array:
    """Average the candidate `variances` by how well each has explained the errors so far."""
    known = np.maximum(np.arange(accepted.size), n_first - 1)
    squares = np.cumsum(np.where(accepted, errors_ppm, 0) ** 2 / variances, axis=1)[:, known]
    volume = np.cumsum(accepted * np.log(variances), axis=1)[:, known]
    logs = -(np.cumsum(accepted)[known] * np.log(squares + 1e-12) + volume) / 2
    return np.asarray(np.sqrt((chances_of(logs, axis=0) * variances).sum(axis=0)))
