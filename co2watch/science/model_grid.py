"""A model's CO2 field at the places and on the layers of a satellite."""

from dataclasses import dataclass

import numpy as np

from co2watch.science.arrays import Array, Integers, Mask

_SLICES = 16  # of equal mass in each layer, whose mid-points give the layer's mean


@dataclass(frozen=True, eq=False)
class ModelField:
    """Pressure and CO2 by (level, latitude, longitude), surface first. The axes ascend."""

    latitude: Array
    longitude: Array
    pressure_hpa: Array
    co2_ppm: Array

    def on_layers(
        self, latitude: Array, longitude: Array, pressure_hpa: Array, edges_hpa: Array | None = None
    ) -> Array:
        """Return the nearest cells' profiles by (place, layer); NaN outside the field.

        Values are mass-weighted means between the edges where there are any, else points at the
        pressures. CO2 is linear in pressure between the model's levels, and held beyond them.
        """
        wanted_hpa = slice_pressures(pressure_hpa, edges_hpa)
        rows, columns, inside = nearest_cells(self.latitude, self.longitude, latitude, longitude)
        result_ppm = np.full(pressure_hpa.shape, np.nan)
        for place in np.flatnonzero(inside):
            own_hpa = self.pressure_hpa[::-1, rows[place], columns[place]]
            own_ppm = self.co2_ppm[::-1, rows[place], columns[place]]
            if (valid := np.isfinite(own_hpa + own_ppm)).any():
                slices_ppm = np.interp(wanted_hpa[place], own_hpa[valid], own_ppm[valid])
                result_ppm[place] = slices_ppm.mean(axis=-1)
        return result_ppm


def slice_pressures(pressure_hpa: Array, edges_hpa: Array | None) -> Array:
    """Return by (place, layer, slice) the pressures over which to average a profile."""
    points_hpa = pressure_hpa[..., np.newaxis]
    if edges_hpa is None:
        return points_hpa
    shares = (np.arange(_SLICES) + 0.5) / _SLICES
    slices_hpa = edges_hpa[:, :-1, None] + np.diff(edges_hpa)[..., None] * shares
    return np.where(np.isfinite(slices_hpa), slices_hpa, points_hpa)


def nearest_cells(
    grid_latitude: Array, grid_longitude: Array, latitude: Array, longitude: Array
) -> tuple[Integers, Integers, Mask]:
    """Return each place's row and column, and whether it lies within a cell's width of them.

    A grid with a single longitude is a zonal mean.
    """
    north = np.abs(latitude[:, np.newaxis] - grid_latitude)
    east = np.abs((longitude[:, np.newaxis] - grid_longitude + 180) % 360 - 180)
    inside = north.min(axis=1) <= _width(grid_latitude)
    inside &= east.min(axis=1) <= _width(grid_longitude)
    return north.argmin(axis=1), east.argmin(axis=1), inside


def _width(axis: Array) -> float:
    return float(np.median(np.diff(axis))) if axis.size > 1 else np.inf
