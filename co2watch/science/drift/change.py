"""Once there is an alarm: which single change explains the whole series best."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.drift.noise import (
    Series,
    Whitener,
    chances_of,
    harmonics,
    log_likelihood,
    log_sum,
    variance_ppm2,
)
from co2watch.science.drift.scan import LEAST_AFTER, Evidence

Kind = Literal["step", "drift"]

_SIZE = 3.0  # the prior deviation of the whole shift, in units of the noise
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


class _Candidates(NamedTuple):
    """Changes of one kind. Indices count months with data; an end past the last is none."""

    kind: Kind
    onset: Integers
    end: Integers
    log_evidence: Array
    size_ppm: Array
    variance_ppm2: Array


def describe(series: Series, evidence: Evidence, months: Integers) -> tuple[Change, Array]:
    """Return the likeliest change, and its shape at `months`, from 0 to 1."""
    kinds: tuple[Kind, ...] = ("step", "drift")
    found = max(
        (_candidates(series, evidence, kind) for kind in kinds),
        key=lambda candidates: float(log_sum(candidates.log_evidence)),
    )
    chances = chances_of(found.log_evidence)
    has_ended = found.end < series.month.size
    is_over = chances[has_ended].sum() > 0.5
    alike = has_ended == is_over
    best = int(np.where(alike, chances, -1).argmax())
    onset, end, size_ppm = found.onset[best], found.end[best], float(found.size_ppm[best])
    reached = np.cumsum(np.bincount(found.onset, chances))
    earliest, latest = np.searchsorted(reached, [0.025, 0.975])
    scatter = found.variance_ppm2 + (found.size_ppm - size_ppm) ** 2

    month = series.month
    if found.kind == "step":
        shape = 1.0 * ((months >= month[onset]) & (months < (month[end] if is_over else np.inf)))
        slope = np.nan
    else:
        duration = month[end - 1] - month[onset - 1]
        shape = np.clip((months - month[onset - 1]) / duration, 0, 1)
        slope = float(12 * size_ppm / duration)
    dates = month.astype("datetime64[M]")
    change = Change(
        kind=found.kind,
        onset=dates[onset],
        onset_earliest=dates[min(earliest, onset) - 1] + 1,  # it may have begun in a gap
        onset_latest=dates[max(latest, onset)],
        size_ppm=size_ppm,
        size_error_ppm=float(np.sqrt(np.average(scatter[alike], weights=chances[alike]))),
        slope_ppm_per_year=slope,
        ended=dates[end] if is_over else None,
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
    logs = log_likelihood(squares, n - 2, series.floor_ppm)
    logs += np.log(chance / np.sqrt(1 + information * _SIZE**2))
    variance = variance_ppm2(squares, n - 2, series.floor_ppm) / information
    return _Candidates(kind, onset, end, logs, signal / information, variance)


def _unexplained_products(series: Series, evidence: Evidence, columns: Array) -> Array:
    """Return the products of the whitened columns, less what the stable model explains."""
    whiten = Whitener(series, np.array([evidence.correlation]))
    stable = whiten(np.column_stack([np.ones(series.month.size), harmonics(series.month)]))[0]
    white = whiten(columns)[0]
    shared = stable.T @ white
    normal = stable.T @ stable + np.diag(evidence.precisions)
    return np.asarray(white.T @ white - shared.T @ np.linalg.solve(normal, shared))
