"""The bias of one column product against another, from the cells and months that they share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.geometry import grid_cells

CELL_DEGREES = 2.5  # those of GOSAT's L3 product
N_ROWS, N_COLUMNS = 72, 144
# Neighbouring cells share their errors, so the unit of evidence is a block of 4 x 8 cells.
_BLOCK_ROWS, _BLOCK_COLUMNS = 4, 8
_HELD_OUT_EVERY = 3
MIN_BLOCKS = 6


@dataclass(frozen=True)
class Term:
    """A bias from all the cells, and the check of one that was fitted without a third of them."""

    bias_ppm: float
    standard_error_ppm: float
    n_cells: int
    n_held_out_cells: int
    held_out_before_ppm: float
    held_out_after_ppm: float
    held_out_standard_error_ppm: float  # of that residual: the fit's and the held-out cells' own


def sum_cells(latitude: Array, longitude: Array, ppm: Array, counts: Array) -> Array:
    """Return each cell's number of soundings over its total, flattened."""
    row, column = grid_cells(latitude, longitude, CELL_DEGREES)
    cell = row * N_COLUMNS + column
    return np.array([np.bincount(cell, of, N_ROWS * N_COLUMNS) for of in (counts, counts * ppm)])


def fit(cells: Integers, difference_ppm: Array) -> Term | None:
    """Average the differences of cells, one for each month. Return None for too few blocks."""
    row, column = np.divmod(cells, N_COLUMNS)
    places = row // _BLOCK_ROWS * N_COLUMNS + column // _BLOCK_COLUMNS
    blocks = np.unique(places, return_inverse=True)[1]
    if blocks.max(initial=-1) + 1 < MIN_BLOCKS:
        return None
    held_out = blocks % _HELD_OUT_EVERY == 0
    whole, trial, check = (
        _mean(difference_ppm[part], blocks[part]) for part in (slice(None), ~held_out, held_out)
    )
    return Term(
        bias_ppm=whole[0],
        standard_error_ppm=whole[1],
        n_cells=cells.size,
        n_held_out_cells=int(held_out.sum()),
        held_out_before_ppm=check[0],
        held_out_after_ppm=check[0] - trial[0],
        held_out_standard_error_ppm=float(np.hypot(check[1], trial[1])),
    )


def _mean(values_ppm: Array, blocks: Integers) -> tuple[float, float]:
    """Return the mean, and its standard error with each block's cells taken together."""
    sums_ppm, n_blocks = np.bincount(blocks, values_ppm - values_ppm.mean()), np.unique(blocks).size
    error_ppm = np.sqrt(sums_ppm @ sums_ppm * n_blocks / (n_blocks - 1)) / values_ppm.size
    return float(values_ppm.mean()), float(error_ppm)
