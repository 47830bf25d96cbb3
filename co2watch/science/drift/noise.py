"""What a stable series looks like: a constant, a seasonal cycle and lag-one correlated noise.

The correlation and the size of the cycle are unknown, so every result is averaged over a small grid
of both, each point weighted by its marginal likelihood (Kass and Raftery, 1995).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Integers, Mask

# Keeps a series without any noise from dividing by zero.
LEAST_NOISE_PPM = 1e-3
FLAT = np.inf  # the prior deviation of a coefficient of which nothing is assumed

# Prior deviations of the annual sine and cosine, in units of the noise: none, some, dominant.
SEASON_SIZES = np.array([0.05, 1.0, 10.0])
_SEASON_CHANCES = np.array([0.5, 0.45, 0.05])
_SEMIANNUAL_SHARE = 0.4
N_HARMONICS = 4


class Correlations(NamedTuple):
    """Values of the lag-one correlation, and their prior chances for each size of season."""

    values: Array
    chances: Array


# For detection. Strong correlation is taken to be rare, or every change would pass for it. It is
# likelier beside a seasonal cycle, which differs from year to year.
USUAL = Correlations(
    np.array([0.0, 0.35, 0.65]), np.array([[0.6, 0.1, 0.1], [0.36, 0.7, 0.7], [0.04, 0.2, 0.2]])
)
# For error bars, which must hold whatever the correlation is.
ANY = Correlations(np.linspace(-0.1, 0.9, 11), np.full((11, 1), 1 / 11))


class Series(NamedTuple):
    """The months with data."""

    month: Integers  # since January 1970
    bias_ppm: Array
    spread: Array  # each month's noise, relative to a typical month's
    floor_ppm: float
    may_slope: bool = False  # whether a steady slope is known of, and so is no change

    def take(self, chosen: Mask | Integers) -> Series:
        return self._replace(
            month=self.month[chosen], bias_ppm=self.bias_ppm[chosen], spread=self.spread[chosen]
        )

    @property
    def baseline(self) -> Array:
        """Return the columns that explain it without a change, apart from the seasonal cycle."""
        return np.column_stack([np.ones(self.month.size), self.years][: 1 + self.may_slope])

    @property
    def years(self) -> Array:
        return np.asarray((self.month - self.month[0]) / 12)


def harmonics(month: Integers) -> Array:
    """Return the annual and the semi-annual cosine and sine, as columns."""
    angle = 2 * np.pi * (month % 12) / 12
    return np.column_stack([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])


def prior_precisions(deviations: list[float]) -> Array:
    """Return, for each size of season, the precisions of some columns and then the harmonics."""
    seasonal = np.outer(SEASON_SIZES, [1, 1, _SEMIANNUAL_SHARE, _SEMIANNUAL_SHARE])
    others = np.tile(deviations, (SEASON_SIZES.size, 1))
    return np.asarray(np.hstack([others, seasonal]) ** -2.0)


def log_priors(correlations: Correlations, precisions: Array) -> Array:
    """Return the part of the log evidence that does not depend on data, by correlation, season."""
    normalisation = np.log(np.where(precisions > 0, precisions, 1)).sum(axis=1) / 2
    return np.asarray(np.log(correlations.chances * _SEASON_CHANCES) + normalisation)


class Whitener:
    """The Prais-Winsten transform, which makes correlated noise white, for unevenly spaced data."""

    def __init__(self, series: Series, correlations: Array) -> None:
        carried = np.zeros((correlations.size, series.month.size))
        carried[:, 1:] = correlations[:, None] ** np.diff(series.month)
        fresh = np.sqrt(1 - carried**2)
        # The weights of a month's own value and of the one before it, by correlation and month.
        self.own: Array = 1 / (fresh * series.spread)
        self.previous: Array = carried / (fresh * np.roll(series.spread, 1))

    def __call__(self, columns: Array) -> Array:
        """Return the whitened columns, by correlation, month and column."""
        before = np.roll(columns, 1, axis=0)
        return self.own[..., None] * columns - self.previous[..., None] * before


def variance_ppm2(squares: Array, freedom: Array | int, floor_ppm: float) -> Array:
    """Return the variance of the noise that a sum of squared residuals shows."""
    return np.maximum(squares / freedom, max(floor_ppm, LEAST_NOISE_PPM) ** 2)


def log_likelihood(squares: Array, freedom: Array | int, floor_ppm: float) -> Array:
    """Return it, less a constant, for noise of unknown size: Student's form above the floor."""
    variance = variance_ppm2(squares, freedom, floor_ppm)
    return np.asarray(-(freedom * np.log(variance) + squares / variance) / 2)


def log_sum(logs: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return log(sum(exp(logs))) without overflow."""
    top = logs.max(axis=axis, keepdims=True)
    return np.asarray(np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis))


def chances_of(logs: Array, axis: int | None = None) -> Array:
    """Return probabilities in proportion to exp(logs)."""
    relative = np.exp(logs - logs.max(axis=axis, keepdims=True))
    return np.asarray(relative / relative.sum(axis=axis, keepdims=True))


class Fit(NamedTuple):
    """A regression averaged over the grid. The harmonics' coefficients come last."""

    log_evidence: float
    coefficients: Array
    errors: Array
    noise_ppm: float
    correlation: float
    freedom: int


def regress(series: Series, columns: Array, deviations: list[float], grid: Correlations) -> Fit:
    """Fit columns and a seasonal cycle. `deviations` are the columns' priors, in units of noise."""
    whiten = Whitener(series, grid.values)
    white = whiten(np.column_stack([columns, harmonics(series.month), series.bias_ppm]))
    gram = (white.mT @ white)[:, None]
    precisions = prior_precisions(deviations)
    normal = gram[..., :-1, :-1] + precisions[..., None] * np.eye(precisions.shape[1])
    inverse = np.linalg.inv(normal)
    solutions = (inverse @ gram[..., :-1, -1:])[..., 0]
    squares = gram[..., -1, -1] - (solutions * gram[..., :-1, -1]).sum(axis=-1)
    freedom = series.month.size - deviations.count(FLAT)
    evidence = log_priors(grid, precisions) + log_likelihood(squares, freedom, series.floor_ppm)
    evidence += np.log(whiten.own).sum(axis=1)[:, None] - np.linalg.slogdet(normal)[1] / 2

    chances = chances_of(evidence)
    variance = variance_ppm2(squares, freedom, series.floor_ppm)
    coefficients = np.tensordot(chances, solutions)
    within = variance[..., None] * np.diagonal(inverse, axis1=-2, axis2=-1)
    return Fit(
        log_evidence=float(log_sum(evidence)),
        coefficients=coefficients,
        errors=np.sqrt(np.tensordot(chances, within + (solutions - coefficients) ** 2)),
        noise_ppm=float((chances * np.sqrt(variance)).sum()),
        correlation=float(chances.sum(axis=1) @ grid.values),
        freedom=freedom,
    )
