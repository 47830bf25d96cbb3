"""Bias, scatter, regression and predicted error of groups of moments."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import CENTRE_PPM, VALUES
from co2watch.science.robust import median_and_mad
from co2watch.science.standard_error import TwoWayError, student_95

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

MIN_REFERENCES_FOR_A_LINE = 5
_ROUNDING_PPM2 = 1e-9  # a variance below this is the rounding of the sums


@dataclass(frozen=True)
class Used:
    """The rows of moments that count, and what every grouping needs to know of them."""

    sums: Mapping[str, Array]
    references: Groups
    overpasses: Groups
    visits: Groups | None  # None if they are the overpasses
    averaged: Mask  # a group's pairs with one reference make a single comparison
    fitted: Mask  # the reference is a curve, whose error is known from its fit
    # The pairs of the rows that are not averaged: each one's row, and for VALUES its difference.
    pair_rows: Integers
    differences_ppm: Mapping[str, Array]
    _by_cells: dict[bytes, tuple[Columns, Columns]] = field(default_factory=dict, init=False)

    def by_cell(self, cells: Groups) -> tuple[Columns, Columns]:
        """Return each cell's sums and comparisons. Most groupings have the same cells."""
        if (key := cells.of_row.tobytes()) not in self._by_cells:
            sums = {name: cells.sum(self.sums[name]) for name in SUMS}
            self._by_cells[key] = sums, _comparisons(sums, self.averaged[cells.member()])
        return self._by_cells[key]


def corrected_correlation(correlation: Array, error_ppm: Array, variability_ppm: Array) -> Array:
    """Return the correlation that there would be without error (Kulawik et al., 2013, Eq. 8b)."""
    return np.asarray(correlation * np.sqrt(1 + error_ppm**2 / variability_ppm**2))


@np.errstate(divide="ignore", invalid="ignore")  # an empty group's figures are NaN
def figures(used: Used, groups: Groups) -> dict[str, Columns]:
    """Return each group's figures, for each of VALUES."""
    cells = group_by(used.references, groups)
    by_cell, comparisons = used.by_cell(cells)
    member = cells.member()
    cell_groups, averaged = groups.restricted(member), used.averaged[member]
    total = {name: cell_groups.sum(column) for name, column in comparisons.items()}

    n, means = total["n"], _Means(used, groups, cells)
    n_references, n_overpasses = cell_groups.count(), means.error.by_overpass.count
    predicted_ppm = np.sqrt(total["predicted_variance"] / total["n_errors"])
    shared: Columns = {
        "pressure_hpa": total["pressure_hpa"] / n,
        "n": n.astype(np.int64),
        "n_soundings": cell_groups.sum(by_cell["n"]).astype(np.int64),
        "n_references": n_references,
        "n_overpasses": n_overpasses,
        "predicted_error_ppm": predicted_ppm,
    }
    # A curve gives each overpass a reference value of its own.
    may_have_line = (
        np.where(means.by_curve, n_overpasses, n_references) >= MIN_REFERENCES_FOR_A_LINE
    )
    pair_weight = np.where(used.averaged, 1 / by_cell["n"][cells.of_row], 1)
    members = np.concatenate([groups.of_row[used.pair_rows], cell_groups.of_row[averaged]])
    reach = student_95(means.n_independent - 1)
    result = {}
    for values in VALUES:
        bias_ppm, error_ppm = means.weighted(values, pair_weight)
        of_cells_ppm = (comparisons[values] - comparisons["x"])[averaged]
        median_ppm, mad_ppm = median_and_mad(
            np.concatenate([used.differences_ppm[values], of_cells_ppm]),
            Groups(members, groups.size),
        )
        result[values] = {
            **shared,
            **_scatter(total, values, predicted_ppm, may_have_line),
            **means.by_overpass(values),
            "bias_ppm": bias_ppm,
            "standard_error_ppm": error_ppm,
            "bias_low_ppm": bias_ppm - reach * error_ppm,
            "bias_high_ppm": bias_ppm + reach * error_ppm,
            "bias_unsmoothed_ppm": (total[values] - total["unsmoothed"]) / n,
            "median_ppm": median_ppm,
            "scaled_mad_ppm": mad_ppm,
        }
    return result


class _Means:
    """Weighted means of each group's differences, with their standard errors."""

    def __init__(self, used: Used, groups: Groups, cells: Groups) -> None:
        self._sums, self._groups, self._cells = used.sums, groups, cells
        self.error = TwoWayError(groups, used.overpasses, used.visits)
        self.by_curve = groups.sum(used.fitted) > 0
        overpasses, visits = self.error.by_overpass.count, self.error.by_visit.count
        self.n_independent = np.where(self.by_curve, overpasses, np.minimum(overpasses, visits))

    def weighted(self, values: str, pair_weight: Array) -> tuple[Array, Array]:
        sums, groups = self._sums, self._groups
        weight, difference = pair_weight * sums["n"], pair_weight * (sums[values] - sums["x"])
        total_weight = groups.sum(weight)
        mean_ppm = groups.sum(difference) / total_weight
        residual = difference - weight * mean_ppm[groups.of_row]
        variance = self.error.variance(weight, residual)
        if self.by_curve.any():
            of_curves = self._cells.sum(pair_weight * sums["curve_error"]) ** 2
            curves = groups.restricted(self._cells.member()).sum(of_curves) / total_weight**2
            with_curves = self.error.by_overpass.variance(weight, residual) + curves
            variance = np.where(self.by_curve, with_curves, variance)
        return mean_ppm, np.sqrt(variance)

    def by_overpass(self, values: str) -> Columns:
        """Give each overpass one weight, however many soundings it has."""
        passes, sums = self.error.by_overpass, self._sums
        size = passes.clusters.sum(sums["n"])
        mean_ppm, error_ppm = self.weighted(values, 1 / size[passes.clusters.of_row])
        own_ppm = passes.clusters.sum(sums[values] - sums["x"]) / size
        squares = passes.groups.sum((own_ppm - mean_ppm[passes.groups.of_row]) ** 2)
        freedom = np.where(passes.count > 1, passes.count - 1, np.nan)
        return {
            "overpass_bias_ppm": mean_ppm,
            "overpass_sd_ppm": np.sqrt(squares / freedom),
            "overpass_standard_error_ppm": error_ppm,
        }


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


def _scatter(
    total: Mapping[str, Array], values: str, predicted_ppm: Array, may_have_line: Mask
) -> Columns:
    """Return the spread of the differences, and the regression of satellite on reference."""
    n = total["n"]
    x, y = total["x"] / n, total[values] / n
    freedom = np.where(n > 1, n - 1, np.nan)
    variance_x = (total["x_squared"] - n * x * x) / freedom
    variance_y = (total[f"{values}_squared"] - n * y * y) / freedom
    covariance = (total[f"{values}_x"] - n * x * y) / freedom
    has_line = may_have_line & (variance_x > _ROUNDING_PPM2)
    slope = np.where(has_line, covariance / variance_x, np.nan)
    correlation = np.clip(slope * np.sqrt(variance_x / variance_y), -1, 1)
    correlation[variance_y <= _ROUNDING_PPM2] = np.nan
    corrected = corrected_correlation(correlation, predicted_ppm, np.sqrt(variance_x))
    return {
        "sd_ppm": np.sqrt(np.maximum(variance_x + variance_y - 2 * covariance, 0)),
        "correlation": correlation,
        "slope": slope,
        "intercept_ppm": CENTRE_PPM + y - slope * (CENTRE_PPM + x),
        # Beyond 1 it only shows that the predicted error is too large for these pairs.
        "corrected_correlation": np.where(np.abs(corrected) <= 1, corrected, np.nan),
    }
