"""Cross-sections tabulated over pressure and temperature, for the forward model to interpolate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.retrieval.cross_sections import absorbers, cross_sections, strengths, with_line_mixing
from co2watch.retrieval.scene import Window
from co2watch.retrieval.spectroscopy import LineList, Spectroscopy
from co2watch.science.arrays import Array, Mask

# Raise this with any change that alters the numbers: cached tables are keyed by it.
VERSION = 3
STEP_CM = 0.0025
MARGIN_CM = 15.0

Progress = Callable[[int, int], None]

_ROUNDING_CM = 5.0
_LINE_REACH_CM = 26.0  # a wing, and room for the pressure shift
# A row's pressure in hPa and its coldest and warmest temperature in K. Rows are closest where most
# of the signal arises, and each also spans the temperatures of layers that interpolate from it.
_ROWS = (
    (0.005, 120, 290),
    (0.12, 150, 305),
    (0.55, 185, 320),
    (1.3, 185, 320),
    (2.7, 180, 320),
    (5.3, 175, 305),
    (10.0, 170, 290),
    (19.0, 170, 275),
    (35.0, 170, 265),
    (61.0, 170, 260),
    (100.0, 170, 255),
    (152.0, 175, 255),
    (222.0, 180, 265),
    (318.0, 185, 280),
    (450.0, 185, 295),
    (620.0, 185, 315),
    (830.0, 190, 325),
    (1100.0, 195, 335),
)
_TEMPERATURES = 8
# A line is dropped if, at both these temperatures, its equivalent width through the largest likely
# vertical column is below this.
_WEAKEST_CM = 1e-7
_TEST_K = (200.0, 320.0)
_COLUMN_PER_CM2 = {"h2o": 3e23, "co2": 1.2e22, "o3": 2e19, "n2o": 1e19, "n2": 2e25, "o2": 5e24}
_TRACE_COLUMN_PER_CM2 = 5e19
_PREFIX = "cross_section_"


@dataclass(frozen=True, eq=False)
class Tables:
    """Optical depth is the sum of column * cross-section over the gases.

    The absorber `h2o_self` takes water's column times its mole fraction in moist air.
    """

    wavenumber: Array  # (N,), evenly spaced within each range
    log_pressure: Array  # (P,), ascending ln hPa, unevenly spaced
    temperature_k: Array  # (P, T), evenly spaced in each row
    absorbers: tuple[str, ...]
    cross_section: Mapping[str, NDArray[np.float32]]  # (P, T, N), cm2 per molecule
    synthetic: bool

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "wavenumber": self.wavenumber,
            "log_pressure": self.log_pressure,
            "temperature_k": self.temperature_k,
            "absorbers": np.array(self.absorbers),
            "synthetic": np.array([self.synthetic]),
            **{_PREFIX + name: self.cross_section[name] for name in self.absorbers},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Tables:
        """Undo `to_arrays`. The cross-sections are not copied, so they can stay mapped."""
        names = tuple(str(name) for name in arrays["absorbers"])
        return cls(
            np.array(arrays["wavenumber"]),
            np.array(arrays["log_pressure"]),
            np.array(arrays["temperature_k"]),
            names,
            {name: np.asarray(arrays[_PREFIX + name]) for name in names},
            bool(arrays["synthetic"][0]),
        )


def ranges_for(windows: Iterable[Window]) -> tuple[Window, ...]:
    """Return the windows with room for the instrument's line shape, rounded outwards and merged."""
    ranges: list[Window] = []
    for low, high in sorted(windows):
        start = math.floor((low - MARGIN_CM) / _ROUNDING_CM) * _ROUNDING_CM
        end = math.ceil((high + MARGIN_CM) / _ROUNDING_CM) * _ROUNDING_CM
        if ranges and start <= ranges[-1][1]:
            start, earlier_end = ranges.pop()
            end = max(end, earlier_end)
        ranges.append((start, end))
    return tuple(ranges)


def build_tables(
    spectroscopy: Spectroscopy,
    ranges: Sequence[Window],
    progress: Progress = lambda done, total: None,
) -> Tables:
    """Tabulate every absorber over ascending ranges that do not touch, both ends included."""
    grids = [low + STEP_CM * np.arange(round((high - low) / STEP_CM) + 1) for low, high in ranges]
    wavenumber = np.concatenate(grids)
    pressure_hpa, coldest_k, warmest_k = np.array(_ROWS).T
    temperature_k = np.ascontiguousarray(np.linspace(coldest_k, warmest_k, _TEMPERATURES).T)
    names = absorbers(spectroscopy)
    table = {name: np.empty((*temperature_k.shape, len(wavenumber)), np.float32) for name in names}
    spectroscopy, coupled = with_line_mixing(spectroscopy)
    strong = {gas: strong_lines(gas, lines) for gas, lines in spectroscopy.lines.items()}
    done, total = 0, len(grids) * temperature_k.size
    progress(done, total)
    for grid in grids:
        first = int(np.searchsorted(wavenumber, grid[0]))
        lines = {gas: some.take(_near(some, grid)) for gas, some in strong.items()}
        near = replace(spectroscopy, lines=lines)
        mixed = coupled and coupled.take(_near(coupled.lines, grid))
        for (row, column), kelvin in np.ndenumerate(temperature_k):
            for name, cm2 in cross_sections(near, grid, pressure_hpa[row], kelvin, mixed).items():
                table[name][row, column, first : first + len(grid)] = _without_subnormals(cm2)
            done += 1
            progress(done, total)
    return Tables(
        wavenumber, np.log(pressure_hpa), temperature_k, names, table, spectroscopy.synthetic
    )


def strong_lines(gas: str, lines: LineList) -> LineList:
    """Return the lines that could show in a spectrum of the Earth."""
    strongest = np.max([strengths(lines, kelvin) for kelvin in _TEST_K], axis=0)
    return lines.take(strongest * _COLUMN_PER_CM2.get(gas, _TRACE_COLUMN_PER_CM2) >= _WEAKEST_CM)


def _near(lines: LineList, grid: Array) -> Mask:
    low, high = grid[0] - _LINE_REACH_CM, grid[-1] + _LINE_REACH_CM
    return np.asarray((lines.wavenumber >= low) & (lines.wavenumber <= high))


def _without_subnormals(cm2: Array) -> Array:
    """Zero what no column could show: arithmetic near float32's least value is very slow."""
    return np.where(np.abs(cm2) < 1e-33, 0.0, cm2)
