"""Compare two sets of column soundings on the cells that they share within a month."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers
from co2watch.science.geometry import grid_cells

# Cells of 10 degrees of latitude by 20 of longitude. Three in a row are a box of the monthly mean.
N_ROWS, N_COLUMNS, _PER_BOX = 18, 18, 3
MIN_BOXES = 5
# Northern CO2 falls by 0.1 ppm a day in summer, so the first days of a month against all of it
# would look like a bias. This limits the mean time between the two sides.
MAX_DAYS_APART = 5.0
# What more soundings do not average out of a cell's difference, in units of one's variance.
_SHARED_VARIANCE = 0.2

# The stored form of a granule's sums: only the cells that have soundings.
_STORED = np.dtype([("place", "<u2"), ("n", "<u4"), ("ppm", "<f8"), ("days", "<f4")])


class Scene(IntEnum):
    LAND = 0  # at high gain, if the product has gains
    LAND_MEDIUM_GAIN = 1
    OCEAN = 2
    OTHER = 3  # coasts, and all soundings of a product that tells no surface


_SHAPE = (len(Scene), N_ROWS, N_COLUMNS)
_SIZE = int(np.prod(_SHAPE))


class Difference(NamedTuple):
    """One side minus the other in one month. The lists have an entry for each latitude row."""

    bias_ppm: float
    error_ppm: float
    n_cells: int
    rows: list[int]
    rows_ppm: list[float]
    weights: list[float]


def scenes_of(surface: NDArray[Any] | None, gain: NDArray[Any] | None, size: int) -> Integers:
    scenes = np.full(size, Scene.OTHER.value)
    if surface is not None:
        land = surface == "land"
        scenes[surface == "ocean"] = Scene.OCEAN
        scenes[land if gain is None else land & (gain == "H")] = Scene.LAND
        if gain is not None:
            scenes[land & (gain == "M")] = Scene.LAND_MEDIUM_GAIN
    return scenes


def packed_sums(
    scenes: Integers, latitude: Array, longitude: Array, ppm: Array, days: Array, counts: Integers
) -> bytes:
    """Sum soundings by scene and cell. `days` count from the start of their month."""
    row, column = grid_cells(latitude, longitude, 180 / N_ROWS)
    places = (scenes * N_ROWS + row) * N_COLUMNS + column // 2
    totals = [np.bincount(places, of, _SIZE) for of in (counts, counts * ppm, counts * days)]
    taken = np.flatnonzero(totals[0])
    stored = np.empty(taken.size, _STORED)
    stored["place"] = taken
    stored["n"], stored["ppm"], stored["days"] = (total[taken] for total in totals)
    return stored.tobytes()


def total_of(packed: list[bytes]) -> Array:
    """Add granules in the order given. Return counts, ppm and days, by scene, row and column."""
    stored = np.frombuffer(b"".join(packed), _STORED)
    totals = [np.bincount(stored["place"], stored[name], _SIZE) for name in ("n", "ppm", "days")]
    return np.array(totals, np.float64).reshape(3, *_SHAPE)


def in_boxes(sums: Array) -> Array:
    """Widen the cells, for scenes that never lie close together, as ocean and land."""
    return np.asarray(sums.reshape(3, N_ROWS, -1, _PER_BOX).sum(axis=-1))


def difference(ours: Array, theirs: Array) -> Difference | None:
    """Average the shared cells' differences. Return None if they are too few, or out of step."""
    row, column = np.nonzero((ours[0] > 0) & (theirs[0] > 0))
    # Neighbouring cells share their errors, so the unit of evidence is a box.
    per_row = N_COLUMNS // _PER_BOX
    boxes = np.unique(row * per_row + column * per_row // ours.shape[2], return_inverse=True)[1]
    if (n_boxes := boxes.max(initial=-1) + 1) < MIN_BOXES:
        return None
    ours, theirs = ours[:, row, column], theirs[:, row, column]
    ppm, days = ours[1:] / ours[0] - theirs[1:] / theirs[0]
    weight = 1 / (_SHARED_VARIANCE + 1 / ours[0] + 1 / theirs[0])
    if abs(np.average(days, weights=weight)) > MAX_DAYS_APART:
        return None
    bias_ppm = float(np.average(ppm, weights=weight))
    # The jackknife: how far the mean moves without each box.
    others = weight.sum() - np.bincount(boxes, weight)
    shifts_ppm = np.bincount(boxes, weight * (ppm - bias_ppm)) / others
    rows, index = np.unique(row, return_inverse=True)
    weights = np.bincount(index, weight)
    return Difference(
        bias_ppm,
        float(np.sqrt(shifts_ppm @ shifts_ppm * (1 - 1 / n_boxes))),
        row.size,
        rows.tolist(),
        (np.bincount(index, weight * ppm) / weights).round(6).tolist(),
        weights.round(6).tolist(),
    )
