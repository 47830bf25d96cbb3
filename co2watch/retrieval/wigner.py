"""The angular momentum coupling coefficients that line mixing needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from co2watch.science.arrays import Array, Integers

HIGHEST_J = 80
# The angular momenta that a collision can transfer to a linear, symmetric molecule.
TRANSFERS = np.arange(2, 2 * HIGHEST_J + 1, 2)

_LOG_FACTORIAL = np.array([math.lgamma(n + 1) for n in range(5 * HIGHEST_J)])

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))


@cache
def three_j(axial: int) -> Array:
    """Return (J' L J; l 0 -l) by (J', J, L of TRANSFERS), for this l.

    Racah's alternating sum cancels badly at high J, so these come from the recursion in l of
    Schulten and Gordon (1975), which starts from closed forms for l = 0 and 1.
    """
    a, b, c = np.ix_(np.arange(HIGHEST_J + 1), np.arange(HIGHEST_J + 1), TRANSFERS)
    if axial == 0:
        return _three_j_of_zeros(a, b, c)

    def ladder(m: int) -> Array:
        steps = np.maximum((a - m + 1) * (a + m), 0) * np.maximum((b - m + 1) * (b + m), 0)
        return np.asarray(np.sqrt(steps))

    middle = a * (a + 1) + b * (b + 1) - c * (c + 1) - 2 * (axial - 1) ** 2
    if axial == 1:
        total = a + b + c
        product = (total + 2) * (total - 2 * a + 1) * (total - 2 * b + 1) * (total - 2 * c)
        odd = np.sqrt(np.maximum(product, 0)) * _three_j_of_zeros(a, b, c + 1)
        known = -(odd + middle * three_j(0)) / 2
    else:
        known = -middle * three_j(axial - 1) - ladder(axial - 1) * three_j(axial - 2)
    exists = (np.minimum(a, b) >= axial) & (np.abs(a - b) <= c) & (c <= a + b)
    return np.asarray(np.divide(known, ladder(axial), np.zeros(known.shape), where=exists))


def _three_j_of_zeros(a: Integers, b: Integers, c: Integers) -> Array:
    half, odd = np.divmod(a + b + c, 2)
    exists = (odd == 0) & (np.abs(a - b) <= c) & (c <= a + b)
    logs = _LOG_FACTORIAL[half] - _LOG_FACTORIAL[2 * half + 1] / 2
    for side in (a, b, c):
        rest = np.maximum(half - side, 0)
        logs = logs + _LOG_FACTORIAL[2 * rest] / 2 - _LOG_FACTORIAL[rest]
    return np.asarray((1 - 2 * (half % 2)) * np.exp(np.where(exists, logs, -np.inf)))


@_compiled
def _log_triangle(a: int, b: int, c: int) -> float:
    f = _LOG_FACTORIAL
    return float(f[a + b - c] + f[a - b + c] + f[b + c - a] - f[a + b + c + 1]) / 2


@_compiled
def six_j(a: int, b: int, c: int, d: int, transfer: int) -> float:
    """Return {a b 1; c d L}, whose triangles must close. Racah's sum has at most three terms."""
    f = _LOG_FACTORIAL
    scale = _log_triangle(a, b, 1) + _log_triangle(c, d, 1)
    scale += _log_triangle(a, d, transfer) + _log_triangle(b, c, transfer)
    p, q, r, s = a + b + 1, c + d + 1, a + d + transfer, b + c + transfer
    u, v, w = a + b + c + d, a + c + 1 + transfer, b + d + 1 + transfer
    total = 0.0
    for z in range(max(p, q, r, s), min(u, v, w) + 1):
        below = f[z - p] + f[z - q] + f[z - r] + f[z - s] + f[u - z] + f[v - z] + f[w - z]
        total += (1 - 2 * (z % 2)) * math.exp(scale + f[z + 1] - below)
    return total


@_compiled
def coupling_sums(j_i: Integers, j_f: Integers, of_i: Array, of_f: Array, rates: Array) -> Array:
    """Return the sum over L of 3j 3j 6j rates[L], by (line m, line k, column of `rates`).

    `of_i` and `of_f` are the levels' `three_j`. Only pairs with j_i[m] <= j_i[k] are filled.
    """
    sums = np.zeros((len(j_i), len(j_i), rates.shape[1]))
    for m in range(len(j_i)):
        for k in range(len(j_i)):
            if m == k or j_i[m] > j_i[k]:
                continue
            for index in range(len(rates)):
                both = of_i[j_i[m], j_i[k], index] * of_f[j_f[m], j_f[k], index]
                if both != 0.0:
                    both *= six_j(j_i[k], j_f[k], j_f[m], j_i[m], 2 * index + 2)
                    for column in range(rates.shape[1]):
                        sums[m, k, column] += both * rates[index, column]
    return sums
