"""The sum of many Voigt lines on an even grid, compiled.

A line is narrow only near its centre, so it is split into parts that add up to it exactly, and each
part goes on a grid four times coarser than the last. The split uses the *blunted* line: the Lorentz
profile outside a radius, and its cubic Taylor polynomial in the squared distance inside. Each grid
takes the difference between the line blunted at 8 of its own steps and at 8 of the next grid's,
which is zero beyond 32 steps. A 50 cm-1 line costs 340 points instead of 20,000.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from co2watch.science.arrays import Array

WING_CM = 25.0

_RATIO = 4
_RADIUS_STEPS = 8
_LORENTZIAN_CM = 0.08  # this far out, Doppler broadening changes a line by under 0.1 %
_COARSEST_CM = 0.7
_CORE_DEVIATIONS = 7.0  # beyond this, three-point quadrature of the Gaussian is good to 4e-4

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    return cast(_Function, numba.njit(cache=True, fastmath=True, error_model="numpy")(function))


def _weideman_series(terms: int) -> tuple[float, Array]:
    """Return the scale and coefficients, highest first, of Weideman's (1994) Faddeeva series."""
    scale = math.sqrt(terms / math.sqrt(2))
    angle = np.pi * np.arange(1 - 2 * terms, 2 * terms) / (2 * terms)
    t = scale * np.tan(angle / 2)
    cosines = np.cos(np.outer(np.arange(terms, 0, -1), angle))
    return scale, cosines @ (np.exp(-(t**2)) * (scale**2 + t**2)) / (4 * terms)


_SCALE, _SERIES = _weideman_series(24)


def sum_lines(
    start: float,
    step: float,
    count: int,
    *,
    centre: Array,
    strength: Array,
    lorentz: Array,
    doppler: Array,
    remove_pedestal: bool,
    mixing: Array | None = None,
) -> Array:
    """Return the sum at `start + step * arange(count)`.

    `lorentz` is a half width and `doppler` a standard deviation. The pedestal is a line's value at
    the end of its wing. `mixing` is the first-order coefficient times the pressure, which turns the
    Lorentz profile's numerator into `lorentz + mixing * x`. With it the pedestal is a parabola that
    also takes away the wing's slope at its end, as MT_CKD's continuum of CO2 assumes.
    """
    tilt = np.zeros(len(centre)) if mixing is None else strength * mixing / math.pi
    pedestal = (float(remove_pedestal), float(remove_pedestal and mixing is not None))
    grids = [(start, step, count)]
    while step * _RATIO <= _COARSEST_CM or len(grids) < 2:
        step *= _RATIO
        start, count = start - step, -(-count // _RATIO) + 3  # the cubic needs points beyond
        grids.append((start, step, count))
    total = np.zeros(count)
    _add_wings(total, start, step, centre, strength, lorentz, tilt, *pedestal)
    for start, step, count in reversed(grids[1:-1]):
        total = _refined(total, count)
        _add_flanks(total, start, step, centre, strength, lorentz, tilt)
    start, step, count = grids[0]
    total = _refined(total, count)
    _add_cores(total, start, step, centre, strength, lorentz, tilt, doppler)
    return total


def _refined(coarse: Array, count: int) -> Array:
    """Interpolate by cubics to the next finer grid, which starts at the second point."""
    u = np.arange(_RATIO) / _RATIO
    weights = np.array(
        [
            -u * (u - 1) * (u - 2) / 6,
            (u + 1) * (u - 1) * (u - 2) / 2,
            -(u + 1) * u * (u - 2) / 2,
            (u + 1) * u * (u - 1) / 6,
        ]
    )
    neighbours = np.lib.stride_tricks.sliding_window_view(coarse, 4)
    return np.asarray(np.einsum("ij,jk->ik", neighbours, weights).ravel()[:count])


@_compiled
def _radius(step: float) -> float:
    """Return where a line is blunted for a grid of this step."""
    return max(_RADIUS_STEPS * step, _LORENTZIAN_CM)


@_compiled
def _reach(count: int, start: float, step: float, centre: float, radius: float) -> tuple[int, int]:
    first = min(max(math.ceil((centre - radius - start) / step), 0), count)
    return first, max(min(math.floor((centre + radius - start) / step) + 1, count), first)


@_compiled
def _cap(squared: float, inverse_rim: float) -> float:
    """Return the Taylor cubic of 1 / squared about the rim."""
    t = 1.0 - squared * inverse_rim
    return inverse_rim * (1.0 + t) * (1.0 + t * t)


@_compiled
def _blunted(squared: float, inverse_rim: float) -> float:
    return _cap(squared, min(inverse_rim, 1.0 / squared))


@_compiled
def _add_wings(
    total: Array,
    start: float,
    step: float,
    centre: Array,
    strength: Array,
    lorentz: Array,
    tilt: Array,
    flat: float,
    curved: float,
) -> None:
    for line in range(len(centre)):
        first, last = _reach(len(total), start, step, centre[line], WING_CM)
        part, offset = total[first:last], start + first * step - centre[line]
        width2, height = lorentz[line] ** 2, strength[line] * lorentz[line] / math.pi
        inner = 1.0 / (_radius(step) ** 2 + width2)
        at_end, slope = 1.0 / (WING_CM**2 + width2), tilt[line]
        level, bend = (flat + curved) * at_end, curved * at_end / WING_CM**2
        for i in range(len(part)):
            x = offset + i * step
            wing = _blunted(x * x + width2, inner) - level + bend * x * x
            part[i] += (height + slope * x) * wing


@_compiled
def _add_flanks(
    total: Array,
    start: float,
    step: float,
    centre: Array,
    strength: Array,
    lorentz: Array,
    tilt: Array,
) -> None:
    radius = _radius(_RATIO * step)
    for line in range(len(centre)):
        first, last = _reach(len(total), start, step, centre[line], radius)
        if first == last:
            continue
        part, offset = total[first:last], start + first * step - centre[line]
        width2, height = lorentz[line] ** 2, strength[line] * lorentz[line] / math.pi
        inner, outer = 1.0 / (_radius(step) ** 2 + width2), 1.0 / (radius**2 + width2)
        slope = tilt[line]
        for i in range(len(part)):
            x = offset + i * step
            squared = x * x + width2
            part[i] += (height + slope * x) * (_blunted(squared, inner) - _cap(squared, outer))


@_compiled
def _add_cores(
    total: Array,
    start: float,
    step: float,
    centre: Array,
    strength: Array,
    lorentz: Array,
    tilt: Array,
    doppler: Array,
) -> None:
    radius = _radius(_RATIO * step)
    for line in range(len(centre)):
        first, last = _reach(len(total), start, step, centre[line], radius)
        if first == last:
            continue
        part, offset = total[first:last], start + first * step - centre[line]
        width, deviation = lorentz[line], doppler[line]
        height, outer = strength[line] * width / math.pi, 1.0 / (radius**2 + width**2)
        core2 = (_CORE_DEVIATIONS * deviation) ** 2 - width**2
        for i in range(len(part)):
            x2 = (offset + i * step) ** 2
            far = _three_lorentzians(x2, width**2, deviation**2) if x2 >= core2 else 0.0
            part[i] += height * (far - _cap(x2 + width**2, outer))
        slope = tilt[line]
        if slope != 0.0:
            # Adding the Doppler variance gives the odd part's slope at the centre in both limits.
            for i in range(len(part)):
                x = offset + i * step
                squared = x * x + width * width
                part[i] += (
                    slope * x * (1.0 / (squared + deviation * deviation) - _cap(squared, outer))
                )
        if core2 > 0.0:
            first, last = _reach(len(part), offset, step, 0.0, math.sqrt(core2) + step)
            for i in range(first, last):
                if (offset + i * step) ** 2 < core2:
                    part[i] += strength[line] * _voigt(offset + i * step, width, deviation)
        if width < 1.5 * step:
            _restore_area(part, offset, step, strength[line], width, deviation)


@_compiled
def _three_lorentzians(x2: float, width2: float, variance: float) -> float:
    """Return pi / width times the Voigt profile, by Gauss-Hermite quadrature."""
    middle = x2 + width2
    side = middle + 3.0 * variance
    product = side * side - 12.0 * x2 * variance
    return (2.0 * product + side * middle) / (3.0 * middle * product)


@_compiled
def _voigt(x: float, width: float, deviation: float) -> float:
    iz = complex(-width, x) * (1.0 / (math.sqrt(2.0) * deviation))
    below = _SCALE - iz
    inverse = below.conjugate() * (1.0 / (below.real**2 + below.imag**2))
    ratio, series = (_SCALE + iz) * inverse, 0j
    for coefficient in _SERIES:
        series = series * ratio + coefficient
    faddeeva = (2.0 * series * inverse + 1.0 / math.sqrt(math.pi)) * inverse
    return float(faddeeva.real / (math.sqrt(2.0 * math.pi) * deviation))


@_compiled
def _restore_area(
    part: Array, offset: float, step: float, strength: float, width: float, deviation: float
) -> None:
    """Scale the two points about a line narrower than the grid, so that it keeps its area.

    Poisson's summation formula gives the area that sampling gained.
    """
    left = math.floor(-offset / step)
    x = offset + left * step
    gained = 0.0
    for harmonic in range(1, 50):
        frequency = 2.0 * math.pi * harmonic / step
        decay = frequency * width + 0.5 * (frequency * deviation) ** 2
        if decay > 10.0:
            break
        gained += 2.0 * math.exp(-decay) * math.cos(frequency * x)
    if gained != 0.0:
        below, above = _voigt(x, width, deviation), _voigt(x + step, width, deviation)
        excess = strength * gained / (step * (below + above))
        if 0 <= left < len(part):
            part[left] -= excess * below
        if 0 <= left + 1 < len(part):
            part[left + 1] -= excess * above
