"""Profiles as an instrument would see them (Rodgers and Connor, 2003).

The first axis is the sounding. A layer that is NaN in any argument, as those below the ground are,
is left out and changes no other layer.
"""

import numpy as np

from co2watch.science.arrays import Array, Mask


def smooth(profile_ppm: Array, prior_ppm: Array, kernel: Array) -> Array:
    """Return prior + A (profile - prior). The kernel's rows are the retrieved layers."""
    departure_ppm = np.subtract(profile_ppm, prior_ppm, dtype=np.float64)
    present = np.isfinite(departure_ppm) & np.isfinite(np.diagonal(kernel, axis1=-2, axis2=-1))
    seen_ppm = np.einsum(
        "...ij,...j->...i",
        np.where(present[..., None, :], kernel, 0.0),
        np.where(present, departure_ppm, 0.0),
    )
    return np.where(present, prior_ppm + seen_ppm, np.nan)


def smooth_log(profile_ppm: Array, prior_ppm: Array, kernel: Array) -> Array:
    """Return the same for a kernel that acts on ln(VMR), as TES's does (Kulawik et al., 2013)."""
    logs = np.log(profile_ppm, dtype=np.float64), np.log(prior_ppm, dtype=np.float64)
    return np.exp(smooth(*logs, kernel))


def weight_on(layers: Mask, kernel: Array) -> Array:
    """Return how far each retrieved layer moves when the marked true layers all move by one."""
    return np.asarray(np.where(layers[..., None, :], kernel, 0.0).sum(axis=-1))


def smooth_column(profile_ppm: Array, prior_ppm: Array, kernel: Array, weights: Array) -> Array:
    """Return X_prior + sum h a (profile - prior), for the column kernel a and the weights h."""
    departure_ppm = np.subtract(profile_ppm, prior_ppm, dtype=np.float64)
    return _column(prior_ppm + kernel * departure_ppm, weights)


def to_common_prior(
    xco2_ppm: Array, own_prior_ppm: Array, common_prior_ppm: Array, kernel: Array, weights: Array
) -> Array:
    """Return what a retrieval would have given from another prior: add sum h (1 - a) (change)."""
    change_ppm = np.subtract(common_prior_ppm, own_prior_ppm, dtype=np.float64)
    return xco2_ppm + _column((1 - kernel) * change_ppm, weights)


def _column(values_ppm: Array, weights: Array) -> Array:
    """Return the weighted mean of the layers that are present, and NaN if there is none."""
    present = np.isfinite(values_ppm) & np.isfinite(weights)
    total = np.where(present, weights, 0.0).sum(axis=-1, dtype=np.float64)
    integral = np.where(present, values_ppm * weights, 0.0).sum(axis=-1)
    return np.asarray(integral / np.where(total > 0, total, np.nan))
