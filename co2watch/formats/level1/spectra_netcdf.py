"""Any Fourier sounder's thermal-infrared spectra, in the layout of docs/formats.md."""

from __future__ import annotations

import re
from typing import get_args

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, units
from co2watch.formats.base.labels import iso_stamp
from co2watch.formats.base.schema import GASES, Identity, Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Arrays, Field, NetcdfVariables
from co2watch.formats.level1 import radiance, spectra, spectra_prior
from co2watch.retrieval.scene import Apodisation
from co2watch.science.arrays import Array, Times

NAME = "spectra-netcdf"
VERSION = 1

_PER_SOUNDING = {
    "latitude": Field("latitude", required=True, otherwise=("lat",)),
    "longitude": Field("longitude", required=True, otherwise=("lon",)),
    "zenith": Field("satellite_zenith", required=True),
    "quality_flag": Field("quality_flag", absent=None),
    "land_fraction": Field("land_fraction", absent=None),
    "cloud_fraction": Field("cloud_fraction", otherwise=("model_cloud_fraction",), absent=None),
    "surface_altitude": Field("z_surface", absent=None),
    "surface_pressure": Field("p_surface", absent=None),
    "surface_temperature": Field("t_surface", absent=None),
}
VARIABLES = {
    "time": Field("time", required=True),
    "wavenumber": Field("wavenumber", required=True),
    "radiance": Field("radiance", required=True, ndim=2),
    "noise": Field("noise", ndim=2, absent=None),
    **_PER_SOUNDING,
    "hinge_wavenumber": Field("emissivity_wavenumber", ndim=2, absent=None),
    "hinge_emissivity": Field("emissivity", ndim=2, absent=None),
    "n_levels": Field("nlevs", absent=None),
    "pressure_edges": Field("p_level", ndim=2, absent=None),
    "temperature": Field("t_layer", ndim=2, absent=None),
    **{f"prior_{gas}": Field(f"{gas}_layer", ndim=2, absent=None) for gas in GASES},
}

_MOLECULES = re.compile(r"molec\w*\.?\s*(cm\^?-2|/\s*cm\^?2)\b.*", re.IGNORECASE)
_PPM_PER = {"ppm": 1.0, "ppmv": 1.0, "ppb": 1e-3, "ppbv": 1e-3, "mol mol-1": 1e6, "mol/mol": 1e6}
_OFF_GRID = 0.01  # of the spacing
_FINEST_SPACING = 0.005  # cm-1
_FARTHEST_S = 1e11


def recognise(source: Source) -> bool:
    return NetcdfVariables(source, NAME, VARIABLES).has("wavenumber", "radiance")


def read(source: Source) -> xr.Dataset:
    """Return the spectra on the file's own channels, with its prior if it has one."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    variables.check_overrides()
    fields = _geolocation(variables)
    wavenumber = _add_spectra(variables, fields)
    _add_emissivity(variables, fields)
    _add_prior(variables, fields)
    instrument = re.sub("[^a-z0-9]+", "-", variables.attribute("instrument").lower())
    identity = Identity(
        format=NAME,
        kind=Kind.SPECTRA.value,
        product=f"{instrument.strip('-')[:36].strip('-') or 'sounder'}-tir",
        version=variables.attribute("product_version", "version"),
        slot="",
        produced=_produced(variables),
        platform=variables.attribute("platform"),
        max_path_cm=_max_path_cm(variables, wavenumber),
        apodisation=_apodisation(variables),
        notes=variables.notes,
    )
    return spectra.finish(source, identity, wavenumber, fields)


def _rows(variables: NetcdfVariables, key: str, n: int, width: int | None = None) -> Array | None:
    """Return a variable with a row for each sounding. The file may give one row for all."""
    if (values := variables.numbers(key, np.float64)) is None:
        return None
    ndim = VARIABLES[key].ndim
    if values.ndim == ndim - 1 and key != "radiance":
        variables.source.check_size(variables.path(key), (n, *values.shape))
        values = np.repeat(values[None], n, axis=0)
    if values.ndim != ndim or len(values) != n or values.size == 0:
        raise variables.misshapen(key, values, n)
    if width is not None and values.shape[1] != width:
        raise InputError(
            f"{variables.path(key)} has {values.shape[1]} values for each sounding where {width} "
            "are expected"
        )
    return values


def _times(variables: NetcdfVariables) -> Times:
    values, unit = variables.clock("time"), variables.described("time", "units")
    values[np.abs(values) > _FARTHEST_S / (units.seconds_per(unit) or 1e-9)] = np.nan
    try:
        return netcdf.decode_times(values, unit, variables.described("time", "calendar"))
    except InputError as error:
        raise InputError(f"{variables.path('time')} {error.cause}") from error


def _geolocation(variables: NetcdfVariables) -> Arrays:
    fields: Arrays = {"time": _times(variables)}
    n = fields["time"].size
    for key in _PER_SOUNDING:
        if (values := _rows(variables, key, n)) is not None:
            fields[key] = _converted(variables, key, values)
    fields["good"] = fields.pop("quality_flag", np.zeros(n)) == 0
    fields["zenith"] = np.abs(fields["zenith"])
    return fields


def _converted(variables: NetcdfVariables, key: str, values: Array) -> Array:
    """Return values in the layout's unit, which is also theirs if they state none."""
    unit, path = variables.described(key, "units"), variables.path(key)
    if not unit:
        return values
    if "pressure" in key:
        return values * units.hpa_factor(path, unit)
    if "temperature" in key:
        if (terms := units.kelvin_terms(unit)) is None:
            raise InputError(f"{path} has the unknown units {unit!r}; use K")
        return values * terms[0] + terms[1]
    if "altitude" in key:
        if (metres := units.metres_per(unit)) is None:
            raise InputError(f"{path} has the unknown units {unit!r}; use m")
        return values * metres
    if unit.lower().startswith("rad"):
        return np.asarray(np.degrees(values))
    return values / 100 if unit.lower() in ("%", "percent") else values


def _add_spectra(variables: NetcdfVariables, fields: Arrays) -> Array:
    """Add radiance and noise in the band, and return their axis, with any gaps in it filled."""
    stored = np.asarray(variables.numbers("wavenumber", np.float64)).ravel()
    if variables.described("wavenumber", "units").replace("^", "") in ("m-1", "1/m"):
        stored = stored / 100
    low, high = radiance.BAND
    inside = np.flatnonzero((stored >= low) & (stored <= high))
    if inside.size < 2:
        raise InputError(f"has no channels between {low:g} and {high:g} cm-1")
    inside = inside[np.argsort(stored[inside])]
    wavenumber, places = _even_axis(stored[inside])
    n = fields["time"].size
    variables.source.check_size("radiance", (n, wavenumber.size))
    for key in ("radiance", "noise"):
        if (values := _rows(variables, key, n, stored.size)) is not None:
            fields[key] = np.full((n, wavenumber.size), np.nan)
            fields[key][:, places] = values[:, inside]
    declared = variables.described("radiance", "units")
    if "noise" in fields and (unit := variables.described("noise", "units")):
        own, shared = radiance.factor(unit), radiance.factor(declared or radiance.MILLIWATTS)
        if own is None:
            raise InputError(f"its noise has the unit {unit!r}; give it in that of the radiance")
        fields["noise"] *= own / (shared or own)
    variables.notes += radiance.calibrate(fields, wavenumber, declared, radiance.MILLIWATTS)
    return wavenumber


def _even_axis(ascending: Array) -> tuple[Array, list[int]]:
    """Return the evenly spaced axis that holds these channels, and where each is on it."""
    steps = np.diff(ascending)
    if steps.min() >= _FINEST_SPACING:
        spacing = steps[steps < 1.5 * steps.min()].mean()
        places = np.r_[0, np.cumsum(np.rint(steps / spacing))].astype(np.int64)
        axis = np.linspace(ascending[0], ascending[-1], places[-1] + 1)
        error = np.abs(axis[places] - ascending).max()
        if error < 1e-9:  # more is the rounding of single precision, which is better left out
            axis[places] = ascending
        if error < _OFF_GRID * spacing:
            return axis, places.tolist()
    raise InputError(
        f"its channels are {steps.min():.4g} to {steps.max():.4g} cm-1 apart; they must lie on an "
        f"even grid no finer than {_FINEST_SPACING:g} cm-1, as a Fourier spectrometer's do"
    )


def _add_emissivity(variables: NetcdfVariables, fields: Arrays) -> None:
    n = fields["time"].size
    if (emissivity := _rows(variables, "hinge_emissivity", n)) is None:
        return
    if (hinges := _rows(variables, "hinge_wavenumber", n, emissivity.shape[1])) is None:
        raise variables.missing("hinge_wavenumber")
    unused = np.isnan(hinges) | np.isnan(emissivity)
    hinges[unused] = emissivity[unused] = np.nan
    order = np.argsort(hinges, axis=1)
    fields["hinge_wavenumber"] = np.take_along_axis(hinges, order, 1)
    fields["hinge_emissivity"] = np.take_along_axis(emissivity, order, 1)


def _add_prior(variables: NetcdfVariables, fields: Arrays) -> None:
    n = fields["time"].size
    keys = ("temperature", *(f"prior_{gas}" for gas in GASES))
    given = [key for key in keys if variables.numbers(key) is not None]
    if not given:
        return
    if (levels := _rows(variables, "pressure_edges", n)) is None:
        raise variables.missing("pressure_edges")
    if "temperature" not in given:
        raise variables.missing("temperature")
    levels = _converted(variables, "pressure_edges", levels)
    if (counts := _rows(variables, "n_levels", n)) is not None:
        levels[~(np.arange(levels.shape[1]) < counts[:, None])] = np.nan
    layers, in_molecules = {}, []
    for key in given:
        values = np.asarray(_rows(variables, key, n, levels.shape[1] - 1))
        unit = variables.described(key, "units")
        if key == "temperature":
            values = _converted(variables, key, values)
        elif _MOLECULES.fullmatch(unit):
            in_molecules.append(key)
        elif unit.lower() in _PPM_PER:
            values = values * _PPM_PER[unit.lower()]
        else:
            raise InputError(
                f"{variables.path(key)} has the units {unit!r}; use ppm or molecules cm-2"
            )
        layers[key] = values
    variables.notes += spectra_prior.arrange(fields, levels, layers, in_molecules)


def _max_path_cm(variables: NetcdfVariables, wavenumber: Array) -> float:
    if not (stated := variables.attribute("max_path_difference_cm")):
        path_cm = round(float((wavenumber.size - 1) / (2 * np.ptp(wavenumber))), 4)
        variables.notes.append(
            f"lacks max_path_difference_cm; {path_cm:g} cm was taken from the channel spacing"
        )
        return path_cm
    if not re.fullmatch(r"\d+\.?\d*", stated) or not 0.05 <= float(stated) <= 100:
        raise InputError(f"its max_path_difference_cm is {stated!r}, not a number of 0.05 to 100")
    return float(stated)


def _apodisation(variables: NetcdfVariables) -> str:
    if not (stated := variables.attribute("apodisation", "apodization")):
        variables.notes.append("states no apodisation; the spectra were taken as unapodised")
        return "none"
    name = re.sub(r"[\s_]+", "-", stated.lower())
    name = "none" if name in ("unapodised", "unapodized", "boxcar") else name
    name = "gaussian" if name in ("gauss", "truncated-gaussian") else name
    if name not in (known := get_args(Apodisation)):
        raise InputError(f"has the unknown apodisation {stated!r} (known: {', '.join(known)})")
    return name


def _produced(variables: NetcdfVariables) -> str:
    stated = variables.attribute("date_created")
    if stated and not (stamp := iso_stamp(stated)):
        variables.notes.append(f"its date_created, {stated!r}, is not ISO 8601 and was ignored")
    return stamp if stated else ""
