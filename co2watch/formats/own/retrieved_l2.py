"""The L2 files that our own retrieval writes: CF netCDF, read back like any other granule."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, schema
from co2watch.formats.base.marks import SYNTHETIC_LINES_MARK, is_marked
from co2watch.formats.base.schema import OWN_L2, Identity, Kind
from co2watch.formats.base.source import Source
from co2watch.formats.own.cf_output import PPM, cf_bytes
from co2watch.retrieval.budget import CAUSES
from co2watch.retrieval.sounding import Quality
from co2watch.science.arrays import Array
from co2watch.science.times import to_seconds

NAME = OWN_L2
VERSION = 1
VERSION_PREFIX = "co2watch-"
WEATHER_PRIORS = ("file", "meteorology", "climatology")
CO2_PRIORS = ("file", "model", "climatology")

_MARK = "co2watch_retrieval"
_LAYERS = ("sounding", "layer")
_MEAN = "mass-weighted mean from 736 to 196 hPa"
# Variable: dimensions, long name, units.
VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "co2": (_LAYERS, "retrieved dry-air mole fraction of CO2", PPM),
    "co2_prior": (_LAYERS, "prior dry-air mole fraction of CO2", PPM),
    "pressure": (_LAYERS, "pressure of the layer or level", "hPa"),
    "pressure_edges": (("sounding", "edge"), "pressure at the edges of the layers", "hPa"),
    "averaging_kernel": ((*_LAYERS, "true_layer"), "averaging kernel; see kernel_space", "1"),
    **{f"{part}_error": (_LAYERS, f"{part} error, one sigma", PPM) for part in CAUSES},
    "co2_per_kelvin": (
        (*_LAYERS, "window"),
        "change in CO2 for a radiance bias of 1 K at 280 K in one window",
        f"{PPM} K-1",
    ),
    "dof": (("sounding",), "degrees of freedom for CO2", "1"),
    "residual_rms_k": (("sounding",), "rms of measured minus fitted brightness temperature", "K"),
    "chi_square": (("sounding",), "chi-square of the fit per channel", "1"),
    "iterations": (("sounding",), "number of iterations", "1"),
    "temperature_500": (("sounding",), "retrieved temperature at 500 hPa", "K"),
    "cloud_optical_depth": (("sounding",), "retrieved cloud optical depth", "1"),
    "dof_co2_alone": (("sounding",), "degrees of freedom for CO2, were all else known", "1"),
    "co2_mid_troposphere": (("sounding",), f"retrieved CO2, {_MEAN}", PPM),
    "co2_mid_troposphere_prior": (("sounding",), f"prior CO2, {_MEAN}", PPM),
    "co2_mid_troposphere_error": (("sounding",), f"total error, one sigma, of the {_MEAN}", PPM),
    "co2_mid_troposphere_noise": (("sounding",), f"measurement error of the {_MEAN}", PPM),
    "co2_mid_troposphere_kernel": (
        ("sounding", "true_layer"),
        f"averaging kernel of the {_MEAN}; see kernel_space",
        "1",
    ),
}
_CHOICES = {
    "converged": ("no", "yes"),
    "surface": schema.SURFACES,
    "weather_prior": WEATHER_PRIORS,
    "co2_prior_source": CO2_PRIORS,
}
_AS_HARMONISED = {
    "co2": "co2",
    "co2_prior": "prior",
    "pressure": "pressure",
    "pressure_edges": "pressure_edges",
    "averaging_kernel": "averaging_kernel",
    "smoothing_error": "smoothing_error",
    "temperature_500": "temperature_500",
    "cloud_optical_depth": "cloud_optical_depth",
}


def to_netcdf(results: xr.Dataset, identity: Identity, **attributes: Any) -> bytes:
    """Return the file for a Dataset of `VARIABLES`, choices, `quality`, time and place."""
    variables: dict[str, Any] = {
        name: (dims, results[name].values, {"long_name": long_name, "units": units})
        for name, (dims, long_name, units) in VARIABLES.items()
        if name in results
    }
    for name, meanings in _CHOICES.items():
        codes = {"flag_values": np.arange(len(meanings), dtype=np.int8)}
        flags = {"long_name": name.replace("_", " "), "flag_meanings": " ".join(meanings), **codes}
        variables[name] = ("sounding", results[name].values.astype(np.int8), flags)
    variables["quality"] = (
        "sounding",
        results["quality"].values.astype(np.int16),
        {
            "long_name": "what is wrong with the sounding; 0 is good",
            "flag_masks": np.array([flag.value for flag in Quality], np.int16),
            "flag_meanings": " ".join(str(flag.name).lower() for flag in Quality),
        },
    )
    warning, marks = marks_of(
        simulated=identity.simulated, synthetic_lines=identity.synthetic_lines
    )
    return cf_bytes(
        xr.Dataset(variables, located(results)),
        f"{warning}CO2 profiles retrieved from thermal-infrared spectra",
        identity.produced,
        **{_MARK: "1"},
        product=identity.product,
        product_version=identity.version,
        slot=identity.slot,
        date_created=identity.produced,
        kernel_space=identity.kernel_space,
        comment="\n".join(identity.notes),
        **marks,
        **attributes,
    )


def located(soundings: xr.Dataset) -> dict[str, Any]:
    """Return the soundings' time and place as CF coordinates."""
    places = {
        "time": (to_seconds(soundings["time"].values), "seconds since 1970-01-01"),
        "latitude": (soundings["latitude"].values, "degrees_north"),
        "longitude": (soundings["longitude"].values, "degrees_east"),
    }
    return {
        name: ("sounding", values, {"standard_name": name, "units": units})
        for name, (values, units) in places.items()
    }


def marks_of(**marks: bool) -> tuple[str, dict[str, str]]:
    """Return the start of a title and the attributes that say which of these marks are set."""
    names = [name for name, on in marks.items() if on]
    warning = "".join(f"{name.upper().replace('_', ' ')}: " for name in names)
    return warning, {f"co2watch_{name}": "true" for name in names}


def read_co2_per_kelvin(path: Path) -> Array:
    """Return the gain by (sounding, layer, window), which the harmonised layout leaves out."""
    with Source(path) as source:
        return np.asarray(_numbers(source, "co2_per_kelvin"), np.float64)


def recognise(source: Source) -> bool:
    return source.hdf5 is not None and _MARK in source.hdf5.attrs


def read(source: Source) -> xr.Dataset:
    file = source.netcdf
    assert file is not None
    numbers = partial(_numbers, source)
    arrays = {
        ours: numbers(name)
        for name, ours in _AS_HARMONISED.items()
        if name != "pressure_edges" or name in file.variables
    }
    averaging_down = (numbers(f"{part}_error") for part in CAUSES if part != "smoothing")
    arrays |= {
        "time": netcdf.read_times(source, file["time"]),
        "latitude": numbers("latitude"),
        "longitude": numbers("longitude"),
        "good": numbers("quality") == 0,
        "surface": np.array(schema.SURFACES)[numbers("surface").astype(int)],
        "observation_error": np.sqrt(sum(error**2 for error in averaging_down)),
    }
    identity = Identity(
        format=NAME,
        kind=Kind.PROFILE,
        product=netcdf.attribute(file, "product"),
        version=netcdf.attribute(file, "product_version"),
        slot=netcdf.attribute(file, "slot"),
        produced=netcdf.attribute(file, "date_created"),
        simulated=is_marked(source),
        synthetic_lines=is_marked(source, SYNTHETIC_LINES_MARK),
        kernel_space=netcdf.attribute(file, "kernel_space"),
        notes=netcdf.attribute(file, "comment").splitlines(),
    )
    return schema.build(identity, arrays)


def _numbers(source: Source, name: str) -> Any:
    assert source.netcdf is not None
    variable = netcdf.find_variable(source.netcdf, name)
    if variable is None:
        raise InputError(f"lacks {name}", source.name)
    return netcdf.read_floats(source, variable, np.float32)
