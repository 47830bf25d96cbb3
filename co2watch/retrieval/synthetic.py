"""A line list made from rounded band constants, for the demo and the tests.

The bands lie where the real ones do and are about as strong, so simulated retrievals behave like
real ones. The single lines are not the real ones, so it cannot fit a measured spectrum.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from co2watch.retrieval.planck import C2
from co2watch.retrieval.spectroscopy import HITRAN_K, LineList, Spectroscopy, WaterContinuum
from co2watch.science.arrays import Array

_SPAN_CM = (600.0, 1180.0)


class _Band(NamedTuple):
    origin: float  # cm-1
    strength: float  # of the whole band at 296 K, cm per molecule
    lower_energy: float  # of the vibration, cm-1
    axial: tuple[int, int]  # angular momentum about the axis, below and above
    b_change: float  # of the rotational constant, cm-1
    j_step: int = 1  # 2 where nuclear spin forbids every other level
    isotopologue: int = 1


_CO2_B = 0.3902
_CO2_BANDS = (
    _Band(667.38, 8.0e-18, 0.0, (0, 1), 0.0005, 2),  # the bending fundamental
    _Band(648.48, 8.2e-20, 0.0, (0, 1), 0.0005, 2, isotopologue=2),
    _Band(662.37, 3.2e-20, 0.0, (0, 1), 0.0005, isotopologue=3),
    _Band(667.75, 6.2e-19, 667.4, (1, 2), 0.0007),  # its hot bands
    _Band(618.03, 1.4e-19, 667.4, (1, 0), -0.0004, 2),
    _Band(720.80, 1.4e-19, 667.4, (1, 0), -0.0007, 2),
    _Band(668.11, 3.7e-20, 1335.1, (2, 3), 0.0007),
    _Band(688.67, 1.5e-20, 1388.2, (0, 1), 0.0005, 2),
    _Band(741.72, 7.9e-21, 1335.1, (2, 1), -0.0007),
    _Band(791.45, 1.1e-21, 1285.4, (0, 1), 0.0005, 2),
    _Band(757.48, 3.3e-22, 2003.2, (3, 2), -0.0007),
    _Band(721.58, 1.8e-21, 648.5, (1, 0), -0.0007, 2, isotopologue=2),
    _Band(960.96, 6.9e-22, 1388.2, (0, 0), -0.0030, 2),  # the laser bands
    _Band(1063.73, 9.7e-22, 1285.4, (0, 0), -0.0033, 2),
    _Band(927.16, 5.0e-23, 2076.9, (1, 1), -0.0030),
    _Band(1071.54, 8.0e-23, 1932.5, (1, 1), -0.0031),
)
# Ozone is taken for a prolate symmetric top, each band a stack of sub-bands in K.
_O3_A, _O3_B = 3.554, 0.420
_O3_BANDS = (  # origin, strength, lower energy, changes of K, of A and of B, step in J
    (1042.08, 1.4e-17, 0.0, (0,), -0.053, -0.0039, 1),
    (1025.59, 4.5e-19, 700.9, (0,), -0.053, -0.0039, 3),
    (1103.14, 5.4e-19, 0.0, (-1, 1), 0.003, -0.0024, 4),
    (700.93, 6.3e-19, 0.0, (-1, 1), 0.053, -0.0018, 3),
)


@cache
def synthetic_spectroscopy() -> Spectroscopy:
    bands = {
        "co2": [_band_lines(2, band, _CO2_B, 90) for band in _CO2_BANDS],
        "h2o": [_water_lines()],
        "o3": [_band_lines(3, band, _O3_B, 56) for band in _ozone_sub_bands()],
    }
    return Spectroscopy(
        {gas: LineList.joined(parts) for gas, parts in bands.items()},
        _water_continuum(),
        synthetic=True,
        notes=["the lines are synthetic, and cannot fit a measured spectrum"],
    )


def _band_lines(molecule: int, band: _Band, b: float, highest_j: int) -> LineList:
    """Return the P, Q and R branches of a rigid rotor."""
    below, above = band.axial
    lower = np.arange(max(below, 1), highest_j, dtype=np.float64)
    j, upper = np.tile(lower, 3), np.concatenate([lower - 1, lower, lower + 1])
    rotation = b * j * (j + 1)
    wavenumber = band.origin + (b + band.b_change) * upper * (upper + 1) - rotation
    weight = _honl_london(lower, below, above - below) * np.exp(-C2 * rotation / HITRAN_K)
    weight *= wavenumber
    alternating = upper if above == 0 < below else j
    kept = (upper >= above) & (alternating % band.j_step == 0) & (weight > 1e-6 * weight.max())
    width = 0.062 + 0.03 * np.exp(-j[kept] / 25)
    return _lines(
        (molecule, band.isotopologue),
        wavenumber[kept],
        band.strength * weight[kept] / weight[kept].sum(),
        band.lower_energy + rotation[kept],
        (width, 1.3 * width),
    )


def _honl_london(j: Array, k: int, change: int) -> Array:
    """Return the rotational factors of the P, Q and R lines from these levels."""
    if change == 0:
        p, q, r = j**2 - k**2, np.full_like(j, k**2), (j + 1) ** 2 - k**2
    else:
        m = k * change
        p, q, r = (j - 1 - m) * (j - m), (j + 1 + m) * (j - m), (j + 2 + m) * (j + 1 + m)
    return np.concatenate([p / j, q * (2 * j + 1) / (j * (j + 1)), r / (j + 1)])


def _ozone_sub_bands() -> list[_Band]:
    bands = []
    for origin, strength, energy, changes, a_change, b_change, j_step in _O3_BANDS:
        pairs = [(k, k + change) for k in range(13) for change in changes if k + change >= 0]
        below, above = np.array(pairs).T
        lower = (_O3_A - _O3_B) * below**2
        upper = (_O3_A + a_change - _O3_B - b_change) * above**2
        share = np.where(below == 0, 1, 2) * np.exp(-C2 * _O3_A * below**2 / HITRAN_K)
        bands += [
            _Band(origin + top - bottom, strength * part, energy + bottom, axial, b_change, j_step)
            for axial, bottom, top, part in zip(
                pairs, lower, upper, share / share.sum(), strict=True
            )
        ]
    return bands


def _water_lines(count: int = 450) -> LineList:
    """Return irregular lines under the tails of the rotational band and of the 6.3 um band."""
    place, weakness, energy, breadth = np.sqrt([[2], [3], [5], [7]]) * np.arange(count) ** 2 % 1
    wavenumber = _SPAN_CM[0] + (np.arange(count) + place) * np.ptp(_SPAN_CM) / count
    envelope = 1.2e-20 * np.exp((600 - wavenumber) / 65) + 8e-23 * np.exp((wavenumber - 1100) / 40)
    width = 0.03 + 0.06 * breadth
    return _lines(
        (1, 1),
        wavenumber,
        envelope * 1e-4**weakness,
        600 + 1000 * energy + 1200 * weakness,
        (width, 5 * width),
    )


def _water_continuum() -> WaterContinuum:
    """Return a continuum that falls exponentially to a floor across the 10 um window."""
    wavenumber = np.arange(_SPAN_CM[0], _SPAN_CM[1] + 1, 10.0)
    own = (8e-23 + 1.7e-19 * np.exp(-0.008 * wavenumber)) / wavenumber
    return WaterContinuum(wavenumber, own, 0.002 * own, np.full_like(own, 5.0))


def _lines(
    species: tuple[int, int],
    wavenumber: Array,
    strength: Array,
    lower_energy: Array,
    widths: tuple[Array, Array],
) -> LineList:
    count = len(wavenumber)
    return LineList(
        np.full(count, species[0]),
        np.full(count, species[1]),
        wavenumber,
        strength,
        *widths,
        lower_energy,
        width_exponent=np.full(count, 0.72),
        shift=np.full(count, -0.001),
    )
