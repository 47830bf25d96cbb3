"""Compiled loops over spectral points. They work in the precision of the arrays they are given.

Arrays are (layer, point), lowest layer first. Each inner loop is short and has no call or branch,
so that the compiler turns it into vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from co2watch.retrieval.planck import C1, C2
from co2watch.science.arrays import Integers

Reals = NDArray[Any]  # float32 or float64
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Transmittances are kept away from subnormal numbers, on which some processors crawl.
_OPAQUE_DEPTH = 27.0
_DARK = 1e-11


def compiled(function: _Function) -> _Function:
    compile_it = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
    return cast(_Function, compile_it(function))


def _exp_code(_typing: Any, value: Any) -> Any:
    """Emit exp(x) = 2^n exp(x - n ln 2) for |x| < 80. The C library's does not vectorise."""
    single = value.bitwidth == 32
    mantissa, bias, degree = (23, 127, 6) if single else (52, 1023, 12)
    rounder = 1.5 * 2.0**mantissa + bias  # adding it leaves n + bias in the lowest bits

    def emit(context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
        x = arguments[0]
        real = x.type
        whole = context.get_value_type(numba.int32 if single else numba.int64)
        shifted = code.fadd(code.fmul(x, real(1 / math.log(2))), real(rounder))
        rest = code.fsub(x, code.fmul(code.fsub(shifted, real(rounder)), real(math.log(2))))
        series = real(1 / math.factorial(degree))
        for order in reversed(range(degree)):
            series = code.fadd(code.fmul(series, rest), real(1 / math.factorial(order)))
        power = code.bitcast(code.shl(code.bitcast(shifted, whole), whole(mantissa)), real)
        return code.fmul(series, power)

    return value(value), emit


_exp: Any = intrinsic(_exp_code)


@compiled
def add_depth(
    table: Reals, start: int, cells: Integers, weights: Reals, column: Reals, depth: Reals
) -> None:
    """Add an absorber's optical depth. `table` is (pressure and temperature, point)."""
    stop = start + depth.shape[1]
    for layer in range(depth.shape[0]):
        total = depth[layer]
        for k in range(0, cells.shape[1], 3):
            cell = cells[layer, k]
            a, b = table[cell, start:stop], table[cell + 1, start:stop]
            c = table[cell + 2, start:stop]
            u, v = weights[layer, k] * column[layer], weights[layer, k + 1] * column[layer]
            w = weights[layer, k + 2] * column[layer]
            for j in range(total.size):
                total[j] += u * a[j] + v * b[j] + w * c[j]


@compiled
def add_depth_and_slopes(
    table: Reals,
    start: int,
    cells: Integers,
    weights: Reals,
    slopes: Reals,
    column: Reals,
    power: Reals,
    depth: Reals,
    per_kelvin: Reals,
    per_log_gas: Reals,
) -> None:
    """Also add the derivatives of the depth, which goes as the mole fraction to this `power`."""
    stop = start + depth.shape[1]
    own = np.empty(depth.shape[1], depth.dtype)
    for layer in range(depth.shape[0]):
        total, warming, gas = depth[layer], per_kelvin[layer], per_log_gas[layer]
        amount, exponent = column[layer], power[layer]
        for j in range(own.size):
            own[j] = 0
        for k in range(0, cells.shape[1], 3):
            cell = cells[layer, k]
            a, b = table[cell, start:stop], table[cell + 1, start:stop]
            c = table[cell + 2, start:stop]
            u, v, w = weights[layer, k], weights[layer, k + 1], weights[layer, k + 2]
            du, dv = slopes[layer, k] * amount, slopes[layer, k + 1] * amount
            dw = slopes[layer, k + 2] * amount
            for j in range(own.size):
                x, y, z = a[j], b[j], c[j]
                own[j] += u * x + v * y + w * z
                warming[j] += du * x + dv * y + dw * z
        for j in range(own.size):
            added = own[j] * amount
            total[j] += added
            gas[j] += added * exponent


@compiled
def _planck(wavenumber: Reals, kelvin: float, out: Reals) -> None:
    real = out.dtype.type
    c1, c2, one, coldest = real(C1), real(C2 / kelvin), real(1), real(60)
    for j in range(out.size):
        nu = wavenumber[j]
        out[j] = c1 * nu * nu * nu / (_exp(min(c2 * nu, coldest)) - one)


@compiled
def _transmittance(depth: Reals, grey: float, out: Reals) -> None:
    limit = out.dtype.type(_OPAQUE_DEPTH)
    for j in range(out.size):
        exponent = -grey - depth[j]
        exponent = exponent if exponent > -limit else -limit
        out[j] = _exp(exponent if exponent < limit else limit)


@compiled
def descend(
    wavenumber: Reals, kelvin: Reals, depth: Reals, cloud: Reals, work: Reals, emitted: Reals
) -> None:
    """Go down through the layers, and leave what the air sends to space in `emitted`.

    `work` is (4, level, point). It receives each layer's transmittance and Planck radiance, and at
    each level the transmittance to space and the downwelling radiance.
    """
    real = work.dtype.type
    zero, one, dark = real(0), real(1), real(_DARK)
    top, points = depth.shape
    for j in range(points):
        work[2, top, j], work[3, top, j], emitted[j] = one, zero, zero
    # Not a range: under one that counts down, LLVM's overlap checks always pick the scalar loops.
    for layer in np.arange(top - 1, -1, -1):
        clear, source = work[0, layer], work[1, layer]
        _transmittance(depth[layer], cloud[layer], clear)
        _planck(wavenumber, kelvin[layer], source)
        above, below = work[2, layer + 1], work[2, layer]
        for j in range(points):
            through = above[j] * clear[j]
            emitted[j] += (above[j] - through) * source[j]
            below[j] = through if through > dark else zero
        above, below = work[3, layer + 1], work[3, layer]
        for j in range(points):
            below[j] = source[j] + (above[j] - source[j]) * clear[j]


@compiled
def ascend(
    wavenumber: Reals,
    kelvin: Reals,
    work: Reals,
    upwelling: Reals,
    reflected: Reals,
    depth: Reals,
    drying: Reals,
    cloud_slopes: Reals,
    by_layer: Reals,
    by_cloud: Reals,
) -> None:
    """Go up again, turning the derivatives of the depth into those of the radiance.

    `by_layer` is (temperature and three gases, layer, point). `upwelling` starts as the radiance
    leaving the surface, and `reflected` as the part of the downwelling that reaches space.
    """
    real = work.dtype.type
    zero, one, dark = real(0), real(1), real(_DARK)
    layers, points = depth.shape
    per_depth, inverse = np.empty(points, work.dtype), np.empty(points, work.dtype)
    for j in range(points):
        inverse[j] = one / (real(C1) * wavenumber[j] * wavenumber[j] * wavenumber[j])
    for layer in range(layers):
        clear, source = work[0, layer], work[1, layer]
        to_space, down = work[2, layer + 1], work[3, layer + 1]
        for j in range(points):
            direct = to_space[j] * (source[j] - upwelling[j])
            per_depth[j] = clear[j] * (direct + reflected[j] * (source[j] - down[j]))
        warming, c2 = by_layer[0, layer], real(C2 / (kelvin[layer] * kelvin[layer]))
        for j in range(points):
            slope = source[j] * (one + source[j] * inverse[j]) * c2 * wavenumber[j]
            seen = (one - clear[j]) * (to_space[j] + reflected[j])
            warming[j] = warming[j] * per_depth[j] + seen * slope
        for j in range(points):
            upwelling[j] = source[j] + (upwelling[j] - source[j]) * clear[j]
            through = reflected[j] * clear[j]
            reflected[j] = through if abs(through) > dark else zero
        water, total, lost = by_layer[1, layer], depth[layer], drying[layer]
        for j in range(points):
            water[j] = (water[j] - lost * total[j]) * per_depth[j]
        for row in range(2):
            gas, cloud, share = by_layer[2 + row, layer], by_cloud[row], cloud_slopes[row, layer]
            for j in range(points):
                gas[j] *= per_depth[j]
                cloud[j] += share * per_depth[j]


@compiled
def leave_surface(
    wavenumber: Reals, kelvin: Reals, emissivity: Reals, work: Reals, emitted: Reals, out: Reals
) -> None:
    """Add the surface to what `descend` found.

    `out` receives the radiance in space, its derivatives by the surface's temperature and
    emissivity, and then `ascend`'s `upwelling` and `reflected`.
    """
    real = work.dtype.type
    c1, c2, one, coldest = real(C1), real(C2), real(1), real(60)
    to_space, down = work[2, 0], work[3, 0]
    black, warming = np.empty_like(emitted), out[1]
    for j in range(emitted.size):
        nu, x = wavenumber[j], min(c2 * wavenumber[j] / kelvin[j], coldest)
        photons = one / (_exp(x) - one)
        black[j] = c1 * nu * nu * nu * photons
        warming[j] = black[j] * (one + photons) * x / kelvin[j]
    for j in range(emitted.size):
        leaving = down[j] + emissivity[j] * (black[j] - down[j])
        out[0, j] = emitted[j] + to_space[j] * leaving
        out[1, j] *= to_space[j] * emissivity[j]
        out[2, j] = to_space[j] * (black[j] - down[j])
        out[3, j], out[4, j] = leaving, to_space[j] * (one - emissivity[j])


@compiled
def all_within(values: Reals, low: float, high: float) -> bool:
    """Tell whether no value is NaN or outside these limits. NumPy takes ten times as long."""
    inside = True
    for value in values:
        inside &= low <= value <= high
    return inside
