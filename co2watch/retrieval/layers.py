"""What lies along the line of sight: amounts of gas, their places in the tables, and the cloud."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from co2watch.retrieval.compiled import Reals, compiled
from co2watch.retrieval.cross_sections import SELF_BROADENED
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

_LAGRANGE = ((1.0, -1.5, 0.5), (0.0, 2.0, -1.0), (0.0, -0.5, 0.5))  # parabolas through 0, 1 and 2
_FAULTS = (
    "the scene has values that are not finite",
    "the layers' edges must fall from the surface, and not below 0 hPa",
    "temperatures and the cloud's pressure must be positive",
)


class Absorber(NamedTuple):
    name: str  # in the tables
    column: Reals  # molecules per cm2 along the path
    gas: int  # the one of GASES that the column depends on
    power: Reals  # d ln(column) / d ln(that gas), for a fixed column of dry air


class Layers(NamedTuple):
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
    air, depth, cloud_hpa = scene.atmosphere, float(scene.cloud_depth), float(scene.cloud_hpa)
    edges, profiles = np.array(air.edges_hpa, np.float64), [air.temperature_k, *air.ppm.values()]
    # The compiled loops check no bounds, and their clamps would hide a NaN.
    if edges.size < 2 or any(np.shape(values) != (edges.size - 1,) for values in profiles):
        raise ValueError("an atmosphere needs one value of each profile between every two edges")
    stacked = np.array(profiles, np.float64)
    if (fault := _fault(edges, stacked, depth, cloud_hpa)) >= 0:
        raise ValueError(_FAULTS[fault])
    if not abs(scene.zenith_deg) < 90:
        raise ValueError("the zenith angle must be under 90 degrees")
    kelvin, ppm, gases = stacked[0], stacked[1:], list(air.ppm)
    water_ppm = ppm[gases.index("h2o")] if "h2o" in gases else np.zeros(kelvin.size)
    path = _path(edges, ppm, water_ppm, float(scene.zenith_deg), depth, cloud_hpa).astype(real)
    cells, weights = _stencil(tables.log_pressure, tables.temperature_k, edges, kelvin)
    weights = weights.astype(real)
    absorbers = []
    for name, column in zip(gases, path[_COLUMNS:], strict=True):
        if name in tables.cross_section:
            gas, power = (GASES.index(name), path[_ONE]) if name in GASES else (0, path[_ZERO])
            absorbers.append(Absorber(name, column, gas, power))
    if SELF_BROADENED in tables.cross_section:
        absorbers.append(Absorber(SELF_BROADENED, path[_SELF], 0, path[_SELF_POWER]))
    cloud_slopes = path[_BY_DEPTH : _BY_HPA + 1]
    return Layers(
        kelvin, cells, weights[0], weights[1], absorbers, path[_DRYING], path[_CLOUD], cloud_slopes
    )


@compiled
def _fault(edges: Array, profiles: Array, cloud_depth: float, cloud_hpa: float) -> int:
    """Return which of _FAULTS the scene has, or -1. The first profile is the temperature."""
    total, coldest, rises = cloud_depth + edges[-1], np.inf, False
    for layer in range(profiles.shape[1]):
        total, coldest = total + edges[layer], min(coldest, profiles[0, layer])
        rises |= edges[layer + 1] > edges[layer]
        for row in range(len(profiles)):
            total += profiles[row, layer]
    if not math.isfinite(total):
        return 0
    if rises or edges[-1] < 0 or edges[-2] <= 0 or edges[0] == edges[-1]:
        return 1
    return -1 if coldest > 0 and cloud_hpa > 0 else 2


# The rows of `_path`. From _COLUMNS on come the gases.
_ZERO, _ONE, _DRYING, _SELF, _SELF_POWER, _CLOUD, _BY_DEPTH, _BY_HPA, _COLUMNS = range(9)


@compiled
def _path(
    edges: Array, ppm: Array, water_ppm: Array, zenith_deg: float, depth: float, cloud_hpa: float
) -> Array:
    """Return (row, layer): the columns along the slant path, and the cloud with its derivatives."""
    rows = np.empty((_COLUMNS + len(ppm), water_ppm.size))
    sine = math.sin(math.radians(zenith_deg))
    top = max(edges[-1], 1e-6)
    held = min(max(cloud_hpa, top), 2 * edges[0])
    # The share of the cloud that is above each edge, and its derivative by the cloud's pressure.
    above, slope = np.empty(edges.size), np.zeros(edges.size)
    for edge in range(edges.size):
        above[edge] = 1 / (1 + (held / max(edges[edge], top)) ** (1 / CLOUD_SCALE))
        if held == cloud_hpa:
            slope[edge] = -above[edge] * (1 - above[edge]) / (CLOUD_SCALE * held)
    inside, moved = above[0] - above[-1], slope[0] - slope[-1]
    for layer in range(water_ppm.size):
        bottom, water = edges[layer], 1e-6 * water_ppm[layer]
        height = SCALE_HEIGHT_KM * math.log(2 * edges[0] / (bottom + edges[layer + 1]))
        radius = 1 + height / EARTH_RADIUS_KM
        secant = 1 / math.sqrt(1 - sine * sine / (radius * radius))
        kg_mol = DRY_AIR_KG_MOL + water * WATER_KG_MOL
        kg_cm2 = 1e-2 * (bottom - edges[layer + 1]) * radius * radius / GRAVITY_M_S2
        dry = secant * kg_cm2 * AVOGADRO / kg_mol
        share = (above[layer] - above[layer + 1]) / inside
        shift = (slope[layer] - slope[layer + 1] - share * moved) / inside
        rows[_ZERO, layer], rows[_ONE, layer] = 0.0, 1.0
        rows[_DRYING, layer] = water * WATER_KG_MOL / kg_mol
        rows[_SELF, layer] = dry * water * water / (1 + water)
        rows[_SELF_POWER, layer] = 1 + 1 / (1 + water)
        rows[_CLOUD, layer], rows[_BY_DEPTH, layer] = secant * depth * share, secant * share
        rows[_BY_HPA, layer] = secant * depth * shift
        for gas in range(len(ppm)):
            rows[_COLUMNS + gas, layer] = 1e-6 * dry * ppm[gas, layer]
    return rows


@compiled
def _stencil(grid: Array, grid_k: Array, edges: Array, kelvin: Array) -> tuple[Integers, Array]:
    """Return each layer's nine cells of a table; and their Lagrange weights, and those per kelvin.

    Stencils change at the nodes, so the result is continuous. Beyond a table its last value holds.
    """
    count = grid_k.shape[1]
    cells, weights = np.empty((kelvin.size, 9), np.int64), np.empty((2, kelvin.size, 9))
    for layer in range(kelvin.size):
        x = min(max(math.log((edges[layer] + edges[layer + 1]) / 2), grid[0]), grid[-1])
        first = 0
        while first < grid.size - 3 and grid[first + 1] < x:
            first += 1
        for k in range(3):
            row, a, b = first + k, grid[first + (k + 1) % 3], grid[first + (k + 2) % 3]
            share = (x - a) * (x - b) / ((grid[row] - a) * (grid[row] - b))
            step = grid_k[row, 1] - grid_k[row, 0]
            place = (kelvin[layer] - grid_k[row, 0]) / step
            held = min(max(place, 0.0), count - 1.0)
            left = min(int(held), count - 3)
            u, per_kelvin = held - left, share / step if held == place else 0.0
            for n in range(3):
                constant, linear, square = _LAGRANGE[n]
                cells[layer, 3 * k + n] = row * count + left + n
                weights[0, layer, 3 * k + n] = share * (constant + u * (linear + u * square))
                weights[1, layer, 3 * k + n] = per_kelvin * (linear + 2 * u * square)
    return cells, weights
