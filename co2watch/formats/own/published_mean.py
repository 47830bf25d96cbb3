"""whole_atmosphere.csv and whole_atmosphere.nc."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from co2watch.formats.own.cf_output import PPM, cf_bytes, flags
from co2watch.formats.own.tables import csv_bytes
from co2watch.science import boxes
from co2watch.science.arrays import Array

QUALITIES = ("missing", "complete", "preliminary", "thin")

# Column: long name, units, value in a month without a figure.
_FIGURES: dict[str, tuple[str, str, Any]] = {
    "co2_ppm": ("whole-atmosphere mean dry-air mole fraction of CO2", PPM, np.nan),
    "uncertainty_ppm": ("standard error of the mean, from its boxes and missing days", PPM, np.nan),
    "trend_ppm": ("mean without its seasonal cycle, smoothed", PPM, np.nan),
    "growth_ppm_per_year": ("rate of change of the trend", f"{PPM} year-1", np.nan),
    "n_soundings": ("number of selected soundings", "1", np.int32(0)),
    "n_boxes": ("number of boxes used", "1", np.int32(0)),
}
_GROWTH_ERROR = {
    "growth_uncertainty_ppm_per_year": ("standard error of the growth", f"{PPM} year-1", np.nan)
}
_FIELDS: dict[str, tuple[str, str, Any]] = {
    "field_ppm": ("gap-filled XCO2", PPM, np.float32("nan")),
    "box_mean_ppm": ("mean corrected XCO2 of the boxes used", PPM, np.float32("nan")),
    "box_soundings": ("number of selected soundings in the box", "1", np.int32(0)),
}
COLUMNS = ("product", "month", *_FIGURES, "status", *_GROWTH_ERROR, "growth_status")


@dataclass(frozen=True)
class MonthRecord:
    product: str
    month: str
    co2_ppm: float
    uncertainty_ppm: float
    trend_ppm: float
    growth_ppm_per_year: float
    growth_uncertainty_ppm_per_year: float
    growth_status: str
    n_soundings: int
    n_boxes: int
    quality: str
    simulated: bool
    fields: Array  # stacked in the order of _FIELDS

    @property
    def status(self) -> str:
        return f"simulated-{self.quality}" if self.simulated else self.quality


def to_csv(records: Sequence[MonthRecord]) -> bytes:
    return csv_bytes(COLUMNS, ([getattr(record, name) for name in COLUMNS] for record in records))


def to_netcdf(records: Sequence[MonthRecord], revision: int, created: str) -> bytes:
    products, row = np.unique(np.array([r.product for r in records], str), return_inverse=True)
    months, column = np.unique(np.array([r.month for r in records], "M8[M]"), return_inverse=True)

    def spread(values: Any, missing: Any, *cell: int) -> Any:
        grid = np.full((products.size, months.size, *cell), missing)
        grid[row, column] = np.reshape(values, (len(records), *cell))
        return grid

    series, field = ("product", "time"), ("product", "time", "latitude", "longitude")
    variables: dict[str, Any] = {}
    for name, (long_name, units, missing) in (_FIGURES | _GROWTH_ERROR).items():
        values = spread([getattr(record, name) for record in records], missing)
        variables[name] = (series, values, {"long_name": long_name, "units": units})
    for index, (name, (long_name, units, missing)) in enumerate(_FIELDS.items()):
        values = spread([record.fields[index] for record in records], missing, *boxes.SHAPE)
        variables[name] = (field, values, {"long_name": long_name, "units": units})
    qualities = [QUALITIES.index(record.quality) for record in records]
    variables["status"] = (series, spread(qualities, np.int8(0)), flags("status", QUALITIES))
    variables["simulated"] = (
        series,
        spread([record.simulated for record in records], np.int8(0)),
        flags("origin of the data", ("measured", "simulated")),
    )

    start, end = ((months + step).astype("M8[D]").astype(np.float64) for step in (0, 1))
    axes = {
        "time": (start, end, "days since 1970-01-01"),
        "latitude": (boxes.LATITUDES - 5, boxes.LATITUDES + 5, "degrees_north"),
        "longitude": (boxes.LONGITUDES - 30, boxes.LONGITUDES + 30, "degrees_east"),
    }
    coordinates: dict[str, Any] = {"product_name": ("product", products, {"long_name": "product"})}
    for name, (low, high, units) in axes.items():
        attributes = {"standard_name": name, "units": units, "bounds": f"{name}_bounds"}
        coordinates[name] = (name, (low + high) / 2, attributes)
        variables[f"{name}_bounds"] = ((name, "bound"), np.stack([low, high], axis=-1))
    coordinates["time"][2]["calendar"] = "standard"

    simulated = "SIMULATED DATA: " if any(record.simulated for record in records) else ""
    return cf_bytes(
        xr.Dataset(variables, coordinates),
        f"{simulated}Whole-atmosphere monthly mean CO2",
        created,
        revision=np.int32(revision),
        references="NIES GOSAT Project, whole-atmosphere monthly mean CO2, method note (2016)",
    )
