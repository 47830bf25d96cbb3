"""The flights or inlets of one file, and positions along them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.formats.base.text import folded_label
from co2watch.formats.tabular.sample_table import Column
from co2watch.science.arrays import Array, Integers

_SAME_PLACE_DEG = 0.02
_TALLEST_TOWER_M = 700.0
_MOST_INLETS = 12
_SHORTEST_RECORD_S = 6 * 3600.0


def label_codes(columns: list[Column], n_rows: int) -> Integers:
    """Return an integer that is the same for rows that agree in all these columns."""
    codes = np.broadcast_to(np.int64(0), n_rows)  # takes no memory
    for column in columns:
        labels, own = column.labels()
        folded = np.unique([folded_label(label) for label in labels], return_inverse=True)[1]
        codes = _ranks(codes * len(labels) + folded[own])
    return codes


def fill_positions(
    time_s: Array, latitude: Array, longitude: Array, flights: Integers, max_gap_s: float
) -> None:
    """Interpolate missing positions in place, from fixes of the same flight that are near in time.

    Before the first fix and after the last, that fix holds.
    """
    located, timed = np.isfinite(latitude + longitude), np.isfinite(time_s)
    for rows in _groups(flights):
        fixes, gaps = rows[(located[rows] & timed[rows])], rows[~located[rows] & timed[rows]]
        if not (fixes.size and gaps.size):
            continue
        fixes = fixes[np.argsort(time_s[fixes], kind="stable")]
        fix_s = time_s[fixes]
        after = np.searchsorted(fix_s, time_s[gaps])
        neighbours_s = fix_s[np.clip([after - 1, after], 0, fixes.size - 1)]
        gaps = gaps[abs(neighbours_s - time_s[gaps]).min(axis=0) <= max_gap_s]
        for degrees in (latitude, longitude):
            empty = gaps[np.isnan(degrees[gaps])]
            along = np.interp(time_s[empty], fix_s, np.unwrap(degrees[fixes], period=360))
            degrees[empty] = (along + 180) % 360 - 180


def is_stationary(samples: Mapping[str, NDArray[Any]], sites: Integers) -> bool:
    """Tell whether each site's samples keep to one place."""
    return all(
        np.ptp(samples[name][rows]) <= _SAME_PLACE_DEG
        for rows in _groups(sites)
        for name in ("latitude", "longitude")
    )


def is_tower(samples: Mapping[str, NDArray[Any]], sites: Integers) -> bool:
    """Tell whether each site's samples keep to one place and to a few heights, each used again."""
    if not is_stationary(samples, sites):
        return False
    for rows in _groups(sites):
        altitude_m = samples["altitude"][rows]
        if np.ptp(altitude_m) > _TALLEST_TOWER_M:
            return False
        if samples["altitude_derived"][rows].all():  # the weather moves a height from pressure
            if np.ptp(samples["time"][rows]) < _SHORTEST_RECORD_S:
                return False
        elif np.unique(altitude_m.round()).size > min(_MOST_INLETS, rows.size // 2):
            return False
    return True


def number_tracks(flights: Integers, tower: Mapping[str, NDArray[Any]] | None) -> Integers:
    """Number flights by their first sample, and a tower's inlets from the lowest up."""
    tracks = np.zeros(flights.size, np.int64)
    if flights.any():
        changes = np.flatnonzero(np.diff(flights, prepend=-1))
        codes, first = np.unique(flights[changes], return_index=True)
        tracks = np.argsort(np.argsort(first))[np.searchsorted(codes, flights)]
    if tower is not None:
        inlets = _ranks(np.where(tower["altitude_derived"], np.inf, tower["altitude"].round(1)))
        tracks = _ranks(tracks * (inlets.max() + 1) + inlets) if tracks.any() else inlets
    return tracks


def _ranks(values: NDArray[Any]) -> Integers:
    """Number the distinct values from the least, in a third of the memory of `return_inverse`."""
    return np.searchsorted(np.unique(values), values)


def _groups(codes: Integers) -> Iterator[Integers]:
    order = np.argsort(codes, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
