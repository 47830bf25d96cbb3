"""Monthly gridded retrievals against a model seen through their kernel (Saitoh et al., 2017)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from co2watch.science.arrays import Array, Integers
from co2watch.science.geometry import grid_cells
from co2watch.science.model_grid import ModelField
from co2watch.science.smoothing import smooth, smooth_log

CELL_DEGREES = 2.5
BIN_PPM = 0.5
# The paper accepts corrected modes of up to 1 ppm (its Table 3), and rejects one near 4 ppm.
OVERCORRECTION_PPM = 1.0
MIN_CELLS = 20


class CellMeans:
    """Running means of arrays by grid cell. The first axis is the sounding; NaN is skipped."""

    def __init__(self, degrees: float) -> None:
        self.degrees = degrees
        self._shape = round(180 / degrees), round(360 / degrees)
        self._sums: dict[str, Array] = {}
        self._counts: dict[str, Array] = {}

    def add(self, latitude: Array, longitude: Array, arrays: Mapping[str, Array]) -> None:
        """Add soundings. A kernel's row counts where it is whole."""
        cells = np.ravel_multi_index(grid_cells(latitude, longitude, self.degrees), self._shape)
        size = self._shape[0] * self._shape[1]
        for name, values in {"latitude": latitude, "longitude": longitude, **arrays}.items():
            valid = np.isfinite(values)
            if values.ndim == 3:
                valid = valid.all(axis=2, keepdims=True)
            if name not in self._sums:
                self._sums[name] = np.zeros((size, *values.shape[1:]))
                self._counts[name] = np.zeros((size, *valid.shape[1:]))
            np.add.at(self._sums[name], cells, np.where(valid, values, 0.0))
            np.add.at(self._counts[name], cells, valid.astype(np.float64))

    def __contains__(self, name: str) -> bool:
        return name in self._sums

    @property
    def cells(self) -> Integers:
        """The cells that have soundings, numbered along each row in turn."""
        return np.flatnonzero(self._counts.get("latitude", []))

    def count(self, name: str) -> Array:
        return self._counts[name][self.cells]

    def mean(self, name: str) -> Array:
        counts = self.count(name)
        return self._sums[name][self.cells] / np.where(counts > 0, counts, np.nan)


@dataclass(frozen=True, eq=False)
class Differences:
    """One month's retrieval minus the smoothed model, by (cell, layer)."""

    cells: Integers
    latitude: Array  # of each cell's soundings
    pressure_hpa: Array
    n_soundings: Array
    raw_ppm: Array
    corrected_ppm: Array
    corrected_share: Array  # of the soundings, those that a set had a number for
    row_sums: Array  # of the mean kernel


def differences(means: CellMeans, model: ModelField, *, in_log: bool) -> Differences:
    """Smooth the model by each cell's mean prior and kernel, and subtract it (section 4.2)."""
    latitude, pressure_hpa, kernel = (means.mean(n) for n in ("latitude", "pressure", "kernel"))
    edges_hpa = means.mean("edges") if "edges" in means else None
    model_ppm = model.on_layers(latitude, means.mean("longitude"), pressure_hpa, edges_hpa)
    seen_ppm = (smooth_log if in_log else smooth)(model_ppm, means.mean("prior"), kernel)
    return Differences(
        means.cells,
        latitude,
        pressure_hpa,
        means.count("raw"),
        means.mean("raw") - seen_ppm,
        means.mean("corrected") - seen_ppm,
        means.mean("is_corrected"),
        kernel.sum(axis=2),
    )


@dataclass
class Histogram:
    """Counts in bins of 0.5 ppm. Bin 0 runs from -0.25 up to 0.25 ppm (Table 3)."""

    bins: Counter[int] = field(default_factory=Counter)
    sum_ppm: float = 0.0

    @classmethod
    def of(cls, values_ppm: Array) -> Histogram:
        numbers = np.floor(values_ppm / BIN_PPM + 0.5).astype(np.int64)
        return cls(Counter(numbers.tolist()), float(values_ppm.sum()))

    def add(self, other: Histogram) -> None:
        self.bins.update(other.bins)
        self.sum_ppm += other.sum_ppm

    @property
    def count(self) -> int:
        return self.bins.total()

    @property
    def mean_ppm(self) -> float:
        return self.sum_ppm / self.count

    @property
    def mode_ppm(self) -> float:
        """The centre of the fullest bin; among equals, the one nearest the mean."""
        mean = self.mean_ppm / BIN_PPM
        return BIN_PPM * min(self.bins, key=lambda n: (-self.bins[n], abs(n - mean), n))

    @property
    def mode_share(self) -> float:
        return max(self.bins.values()) / self.count


def is_overcorrected(raw: Histogram, corrected: Histogram) -> bool:
    """Tell whether the correction left the mode over 1 ppm past zero, on the side it moved to.

    It must have moved the mean by half a bin, and there must be enough cells for a mode.
    """
    shift_ppm = corrected.mean_ppm - raw.mean_ppm
    return bool(
        corrected.count >= MIN_CELLS
        and abs(shift_ppm) >= BIN_PPM / 2
        and corrected.mode_ppm * np.sign(shift_ppm) > OVERCORRECTION_PPM
    )
