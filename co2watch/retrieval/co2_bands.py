"""Sort CO2's lines into vibrational bands, by the list's quantum labels or else by their energies.

A level is named by its digits v1 v2 l v3 r, as in HITRAN: 1101 is 01101, the first bending level.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from co2watch.retrieval.spectroscopy import UNKNOWN, LineList
from co2watch.retrieval.wigner import HIGHEST_J
from co2watch.science.arrays import Array, Integers

# A band or a line of less intensity, in cm per molecule, changes no spectrum by being coupled.
_WEAKEST_BAND, _WEAKEST_LINE = 2e-23, 2e-26
_FEWEST_LEVELS = 5
_DISTORTION = 1.33e-7  # cm-1
# A level's energy may be off by the first plus the second times J(J+1), which covers l-doubling.
_TOLERANCE = (0.03, 0.0006)


class _Level(NamedTuple):
    origin: float  # cm-1
    rotation: float  # B, cm-1
    parity: int | None = None  # of J, where nuclear spin forbids the others


# By isotopologue and level. Fitted to the energies of HITRAN's lines.
_LEVELS = {
    1: {
        1: _Level(0.0, 0.390218, 0),
        1101: _Level(667.380, 0.39094),
        10002: _Level(1285.410, 0.390418, 0),
        2201: _Level(1335.132, 0.39165),
        10001: _Level(1388.183, 0.390241, 0),
        11102: _Level(1932.472, 0.39116),
        3301: _Level(2003.247, 0.392356),
        11101: _Level(2076.855, 0.39090),
        11: _Level(2349.143, 0.387141, 1),
        12202: _Level(2585.024, 0.39191),
        20002: _Level(2671.143, 0.389561, 0),
        4401: _Level(2671.716, 0.39306),
        12201: _Level(2760.725, 0.39154),
        20001: _Level(2797.134, 0.390678, 0),
    },
    2: {
        1: _Level(0.0, 0.390237, 0),
        1101: _Level(648.478, 0.39092),
        2201: _Level(1297.265, 0.39160),
        10001: _Level(1370.061, 0.389747, 0),
    },
    3: {1: _Level(0.0, 0.368224), 1101: _Level(662.372, 0.368637)},
}


def axial(level: int) -> int:
    """Return a level's l, its angular momentum about the molecule's axis."""
    return level // 100 % 10


def bands_of(lines: LineList) -> list[tuple[Integers, LineList]]:
    """Return each band that can be coupled: where its lines are in the list, and them, labelled.

    A band holds the strongest line for each pair of J. One whose centre the list does not span is
    left out, since the sum rule would put the coupling of the missing lines on the others.
    """
    lines = _labelled(lines)
    known = np.flatnonzero(
        (np.minimum(lines.lower_level, lines.upper_level) != UNKNOWN)
        & (lines.j_lower >= lines.lower_level // 100 % 10)
        & (lines.j_upper >= lines.upper_level // 100 % 10)
        & (np.maximum(lines.j_lower, lines.j_upper) <= HIGHEST_J)
        & (np.abs(lines.j_upper - lines.j_lower) <= 1)
        & (lines.j_upper + lines.j_lower > 0)
        & (lines.strength >= _WEAKEST_LINE)
    )
    known = known[np.argsort(-lines.strength[known], kind="stable")]
    names = (lines.isotopologue, lines.lower_level, lines.upper_level, lines.symmetry)
    number = np.unique(np.transpose(names)[known], axis=0, return_inverse=True)[1].ravel()
    bands = []
    for strong in np.flatnonzero(np.bincount(number, lines.strength[known]) >= _WEAKEST_BAND):
        rows = known[number == strong]
        pairs = lines.j_lower[rows] * (HIGHEST_J + 1) + lines.j_upper[rows]
        rows = np.sort(rows[np.unique(pairs, return_index=True)[1]])
        band = lines.take(rows)
        allowed = abs(axial(int(band.lower_level[0])) - axial(int(band.upper_level[0]))) <= 1
        if (
            allowed
            and len(set(band.j_lower)) >= _FEWEST_LEVELS
            and {-1, 1} <= set(band.j_upper - band.j_lower)
        ):
            bands.append((rows, band))
    return bands


def _labelled(lines: LineList) -> LineList:
    """Give levels and J to the unlabelled lines whose two energies fit known levels."""
    names = ("lower_level", "upper_level", "j_lower", "j_upper")
    found = {name: getattr(lines, name).copy() for name in names}
    for isotopologue, levels in _LEVELS.items():
        rows = np.flatnonzero((lines.isotopologue == isotopologue) & (lines.lower_level == UNKNOWN))
        lower_cm1 = lines.lower_energy[rows]
        upper_cm1 = lower_cm1 + lines.wavenumber[rows]
        below = {n: _fitting_j(one, lower_cm1, lines.j_lower[rows]) for n, one in levels.items()}
        above = {n: _fitting_j(one, upper_cm1, lines.j_upper[rows]) for n, one in levels.items()}
        for lower, upper in product(levels, levels):
            if _is_infrared_active(lower, upper):
                j_lower, j_upper = below[lower], above[upper]
                fits = (np.minimum(j_lower, j_upper) != UNKNOWN) & (np.abs(j_upper - j_lower) <= 1)
                values = (lower, upper, j_lower[fits], j_upper[fits])
                for name, value in zip(names, values, strict=True):
                    found[name][rows[fits]] = value
    return replace(lines, **found)


def _is_infrared_active(lower: int, upper: int) -> bool:
    """A dipole transition changes l by at most 1, and v2 + v3 by an odd number."""
    quanta = sum(level // 1000 % 10 + level // 10 % 10 for level in (lower, upper))
    return abs(axial(lower) - axial(upper)) <= 1 and quanta % 2 == 1


def _fitting_j(level: _Level, energy_cm1: Array, stated_j: Integers) -> Integers:
    """Return the J at which the level has each energy, or UNKNOWN. A stated J must be that one."""
    every_j = np.arange(HIGHEST_J + 1)
    x = every_j * (every_j + 1.0)
    ladder_cm1 = level.origin + x * (level.rotation - _DISTORTION * x)
    j = np.searchsorted((ladder_cm1[1:] + ladder_cm1[:-1]) / 2, energy_cm1)
    fits = np.abs(energy_cm1 - ladder_cm1[j]) <= _TOLERANCE[0] + _TOLERANCE[1] * x[j]
    fits &= (stated_j == UNKNOWN) | (stated_j == j)
    if level.parity is not None:
        fits &= j % 2 == level.parity
    return np.where(fits, j, UNKNOWN)
