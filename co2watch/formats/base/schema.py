"""The harmonised layouts: one per kind of data, whatever format the data came in.

Times are UTC `datetime64[ns]`, longitudes run from -180 up to 180, CO2 is a dry-air mole fraction
in ppm, pressure is in hPa, vertical axes start at the surface, and missing numbers are NaN.
A reader drops records that lack a time, a place or a CO2 value, and counts them in `rejected`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

REGIONAL = "region "  # how the slot of a model field starts if it is not global
OWN_L2 = "co2watch-l2"  # the format of our own retrievals


class Kind(StrEnum):
    """What a file holds."""

    COLUMN = "column"  # satellite soundings of XCO2
    GRIDDED = "gridded"  # monthly cell means of such soundings; empty cells are left out
    PROFILE = "profile"  # satellite soundings of CO2 profiles
    SPECTRA = "spectra"  # thermal-infrared radiances, from which profiles are retrieved
    METEOROLOGY = "meteorology"  # a weather model's fields, for the retrieval's priors
    AIRCRAFT = "aircraft"  # in-situ samples from anything that flies
    TOWER = "tower"  # in-situ samples from a fixed place
    GROUND_COLUMN = "ground-column"  # XCO2 measured from the ground
    MODEL = "model"  # a model's CO2 field, as columns or in three dimensions
    SERIES = "series"  # a global monthly series to compare with


@dataclass(frozen=True)
class Identity:
    """What a file is. It travels as the Dataset's attributes, so every field is plain JSON."""

    format: str
    kind: str
    product: str
    version: str
    # Files of one product that share a slot are issues of the same data, and only one counts:
    # "2023-01-31" for a daily granule, "2023-01" for a monthly one. A file with the slot ""
    # competes with no other.
    slot: str
    # The provider's production stamp in ISO 8601, or "" where the file has none.
    produced: str = ""
    simulated: bool = False
    # Each fallback that the reader took, in words.
    notes: list[str] = field(default_factory=list)
    # How many records were dropped, by reason.
    rejected: dict[str, int] = field(default_factory=dict)
    # The calibration scale: "X2007", "X2019", another as the file names it, or "" if unknown.
    scale: str = ""
    # The site or aircraft, where the file names it.
    platform: str = ""
    # Profiles only: whether the kernel acts on "ppm" or on their "log".
    kernel_space: str = "ppm"
    # Profiles only: `co2` already holds the provider's corrections, which must not apply twice.
    precorrected: bool = False
    # Spectra only: the interferometer's greatest path difference, and its apodisation.
    max_path_cm: float = 0.0
    apodisation: str = "none"
    # Simulated with, or retrieved with, the synthetic line list.
    synthetic_lines: bool = False
    # ICARTT only: the flight that the file holds, and the rank of its revision. Of the files of
    # one flight, only the highest edition counts.
    edition_of: str = ""
    edition: int = 0


@dataclass(frozen=True)
class Variable:
    """One variable of a layout. A value outside `limits` marks the whole file as damaged."""

    dims: tuple[str, ...]
    units: str = ""
    limits: tuple[float, float] | None = None
    required: bool = False
    choices: tuple[str, ...] = ()


# The attribute, or in text the word, by which a file says that it is simulated.
SIMULATED_MARK = "co2watch_simulated"
SURFACES = ("land", "ocean", "mixed", "unknown")
# A product's name becomes a folder and a metric's label.
PRODUCT_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")
GASES = ("h2o", "co2", "o3", "n2o", "nh3", "hno3")
GAINS = ("H", "M", "L", "unknown")

_XCO2_PPM = (250.0, 700.0)
_PRESSURE_HPA = (0.0, 1200.0)
EARLIEST = np.datetime64("1957-01-01")


def _located(dim: str) -> dict[str, Variable]:
    return {
        "time": Variable((dim,), required=True),
        "latitude": Variable((dim,), "degrees_north", (-90, 90), required=True),
        "longitude": Variable((dim,), "degrees_east", (-180, 180), required=True),
    }


def _columns(dim: str) -> dict[str, Variable]:
    return {
        **_located(dim),
        # The value that coefficient sets act on, and the provider's own correction of it.
        "xco2": Variable((dim,), "ppm", _XCO2_PPM, required=True),
        "xco2_provider": Variable((dim,), "ppm", _XCO2_PPM),
    }


_PER_SOUNDING = ("sounding",)
_PER_LAYER = ("sounding", "layer")

_PER_SAMPLE = ("sample",)
_VOLUME = ("time", "level", "latitude", "longitude")
_RADIANCE = "mW m-2 sr-1 cm"
_PROFILE_PPM = (200.0, 1000.0)

# What all satellite soundings can have. Layers below the ground are NaN.
_SOUNDINGS = {
    **_located("sounding"),
    # False where the provider's screening failed. Such soundings are exempt from limits.
    "good": Variable(_PER_SOUNDING, required=True),
    "surface": Variable(_PER_SOUNDING, choices=SURFACES),
    "gain": Variable(_PER_SOUNDING, choices=GAINS),
    "surface_pressure": Variable(_PER_SOUNDING, "hPa", (300, 1200)),
    "temperature_500": Variable(_PER_SOUNDING, "K", (150, 350)),  # at 500 hPa
    "cloud_optical_depth": Variable(_PER_SOUNDING, "1", (0, 1e4)),
    "prior": Variable(_PER_LAYER, "ppm", _PROFILE_PPM),
    # Values are means between `pressure_edges` where there are any, else points at `pressure`.
    "pressure": Variable(_PER_LAYER, "hPa", _PRESSURE_HPA),
    "pressure_edges": Variable(("sounding", "edge"), "hPa", _PRESSURE_HPA),
}

# Valid samples as the file has them, in order of time; repeats are not yet averaged.
_SAMPLES = {
    **_located("sample"),
    "co2": Variable(_PER_SAMPLE, "ppm", (200, 2000), required=True),
    "pressure": Variable(_PER_SAMPLE, "hPa", _PRESSURE_HPA, required=True),
    "altitude": Variable(_PER_SAMPLE, "m", (-500, 50_000), required=True),  # above sea level
    # True where the value came from the other one, through the standard atmosphere.
    "pressure_derived": Variable(_PER_SAMPLE, required=True),
    "altitude_derived": Variable(_PER_SAMPLE, required=True),
    "temperature": Variable(_PER_SAMPLE, "K", (150, 350)),
    "ground_altitude": Variable(_PER_SAMPLE, "m", (-500, 9000)),
    # Integers from 0 that tell apart the flights, or the inlets, of one file.
    "track": Variable(_PER_SAMPLE, required=True),
    # The file's own profile numbers, within a track; -1 between profiles.
    "profile_number": Variable(_PER_SAMPLE),
}

LAYOUTS: dict[str, dict[str, Variable]] = {
    Kind.COLUMN: {
        **_SOUNDINGS,
        **_columns("sounding"),
        "xco2_uncertainty": Variable(_PER_SOUNDING, "ppm", (0, 300)),
        "xco2_prior": Variable(_PER_SOUNDING, "ppm", _XCO2_PPM),
        "column_kernel": Variable(_PER_LAYER, "1", (-5, 10)),
        "pressure_weight": Variable(_PER_LAYER, "1", (0, 1)),
    },
    Kind.PROFILE: {
        **_SOUNDINGS,
        "co2": Variable(_PER_LAYER, "ppm", _PROFILE_PPM, required=True),
        "co2_provider": Variable(_PER_LAYER, "ppm", _PROFILE_PPM),
        "pressure": Variable(_PER_LAYER, "hPa", _PRESSURE_HPA, required=True),
        # Rows are retrieved layers and columns true ones.
        "averaging_kernel": Variable(("sounding", "layer", "true_layer"), "1", (-10, 10)),
        # One standard deviation: the part that averages down, and the part that does not.
        "observation_error": Variable(_PER_LAYER, "ppm", (0, 300)),
        "smoothing_error": Variable(_PER_LAYER, "ppm", (0, 300)),
        "tropopause_pressure": Variable(_PER_SOUNDING, "hPa", (30, 700)),
    },
    # A sounding that is not `good` is kept, for the retrieval to flag. Bad channels are NaN.
    Kind.SPECTRA: {
        **_located("sounding"),
        "good": Variable(_PER_SOUNDING, required=True),
        "wavenumber": Variable(("channel",), "cm-1", (600, 1200), required=True),  # evenly spaced
        "radiance": Variable(("sounding", "channel"), _RADIANCE, required=True),
        "noise": Variable(("sounding", "channel"), _RADIANCE),
        "zenith": Variable(_PER_SOUNDING, "degree", (0, 80), required=True),  # at the ground
        "land_fraction": Variable(_PER_SOUNDING, "1", (0, 1)),
        "cloud_fraction": Variable(_PER_SOUNDING, "1", (0, 1)),
        "surface_altitude": Variable(_PER_SOUNDING, "m", (-500, 9000)),
        "surface_pressure": Variable(_PER_SOUNDING, "hPa", (300, 1200)),
        "surface_temperature": Variable(_PER_SOUNDING, "K", (150, 360)),
        "hinge_wavenumber": Variable(("sounding", "hinge"), "cm-1"),
        "hinge_emissivity": Variable(("sounding", "hinge"), "1", (0.3, 1)),
        # The file's own prior. The first edge is the surface, and unused layers at the top are NaN.
        "pressure_edges": Variable(("sounding", "edge"), "hPa", _PRESSURE_HPA),
        "temperature": Variable(_PER_LAYER, "K", (100, 400)),
        **{f"prior_{gas}": Variable(_PER_LAYER, "ppm", (0, 1e5)) for gas in GASES},
    },
    # Latitude and longitude ascend, and pressure falls.
    Kind.METEOROLOGY: {
        "time": Variable(("time",), required=True),
        "latitude": Variable(("latitude",), "degrees_north", (-90, 90), required=True),
        "longitude": Variable(("longitude",), "degrees_east", (-180, 180), required=True),
        "pressure": Variable(("level",), "hPa", _PRESSURE_HPA, required=True),
        "temperature": Variable(_VOLUME, "K", (100, 400), required=True),
        "h2o": Variable(_VOLUME, "ppm", (0, 1e5)),
        "o3": Variable(_VOLUME, "ppm", (0, 100)),
        "surface_pressure": Variable(("time", "latitude", "longitude"), "hPa", (300, 1200)),
        "surface_temperature": Variable(("time", "latitude", "longitude"), "K", (150, 360)),
    },
    Kind.AIRCRAFT: _SAMPLES,
    Kind.TOWER: _SAMPLES,
    # In order of time. Prior and weights are for dry air, and the weights sum to one.
    Kind.GROUND_COLUMN: {
        **_located("sample"),
        "xco2": Variable(_PER_SAMPLE, "ppm", _XCO2_PPM, required=True),
        "xco2_x2019": Variable(_PER_SAMPLE, "ppm", _XCO2_PPM),  # where `xco2` is on X2007
        "xco2_uncertainty": Variable(_PER_SAMPLE, "ppm", (0, 300)),
        "pressure": Variable(("sample", "layer"), "hPa", _PRESSURE_HPA),
        "prior": Variable(("sample", "layer"), "ppm", _PROFILE_PPM),
        "column_kernel": Variable(("sample", "layer"), "1", (-5, 10)),
        "pressure_weight": Variable(("sample", "layer"), "1", (0, 1)),
    },
    Kind.GRIDDED: {
        **_columns("cell"),
        "n_soundings": Variable(("cell",), "1", (1, 1e7), required=True),
    },
    # Latitude and longitude ascend. A field has `xco2`; one in three dimensions also has `co2`
    # and `pressure`, from which its `xco2` was integrated.
    Kind.MODEL: {
        "time": Variable(("time",), required=True),
        "latitude": Variable(("latitude",), "degrees_north", (-90, 90), required=True),
        "longitude": Variable(("longitude",), "degrees_east", (-180, 180), required=True),
        "xco2": Variable(("time", "latitude", "longitude"), "ppm", _XCO2_PPM, required=True),
        "co2": Variable(_VOLUME, "ppm", (200, 2000)),
        "pressure": Variable(_VOLUME, "hPa", _PRESSURE_HPA),
    },
    # Time is the first instant of each month.
    Kind.SERIES: {
        "time": Variable(("time",), required=True),
        "co2": Variable(("time",), "ppm", _XCO2_PPM, required=True),
        "trend": Variable(("time",), "ppm", _XCO2_PPM),
    },
}


def build(identity: Identity, arrays: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """Return the arrays as a Dataset of the identity's kind, or refuse them as impossible."""
    import xarray as xr

    layout = LAYOUTS[identity.kind]
    missing = [name for name, spec in layout.items() if spec.required and name not in arrays]
    if missing:
        raise InputError(f"lacks {', '.join(missing)}")
    _check_shapes(layout, arrays)
    _check_times(arrays["time"])
    for name, values in arrays.items():
        _check_values(name, layout[name], values, arrays.get("good"))
    variables = {
        name: (
            layout[name].dims,
            values.astype("datetime64[ns]", copy=False) if values.dtype.kind == "M" else values,
            {"units": layout[name].units} if layout[name].units else {},
        )
        for name, values in arrays.items()
    }
    return xr.Dataset(variables, attrs=asdict(identity))


def identity_of(dataset: xr.Dataset) -> Identity:
    """Return what a harmonised Dataset says of itself."""
    return Identity(**dataset.attrs)


def _check_shapes(layout: Mapping[str, Variable], arrays: Mapping[str, NDArray[Any]]) -> None:
    sizes: dict[str, int] = {}
    for name, values in arrays.items():
        dims = layout[name].dims
        if values.ndim != len(dims):
            raise InputError(f"{name} has {values.ndim} dimensions where {len(dims)} are expected")
        for dim, size in zip(dims, values.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise InputError(
                    f"{name} has {size} values along {dim}; other variables have {sizes[dim]}"
                )


def _check_times(times: NDArray[np.datetime64]) -> None:
    if times.size == 0:
        raise InputError("holds no valid CO2 value")
    seconds = times.astype("datetime64[s]")
    tomorrow = np.datetime64("now") + np.timedelta64(1, "D")
    wrong = np.isnat(seconds) | (seconds < EARLIEST) | (seconds > tomorrow)
    if wrong.any():
        raise InputError(f"physically impossible: holds the time {seconds[wrong][0]}")


def _check_values(
    name: str, spec: Variable, values: NDArray[Any], good: NDArray[np.bool_] | None
) -> None:
    if spec.choices:
        wrong, allowed = ~np.isin(values, spec.choices), f"not one of {', '.join(spec.choices)}"
    elif spec.limits:
        low, high = spec.limits
        wrong, allowed = (values < low) | (values > high), f"outside {low:g} to {high:g}"
    else:
        return
    if good is not None and spec.dims[0] == "sounding":
        wrong[~good] = False
    if wrong.any():
        raise InputError(
            f"physically impossible: {np.count_nonzero(wrong)} of {values.size} {name} values are "
            f"{allowed} {spec.units}".rstrip()
            + f" (the first is {values[wrong][0]!s})"
        )
