"""Level 2 XCO2 of ESA's GHG-CCI and of C3S, which continues it: a day's soundings."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.labels import iso_stamp
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Arrays, Field, NetcdfVariables, from_name
from co2watch.formats.level2 import column_product, soundings

NAME = "ghg-cci"
VERSION = 3

_NUMBERS = {
    "latitude": Field("latitude", required=True, otherwise=("latitude_centre",)),
    "longitude": Field("longitude", required=True, otherwise=("longitude_centre",)),
    "xco2": Field("xco2", required=True),
    "xco2_uncertainty": Field("xco2_uncertainty"),
    "quality_flag": Field("xco2_quality_flag", absent=UNSCREENED),
    "pressure": Field("pressure_levels", ndim=2),
    "prior": Field("co2_profile_apriori", ndim=2),
    "column_kernel": Field("xco2_averaging_kernel", ndim=2),
    "pressure_weight": Field("pressure_weight", ndim=2),
    "temperature": Field(
        "air_temperature", ndim=2, otherwise=("air_temperature_apriori",), absent=None
    ),
    "sea_flag": Field(
        "flag_landtype", otherwise=("retr_flag",), absent="so the surface is unknown"
    ),
}
VARIABLES = {"time": Field("time", required=True), **_NUMBERS, "gain": Field("gain")}

_MARK = re.compile(
    r"\b(esa|ghg)[ _-]?cci\b|\bc3s\b|climate change (initiative|service)", re.IGNORECASE
)
# The satellite and the algorithm. A C3S name has the sensor before them, and the date first.
_C3S = r"\d{8}-C3S-L2_[^-]+-[^-]+-[^-]+-(.+)-([^-]+)-DAILY"
_ORIGINS = (r"GHG-L2-CO2-(.+)-([^-]+)-\d{8}", _C3S)
_LONGEST_PRODUCT = 40


def recognise(source: Source) -> bool:
    """Claim soundings that name the project, or have its variables and no Lite sounding IDs."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    time, latitude = (variables.find(variables.path(key)) for key in ("time", "latitude"))
    if time is not None and latitude is not None and time.dimensions != latitude.dimensions:
        return False  # a grid
    if any(_MARK.search(variables.attribute(name)) for name in ("id", "title", "project")):
        return True
    if variables.has("time", "latitude") and from_name(source, _C3S):
        return True
    is_lite = variables.find("sounding_id") is not None or variables.attribute("BuildId")
    return variables.has("xco2", "quality_flag", "pressure") and not is_lite


def read(source: Source) -> xr.Dataset:
    """Return the soundings, with layers or levels from the surface up."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    variables.check_overrides()
    if not variables.has("xco2") and variables.find("xch4") is not None:
        raise InputError("is a GHG-CCI methane product and holds no CO2")
    is_mid = not variables.has("xco2") and variables.find("co2") is not None
    if is_mid or from_name(source, "C3S-L2_CO2_midtrop"):
        raise InputError("holds mid-tropospheric CO2, as IASI and AIRS see it, which is no column")
    fields = column_product.read_netcdf(variables, _NUMBERS)
    _add_scene(variables, fields)
    rejected = column_product.harmonise(fields, variables.notes, usually_top_first=False)
    prior, weight = fields.get("prior"), fields.get("pressure_weight")
    if prior is not None and weight is not None and prior.shape == weight.shape:
        fields["xco2_prior"] = np.einsum("ij,ij->i", prior, weight)
    identity = Identity(
        format=NAME,
        kind=Kind.COLUMN.value,
        product=_product(variables),
        version=_version(variables),
        slot=soundings.median_day(fields["time"]),
        produced=_produced(variables.attribute("date_created")),
        simulated=is_marked(source),
        notes=variables.notes,
        rejected=rejected,
    )
    return build(identity, fields)


def _add_scene(variables: NetcdfVariables, fields: Arrays) -> None:
    if "sea_flag" in fields:
        fields["surface"] = soundings.flagged_surface(fields.pop("sea_flag"), land=0)
    kelvin, pressure = fields.pop("temperature", None), fields.get("pressure")
    if kelvin is not None and pressure is not None and kelvin.shape == pressure.shape:
        fields["temperature_500"] = soundings.temperature_500(kelvin, pressure)
    elif kelvin is not None:
        variables.notes.append("the temperatures are not on the pressure levels, and were left out")
    # GOSAT-2 files have a variable of this name too, but it holds digits.
    letters = variables.first_letters("gain", fields["time"].size)
    if letters is not None and np.isin(letters, [b"H", b"M"]).any():
        fields["gain"] = soundings.gain(letters)


def _product(variables: NetcdfVariables) -> str:
    """Return a name that is safe as a folder and as a metric's label."""
    found = next(
        filter(None, (re.search(o, variables.attribute("id"), re.I) for o in _ORIGINS)), None
    )
    named = next(filter(None, (from_name(variables.source, origin) for origin in _ORIGINS)), None)
    if not found and (found := named):
        variables.notes.append("the satellite and algorithm were taken from the file name")
    found = found or re.fullmatch(r"ESA CCI (\S+) (\S+) XCO2", variables.attribute("title"))
    parts = [re.sub(r"[^a-z0-9]", "", part.lower()) for part in found.groups()] if found else [""]
    if not all(parts):
        raise InputError(
            "names no satellite and algorithm in its id, its title or its file name "
            "(ESACCI-GHG-L2-CO2-SATELLITE-ALGORITHM-YYYYMMDD-fv1.nc, or "
            "YYYYMMDD-C3S-L2_GHG-GHG_PRODUCTS-SENSOR-SATELLITE-ALGORITHM-DAILY-v1.0.nc)"
        )
    return "-".join(["cci", *parts])[:_LONGEST_PRODUCT].rstrip("-")


def _version(variables: NetcdfVariables) -> str:
    found = re.search(r"(\d{1,9}(?:\.\d{1,9}){0,3})", variables.attribute("product_version"))
    if not found:
        if not (found := from_name(variables.source, r"-f?v(\d{1,9}(?:\.\d{1,9}){0,3})")):
            raise InputError("has no version in product_version or in its name")
        variables.notes.append("the version was taken from the file name")
    return found[1]


def _produced(stated: str) -> str:
    """Read ISO 8601, or a date like "CreatedWed Nov  2 09:32:11 2022"."""
    if stamp := iso_stamp(stated):
        return stamp
    with suppress(ValueError):
        time = datetime.strptime(stated[-20:], "%b %d %H:%M:%S %Y").replace(tzinfo=UTC)
        return f"{time:%Y-%m-%dT%H:%M:%S}"
    return ""
