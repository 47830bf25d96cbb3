"""What lies along the line of sight: amounts of gas, their places in the tables, and the cloud."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.cross_sections import SELF_BROADENED
from co2watch.retrieval.grids import middles_hpa
from co2watch.retrieval.scene import Scene
from co2watch.retrieval.tables import Tables
from co2watch.science.arrays import Array, Integers
from co2watch.science.geometry import EARTH_RADIUS_KM

GRAVITY_M_S2 = 9.80665
AVOGADRO = 6.02214076e23
DRY_AIR_KG_MOL = 0.0289647
WATER_KG_MOL = 0.01801528
SCALE_HEIGHT_KM = 7.3  # gives heights well enough for the fall of gravity and the Earth's curvature
CLOUD_SCALE = 0.04  # of the cloud's logistic distribution in ln p
GASES = ("h2o", "co2", "o3")  # those with Jacobians
_PRESSURE_POINTS = 3


@dataclass(frozen=True, eq=False)
class Absorber:
    name: str  # in the tables
    column: Reals  # molecules per cm2 along the path
    gas: int  # the one of GASES that the column depends on
    power: Reals  # d ln(column) / d ln(that gas), for a fixed column of dry air


@dataclass(frozen=True, eq=False)
class Layers:
    temperature_k: Array
    # (layer, 9): rows of a table flattened over pressure and temperature, and their weights
    cells: Integers
    weights: Reals
    weights_per_kelvin: Reals
    absorbers: list[Absorber]
    drying: Reals  # -d ln(column of dry air) / d ln(h2o)
    cloud: Reals  # optical depth along the path
    cloud_slopes: Reals  # (2, layer): its derivatives by the cloud's depth and pressure


def layers_of(scene: Scene, tables: Tables, real: type[np.floating]) -> Layers:
    _check(scene)
    air = scene.atmosphere
    edges = np.asarray(air.edges_hpa, np.float64)
    kelvin = np.ascontiguousarray(air.temperature_k, np.float64)
    pressure = middles_hpa(edges)
    radius = 1 + SCALE_HEIGHT_KM / EARTH_RADIUS_KM * np.log(edges[0] / pressure)
    secant = 1 / np.sqrt(1 - (np.sin(np.radians(scene.zenith_deg)) / radius) ** 2)
    water = 1e-6 * np.asarray(air.ppm["h2o"]) if "h2o" in air.ppm else np.zeros_like(pressure)
    kg_mol = DRY_AIR_KG_MOL + water * WATER_KG_MOL
    kg_cm2 = 1e-2 * (edges[:-1] - edges[1:]) * radius**2 / GRAVITY_M_S2
    dry = secant * kg_cm2 * AVOGADRO / kg_mol
    cells, weights, slopes = _stencil(tables, np.log(pressure), kelvin)
    cloud_slopes = secant * _cloud_shares(edges, scene.cloud_hpa)
    cloud_slopes[1] *= scene.cloud_depth
    return Layers(
        temperature_k=kelvin,
        cells=cells,
        weights=weights.astype(real),
        weights_per_kelvin=slopes.astype(real),
        absorbers=_absorbers(scene, tables, dry, water, real),
        drying=(water * WATER_KG_MOL / kg_mol).astype(real),
        cloud=(scene.cloud_depth * cloud_slopes[0]).astype(real),
        cloud_slopes=cloud_slopes.astype(real),
    )


def _check(scene: Scene) -> None:
    """The compiled loops check no bounds, and their clamps would hide a NaN."""
    air = scene.atmosphere
    edges, profiles = np.asarray(air.edges_hpa), [air.temperature_k, *air.ppm.values()]
    if edges.size < 2 or any(np.shape(values) != (edges.size - 1,) for values in profiles):
        raise ValueError("an atmosphere needs one value of each profile between every two edges")
    if not np.isfinite(np.concatenate([edges, *profiles, [scene.cloud_depth]])).all():
        raise ValueError("the scene has values that are not finite")
    if (edges[1:] > edges[:-1]).any() or edges[-1] < 0 or edges[-2] <= 0 or edges[0] == edges[-1]:
        raise ValueError("the layers' edges must fall from the surface, and not below 0 hPa")
    if np.min(air.temperature_k) <= 0 or not scene.cloud_hpa > 0:
        raise ValueError("temperatures and the cloud's pressure must be positive")
    if not abs(scene.zenith_deg) < 90:
        raise ValueError("the zenith angle must be under 90 degrees")


def _absorbers(
    scene: Scene, tables: Tables, dry: Array, water: Array, real: type[np.floating]
) -> list[Absorber]:
    found = []
    ones = np.ones(dry.size, real)
    for name, ppm in scene.atmosphere.ppm.items():
        if name in tables.cross_section:
            gas, power = (GASES.index(name), ones) if name in GASES else (0, 0 * ones)
            found.append(Absorber(name, (1e-6 * dry * ppm).astype(real), gas, power))
    if SELF_BROADENED in tables.cross_section:
        column, exponent = dry * water**2 / (1 + water), 1 + 1 / (1 + water)
        found.append(Absorber(SELF_BROADENED, column.astype(real), 0, exponent.astype(real)))
    return found


def _stencil(tables: Tables, log_pressure: Array, kelvin: Array) -> tuple[Integers, Array, Array]:
    """Return Lagrange's weights. Stencils change at the nodes, so the result is continuous.

    Beyond a table's pressures or temperatures its last value holds.
    """
    grid, count = tables.log_pressure, tables.temperature_k.shape[1]
    x = np.clip(log_pressure, grid[0], grid[-1])
    first = np.clip(np.searchsorted(grid, x) - 1, 0, grid.size - _PRESSURE_POINTS)
    rows = first[:, None] + np.arange(_PRESSURE_POINTS)
    nodes = grid[rows]
    by_pressure = np.ones(rows.shape)
    for shift in range(1, _PRESSURE_POINTS):
        other = nodes[:, np.arange(_PRESSURE_POINTS) - shift]
        by_pressure *= (x[:, None] - other) / (nodes - other)

    coldest = tables.temperature_k[rows, 0]
    step = tables.temperature_k[rows, 1] - coldest
    place = (kelvin[:, None] - coldest) / step
    held = np.clip(place, 0, count - 1)
    left = np.minimum(held.astype(np.int64), count - 3)
    u = (held - left)[..., None]
    linear, square = np.array([-1.5, 2, -0.5]), np.array([0.5, -1, 0.5])
    weights = by_pressure[..., None] * (np.array([1.0, 0, 0]) + u * (linear + u * square))
    slopes = (by_pressure * (held == place) / step)[..., None] * (linear + 2 * u * square)
    cells = (rows * count + left)[..., None] + np.arange(3)
    return cells.reshape(x.size, -1), weights.reshape(x.size, -1), slopes.reshape(x.size, -1)


def _cloud_shares(edges_hpa: Array, cloud_hpa: float) -> Array:
    """Return each layer's share of the cloud, and its derivative by the cloud's pressure."""
    top = max(edges_hpa[-1], 1e-6)
    held = min(max(cloud_hpa, top), 2 * edges_hpa[0])
    above = 1 / (1 + (held / np.maximum(edges_hpa, top)) ** (1 / CLOUD_SCALE))
    slope = -above * (1 - above) / (CLOUD_SCALE * held) * (held == cloud_hpa)
    inside = above[0] - above[-1]
    shares = (above[:-1] - above[1:]) / inside
    return np.array([shares, (slope[:-1] - slope[1:] - shares * (slope[0] - slope[-1])) / inside])
