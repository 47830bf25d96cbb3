"""Bias models. A bias is satellite minus reference, and a correction subtracts it."""

from collections.abc import Sequence

import numpy as np

from co2watch.science.arrays import Array, Mask, Times

MAP_DEGREES = 5

# Kulawik et al. (2013), Table 3: pressure in hPa, and the factor for that column of the kernel.
TES_KERNEL_FACTOR = (
    (1000.0, 0.351038),
    (908.514, 0.513463),
    (681.291, 0.635048),
    (510.898, 0.616426),
    (383.117, 0.649254),
    (287.298, 0.787116),
    (215.444, 1.15804),
    (161.561, 1.69716),
    (121.152, 2.34417),
    (90.8518, 1.99004),
    (51.0896, 0.753712),
    (28.7299, 0.745675),
    (4.6416, 0.365056),
    (0.1, 1.0),
)


def polynomial_bias_ppm(
    times: Times,
    coefficients_ppm: Sequence[float],
    epoch: np.datetime64,
    earliest: np.datetime64 | None = None,
    latest: np.datetime64 | None = None,
) -> Array:
    """Return c0 + c1 t + c2 t^2 ..., t in days since the epoch (NIES, 2016, equation 1).

    A polynomial runs away outside the period that it was fitted to, so t is held at `earliest`
    before that period and at `latest` after it.
    """
    if earliest is not None:
        times = np.maximum(times, earliest)
    if latest is not None:
        times = np.minimum(times, latest)
    days = (times - epoch) / np.timedelta64(1, "D")
    return np.asarray(np.polynomial.polynomial.polyval(days, coefficients_ppm), dtype=np.float64)


def tes_kernel_needs_scaling(version: str, has_corrections: bool) -> bool:
    """Tell whether a TES Lite file's kernel still lacks the published factors.

    The provider applied them when it added the bias terms (Kulawik et al., 2013, conclusions), so
    only the first files, up to v005 and with no terms, are without them.
    """
    is_later = version[1:].isdigit() and int(version[1:]) > 5
    return not (has_corrections or is_later)


def scaled_tes_kernel(kernel: Array, pressure_hpa: Array) -> Array:
    """Return A_ij factor(p_j), the true sensitivity of TES (Kulawik et al., 2013, appendix A).

    The factor is linear in ln(pressure) between the published levels, and held beyond them.
    """
    levels_hpa, factors = np.array(TES_KERNEL_FACTOR[::-1]).T
    held_hpa = np.maximum(pressure_hpa, levels_hpa[0])
    factor = np.interp(np.log(held_hpa), np.log(levels_hpa), factors)
    return np.asarray(kernel * np.where(np.isnan(factor), 1.0, factor)[..., np.newaxis, :])


def kernel_row_sums(kernel: Array, above_ground: Mask) -> Array:
    """Return sum_j A_ij: how much of a change to the whole profile each level retrieves."""
    return np.asarray(np.where(above_ground[..., np.newaxis, :], kernel, 0.0).sum(axis=-1))


def tes_bias_ppm(raw_ppm: Array, row_sums: Array, add_fraction: Array, add_ppm: Array) -> Array:
    """Return what undoes x_i += x_i sum_j A_ij b + sum_j A_ij c (Kulawik et al., 2013, 3.6).

    Each sounding has one b, `add_fraction`, and one c, `add_ppm`, for all its levels.
    """
    return -row_sums * (raw_ppm * add_fraction[:, np.newaxis] + add_ppm[:, np.newaxis])
