"""Once there is an alarm: which single change explains the whole series best."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.drift.noise import (
    ANY,
    FLAT,
    Series,
    Whitener,
    chances_of,
    harmonics,
    log_likelihood,
    log_sum,
    regress,
    variance_ppm2,
)
from co2watch.science.drift.scan import LEAST_AFTER, Evidence

Kind = Literal["step", "drift"]

# Cauchy priors, whose tails suit any size: of a step, and of a year's drift, in units of the noise.
# TES stepped by 1.2 times its monthly noise, and drifted by 0.25 times that a year.
_SCALES: dict[Kind, float] = {"step": 1.5, "drift": 0.2}
_ENDED_CHANCE = 0.1
_LEAST_BEFORE: dict[Kind, int] = {"step": 2, "drift": 1}
# A drift that levels off any sooner is a step.
_SHORTEST_DRIFT_YEARS = 1.0


@dataclass(frozen=True)
class Change:
    """A step or a drift, judged on all the data. The onset's range holds 95 % of its chance."""

    kind: Kind
    onset: np.datetime64  # the first month with data that is shifted
    onset_earliest: np.datetime64
    onset_latest: np.datetime64
    size_ppm: float  # at the last month; of a step that has ended, while it lasted
    size_error_ppm: float
    slope_ppm_per_year: float  # from the onset to the end; NaN for a step
    # The first month after a step has gone back, or a drift has levelled off.
    ended: np.datetime64 | None = None
    # The chance that `kind` is the right one of the two. A young change could be either.
    kind_chance: float = 1.0


class _Candidates(NamedTuple):
    """Changes of one kind. Indices count months with data; an end past the last is none."""

    kind: Kind
    onset: Integers
    end: Integers
    log_evidence: Array
    size_ppm: Array


def describe(series: Series, evidence: Evidence, months: Integers) -> tuple[Change, Array]:
    """Return the likeliest change, and its shape at `months`, from 0 to 1."""
    kinds = [_candidates(series, evidence, kind) for kind in _SCALES]
    kind_chances = chances_of(np.array([log_sum(kind.log_evidence) for kind in kinds]))
    found = kinds[kind_chances.argmax()]
    chances = chances_of(found.log_evidence)
    earliest, latest = np.searchsorted(np.cumsum(np.bincount(found.onset, chances)), [0.025, 0.975])
    has_ended = found.end < series.month.size
    is_over = chances[has_ended].sum() > 0.5
    chances[has_ended != is_over] = 0
    best = int(chances.argmax())
    onset, end, month = found.onset[best], found.end[best], series.month

    duration = month[end - 1] - month[onset - 1]
    if found.kind == "step":
        shape = 1.0 * ((months >= month[onset]) & (months < (month[end] if is_over else np.inf)))
    else:
        shape = np.clip((months - month[onset - 1]) / duration, 0, 1)
    columns = np.column_stack([shape[np.searchsorted(months, month)], series.baseline])
    fit = regress(series, columns, [FLAT] * columns.shape[1], ANY)
    size_ppm = float(fit.coefficients[0])
    from_onset_ppm2 = np.average((found.size_ppm - found.size_ppm[best]) ** 2, weights=chances)
    dates = month.astype("datetime64[M]")
    change = Change(
        kind=found.kind,
        onset=dates[onset],
        onset_earliest=dates[min(earliest, onset) - 1] + 1,  # it may have begun in a gap
        onset_latest=dates[max(latest, onset)],
        size_ppm=size_ppm,
        size_error_ppm=float(np.sqrt(fit.errors[0] ** 2 + from_onset_ppm2)),
        slope_ppm_per_year=np.nan if found.kind == "step" else float(12 * size_ppm / duration),
        ended=dates[end] if is_over else None,
        kind_chance=float(kind_chances.max()),
    )
    return change, shape


def _candidates(series: Series, evidence: Evidence, kind: Kind) -> _Candidates:
    """Fit every change of a kind. One that ends is the difference of two that do not."""
    n, years = series.month.size, series.years
    before = np.append(0, years)  # by onset, the time of the last month that is not shifted
    shapes = np.tri(n, n + 1) if kind == "step" else np.maximum(years[:, None] - before, 0)
    products = _unexplained_products(series, evidence, np.column_stack([shapes, series.bias_ppm]))

    onset, end = np.triu_indices(n + 1, LEAST_AFTER)
    duration = before[end] - before[onset]
    allowed = onset >= _LEAST_BEFORE[kind]
    if kind == "drift":
        allowed &= (end == n) | (duration >= _SHORTEST_DRIFT_YEARS)
    onset, end = onset[allowed], end[allowed]
    height = duration[allowed] if kind == "drift" else 1.0
    information = products[onset, onset] + products[end, end] - 2 * products[onset, end]
    information = np.maximum(information / height**2, 1e-9)
    signal = (products[onset, -1] - products[end, -1]) / height
    squares = products[-1, -1] - signal**2 / information
    # Short excursions are likelier than long ones; a drift may level off at any time.
    ends = 1 / ((end - onset) * np.log(n)) if kind == "step" else 1 / n
    chance = np.where(end == n, 1 - _ENDED_CHANCE, _ENDED_CHANCE * ends)
    freedom = n - 2 - series.may_slope
    logs = log_likelihood(squares, freedom, series.floor_ppm)
    size_ppm, scale = signal / information, _SCALES[kind] * height
    relative = size_ppm**2 / (scale**2 * variance_ppm2(squares, freedom, series.floor_ppm))
    logs += np.log(chance / ((1 + relative) * np.sqrt(1 + information * scale**2)))
    return _Candidates(kind, onset, end, logs, size_ppm)


def _unexplained_products(series: Series, evidence: Evidence, columns: Array) -> Array:
    """Return the products of the whitened columns, less what the stable model explains."""
    whiten = Whitener(series, np.array([evidence.correlation]))
    stable = whiten(np.column_stack([series.baseline, harmonics(series.month)]))[0]
    white = whiten(columns)[0]
    shared = stable.T @ white
    normal = stable.T @ stable + np.diag(evidence.precisions)
    return np.asarray(white.T @ white - shared.T @ np.linalg.solve(normal, shared))
