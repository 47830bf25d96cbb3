"""Bias, scatter, regression and predicted error of groups of moments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import CENTRE_PPM, VALUES
from co2watch.science.standard_error import TwoWayError

Columns = dict[str, NDArray[Any]]

_LINEAR = ("n", "pressure_hpa", "x", "unsmoothed", *VALUES)
_PRODUCTS = {
    "x_squared": ("x", "x"),
    **{f"{values}_squared": (values, values) for values in VALUES},
    **{f"{values}_x": (values, "x") for values in VALUES},
}
SUMS = (
    *_LINEAR,
    *_PRODUCTS,
    "n_errors",
    "observation_variance",
    "smoothing_variance",
    "curve_error",
)

_ROUNDING_PPM2 = 1e-9  # a variance below this is the rounding of the sums


def corrected_correlation(correlation: Array, error_ppm: Array, variability_ppm: Array) -> Array:
    """Return the correlation that there would be without error (Kulawik et al., 2013, Eq. 8b)."""
    return np.asarray(correlation * np.sqrt(1 + error_ppm**2 / variability_ppm**2))


@np.errstate(divide="ignore", invalid="ignore")  # an empty group's figures are NaN
def figures(
    sums: Mapping[str, Array],
    groups: Groups,
    references: Groups,
    days: Groups,
    averaged: Mask,
    fitted: Mask,
    sites: Groups | None = None,
) -> dict[str, Columns]:
    """Return each group's figures, for each of VALUES.

    In the rows marked `averaged`, a group's pairs with one reference make a single comparison.
    In those marked `fitted`, the reference is a curve, whose error is known from its fit.
    """
    cells = group_by(references, groups)
    member = cells.member()
    by_cell = {name: cells.sum(sums[name]) for name in SUMS}
    pair_weight = np.where(averaged, 1 / by_cell["n"][cells.of_row], 1)
    cell_groups = groups.restricted(member)
    comparisons = _comparisons(by_cell, averaged[member])
    total = {name: cell_groups.sum(column) for name, column in comparisons.items()}

    n = total["n"]
    standard_error = TwoWayError(groups, cells, days, pair_weight * sums["n"], sites)
    predicted_ppm = np.sqrt(total["predicted_variance"] / total["n_errors"])
    shared: Columns = {
        "pressure_hpa": total["pressure_hpa"] / n,
        "n": n.astype(np.int64),
        "n_soundings": cell_groups.sum(by_cell["n"]).astype(np.int64),
        "n_references": standard_error.by_reference.count,
        "n_days": standard_error.by_day.count,
        "predicted_error_ppm": predicted_ppm,
    }
    by_curve = groups.sum(fitted) > 0
    curves_variance = cell_groups.sum(by_cell["curve_error"] ** 2) / n**2
    result = {}
    for values in VALUES:
        bias_ppm = (total[values] - total["x"]) / n
        residual_ppm = sums[values] - sums["x"] - sums["n"] * bias_ppm[groups.of_row]
        result[values] = {
            **shared,
            **_scatter(total, values, predicted_ppm),
            "bias_ppm": bias_ppm,
            "bias_unsmoothed_ppm": (total[values] - total["unsmoothed"]) / n,
            "standard_error_ppm": np.where(
                by_curve,
                np.sqrt(standard_error.by_day.variance(residual_ppm) + curves_variance),
                standard_error(pair_weight * residual_ppm),
            ),
        }
    return result


def _comparisons(sums: Mapping[str, Array], averaged: Mask) -> dict[str, Array]:
    """Turn the sums over each reference's pairs into sums over its comparisons."""
    size = np.where(averaged, sums["n"], 1)
    result = {name: sums[name] for name in (*_LINEAR, *_PRODUCTS)}
    if averaged.any():
        result |= {name: sums[name] / size for name in _LINEAR}
        for name, (one, other) in _PRODUCTS.items():
            result[name] = np.where(averaged, result[one] * result[other], sums[name])
    # Kulawik et al. (2013): the mean of n soundings has the variance S_obs / n + S_smooth.
    stated = np.where(averaged, np.maximum(sums["n_errors"], 1), 1)
    variance = sums["observation_variance"] / size + sums["smoothing_variance"]
    return result | {"predicted_variance": variance / stated, "n_errors": sums["n_errors"] / stated}


def _scatter(total: Mapping[str, Array], values: str, predicted_ppm: Array) -> Columns:
    """Return the spread of the differences, and the regression of satellite on reference."""
    n = total["n"]
    x, y = total["x"] / n, total[values] / n
    freedom = np.where(n > 1, n - 1, np.nan)
    variance_x = (total["x_squared"] - n * x * x) / freedom
    variance_y = (total[f"{values}_squared"] - n * y * y) / freedom
    covariance = (total[f"{values}_x"] - n * x * y) / freedom
    has_line = (n > 2) & (variance_x > _ROUNDING_PPM2)
    slope = np.where(has_line, covariance / variance_x, np.nan)
    correlation = np.clip(slope * np.sqrt(variance_x / variance_y), -1, 1)
    correlation[variance_y <= _ROUNDING_PPM2] = np.nan
    variability_ppm = np.sqrt(variance_x)
    return {
        "sd_ppm": np.sqrt(np.maximum(variance_x + variance_y - 2 * covariance, 0)),
        "correlation": correlation,
        "slope": slope,
        "intercept_ppm": CENTRE_PPM + y - slope * (CENTRE_PPM + x),
        "corrected_correlation": corrected_correlation(correlation, predicted_ppm, variability_ppm),
    }
