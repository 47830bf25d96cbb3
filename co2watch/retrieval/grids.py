"""Vertical grids, and the linear maps between them."""

from __future__ import annotations

import numpy as np

from co2watch.retrieval.scene import Atmosphere
from co2watch.science.arrays import Array

# GOSAT's retrieval layers. Those above 161.56 hPa are a reconstruction.
# fmt: off
GOSAT_EDGES_HPA = np.array([
    1165.91, 857.70, 735.64, 630.96, 541.17, 464.16, 398.11, 341.45, 287.30, 237.14, 195.73,
    161.56, 133.35, 110.07, 90.85, 74.99, 61.90, 51.09, 42.17, 34.81, 28.73, 23.71, 19.57, 16.16,
    13.34, 10.00, 5.62, 1.00, 0.10,
])
# fmt: on

# A level closer to the ground than this is left out, so that no layer is empty.
_THINNEST_HPA = 0.5
# Stands in for none of a gas, which has no logarithm.
_TRACE_PPM = 1e-12


def middles_hpa(edges_hpa: Array) -> Array:
    """Return each layer's mass-weighted mean pressure."""
    return (edges_hpa[:-1] + edges_hpa[1:]) / 2


def cut_at_surface(levels_hpa: Array, surface_hpa: float) -> Array:
    """Return the surface, then the levels above it."""
    return np.concatenate([[surface_hpa], levels_hpa[levels_hpa < surface_hpa - _THINNEST_HPA]])


def interpolate(values: Array, from_hpa: Array, to_hpa: Array) -> Array:
    """Interpolate linearly in ln(pressure), holding the values at the ends."""
    return np.asarray(np.interp(-np.log(to_hpa), -np.log(from_hpa), values))


def interpolation(from_hpa: Array, to_hpa: Array) -> Array:
    """Return `interpolate` as a matrix, W."""
    index = np.arange(len(from_hpa), dtype=np.float64)
    place = interpolate(index, from_hpa, to_hpa)
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - index), 0.0))


def generalised_inverse(mapping: Array) -> Array:
    """Return W* = (W' W)^-1 W'."""
    return np.asarray(np.linalg.inv(mapping.T @ mapping) @ mapping.T, np.float64)


def merged(atmosphere: Atmosphere, count: int) -> tuple[Atmosphere, Array]:
    """Return the atmosphere with each `count` layers averaged by mass, and the averaging matrix."""
    edges_hpa = atmosphere.edges_hpa
    group = np.arange(len(edges_hpa) - 1) // count
    mean = (group == np.arange(group[-1] + 1)[:, None]) * np.diff(edges_hpa)
    mean /= mean.sum(axis=1, keepdims=True)
    ppm = {gas: mean @ values for gas, values in atmosphere.ppm.items()}
    kept_hpa = np.append(edges_hpa[:-1:count], edges_hpa[-1])
    return Atmosphere(kept_hpa, mean @ atmosphere.temperature_k, ppm), mean


def on_layers(atmosphere: Atmosphere, edges_hpa: Array) -> Atmosphere:
    """Return the atmosphere on other layers. Gases are interpolated as logarithms."""
    old, new = (-np.log(middles_hpa(edges)) for edges in (atmosphere.edges_hpa, edges_hpa))
    logs = np.log(np.maximum(list(atmosphere.ppm.values()), _TRACE_PPM), dtype=np.float64)
    ppm = dict(zip(atmosphere.ppm, np.exp([np.interp(new, old, row) for row in logs]), strict=True))
    return Atmosphere(edges_hpa, np.interp(new, old, atmosphere.temperature_k), ppm)
