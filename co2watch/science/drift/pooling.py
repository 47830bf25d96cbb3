"""Pool cells, such as bands and layers, whose own biases differ and whose coverage changes."""

import numpy as np

from co2watch.science.arrays import Array
from co2watch.science.grouping import Groups


def monthly_level_ppm(months: Groups, cells: Groups, bias_ppm: Array, weight: Array) -> Array:
    """Fit bias = level(month) + offset(cell) by weighted least squares, and return the levels.

    A plain mean would step when a site opens, or when flights begin to reach another layer. The
    offsets' weighted mean is zero, among each set of cells that share months.
    """
    in_month, in_cell = months.sum(weight), cells.sum(weight)
    mean_ppm = months.sum(weight * bias_ppm) / in_month
    table = np.zeros((months.size, cells.size))
    np.add.at(table, (months.of_row, cells.of_row), weight)
    share, scale = table / in_month[:, None], 1 / np.sqrt(in_cell)
    normal = (np.diag(in_cell) - table.T @ share) * np.outer(scale, scale)
    excess = cells.sum(weight * (bias_ppm - mean_ppm[months.of_row]))
    values, vectors = np.linalg.eigh(normal)
    known = values > 1e-9  # the others are common shifts, which belong to the levels
    offset_ppm = scale * (
        vectors[:, known] @ (vectors[:, known].T @ (scale * excess) / values[known])
    )
    return np.asarray(mean_ppm - share @ offset_ppm)
