"""ESA's GHG-CCI Level 2 XCO2: a day's soundings by one of many satellites and algorithms."""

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
from co2watch.formats.base.variables import Arrays, Field, NetcdfVariables, from_name
from co2watch.formats.level2 import column_product, soundings

NAME = "ghg-cci"
VERSION = 2

_NUMBERS = {
    "latitude": Field("latitude", required=True),
    "longitude": Field("longitude", required=True),
    "xco2": Field("xco2", required=True),
    "xco2_uncertainty": Field("xco2_uncertainty"),
    "quality_flag": Field("xco2_quality_flag", absent="taken as passed"),
    "pressure": Field("pressure_levels", ndim=2),
    "prior": Field("co2_profile_apriori", ndim=2),
    "column_kernel": Field("xco2_averaging_kernel", ndim=2),
    "pressure_weight": Field("pressure_weight", ndim=2),
    "temperature": Field("air_temperature", ndim=2, absent=None),
    "sea_flag": Field(
        "flag_landtype", otherwise=("retr_flag",), absent="so the surface is unknown"
    ),
}
VARIABLES = {"time": Field("time", required=True), **_NUMBERS, "gain": Field("gain")}

_MARK = re.compile(r"\b(esa|ghg)[ _-]?cci\b|climate change initiative", re.IGNORECASE)
_ORIGIN = r"GHG-L2-CO2-(.+)-([^-]+)-\d{8}"
_LONGEST_PRODUCT = 40


def recognise(source: Source) -> bool:
    """Claim soundings that name the project, or have its variables and no Lite sounding IDs."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    time, latitude = (variables.find(variables.path(key)) for key in ("time", "latitude"))
    if time is not None and latitude is not None and time.dimensions != latitude.dimensions:
        return False  # a grid
    if any(_MARK.search(variables.attribute(name)) for name in ("id", "title", "project")):
        return True
    is_lite = variables.find("sounding_id") is not None or variables.attribute("BuildId")
    return variables.has("xco2", "quality_flag", "pressure") and not is_lite


def read(source: Source) -> xr.Dataset:
    """Return the soundings, with layers or levels from the surface up."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    variables.check_overrides()
    if not variables.has("xco2") and variables.find("xch4") is not None:
        raise InputError("is a GHG-CCI methane product and holds no CO2")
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
    found = re.search(_ORIGIN, variables.attribute("id"), re.IGNORECASE)
    if not found and (found := from_name(variables.source, _ORIGIN)):
        variables.notes.append("the satellite and algorithm were taken from the file name")
    found = found or re.fullmatch(r"ESA CCI (\S+) (\S+) XCO2", variables.attribute("title"))
    parts = [re.sub(r"[^a-z0-9]", "", part.lower()) for part in found.groups()] if found else [""]
    if not all(parts):
        raise InputError(
            "names no satellite and algorithm in its id, its title or its file name "
            "(ESACCI-GHG-L2-CO2-SATELLITE-ALGORITHM-YYYYMMDD-fv1.nc)"
        )
    return "-".join(["cci", *parts])[:_LONGEST_PRODUCT].rstrip("-")


def _version(variables: NetcdfVariables) -> str:
    found = re.search(r"(\d{1,9}(?:\.\d{1,9}){0,3})", variables.attribute("product_version"))
    if not found:
        if not (found := from_name(variables.source, r"-fv(\d{1,9})")):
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
