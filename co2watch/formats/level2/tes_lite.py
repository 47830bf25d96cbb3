"""TES Level 2 Lite CO2: one netCDF file of profiles a month."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import netcdf
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Arrays, Field, NetcdfVariables, from_name
from co2watch.formats.level2 import soundings
from co2watch.science.arrays import Array, Times

NAME = "tes-lite"
VERSION = 1
PRODUCT = "tes"

_NUMBERS = {
    "latitude": Field("Latitude", required=True),
    "longitude": Field("Longitude", required=True),
    "co2": Field("Species", required=True, ndim=2),
    "co2_original": Field("Retrieval/Original_Species", ndim=2, absent=None),
    "pressure": Field("Pressure", required=True, ndim=2),
    "prior": Field("ConstraintVector", ndim=2),
    "averaging_kernel": Field("AveragingKernel", ndim=3),
    "error_covariance": Field("ObservationErrorCovariance", ndim=3),
    "quality_flag": Field(
        "SpeciesRetrievalQuality", otherwise=("Characterization/Quality",), absent="taken as passed"
    ),
    "land_flag": Field(
        "LandFlag", otherwise=("Geolocation/LandFlag",), absent="so the surface is unknown"
    ),
    "cloud_optical_depth": Field(
        "Retrieval/AverageCloudEffOpticalDepth", otherwise=("AverageCloudEffOpticalDepth",)
    ),
    "temperature": Field("Retrieval/TATM", ndim=2, otherwise=("TATM",)),
}
_TERMS = {
    "bias_2010": Field("Characterization/Bias2010"),
    "bias_time": Field("Characterization/BiasTimeDependent"),
    "bias_spatial": Field("Characterization/BiasSpatial"),
}
VARIABLES = {"time": Field("Time", required=True), **_NUMBERS, **_TERMS}

_EPOCH = np.datetime64("1993-01-01", "s")
# The months that began after a leap second (IERS Bulletin C).
_LEAPS = np.array(
    [
        *("1993-07", "1994-07", "1996-01", "1997-07", "1999-01"),
        *("2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
    ],
    "datetime64[s]",
)


def recognise(source: Source) -> bool:
    """Claim the Lite files of every gas, so that `read` can say why another one is of no use."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    return variables.has("co2", "pressure") or variables.has("prior", "averaging_kernel")


def read(source: Source) -> xr.Dataset:
    """Return the month's profiles from the surface up, with the kernel as it is stored."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    variables.check_overrides()
    if (gas := from_name(source, r"TES-Aura_L2-(\w+)-")) and gas[1].upper() != "CO2":
        raise InputError(f"is the TES {gas[1]} product and holds no CO2")
    fields = _read_fields(variables)
    precorrected = _separate_corrections(variables, fields)
    soundings.blank_missing_layers(fields)
    rejected = soundings.drop_unusable(fields, "co2")
    soundings.start_at_surface(fields)
    _harmonise(fields)
    identity = Identity(
        format=NAME,
        kind=Kind.PROFILE.value,
        product=PRODUCT,
        version=_version(variables),
        slot=soundings.median_day(fields["time"])[:7],
        simulated=is_marked(source),
        notes=variables.notes,
        rejected=rejected,
        kernel_space="log",
        precorrected=precorrected,
    )
    return build(identity, fields)


def _read_fields(variables: NetcdfVariables) -> Arrays:
    time = utc_from_tai93(variables.clock("time"))
    fields = {"time": time, **variables.per_sounding(time.size, _NUMBERS)}
    for key in ("co2", "co2_original", "prior"):
        if key in fields:
            fields[key] *= variables.ppm_factor(key, fields[key])
    variables.to_hpa(fields, "pressure")
    return fields


def utc_from_tai93(seconds: Array) -> Times:
    """Convert seconds since 1993 that count leap seconds, holding each at the second before it."""
    starts = (_LEAPS - _EPOCH).astype(np.int64) + np.arange(_LEAPS.size)
    elapsed = seconds - np.searchsorted(starts, seconds, "right")
    return netcdf.decode_times(elapsed, "seconds since 1993-01-01")


def _separate_corrections(variables: NetcdfVariables, fields: Arrays) -> bool:
    """Put the rawest profile in `co2`, and tell whether even that one is corrected."""
    original = fields.pop("co2_original", None)
    if original is not None and not np.isnan(original).all():
        fields["co2"], fields["co2_provider"] = original, fields["co2"]
        return False
    if not any(variables.has(term) for term in _TERMS):
        return False
    variables.notes.append(
        f"has correction terms and no {variables.path('co2_original')}, "
        f"so {variables.path('co2')} was taken as already corrected"
    )
    fields["co2_provider"] = fields["co2"].copy()
    return True


def _harmonise(fields: Arrays) -> None:
    fields["good"] = soundings.passed(fields, "quality_flag", good=1)
    fields["surface_pressure"] = np.nanmax(fields["pressure"], axis=1)
    if "land_flag" in fields:
        fields["surface"] = soundings.flagged_surface(fields.pop("land_flag"), land=1)
    if "temperature" in fields:
        kelvin = fields.pop("temperature")
        fields["temperature_500"] = soundings.temperature_500(kelvin, fields["pressure"])
    if "error_covariance" in fields:
        variance = fields.pop("error_covariance").diagonal(axis1=1, axis2=2)  # of ln(VMR)
        with np.errstate(all="ignore"):
            fields["observation_error"] = fields["co2"] * np.sqrt(variance)


def _version(variables: NetcdfVariables) -> str:
    pattern = r"(?:v0*([1-9]\d?)|prototype)"
    found = re.fullmatch(pattern, variables.attribute("ProductVersion", "Version").lower())
    found = found or from_name(variables.source, rf"_{pattern}[_.]")
    if not found:
        raise InputError("has no version like _v005_ in its name, so its bias is unknown")
    return f"v{int(found[1]):03}" if found[1] else "prototype"
