"""Join the monthly series of several products into one record, at the level of one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.trend import harmonic_terms, supported_harmonics

MONTHS_FOR_HARMONIC = 12


@dataclass(frozen=True, eq=False)
class Series:
    """One product. Its months ascend, and are counted from 1970-01."""

    product: str
    soundings: str  # products of the same soundings have the same word here
    months: Integers
    co2_ppm: Array
    # (month, box): each box's part in the month's error, which is the row's length. The product
    # of two rows is their covariance, as a box that lies high in one month or product does in both.
    box_errors_ppm: Array
    is_complete: Mask


@dataclass(frozen=True)
class Offset:
    """A product minus the record."""

    ppm: float
    error_ppm: float
    # The sine and cosine of the year, with January at zero; empty with too few shared months.
    harmonic_ppm: tuple[float, ...]
    n_shared: int
    through: tuple[str, ...]  # the products that made the record in those months


@dataclass(frozen=True, eq=False)
class Joined:
    months: Integers
    co2_ppm: Array
    box_errors_ppm: Array
    offset_errors_ppm: Array  # (month, term of an offset): errors that months have in common
    products: list[tuple[str, ...]]  # those that made each month
    offsets: dict[str, Offset]  # a product that shares no month has none, and stays out

    @property
    def errors_ppm(self) -> Array:
        """Return a row for each month. A sum of months has the error of the sum of their rows."""
        return np.hstack([self.box_errors_ppm, self.offset_errors_ppm])


def join(reference: Series, others: Sequence[Series]) -> Joined:
    """Add one product after another, first that which shares the most months with the record."""
    members = [(reference, np.zeros((reference.months.size, 0)))]
    joined, waiting = _combine(members, {}), sorted(others, key=lambda one: one.product)
    while waiting:
        shared = [np.isin(one.months, joined.months).sum() for one in waiting]
        if not max(shared):
            break
        series = waiting.pop(int(np.argmax(shared)))
        offset, levelled, offset_errors_ppm = _level(series, joined)
        members.append((levelled, offset_errors_ppm))
        joined = _combine(members, {**joined.offsets, series.product: offset})
    return joined


def _level(series: Series, record: Joined) -> tuple[Offset, Series, Array]:
    """Fit the offset by weighted least squares, and take it off."""
    months, ours, theirs = np.intersect1d(series.months, record.months, return_indices=True)
    own_variance = np.square(series.box_errors_ppm).sum(axis=1)
    variance = own_variance[ours] + np.square(record.box_errors_ppm[theirs]).sum(axis=1)
    is_seasonal = months.size >= MONTHS_FOR_HARMONIC and supported_harmonics(np.unique(months % 12))
    waves = harmonic_terms(series.months % 12 / 12, 1 if is_seasonal else 0)
    terms = np.column_stack([np.ones(series.months.size), waves])

    covariance = np.linalg.inv(terms[ours].T / variance @ terms[ours])
    solver = covariance @ (terms[ours].T / variance)
    difference_ppm = series.co2_ppm[ours] - record.co2_ppm[theirs]
    fitted_ppm = solver @ difference_ppm
    # Products that disagree by more than their errors get errors to match.
    squares = np.square(difference_ppm - terms[ours] @ fitted_ppm) / variance
    excess = max(squares.sum() / max(months.size - fitted_ppm.size, 1) - 1, 0)
    widening = np.sqrt(1 + excess / np.mean(1 / variance) / own_variance)

    # An offset that was found by way of a third product has that one's error too.
    errors_ppm = np.hstack(
        [solver @ record.offset_errors_ppm[theirs], np.linalg.cholesky(covariance * (1 + excess))]
    )
    offset = Offset(
        ppm=float(fitted_ppm[0]),
        error_ppm=float(np.linalg.norm(errors_ppm[0])),
        harmonic_ppm=tuple(fitted_ppm[1:].tolist()),
        n_shared=months.size,
        through=tuple(sorted({name for index in theirs for name in record.products[index]})),
    )
    levelled = replace(
        series,
        co2_ppm=series.co2_ppm - terms @ fitted_ppm,
        box_errors_ppm=series.box_errors_ppm * widening[:, None],
    )
    return offset, levelled, terms @ errors_ppm


def _combine(members: Sequence[tuple[Series, Array]], offsets: dict[str, Offset]) -> Joined:
    """Average each month's products by their errors."""
    months = np.unique(np.concatenate([series.months for series, _ in members]))
    n_boxes, n_terms = members[0][0].box_errors_ppm.shape[1], members[-1][1].shape[1]
    values_ppm = np.zeros((len(members), months.size))
    errors_ppm = np.zeros((*values_ppm.shape, n_boxes + n_terms))
    weights, is_complete = np.zeros_like(values_ppm), np.zeros(values_ppm.shape, bool)
    for row, (series, offset_errors_ppm) in enumerate(members):
        at = np.searchsorted(months, series.months)
        own_ppm = np.hstack([series.box_errors_ppm, offset_errors_ppm])
        values_ppm[row, at], errors_ppm[row, at, : own_ppm.shape[1]] = series.co2_ppm, own_ppm
        weights[row, at], is_complete[row, at] = 1 / np.square(own_ppm).sum(1), series.is_complete

    # The same soundings count once: by the first product to join that has the month complete,
    # or else by the one with the least error.
    for soundings in {series.soundings for series, _ in members}:
        rows = np.flatnonzero([series.soundings == soundings for series, _ in members])
        best = np.where(is_complete[rows], np.inf, weights[rows]).argmax(axis=0)
        weights[rows] *= np.arange(rows.size)[:, None] == best
    weights /= weights.sum(axis=0)
    names = np.array([series.product for series, _ in members])
    mixed_ppm = (weights[..., None] * errors_ppm).sum(axis=0)
    return Joined(
        months,
        (weights * values_ppm).sum(axis=0),
        mixed_ppm[:, :n_boxes],
        mixed_ppm[:, n_boxes:],
        [tuple(names[of > 0].tolist()) for of in weights.T],
        offsets,
    )
