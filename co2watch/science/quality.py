"""A product's precision, accuracy and stability, and how they stand against requirements.

The figures are those of the GHG-CCI and Copernicus assessment reports. Site, season and drift are
fitted together, as a site that reports only in late years would otherwise take the drift for its
own bias.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers
from co2watch.science.bands import seasons
from co2watch.science.grouping import Groups, group_by
from co2watch.science.standard_error import student_95
from co2watch.science.times import YEAR_S, to_times

LEVELS = ("goal", "breakthrough", "threshold")
NOT_MET, TOO_FEW, NO_REQUIREMENT = "not-met", "too-few-data", "no-requirement"


class Enough(NamedTuple):
    """The least data that a figure takes."""

    overpasses: int = 10  # for the drift, and for any verdict
    group_overpasses: int = 5  # for a site, a season or a year to be set beside others
    sites: int = 3
    years: float = 3


@dataclass(frozen=True)
class Quality:
    """Scatters are one standard deviation. A figure without enough data is NaN."""

    n_pairs: int
    n_overpasses: int
    n_sites: int  # with enough overpasses to be compared
    years: float
    precision_ppm: float
    offset_ppm: float
    offset_standard_error_ppm: float
    relative_accuracy_ppm: float
    site_scatter_ppm: float
    season_scatter_ppm: float
    accuracy_noise_ppm: float  # what the errors of those means alone would give
    drift_ppm_per_year: float
    drift_low_ppm_per_year: float
    drift_high_ppm_per_year: float
    year_to_year_ppm: float


@np.errstate(divide="ignore", invalid="ignore")
def assess(overpasses: Mapping[str, NDArray[Any]], enough: Enough) -> Quality:
    """Take one series' rows of the table of overpasses, of which there must be one at least."""
    time_s, bias_ppm = overpasses["time_s"], overpasses["bias_ppm"]
    sites = group_by(overpasses["site"].astype(str))
    years = float(np.ptp(time_s) / YEAR_S)
    has_drift = years >= enough.years and time_s.size >= enough.overpasses
    fit = _Fit(time_s, bias_ppm, sites, enough, has_drift=has_drift)

    compared = sites.count() >= enough.group_overpasses
    site_ppm = _means(sites, bias_ppm - fit.of_season_ppm - fit.of_drift_ppm)
    site_variance, site_noise = np.nan, np.nan
    if compared.sum() >= enough.sites:
        site_variance = site_ppm[compared].var(ddof=1)
        site_noise = float(fit.variance_of_means(sites)[compared].mean())
    # With few sites their scatter can be small by chance, so the overpasses' errors are a floor.
    offset_variance = np.fmax(
        site_ppm.var(ddof=1) / sites.size if sites.size > 1 else np.nan,
        fit.variance_of_means(sites).sum() / sites.size**2,
    )
    by_year = group_by(to_times(time_s).astype("datetime64[Y]").astype(np.int64))
    year_ppm = _means(by_year, fit.residual_ppm + fit.of_drift_ppm)
    year_ppm = year_ppm[by_year.count() >= enough.group_overpasses]
    return Quality(
        n_pairs=int(overpasses["n"].sum()),
        n_overpasses=time_s.size,
        n_sites=int(compared.sum()),
        years=years,
        precision_ppm=_precision_ppm(overpasses, sites),
        offset_ppm=float(site_ppm.mean()),
        offset_standard_error_ppm=float(np.sqrt(offset_variance)),
        relative_accuracy_ppm=float(np.sqrt(site_variance + np.nan_to_num(fit.season_variance))),
        site_scatter_ppm=float(np.sqrt(site_variance)),
        season_scatter_ppm=float(np.sqrt(fit.season_variance)),
        accuracy_noise_ppm=float(np.sqrt(site_noise + np.nan_to_num(fit.season_noise))),
        drift_ppm_per_year=fit.drift,
        drift_low_ppm_per_year=fit.drift - fit.drift_reach,
        drift_high_ppm_per_year=fit.drift + fit.drift_reach,
        year_to_year_ppm=float(np.ptp(year_ppm)) if year_ppm.size > 1 else np.nan,
    )


def verdicts(
    found: Quality,
    enough: Enough,
    precision_ppm: Sequence[float],
    accuracy_ppm: Sequence[float],
    stability_ppm_per_decade: Sequence[float],
) -> tuple[str, str, str]:
    """Judge precision, accuracy and stability. The limits are two sigma, in the order of LEVELS."""
    if found.n_overpasses < enough.overpasses:
        return TOO_FEW, TOO_FEW, TOO_FEW
    beyond_noise = np.maximum(found.relative_accuracy_ppm**2 - found.accuracy_noise_ppm**2, 0)
    low, high = found.drift_low_ppm_per_year, found.drift_high_ppm_per_year
    return (
        _verdict(2 * found.precision_ppm, 2 * found.precision_ppm, precision_ppm),
        _verdict(2 * np.sqrt(beyond_noise), 2 * found.relative_accuracy_ppm, accuracy_ppm),
        _verdict(10 * max(low, -high), 10 * max(high, -low), stability_ppm_per_decade),
    )


def _verdict(least: float, most: float, limits: Sequence[float]) -> str:
    """A level is met if even the most is within it. Data that allow either answer give none."""
    met = (level for level, limit in zip(LEVELS, limits, strict=True) if most <= limit)
    return next(met, NOT_MET if least > limits[-1] else TOO_FEW)


def _means(groups: Groups, values: Array) -> Array:
    return np.asarray(groups.sum(values) / groups.count())


def _precision_ppm(overpasses: Mapping[str, NDArray[Any]], sites: Groups) -> float:
    """Return the scatter of single pairs about their sites' means."""
    n, bias_ppm = overpasses["n"], overpasses["bias_ppm"]
    site_ppm = (sites.sum(n * bias_ppm) / sites.sum(n))[sites.of_row]
    squares = np.nansum((n - 1) * overpasses["sd_ppm"] ** 2) + n @ (bias_ppm - site_ppm) ** 2
    return float(np.sqrt(squares / (n.sum() - sites.size))) if n.sum() > sites.size else np.nan


class _Fit:
    """Least squares of the overpasses' biases on site, season and time.

    Errors are clustered by season and year, as overpasses near in time share references and
    weather.
    """

    def __init__(
        self, time_s: Array, bias_ppm: Array, sites: Groups, enough: Enough, *, has_drift: bool
    ) -> None:
        year, season = seasons(to_times(time_s))
        self._quarters = group_by(year, season)
        seen = np.flatnonzero(np.bincount(season, minlength=4) >= enough.group_overpasses)
        seasonal = _contrasts(season, seen)
        times = ((time_s - time_s.mean()) / YEAR_S)[:, None]
        # A term that the sites alone explain, as when each is flown in one season, is left out.
        if has_drift and _rank(times, sites) == 0:
            has_drift = False
        times = times[:, : int(has_drift)]
        if _rank(np.hstack([times, seasonal]), sites) < has_drift + seasonal.shape[1]:
            seasonal = seasonal[:, :0]
        design = _about_means(np.hstack([times, seasonal]), sites)
        values_ppm = _about_means(bias_ppm[:, None], sites)[:, 0]
        solver = np.linalg.pinv(design)
        terms = solver @ values_ppm
        self.residual_ppm = values_ppm - design @ terms
        self.of_drift_ppm = times @ terms[: times.shape[1]]
        self.of_season_ppm = seasonal @ terms[times.shape[1] :]
        freedom = time_s.size - sites.size - terms.size
        self._inflation = time_s.size / freedom if freedom > 0 else np.nan

        self.drift, self.drift_reach = np.nan, np.nan
        if has_drift and (spare := self._quarters.size - terms.size - 1) > 0 and freedom > 0:
            shifts = self._quarters.sum(solver[0] * self.residual_ppm)
            scale = max(self._quarters.size / spare, self._inflation)
            self.drift = float(terms[0])
            self.drift_reach = float(student_95(spare) * np.sqrt(scale * shifts @ shifts))
        self.season_variance, self.season_noise = np.nan, np.nan
        if seasonal.shape[1]:
            own = terms[times.shape[1] :]
            self.season_variance = np.var([*own, -own.sum()], ddof=1)
            self.season_noise = self.variance_of_means(Groups(season, 4))[seen].mean()

    def variance_of_means(self, groups: Groups) -> Array:
        """Return the variance of each group's mean, and no less than independent errors give."""
        cells = group_by(groups, self._quarters)
        clustered = groups.restricted(cells.member()).sum(cells.sum(self.residual_ppm) ** 2)
        count = groups.count()
        independent = np.mean(self.residual_ppm**2) * count
        return np.asarray(self._inflation * np.maximum(clustered, independent) / count**2)


def _contrasts(season: Integers, seen: Integers) -> Array:
    """Return a column for all but the last of the seasons seen, so that their terms sum to zero."""
    member = (season[:, None] == seen).astype(np.float64)
    return np.asarray(member[:, :-1] - member[:, -1:])


def _about_means(columns: Array, groups: Groups) -> Array:
    means = [_means(groups, column)[groups.of_row] for column in columns.T]
    return np.asarray(columns - np.reshape(means, columns.T.shape).T)


def _rank(columns: Array, sites: Groups) -> int:
    return int(np.linalg.matrix_rank(_about_means(columns, sites), 1e-6)) if columns.size else 0
