"""The line shape of a Fourier spectrometer, and its convolution with a monochromatic spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.scene import Apodisation, Instrument
from co2watch.retrieval.tables import MARGIN_CM
from co2watch.retrieval.transfer import Segment
from co2watch.science.arrays import Array

# The line shape is exact out to FLAT_CM1, and fades to nothing at REACH_CM1: cutting a sinc off
# sharply would make every channel ring. The retrieval fits what is left out, as `ringing`.
FLAT_CM1 = 9.0
REACH_CM1 = MARGIN_CM  # as far as the tables extend beyond a window
RUN = 512  # points evaluated at a time

# Coefficients of the powers of 1 - (x / L)^2 (Norton and Beer, 1976, corrected in 1977).
_NORTON_BEER = {
    "norton-beer-weak": (0.384093, -0.087577, 0.703484),
    "norton-beer-medium": (0.152442, -0.136176, 0.983734),
    "norton-beer-strong": (0.045335, 0.0, 0.554883, 0.0, 0.399782),
}
# IASI's apodisation is the transform of a Gaussian 0.5 cm-1 wide at half height: exp(-(rate x)^2).
_GAUSSIAN_RATE = math.pi * 0.5 / math.sqrt(4 * math.log(2))


def line_shape(offset_cm1: Array, max_path_cm: float, apodisation: Apodisation) -> Array:
    """Return the cosine transform of the apodisation, in cm, with its far wings faded out."""
    z = 2 * max_path_cm * offset_cm1
    if apodisation == "none":
        shape = np.sinc(z)
    elif apodisation == "hamming":
        shape = 0.54 * np.sinc(z) + 0.23 * (np.sinc(z - 1) + np.sinc(z + 1))
    elif apodisation == "gaussian":
        shape = _gaussian(np.pi * z, _GAUSSIAN_RATE * max_path_cm)
    else:
        shape = _norton_beer(np.pi * np.abs(z), _NORTON_BEER[apodisation])
    return np.asarray(2 * max_path_cm * shape * fading(offset_cm1))


def fading(offset_cm1: Array) -> Array:
    """Return the share of the true line shape that the model keeps."""
    u = np.clip((REACH_CM1 - np.abs(offset_cm1)) / (REACH_CM1 - FLAT_CM1), 0, 1)
    return np.asarray(u**3 * (10 + u * (6 * u - 15)))


def apodisation_at(share: Array, max_path_cm: float, apodisation: Apodisation) -> Array:
    """Return the interferogram's weight at these shares of the greatest path difference."""
    if apodisation == "none":
        return np.ones_like(share)
    if apodisation == "hamming":
        return np.asarray(0.54 + 0.46 * np.cos(np.pi * share))
    if apodisation == "gaussian":
        return np.asarray(np.exp(-((_GAUSSIAN_RATE * max_path_cm * share) ** 2)))
    return np.asarray(polynomial.polyval(1 - share**2, _NORTON_BEER[apodisation]))


def _gaussian(phase: Array, rate: float) -> Array:
    """Integrate exp(-(rate u)^2) cos(phase u) from 0 to 1, through Faddeeva's function."""
    from scipy.special import wofz

    y = phase / (2 * rate)
    beyond = np.exp(1j * phase - rate**2) * wofz(y + 1j * rate)
    return np.asarray(math.sqrt(math.pi) / (2 * rate) * (np.exp(-(y**2)) - beyond.real))


def _norton_beer(phase: Array, coefficients: tuple[float, ...]) -> Array:
    """Integrate A(u) cos(phase u) from 0 to 1: by parts, or near the centre by quadrature."""
    window = polynomial.Polynomial(coefficients)(polynomial.Polynomial([1, 0, -1]))
    near = phase < 8
    inverse = 1 / np.where(near, 8, phase)
    at_end = [(-1) ** (k // 2) * window.deriv(k)(1.0) for k in range(window.degree() + 1)]
    shape = np.sin(phase) * inverse * polynomial.polyval(inverse**2, at_end[::2])
    shape += np.cos(phase) * inverse**2 * polynomial.polyval(inverse**2, at_end[1::2])
    u, weights = legendre.leggauss(24)
    shape[near] = np.cos(np.outer(phase[near], u)) @ (weights * window(u) / 2)
    return np.asarray(shape)


def segments_of(wavenumber: Array, instrument: Instrument, widest_cm1: float) -> list[Segment]:
    """Divide the points that some channel sees, where the nearest window changes and at gaps."""
    channels, step = instrument.wavenumber, float(np.diff(wavenumber).min())
    if channels.size == 0 or (np.diff(channels) <= 0).any():
        raise ValueError("an instrument needs channels, in ascending order")
    low, high = np.searchsorted(wavenumber, [channels - REACH_CM1, channels + REACH_CM1])
    if (short := (high - low) * step < 2 * REACH_CM1 - 0.2).any():
        raise ValueError(f"the tables do not reach {REACH_CM1:g} cm-1 around {channels[short][0]}")
    marks = np.zeros(wavenumber.size + 1, np.int64)
    np.add.at(marks, low, 1)
    np.add.at(marks, high, -1)
    borders = [(left[1] + right[0]) / 2 for left, right in pairwise(instrument.windows)]
    window = np.where(marks.cumsum()[:-1] > 0, np.searchsorted(borders, wavenumber), -1)
    breaks = np.flatnonzero((np.diff(window) != 0) | (np.diff(wavenumber) > 1.5 * step)) + 1
    found = []
    for first, last in pairwise([0, *breaks, wavenumber.size]):
        if window[first] < 0:
            continue
        count = math.ceil((last - first) * step / widest_cm1)
        for start, stop in pairwise(np.linspace(first, last, count + 1).astype(int).tolist()):
            seen = np.flatnonzero((low < stop) & (high > start))
            seeing = slice(int(seen[0]), int(seen[-1]) + 1)
            found.append(Segment(int(window[first]), slice(start, stop), seeing))
    return found


def runs_of(points: slice) -> Iterator[slice]:
    for start in range(points.start, points.stop, RUN):
        yield slice(start, min(start + RUN, points.stop))


class Convolution:
    """Takes monochromatic values to channels, segment by segment.

    Across a run of points the line shape is, to 1e-7, a polynomial through a few Chebyshev nodes.
    Each run is first condensed onto those, which saves nine tenths of the work and of the memory.
    """

    def __init__(self, wavenumber: Array, instrument: Instrument, widest_cm1: float) -> None:
        self.segments = segments_of(wavenumber, instrument, widest_cm1)
        step = float(np.median(np.diff(wavenumber)))
        half_width = step * (RUN - 1) / 2
        phase = 2 * np.pi * instrument.max_path_cm * half_width
        nodes = chebyshev.chebpts1(math.ceil(phase + 6 * phase ** (1 / 3) + 3))
        at_points = chebyshev.chebvander(np.linspace(-1, 1, RUN), nodes.size - 1)
        self._condense = at_points @ np.linalg.inv(chebyshev.chebvander(nodes, nodes.size - 1))
        self._weights = []
        for segment in self.segments:
            places = (wavenumber[segment.points][::RUN, None] + half_width * (1 + nodes)).ravel()
            offsets = instrument.wavenumber[segment.channels, None] - places
            self._weights.append(
                line_shape(offsets, instrument.max_path_cm, instrument.apodisation)
            )
        area = np.zeros(instrument.wavenumber.size)
        for index, segment in enumerate(self.segments):
            area[segment.channels] += self.apply(
                index, lambda run, _: np.ones(run.stop - run.start)
            )
        for segment, weights in zip(self.segments, self._weights, strict=True):
            weights /= area[segment.channels, None]

    def apply(self, index: int, values: Callable[[slice, int], Reals]) -> Array:
        """Return a segment's share, (channel, ...), of `values(run, window)`, (..., point)."""
        segment, weights = self.segments[index], self._weights[index]
        count, condensed = self._condense.shape[1], np.empty(0)
        for number, run in enumerate(runs_of(segment.points)):
            block = values(run, segment.window) @ self._condense[: run.stop - run.start]
            if number == 0:
                condensed = np.empty((*block.shape[:-1], weights.shape[1]))
            condensed[..., number * count : (number + 1) * count] = block
        return np.asarray(weights @ condensed.T)
