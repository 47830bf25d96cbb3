"""Spectra moved to an instrument's fixed channels, so that one tuning serves all its granules."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.variables import Arrays
from co2watch.formats.level1.radiance import BAND
from co2watch.science.arrays import Array, Mask

_SAME_CHANNEL = 2e-3  # of the spacing: about what single precision leaves of an axis
_MARGIN_SAMPLES = 100  # kept beyond the band, so that cutting the spectrum does not ring inside it
_SPOILT_SAMPLES = 8  # on each side of a bad sample, whose share in them is over 4 %
_MOST_STRETCH = 0.25


def is_axis(start: Array, step: Array, spacing: float) -> Mask:
    """Tell whether these could be the first wavenumber and the step of this instrument."""
    return np.asarray((np.abs(step / spacing - 1) < _MOST_STRETCH) & (start >= 0) & (start < 1e4))


def near_band(start: Array, step: Array, n_samples: int) -> slice:
    """Return the samples worth keeping of spectra with these axes."""
    first = max(int(np.min((BAND[0] - start) / step)), 0)
    stop = min(int(np.max((BAND[1] - start) / step)) + 1, n_samples)
    if stop - first < 2:
        raise InputError(f"has no channels between {BAND[0]:g} and {BAND[1]:g} cm-1")
    return slice(max(first - _MARGIN_SAMPLES, 0), min(stop + _MARGIN_SAMPLES, n_samples))


def regrid(fields: Arrays, axes: Array, spacing: float, notes: list[str]) -> Array:
    """Put `radiance` and `noise`, each sounding on its even axis, on multiples of `spacing`."""
    low, high = max(BAND[0], axes[:, 0].min()), min(BAND[1], axes[:, -1].max())
    first, last = np.ceil(low / spacing - _SAME_CHANNEL), np.floor(high / spacing + _SAME_CHANNEL)
    grid = np.arange(first, last + 1) * spacing
    if grid.size < 2:
        raise InputError(f"has no channels between {BAND[0]:g} and {BAND[1]:g} cm-1")
    moved: Arrays = {
        k: np.full((len(axes), grid.size), np.nan) for k in ("radiance", "noise") if k in fields
    }
    n_interpolated = 0
    for row, axis in enumerate(axes):
        places = (grid - axis[0]) * (axis.size - 1) / (axis[-1] - axis[0])
        covered = (places > -_SAME_CHANNEL) & (places < axis.size - 1 + _SAME_CHANNEL)
        places = places[covered]
        nearest = np.rint(places).astype(np.int64)
        for key, values in moved.items():
            values[row, covered] = fields[key][row, nearest]
        if places.size > 1 and np.abs(places - nearest).max() > _SAME_CHANNEL:
            moved["radiance"][row, covered] = interpolate(fields["radiance"][row], places)
            n_interpolated += 1
    if n_interpolated:
        notes.append(
            f"{n_interpolated} of {len(axes)} spectra were interpolated to multiples of "
            f"{spacing} cm-1"
        )
    fields.update(moved)
    return np.asarray(grid)


def interpolate(samples: Array, places: Array) -> Array:
    """Return a band-limited spectrum at evenly spaced, fractional indices; NaN near a bad sample.

    A Fourier spectrometer's samples are barely close enough, so a spline would flatten its lines.
    """
    index, known = np.arange(samples.size), np.isfinite(samples)
    if not known.any():
        return np.full(places.size, np.nan)
    filled = np.interp(index, index[known], samples[known])
    line = np.linspace(filled[0], filled[-1], samples.size)
    period = 2 * samples.size
    terms = np.fft.rfft(filled - line, period) / period
    terms[1:-1] *= 2
    step = (places[-1] - places[0]) / (places.size - 1)
    values = _fourier_series(terms, places[0] / period, step / period, places.size)
    values += np.interp(places, index, line)
    spoilt = np.convolve(~known, np.ones(2 * _SPOILT_SAMPLES + 1))[_SPOILT_SAMPLES:] > 0
    return np.where(spoilt[np.rint(places).astype(np.int64)], np.nan, values)


def _fourier_series(terms: NDArray[np.complex128], start: float, step: float, count: int) -> Array:
    """Sum a series of period 1 at evenly spaced points, as a convolution (Bluestein's method)."""
    order, lag = np.arange(terms.size), np.arange(1 - terms.size, count)
    weighted = terms * np.exp(1j * np.pi * (2 * start * order + step * order**2))
    chirp = np.exp(-1j * np.pi * step * lag**2)
    size = 1 << lag.size.bit_length()
    summed = np.fft.ifft(np.fft.fft(weighted, size) * np.fft.fft(chirp, size))
    wanted = slice(terms.size - 1, lag.size)
    return np.array((summed[wanted] / chirp[wanted]).real)
