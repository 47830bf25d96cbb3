"""bias_statistics.csv and bias_statistics.nc, overpasses.csv and quality.csv."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from co2watch.formats.own.cf_output import PPM, cf_bytes
from co2watch.formats.own.tables import columns_bytes
from co2watch.science import statistics
from co2watch.science.quality import Quality

Table = Mapping[str, Sequence[Any]]  # each column's values

_SERIES = ("product", "version", *statistics.SERIES)
COLUMNS = ("product", "version", *statistics.COLUMNS, "caveats")
OVERPASS_COLUMNS = (
    *(*_SERIES, "overpass", "site", "time", "latitude", "longitude", "pressure_hpa", "n"),
    *("n_references", "distance_km", "satellite_ppm", "reference_ppm", "bias_ppm", "bias_raw_ppm"),
    *("sd_ppm", "median_ppm", "scaled_mad_ppm"),
)
VERDICTS = ("precision_verdict", "accuracy_verdict", "stability_verdict")
QUALITY_COLUMNS = (
    *(*_SERIES, "pressure_hpa", *(field.name for field in fields(Quality))),
    *(*VERDICTS, "notes", "caveats"),
)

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
    "n_overpasses": "number of overpasses: the soundings of one place and day",
}
# Column: long name, units.
_FIGURES = {
    "pressure_hpa": ("mean pressure of the layer", "hPa"),
    "bias_ppm": ("mean of satellite minus reference", PPM),
    "sd_ppm": ("standard deviation of satellite minus reference", PPM),
    "standard_error_ppm": ("standard error of the bias, clustered by overpass and visit", PPM),
    "correlation": ("correlation of satellite with reference", "1"),
    "slope": ("slope of the regression of satellite on reference", "1"),
    "intercept_ppm": ("intercept of the regression of satellite on reference", PPM),
    "bias_unsmoothed_ppm": ("mean of satellite minus the reference without the kernel", PPM),
    "predicted_error_ppm": ("predicted error of one comparison", PPM),
    "corrected_correlation": ("correlation corrected for the predicted error", "1"),
    "bias_low_ppm": ("lower end of the 95 % interval of the bias", PPM),
    "bias_high_ppm": ("upper end of the 95 % interval of the bias", PPM),
    "median_ppm": ("median of satellite minus reference", PPM),
    "scaled_mad_ppm": ("median absolute deviation, scaled to a standard deviation", PPM),
    "overpass_bias_ppm": ("mean of the overpasses' biases", PPM),
    "overpass_sd_ppm": ("standard deviation of the overpasses' biases", PPM),
    "overpass_standard_error_ppm": ("standard error of the mean of the overpasses' biases", PPM),
}
# The slope multiplies some 400 ppm, so three decimals would move the line by 0.2 ppm.
_DECIMALS = {"slope": 6}


def to_csv(table: Table) -> bytes:
    return columns_bytes(table, _DECIMALS)


def to_netcdf(table: Table, revision: int, created: str) -> bytes:
    variables: dict[str, Any] = {}
    for name, long_name in _COUNTS.items():
        values = np.array(table[name], np.int32)
        variables[name] = ("row", values, {"long_name": long_name, "units": "1"})
    for name, (long_name, units) in _FIGURES.items():
        figures = np.array(table[name], np.float64)
        variables[name] = ("row", figures, {"long_name": long_name, "units": units})
    simulated = np.array(table["simulated"], np.int8)
    meanings = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "measured simulated"}
    variables["simulated"] = ("row", simulated, {"long_name": "origin of the data", **meanings})
    variables["notes"] = _characters(table, "notes", "what excluded or qualified the pairs")
    variables["caveats"] = _characters(table, "caveats", "what the readers noted of the files")
    labels = {name: _characters(table, name, long_name) for name, long_name in _LABELS.items()}
    return cf_bytes(
        xr.Dataset(variables, labels),
        f"{'SIMULATED DATA: ' if simulated.any() else ''}Bias of satellite CO2 against references",
        created,
        revision=np.int32(revision),
        references="Inoue et al. (2013); Kulawik et al. (2013); Saitoh et al. (2016, 2017)",
    )


def _characters(table: Table, name: str, long_name: str) -> xr.Variable:
    """Return text as an array of characters, which unlike netCDF strings can be compressed."""
    numbers = {value: number for number, value in enumerate(set(table[name]))}
    distinct = np.array([*map(str.encode, numbers)], np.bytes_)
    text = distinct[np.fromiter(map(numbers.__getitem__, table[name]), np.intp)]
    encoding = {"char_dim_name": f"{name}_length", "zlib": True, "complevel": 1}
    return xr.Variable("row", text, {"long_name": long_name, "_Encoding": "utf-8"}, encoding)
