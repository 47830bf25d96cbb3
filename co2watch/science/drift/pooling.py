"""What a changing mix of cells, such as bands, sites or layers, does to a monthly mean.

A plain mean steps when a site opens, or when flights begin to reach another layer. Each cell has an
offset, which shows only in months that it shares with other cells. The offsets are random effects:
one that rests on a few overpasses is shrunk towards zero, or their noise would pass for an offset.
"""

from typing import NamedTuple

import numpy as np

from co2watch.science.arrays import Array
from co2watch.science.drift.noise import chances_of
from co2watch.science.grouping import Groups

# Log-normal priors, as a median and the deviation of the logarithm: of the scatter of the offsets,
# and of the noise of a row of weight 1. Both matter only while few months have several cells.
_OFFSET_PRIOR, _NOISE_PRIOR = (0.5, 0.7), (1.0, 1.5)
_NOISES_PPM = np.geomspace(1e-3, 30, 70)
_RATIOS = np.geomspace(1e-3, 1e7, 41)[:, None]  # of the offsets' variance to the noise's


class MixEffect(NamedTuple):
    """By month: how far its mean lies from what the usual mix would have given."""

    ppm: Array
    error_ppm: Array


def mix_effect(
    months: Groups, cells: Groups, bias_ppm: Array, share: Array, weight: Array
) -> MixEffect:
    """Fit bias = level(month) + offset(cell), and weigh the offsets as each month's mean does.

    `share` is a row's part in its month's mean, and `weight` its number of independent errors.
    """
    mix = _table(months, cells, share / months.sum(share)[months.of_row])
    unusual = mix - mix.mean(axis=0)
    if np.abs(unusual).max() < 1e-12:
        return MixEffect(np.zeros(months.size), np.zeros(months.size))

    table, in_month = _table(months, cells, weight), months.sum(weight)
    within_ppm = bias_ppm - (months.sum(weight * bias_ppm) / in_month)[months.of_row]
    normal = np.diag(cells.sum(weight)) - table.T @ (table / in_month[:, None])
    information, vectors = np.linalg.eigh(normal)
    known = information > 1e-9  # the others are common shifts, which belong to the levels
    information, signal = information * known, vectors.T @ cells.sum(weight * within_ppm) * known

    # The restricted likelihood, by ratio and noise.
    variances = _RATIOS / (1 + _RATIOS * information)  # of the offsets, in units of the noise's
    squares = np.maximum(weight @ within_ppm**2 - variances @ signal**2, 0)[:, None]
    logs = -np.log1p(_RATIOS * information).sum(axis=1, keepdims=True) / 2
    logs = logs - squares / (2 * _NOISES_PPM**2)
    logs -= (bias_ppm.size - months.size) * np.log(_NOISES_PPM)
    logs += _log_prior(np.sqrt(_RATIOS) * _NOISES_PPM, *_OFFSET_PRIOR)
    chances = chances_of(logs + _log_prior(_NOISES_PPM, *_NOISE_PRIOR))

    contrasts, of_ratio = unusual @ vectors, chances.sum(axis=1)
    effects_ppm = contrasts @ (variances * signal).T
    ppm = effects_ppm @ of_ratio
    variance_ppm2 = contrasts**2 @ (variances.T @ (chances @ _NOISES_PPM**2))
    return MixEffect(ppm, np.sqrt(variance_ppm2 + (effects_ppm - ppm[:, None]) ** 2 @ of_ratio))


def filled_errors_ppm(error_ppm: Array, counts: Array, bias_ppm: Array) -> Array:
    """Give months without an error of their own the scatter between overpasses of the others.

    If no month has an error, the scatter between the months serves, and that takes three.
    """
    known = np.isfinite(error_ppm) & (counts > 1)
    if known.any():
        variance_ppm2 = np.average((counts * error_ppm**2)[known], weights=counts[known] - 1)
    elif bias_ppm.size >= 3:
        variance_ppm2 = bias_ppm.var(ddof=1) / np.mean(1 / counts)
    else:
        return error_ppm
    return np.where(np.isfinite(error_ppm), error_ppm, np.sqrt(variance_ppm2 / counts))


def _table(months: Groups, cells: Groups, values: Array) -> Array:
    places = months.of_row * cells.size + cells.of_row
    totals = np.bincount(places, values, months.size * cells.size)
    return np.asarray(totals, np.float64).reshape(months.size, cells.size)


def _log_prior(ppm: Array, median_ppm: float, deviation: float) -> Array:
    return np.asarray(-(np.log(ppm / median_ppm) ** 2) / (2 * deviation**2))
