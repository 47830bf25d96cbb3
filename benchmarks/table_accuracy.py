"""What the tables' interpolation and spectral step cost, against direct line-by-line calculation.

Usage: python -m benchmarks.table_accuracy SPECTROSCOPY_FOLDER
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from benchmarks.report import Report
from co2watch.data.atmospheres import climatology
from co2watch.formats.spectroscopy.spectroscopy_folder import read_spectroscopy
from co2watch.pipeline.retrieving.absorption import tables_for
from co2watch.retrieval import planck
from co2watch.retrieval.cross_sections import cross_sections, with_line_mixing
from co2watch.retrieval.layers import Layers, layers_of
from co2watch.retrieval.line_mixing import CoupledLines
from co2watch.retrieval.line_shape import line_shape
from co2watch.retrieval.scene import Atmosphere, Scene
from co2watch.retrieval.spectroscopy import Spectroscopy
from co2watch.retrieval.tables import STEP_CM, Tables, ranges_for
from co2watch.science.arrays import Array
from tests.spectra import CACHE, GOSAT_WINDOWS

EDGES_HPA = np.concatenate([np.geomspace(1013, 100, 25), np.geomspace(100, 0.05, 21)[1:]])
MIDDLES_HPA = (EDGES_HPA[:-1] + EDGES_HPA[1:]) / 2
PLACES = {"tropics": (0.0, 0.0), "midlatitude summer": (45.0, 0.0), "cold pole": (-80.0, -15.0)}
JULY_S = 195 * 86400.0
FINER = 5

Sections = Callable[[int], Mapping[str, Any]]


def layers_at(latitude: float, warming_k: float, tables: Tables) -> Layers:
    ppm = climatology(JULY_S, latitude, MIDDLES_HPA) | {"co2": np.full(MIDDLES_HPA.shape, 410.0)}
    air = Atmosphere(EDGES_HPA, ppm.pop("temperature") + warming_k, ppm)
    one = np.ones(1)
    return layers_of(Scene(air, 0.0, one, one, one, one), tables, np.float64)


def channels_k(grid: Array, layers: Layers, sections: Sections) -> Array:
    """Return GOSAT's brightness temperatures over a black surface, in the windows on this grid."""
    radiance = planck.radiance(grid, layers.temperature_k[0] + 3)
    for layer, kelvin in enumerate(layers.temperature_k):
        cm2 = sections(layer)
        depth = np.sum([gas.column[layer] * cm2[gas.name] for gas in layers.absorbers], axis=0)
        radiance += (radiance - planck.radiance(grid, kelvin)) * np.expm1(-np.maximum(depth, 0))
    step = grid[1] - grid[0]
    shape = line_shape(step * np.arange(-round(15 / step), round(15 / step) + 1), 2.5, "none")
    seen = fftconvolve(radiance, shape / shape.sum(), "same")[:: round(0.2 / step)]
    grid = grid[:: round(0.2 / step)]
    inside = np.any([(grid > low - 0.1) & (grid < high + 0.1) for low, high in GOSAT_WINDOWS], 0)
    return planck.brightness_temperature_k(grid[inside], seen[inside])


def direct_k(
    spectroscopy: Spectroscopy, coupled: CoupledLines | None, grid: Array, layers: Layers
) -> Array:
    def sections(layer: int) -> Mapping[str, Any]:
        state = MIDDLES_HPA[layer], layers.temperature_k[layer]
        return cross_sections(spectroscopy, grid, *state, coupled)

    return channels_k(grid, layers, sections)


def tabulated_k(tables: Tables, points: slice, layers: Layers) -> Array:
    def sections(layer: int) -> Mapping[str, Any]:
        return {
            name: layers.weights[layer] @ cm2.reshape(-1, cm2.shape[2])[layers.cells[layer], points]
            for name, cm2 in tables.cross_section.items()
        }

    return channels_k(tables.wavenumber[points], layers, sections)


def range_slices(tables: Tables) -> Iterator[slice]:
    for low, high in ranges_for(GOSAT_WINDOWS):
        yield slice(*np.searchsorted(tables.wavenumber, [low - STEP_CM / 2, high + STEP_CM / 2]))


def compare(folder: Path) -> int:
    report = Report("Tables against direct calculation")
    spectroscopy = read_spectroscopy(folder)
    tables = tables_for(spectroscopy, GOSAT_WINDOWS, CACHE)
    absorbers = with_line_mixing(spectroscopy)
    for place, (latitude, warming_k) in PLACES.items():
        layers = layers_at(latitude, warming_k, tables)
        interpolation, sampling = [], []
        for points in range_slices(tables):
            grid = tables.wavenumber[points]
            fine = np.linspace(grid[0], grid[-1], FINER * (len(grid) - 1) + 1)
            direct = direct_k(*absorbers, grid, layers)
            interpolation += list(tabulated_k(tables, points, layers) - direct)
            sampling += list(direct - direct_k(*absorbers, fine, layers))
        rms_k = np.sqrt(np.mean(np.square([interpolation, sampling]), axis=1))
        report.target(f"{place}, interpolation, K rms", rms_k[0], most=0.02)
        report.figure(f"{place}, interpolation, worst", np.abs(interpolation).max(), "K")
        report.figure(f"{place}, against a step {FINER} times finer, rms", rms_k[1], "K")
        report.figure(f"{place}, against that step, worst", np.abs(sampling).max(), "K")
    return report.missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the spectroscopy folder")
    sys.exit(compare(parser.parse_args().folder))
