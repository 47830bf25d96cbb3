"""Prior covariances of the profiles. The numbers are judgements, and none was fitted to a spectrum.

More CO2 looks like colder air. A diagonal prior makes a shift of the whole CO2 profile so unlikely
that temperature takes up the signal. The correlated prior leaves that shift almost free.
"""

from __future__ import annotations

import numpy as np

from co2watch.retrieval.options import RetrievalOptions
from co2watch.science.arrays import Array

# Correlations fall by a factor e over these distances in ln(pressure).
_LENGTH = {"co2": 0.5, "temperature": 0.3, "h2o": 0.3, "o3": 0.5}
_CO2_SHAPE = 0.2  # the deviation of the profile's shape, over that of its level
_TEMPERATURE_OFFSET = 0.5  # the deviation of a shift of the whole profile, over a layer's
_DOUBLING_HPA = (10.0, 100.0)  # temperature's deviation doubles on the way up between these
_CLIMATOLOGY_WATER = 2.0  # a climatology's water is this much less certain than a forecast's


def deviations(options: RetrievalOptions) -> dict[str, float]:
    """Return the settings' deviations: of temperature in K, and of the gases as fractions."""
    return {
        "co2": options.co2_sd_percent / 100,
        "temperature": options.temperature_sd_k,
        "h2o": options.water_sd_percent / 100,
        "o3": options.ozone_sd_percent / 100,
    }


def correlated(
    pressure_hpa: Array, options: RetrievalOptions, from_weather: bool
) -> dict[str, Array]:
    """Return the covariances at these pressures, in the units of `deviations`."""
    sd, height = deviations(options), np.log(pressure_hpa)
    if not from_weather:
        sd["temperature"] = max(sd["temperature"], options.climatology_temperature_sd_k)
        sd["h2o"] *= _CLIMATOLOGY_WATER
    distance = np.abs(height - height[:, None])
    falling = {length: np.exp(distance / -length) for length in set(_LENGTH.values())}
    shape = {name: falling[length] for name, length in _LENGTH.items()}
    growth = np.interp(height, np.log(_DOUBLING_HPA), (2.0, 1.0))
    shape["co2"] = 1 + _CO2_SHAPE**2 * shape["co2"]
    shape["temperature"] = growth * growth[:, None] * shape["temperature"] + _TEMPERATURE_OFFSET**2
    return {name: sd[name] ** 2 * shape[name] for name in sd}
