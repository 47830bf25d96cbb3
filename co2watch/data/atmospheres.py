"""The AFGL (Anderson et al., 1986) and MIPAS (2007) atmospheres, as joseki ships them."""

from __future__ import annotations

from functools import cache

import numpy as np

from co2watch.science.arrays import Array
from co2watch.science.times import YEAR_S

_GASES = ("h2o", "o3", "n2o", "nh3", "hno3")
HALOCARBONS = {name.lower(): name for name in ("CCl3F", "CCl2F2", "CHClF2", "CCl4")}
_LATITUDES = (15.0, 45.0, 60.0)
_MIDSUMMER = 0.54  # of the year, in the north


def climatology(time_s: float, latitude: float, pressure_hpa: Array) -> dict[str, Array]:
    """Return temperature in K and gases in ppm, blended by latitude and season."""
    summer = 0.5 + 0.5 * np.sign(latitude) * np.cos(2 * np.pi * (time_s / YEAR_S - _MIDSUMMER))
    tropics, middle, north = (np.interp(abs(latitude), _LATITUDES, row) for row in np.eye(3))
    weights = {
        "tropical": tropics,
        "midlatitude_summer": middle * summer,
        "midlatitude_winter": middle * (1 - summer),
        "subarctic_summer": north * summer,
        "subarctic_winter": north * (1 - summer),
    }
    height = -np.log(pressure_hpa)
    blend = {name: np.zeros(height.shape) for name in ("temperature", *_GASES)}
    for name, weight in weights.items():
        levels, profiles = _standard(name)
        for key, values in profiles.items():
            blend[key] += weight * np.interp(height, levels, values)
    return blend


def halocarbon_ppm(gas: str, pressure_hpa: Array) -> Array:
    """Return the one fixed profile that stands for a halocarbon everywhere and in every year."""
    levels, profiles = _halocarbons()
    return np.interp(-np.log(pressure_hpa), levels, profiles[gas])


@cache
def _halocarbons() -> tuple[Array, dict[str, Array]]:
    import joseki

    table = joseki.make("mipas_2007-midlatitude_day")
    profiles = {gas: table[f"x_{name}"].values * 1e6 for gas, name in HALOCARBONS.items()}
    return -np.log(table["p"].values / 100), profiles


@cache
def _standard(name: str) -> tuple[Array, dict[str, Array]]:
    import joseki

    table = joseki.make(f"afgl_1986-{name}")
    profiles = {gas: table[f"x_{gas.upper()}"].values * 1e6 for gas in _GASES}
    return -np.log(table["p"].values / 100), {"temperature": table["t"].values, **profiles}
