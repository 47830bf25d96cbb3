"""Random scenes for tuning. They are rougher and more varied than the Earth's, on purpose."""

from __future__ import annotations

import numpy as np

from co2watch.retrieval.cross_sections import SELF_BROADENED
from co2watch.retrieval.grids import middles_hpa
from co2watch.retrieval.layers import GASES
from co2watch.retrieval.scene import Atmosphere, Scene
from co2watch.retrieval.tables import Tables
from co2watch.science.arrays import Array

_AIR_PER_PPM_CM2 = 2.1e19
_EDGES_HPA = (1000, 750, 500, 300, 150, 60, 15, 2, 0.1)  # equally many layers between each two


def random_scene(
    random: np.random.Generator, layers: int, windows: int, minor_ppm: dict[str, float]
) -> Scene:
    surface_hpa = random.uniform(950, 1050) if random.random() < 0.7 else random.uniform(500, 950)
    places = np.linspace(0, 1, layers + 1)
    places[1:-1] += random.uniform(-0.4, 0.4, layers - 1) / layers
    log_edges = np.interp(places, np.linspace(0, 1, len(_EDGES_HPA)), np.log(_EDGES_HPA))
    edges = np.exp(log_edges) * surface_hpa / _EDGES_HPA[0]
    edges[-1] *= 10 ** random.uniform(-1.5, 0)
    pressure = middles_hpa(edges)
    ground_k = 315 - 100 * random.random() ** 1.7
    kelvin, tropopause_hpa = _temperature_k(random, pressure, ground_k)
    ppm = {
        "h2o": _water_ppm(random, pressure, kelvin, tropopause_hpa),
        "co2": random.uniform(340, 480) * np.exp(0.02 * _wiggles(random, pressure)),
        "o3": _ozone_ppm(random, pressure, tropopause_hpa),
    }
    for name, most in minor_ppm.items():
        ppm[name] = most * 10 ** random.uniform(-3, 0) * np.exp(_wiggles(random, pressure))
    hinges = 550 + np.cumsum(random.uniform(8, 60, 100))
    roughness = 0.12 if random.random() < 0.3 else 0.015
    return Scene(
        atmosphere=Atmosphere(edges, kelvin, ppm),
        zenith_deg=random.uniform(0, 65),
        surface_k=np.full(windows, ground_k + random.normal(1, 8)),
        hinge_wavenumber=hinges,
        hinge_emissivity=1 - roughness * (random.uniform(0, 2) + random.random(hinges.size)),
        emissivity_offset=np.zeros(windows),
        cloud_depth=10 ** random.uniform(-2, 1.3) if random.random() < 0.3 else 0.0,
        cloud_hpa=random.uniform(0.1, 0.95) * surface_hpa,
    )


def minor_amounts_ppm(tables: Tables) -> dict[str, float]:
    """Return for each minor absorber the amount that makes its strongest line opaque."""
    row = int(np.abs(tables.log_pressure - np.log(300)).argmin())
    peaks = {
        name: float(values[row].max())
        for name, values in sorted(tables.cross_section.items())
        if name not in (*GASES, SELF_BROADENED)
    }
    return {name: 3 / (peak * _AIR_PER_PPM_CM2) for name, peak in peaks.items() if peak > 0}


def _wiggles(random: np.random.Generator, pressure: Array) -> Array:
    """Return noise of about unit size, partly smooth in height and partly not."""
    knots = np.linspace(-5, 7, 13) + random.random()
    smooth = np.interp(np.log(pressure), knots, random.normal(size=knots.size))
    return smooth + 0.5 * random.normal(size=pressure.size)


def _temperature_k(
    random: np.random.Generator, pressure: Array, ground_k: float
) -> tuple[Array, float]:
    warmth = np.clip((ground_k - 260) / 40, 0, 1)
    tropopause_hpa = (300 - 200 * warmth) * random.uniform(0.8, 1.25)
    tropopause_k = 216 - 18 * warmth + random.normal(0, 7)
    inversion_k = (1 - warmth) * random.uniform(0, 20)
    knots = {
        0.01: random.uniform(165, 230),
        1.0: random.uniform(240, 305),
        20.0: random.uniform(190, 260),
        tropopause_hpa: tropopause_k,
        0.85 * pressure[0]: ground_k - 9 + inversion_k,
        pressure[0]: ground_k - 2,
    }
    kelvin = np.interp(np.log(pressure), np.log(list(knots)), list(knots.values()))
    return kelvin + 3 * _wiggles(random, pressure), float(tropopause_hpa)


def _water_ppm(
    random: np.random.Generator, pressure: Array, kelvin: Array, tropopause_hpa: float
) -> Array:
    saturated_hpa = 6.11 * np.exp(5420 * (1 / 273.15 - 1 / kelvin))  # Clausius and Clapeyron
    humidity = np.minimum(random.uniform(0.1, 0.9) * np.exp(0.5 * _wiggles(random, pressure)), 1.2)
    moist = np.clip(1e6 * humidity * saturated_hpa / pressure, 2, 5e4)
    dry = 4.5 * np.exp(0.3 * _wiggles(random, pressure))
    return np.where(pressure > tropopause_hpa, moist, dry)


def _ozone_ppm(random: np.random.Generator, pressure: Array, tropopause_hpa: float) -> Array:
    knots = {
        0.03: 0.3,
        1.0: random.uniform(2, 5),
        8.0: random.uniform(3, 11),
        0.35 * tropopause_hpa: random.uniform(0.4, 2.5),
        tropopause_hpa: random.uniform(0.05, 0.25),
        1000.0: random.uniform(0.01, 0.07),
    }
    logs = np.interp(np.log(pressure), np.log(list(knots)), np.log(list(knots.values())))
    return np.asarray(np.exp(logs + 0.25 * _wiggles(random, pressure)))
