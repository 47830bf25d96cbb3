"""TES Level 2 Lite CO2: one netCDF file of profiles a month."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base import netcdf
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Arrays, Field, NetcdfVariables, from_name
from co2watch.formats.level2 import soundings
from co2watch.science.arrays import Array, Times
from co2watch.science.corrections import tes_kernel_needs_scaling

NAME = "tes-lite"
VERSION = 2
PRODUCT = "tes"

_GROUPS = ("Geolocation", "Characterization", "Retrieval")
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
        "SpeciesRetrievalQuality",
        otherwise=("Characterization/Quality", "Quality"),
        absent=UNSCREENED,
    ),
    "surface_type": Field(
        "SurfaceTypeFootprint",
        otherwise=tuple(f"{group}/SurfaceTypeFootprint" for group in _GROUPS),
        absent=None,
    ),
    "land_flag": Field("LandFlag", otherwise=("Geolocation/LandFlag",), absent=None),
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

# SurfaceTypeFootprint: fresh water, sea, land and mixed, as the share of land in percent.
_LAND_PERCENT = {1: 0, 2: 0, 3: 100, 4: 50}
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
    _harmonise(fields, variables)
    version = _version(variables)
    if "averaging_kernel" in fields and tes_kernel_needs_scaling(version, "co2_provider" in fields):
        variables.notes.append(
            "has no correction terms, so its kernel is taken to lack the factors of Kulawik et al. "
            "(2013), and is scaled wherever it is used"
        )
    identity = Identity(
        format=NAME,
        kind=Kind.PROFILE.value,
        product=PRODUCT,
        version=version,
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
            fields[key] *= _ppm_factor(variables, key, fields[key])
    variables.to_hpa(fields, "pressure")
    return fields


def _ppm_factor(variables: NetcdfVariables, key: str, values: Array) -> float:
    """The provider's units are phrases, which may go on to name the unit of other species."""
    phrase = re.sub(r"[\s_]+", " ", variables.described(key, "units", "unit").lower())
    is_fraction = re.search(r"volume mixing ratio|\bvmr\b", phrase)
    if is_fraction and not re.search(r"\bpp[mbt]|parts per|\de-?\d|10\^", phrase):
        return 1e6
    return variables.ppm_factor(key, values)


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


def _harmonise(fields: Arrays, variables: NetcdfVariables) -> None:
    fields["good"] = soundings.passed(fields, "quality_flag", good=1)
    fields["surface_pressure"] = np.nanmax(fields["pressure"], axis=1)
    if {"surface_type", "land_flag"} & fields.keys():
        fields["surface"] = _surface(fields)
    else:
        variables.notes.append(
            f"lacks {variables.path('surface_type')} and {variables.path('land_flag')}, "
            "so the surface is unknown"
        )
    if "temperature" in fields:
        kelvin = fields.pop("temperature")
        fields["temperature_500"] = soundings.temperature_500(kelvin, fields["pressure"])
    if "error_covariance" in fields:
        variance = fields.pop("error_covariance").diagonal(axis1=1, axis2=2)  # of ln(VMR)
        with np.errstate(all="ignore"):
            fields["observation_error"] = fields["co2"] * np.sqrt(variance)


def _surface(fields: Arrays) -> NDArray[np.str_]:
    """Return the footprint's surface, or where that is unknown the land flag's."""
    absent = np.full(fields["time"].shape, np.nan)
    kind, flag = fields.pop("surface_type", absent), fields.pop("land_flag", absent)
    cases = [*(kind == code for code in _LAND_PERCENT), flag == 0, flag == 1]
    return soundings.surface(np.select(cases, [*_LAND_PERCENT.values(), 0, 100], -1))


def _core_metadata(variables: NetcdfVariables) -> str:
    """Return the text of HDF-EOS's inventory, which may be an attribute or a variable."""
    for path in ("coremetadata", "HDFEOS INFORMATION/coremetadata"):
        if (variable := variables.find(path)) is not None and not netcdf.is_numeric(variable):
            variables.source.check_size(variable.name, variable.shape)
            variable.set_auto_maskandscale(False)
            parts = np.ravel(variable[...]).tolist()
            return "".join(
                p.decode("ascii", "replace") if isinstance(p, bytes) else p for p in parts
            )
    return variables.attribute("coremetadata", "coremetadata.0")


def _version(variables: NetcdfVariables) -> str:
    pattern = r"(?:v0*([1-9]\d?)|prototype)"
    found = re.fullmatch(pattern, variables.attribute("ProductVersion", "Version").lower())
    inventory = r'VERSIONID\b(?:(?!END_OBJECT).)*?VALUE\s*=\s*"?v?0*([1-9]\d?)\b'
    found = found or re.search(inventory, _core_metadata(variables), re.DOTALL | re.IGNORECASE)
    found = found or from_name(variables.source, rf"_{pattern}[_.]")
    if not found:
        raise InputError("has no version like _v005_ in its name, so its bias is unknown")
    return f"v{int(found[1]):03}" if found[1] else "prototype"
