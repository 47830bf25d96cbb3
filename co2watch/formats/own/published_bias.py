"""bias_statistics.csv and bias_statistics.nc."""

from __future__ import annotations

import csv
import io
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from co2watch.formats.own.cf_output import PPM, cf_bytes
from co2watch.formats.own.tables import cell
from co2watch.science import statistics

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("product", "version", *statistics.COLUMNS)

_LABELS = {
    "product": "product",
    "version": "product version",
    "rule": "coincidence rule",
    "values": "satellite values compared: raw or corrected",
    "surface": "surface type, or all",
    "gain": "instrument gain, or all",
    "site": "site, or all",
    "band": "latitude band, or all",
    "season": "season, or all",
    "year": "year of the season, with December in the next year's DJF, or all",
    "month": "month as YYYY-MM, or all",
}
_COUNTS = {
    "layer": "layer, counted from 1 at the surface; 0 is the whole column",
    "n": "number of comparisons",
    "n_soundings": "number of soundings, each counted once for every reference that it serves",
    "n_references": "number of references",
    "n_excluded": "number of pairs excluded",
}
# Column: long name, units.
_FIGURES = {
    "pressure_hpa": ("mean pressure of the layer", "hPa"),
    "bias_ppm": ("mean of satellite minus reference", PPM),
    "sd_ppm": ("standard deviation of satellite minus reference", PPM),
    "standard_error_ppm": ("standard error of the bias, clustered by reference and day", PPM),
    "correlation": ("correlation of satellite with reference", "1"),
    "slope": ("slope of the regression of satellite on reference", "1"),
    "intercept_ppm": ("intercept of the regression of satellite on reference", PPM),
    "bias_unsmoothed_ppm": ("mean of satellite minus the reference without the kernel", PPM),
    "predicted_error_ppm": ("predicted error of one comparison", PPM),
    "corrected_correlation": ("correlation corrected for the predicted error", "1"),
}
# The slope multiplies some 400 ppm, so three decimals would move the line by 0.2 ppm.
_DECIMALS = {"slope": 6}


def to_csv(table: pd.DataFrame) -> bytes:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows(zip(*(_cells(name, _column(table, name)) for name in COLUMNS), strict=True))
    return stream.getvalue().encode()


def to_netcdf(table: pd.DataFrame, revision: int, created: str) -> bytes:
    variables: dict[str, Any] = {}
    for name, long_name in _COUNTS.items():
        values = np.array(_column(table, name), np.int32)
        variables[name] = ("row", values, {"long_name": long_name, "units": "1"})
    for name, (long_name, units) in _FIGURES.items():
        figures = np.array(_column(table, name), np.float64)
        variables[name] = ("row", figures, {"long_name": long_name, "units": units})
    simulated = np.array(_column(table, "simulated"), np.int8)
    meanings = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "measured simulated"}
    variables["simulated"] = ("row", simulated, {"long_name": "origin of the data", **meanings})
    variables["notes"] = _characters(table, "notes", "what excluded or qualified the pairs")
    labels = {name: _characters(table, name, long_name) for name, long_name in _LABELS.items()}
    return cf_bytes(
        xr.Dataset(variables, labels),
        f"{'SIMULATED DATA: ' if simulated.any() else ''}Bias of satellite CO2 against references",
        created,
        revision=np.int32(revision),
        references="Inoue et al. (2013); Kulawik et al. (2013); Saitoh et al. (2016, 2017)",
    )


def _column(table: pd.DataFrame, name: str) -> list[Any]:
    return table[name].tolist() if len(table) else []  # an empty table may have no columns


def _cells(name: str, values: list[Any]) -> list[object]:
    if name in _FIGURES:
        decimals = _DECIMALS.get(name, 3)
        return [cell(value, decimals) for value in values]
    if name == "simulated":
        return ["true" if value else "false" for value in values]
    cells = {value: cell(value) for value in set(values)}
    return [cells[value] for value in values]


def _characters(table: pd.DataFrame, name: str, long_name: str) -> xr.Variable:
    """Return text as an array of characters, which unlike netCDF strings can be compressed."""
    text = np.array([value.encode() for value in _column(table, name)], np.bytes_)
    encoding = {"char_dim_name": f"{name}_length", "zlib": True, "complevel": 1}
    return xr.Variable("row", text, {"long_name": long_name, "_Encoding": "utf-8"}, encoding)
