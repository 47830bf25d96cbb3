"""Planck's law."""

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array

C1 = 1.191042972e-5  # mW m-2 sr-1 cm4
C2 = 1.438776877  # cm K


def radiance(wavenumber: ArrayLike, temperature_k: ArrayLike) -> Array:
    nu = np.asarray(wavenumber, np.float64)
    return np.asarray(C1 * nu * nu * nu / np.expm1(C2 * nu / np.asarray(temperature_k)))


def radiance_per_kelvin(wavenumber: ArrayLike, temperature_k: ArrayLike) -> Array:
    nu, kelvin = np.asarray(wavenumber, np.float64), np.asarray(temperature_k, np.float64)
    x = C2 * nu / kelvin
    photons = 1 / np.expm1(x)
    return np.asarray(C1 * nu * nu * nu * photons * (1 + photons) * x / kelvin)


def brightness_temperature_k(wavenumber: ArrayLike, spectrum: ArrayLike) -> Array:
    """Return the temperature of a black body of this radiance; NaN where that is not positive."""
    nu, values = np.asarray(wavenumber, np.float64), np.asarray(spectrum, np.float64)
    return np.asarray(C2 * nu / np.log1p(C1 * nu * nu * nu / np.where(values > 0, values, np.nan)))
