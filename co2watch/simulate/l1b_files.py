"""Files of spectra and of meteorology, written from arrays.

Radiance is given in mW m-2 sr-1 (cm-1)-1. Names that no public reader gives are made up here.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from co2watch.simulate import files, sampling
from co2watch.simulate.sampling import Times
from co2watch.simulate.truth import Array

SYNTHETIC_MARK = "co2watch_synthetic_lines"
RADIANCE_UNIT = "mW m-2 sr-1 (cm-1)-1"

_WATTS_PER_CM2 = 1e-7
_POINT = "exposureAttribute/pointAttribute"
_TES_ORBIT_KM = 705.0
_DRY_AIR_G_PER_MOL, _WATER_G_PER_MOL, _OZONE_G_PER_MOL = 28.9647, 18.01528, 47.9982


class Geometry(NamedTuple):
    time: Times
    latitude: Array
    longitude: Array
    zenith_deg: Array  # of the satellite, seen from the ground


def write_plain(
    path: Path,
    where: Geometry,
    wavenumber: Array,
    radiance: Array,
    *,
    variables: Mapping[str, files.Variable] | None = None,
    attributes: Mapping[str, Any] | None = None,
    simulated: bool = True,
    synthetic_lines: bool = False,
) -> Path:
    """Write the plain layout. `variables` are added to the required ones, or replace them."""
    each = ("profile",)
    required: dict[str, files.Variable] = {
        "time": (each, sampling.posix_seconds(where.time), {"units": "seconds since 1970-01-01"}),
        "latitude": (each, where.latitude, {"units": "degrees_north"}),
        "longitude": (each, where.longitude, {"units": "degrees_east"}),
        "satellite_zenith": (each, where.zenith_deg, {"units": "degree"}),
        "wavenumber": (("channel",), wavenumber, {"units": "cm-1"}),
        "radiance": (("profile", "channel"), radiance, {"units": RADIANCE_UNIT}),
    }
    described = {**(attributes or {}), **_marks(synthetic_lines)}
    return files.write_netcdf(path, {**required, **(variables or {})}, described, simulated)


def write_gosat(
    path: Path,
    where: Geometry,
    start: Array | float,
    step: Array | float,
    radiance: Array,
    *,
    layout: Literal["A", "B"] = "A",
    simulated: bool = True,
    synthetic_lines: bool = False,
) -> Path:
    """Write band 4. In layout A each sounding may have a `start` and a `step` of its own."""
    n, n_samples = radiance.shape
    spectrum = np.zeros((n, n_samples, 2), np.float32)
    spectrum[..., 0] = _WATTS_PER_CM2 * radiance
    if layout == "A":
        axis = np.column_stack([np.resize(step, n), np.resize(start, n)])
        datasets = {
            "Global/metadata/operationLevel": np.array([b"L1B"]),
            "Spectrum/TIR/band4/obsWavelength": spectrum,
            f"{_POINT}/RadiometricCorrectionInfo/spectrumObsWavelengthRange_TIR": axis,
            f"{_POINT}/Time": _calendar(where.time),
            f"{_POINT}/geometricInfo/centerLat": where.latitude,
            f"{_POINT}/geometricInfo/centerLon": where.longitude,
            f"{_POINT}/geometricInfo/AOI": where.zenith_deg - 90,
        }
    else:
        datasets = {
            "spectrum/TIR/interval": np.array([step]),
            "spectrum/TIR/band4/obsBeginningWavenumber": np.array([start]),
            "spectrum/TIR/band4/obsDataPointNum": np.array([n_samples], np.int32),
            "spectrum/TIR/band4/observedSpectrum": spectrum,
            "sounding/observationTime": np.datetime_as_string(where.time, "ms", "UTC").astype(
                "S24"
            ),
            "sounding/latitude": where.latitude,
            "sounding/longitude": where.longitude,
            "sounding/satelliteZenith": where.zenith_deg,
        }
    return _write_hdf5(path, datasets, {"/": _marks(synthetic_lines)}, simulated)


def write_tes(
    path: Path,
    where: Geometry,
    start: float,
    step: float,
    radiance: Array,
    noise: Array,
    *,
    filter_name: str = "2B1",
    error_flag: NDArray[Any] | None = None,
    simulated: bool = True,
    synthetic_lines: bool = False,
) -> Path:
    """Write one focal plane. `radiance` and `noise` are (pixel, scene, sample)."""
    shrinking = sampling.EARTH_RADIUS_KM / (sampling.EARTH_RADIUS_KM + _TES_ORBIT_KM)
    nadir_deg = np.degrees(np.arcsin(shrinking * np.sin(np.radians(where.zenith_deg))))
    by_position: dict[int, tuple[str, Array | float]] = {
        0: ("Time", sampling.tai93_seconds(where.time)),
        10: ("Latitude", where.latitude),
        11: ("Longitude", where.longitude),
        20: ("Surface_Elevation", 0.0),
        30: ("Boresight_Nadir_Angle", nadir_deg),
        40: ("Spacecraft_Latitude", 0.9 * where.latitude),
        42: ("Spacecraft_Altitude", 1000 * _TES_ORBIT_KM),
    }
    columns = dict(by_position.get(at, (f"Spare_{at}", 0.0)) for at in range(43))
    records = np.zeros(where.time.size, [(name, np.float64) for name in columns])
    for name, values in columns.items():
        records[name] = values
    flag = np.zeros(radiance.shape[:2]) if error_flag is None else error_flag
    group = f"Filter{filter_name}"
    datasets: dict[str, NDArray[Any]] = {
        f"{group}/Spectra": (_WATTS_PER_CM2 * radiance).astype(np.float32),
        f"{group}/NESR": (_WATTS_PER_CM2 * noise).astype(np.float32),
        f"{group}/QA/L1B_Target_Spectra/L1B_General_Error_Flag": flag.astype(np.int8),
        f"{group}/Geolocation": records,
    }
    axis = {"Start_Frequency": start, "Delta_Frequency": step}
    return _write_hdf5(path, datasets, {"/": _marks(synthetic_lines), group: axis}, simulated)


def write_era5(
    path: Path,
    time: Times,
    pressure_hpa: Array,
    latitude: Array,
    longitude: Array,
    temperature_k: Array,
    *,
    h2o_ppm: Array | None = None,
    o3_ppm: Array | None = None,
    surface_hpa: Array | None = None,
    surface_k: Array | None = None,
    simulated: bool = True,
) -> Path:
    """Write fields on (time, level, latitude, longitude) with the names and units of ERA5."""
    volume = ("valid_time", "pressure_level", "latitude", "longitude")
    flat = (volume[0], *volume[2:])
    axes = (sampling.posix_seconds(time), pressure_hpa, latitude, longitude)
    axis_units = ("seconds since 1970-01-01", "hPa", "degrees_north", "degrees_east")
    variables: dict[str, files.Variable] = {
        name: ((name,), values, {"units": unit})
        for name, values, unit in zip(volume, axes, axis_units, strict=True)
    }
    water = None if h2o_ppm is None else 1e-6 * h2o_ppm * _WATER_G_PER_MOL / _DRY_AIR_G_PER_MOL
    ozone = None if o3_ppm is None else 1e-6 * o3_ppm * _OZONE_G_PER_MOL / _DRY_AIR_G_PER_MOL
    for name, dimensions, field, unit in (
        ("t", volume, temperature_k, "K"),
        ("q", volume, None if water is None else water / (1 + water), "kg kg**-1"),
        ("o3", volume, ozone, "kg kg**-1"),
        ("sp", flat, None if surface_hpa is None else 100 * surface_hpa, "Pa"),
        ("skt", flat, surface_k, "K"),
    ):
        if field is not None:
            variables[name] = (dimensions, field.astype(np.float32), {"units": unit})
    return files.write_netcdf(path, variables, {"Conventions": "CF-1.7"}, simulated)


def _marks(synthetic_lines: bool) -> dict[str, Any]:
    return {SYNTHETIC_MARK: np.int8(1)} if synthetic_lines else {}


def _calendar(time: Times) -> NDArray[Any]:
    """Return times as records of their parts; those of a missing time are zero."""
    whole = [(name, np.int32) for name in ("year", "month", "day", "hour", "min")]
    rows = [
        (0,) * 6 if t is None else (*t.timetuple()[:5], t.second + t.microsecond / 1e6)
        for t in time.astype("datetime64[us]").tolist()
    ]
    return np.array(rows, [*whole, ("sec", np.float64)])


def _write_hdf5(
    path: Path,
    datasets: Mapping[str, NDArray[Any]],
    attributes: Mapping[str, Mapping[str, Any]],
    simulated: bool,
) -> Path:
    """Add the attributes under a dot name too, so that a watcher never sees a file without them."""
    hidden = files.write_hdf5(path.with_name(f".{path.name}"), datasets, simulated)
    with h5py.File(hidden, "r+", locking=False) as file:
        for group, described in attributes.items():
            file[group].attrs.update(described)
    return hidden.replace(path)
