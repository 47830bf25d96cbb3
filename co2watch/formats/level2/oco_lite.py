"""NASA's Lite files of OCO-2, OCO-3 and ACOS (GOSAT): a day of XCO2, whole or as a subset."""

from __future__ import annotations

import re
from datetime import datetime

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Arrays, Field, NetcdfVariables, from_name
from co2watch.formats.level2 import column_product, ghg_cci, soundings

NAME = "oco-lite"
VERSION = 3

_NUMBERS = {
    "latitude": Field("latitude", required=True),
    "longitude": Field("longitude", required=True),
    "xco2": Field("xco2", required=True),
    "xco2_uncertainty": Field("xco2_uncertainty"),
    "xco2_prior": Field("xco2_apriori"),
    "quality_flag": Field("xco2_quality_flag", absent=UNSCREENED),
    "pressure": Field("pressure_levels", ndim=2),
    "prior": Field("co2_profile_apriori", ndim=2),
    "column_kernel": Field("xco2_averaging_kernel", ndim=2),
    "pressure_weight": Field("pressure_weight", ndim=2),
    "surface_pressure": Field("Retrieval/psurf", absent=None),
    "land_percent": Field("Sounding/land_fraction", absent=None),
}
VARIABLES = {
    "time": Field("time", required=True),
    **_NUMBERS,
    "surface_type": Field("Retrieval/surface_type", absent="so the surface is unknown"),
    "water_indicator": Field("Sounding/land_water_indicator", absent=None),
    "gain": Field("Sounding/gain"),
    "sounding_id": Field("sounding_id"),
}

_MISSIONS = {"oco2": "oco2", "oco3": "oco3", "gosat": "acos", "tansofts": "acos", "acos": "acos"}


def recognise(source: Source) -> bool:
    """Claim the Lite title, or XCO2 by sounding ID in a file that is not GHG-CCI's."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    if variables.attribute("title").lower().startswith("acos l2 lite"):
        return True
    keyed = variables.has("sounding_id") or _stated_mission(variables) in ("oco2", "oco3")
    xco2 = variables.find(variables.path("xco2"))
    return keyed and xco2 is not None and xco2.ndim == 1 and not ghg_cci.recognise(source)


def read(source: Source) -> xr.Dataset:
    """Return the soundings, with levels from the surface up."""
    variables = NetcdfVariables(source, NAME, VARIABLES)
    variables.check_overrides()
    product = _product(variables)
    fields = column_product.read_netcdf(variables, _NUMBERS)
    _add_scene(variables, fields, product)
    rejected = column_product.harmonise(fields, variables.notes, usually_top_first=True)
    identity = Identity(
        format=NAME,
        kind=Kind.COLUMN.value,
        product=product,
        version=_version(variables),
        slot=soundings.median_day(fields["time"]),
        produced=_produced(source),
        simulated=is_marked(source),
        scale=_scale(variables),
        notes=variables.notes,
        rejected=rejected,
    )
    return build(identity, fields)


def _add_scene(variables: NetcdfVariables, fields: Arrays, product: str) -> None:
    n = fields["time"].size
    if "land_percent" not in fields and (found := variables.per_sounding(n, ["water_indicator"])):
        code = found["water_indicator"]  # land, sea, inland water, mixed
        fields["land_percent"] = np.select([code == 0, code <= 2, code == 3], [100, 0, 50], np.nan)
    if "land_percent" not in fields and (found := variables.per_sounding(n, ["surface_type"])):
        fields["surface"] = soundings.flagged_surface(found["surface_type"], land=1)
    if product == "acos":
        if (letters := variables.first_letters("gain", n)) is None:
            variables.notes.append(f"lacks {variables.path('gain')}")
        else:
            fields["gain"] = soundings.gain(letters)


def _stated_mission(variables: NetcdfVariables) -> str:
    stated = (variables.attribute(name).lower() for name in ("Platform", "Sensor"))
    missions = (_MISSIONS.get(re.sub(r"[\W_]", "", text)) for text in stated)
    return next(filter(None, missions), "")


def _product(variables: NetcdfVariables) -> str:
    if mission := _stated_mission(variables):
        return mission
    if not (found := from_name(variables.source, r"(oco2|oco3|acos)_LtCO2")):
        raise InputError("names none of OCO-2, OCO-3 and GOSAT in its Platform or its file name")
    variables.notes.append("the mission was taken from the file name")
    return found[1].lower()


def _version(variables: NetcdfVariables) -> str:
    """Return the Lite build, which only the name has: BuildId is that of the retrieval."""
    found = from_name(variables.source, r"_B(\d\d?)(\d)(\d\d)(?!\d)")
    if not found:
        found = re.match(r"[Bv]?(\d+)\.(\d+)\.(\d+)", variables.attribute("BuildId"))
        if not found:
            raise InputError("has no build number like B11100 in its name, and no BuildId")
        variables.notes.append("the version was taken from BuildId, as the name has none")
    return f"{int(found[1])}.{int(found[2])}.{int(found[3]):02}"


def _produced(source: Source) -> str:
    found = from_name(source, r"_(\d{6})(\d{6})s")
    try:
        return datetime.fromisoformat(f"20{found[1]}T{found[2]}").isoformat() if found else ""
    except ValueError:
        return ""


def _scale(variables: NetcdfVariables) -> str:
    texts = [variables.described("xco2", name) for name in ("long_name", "comment")]
    if found := re.search(r"x(2007|2019)", " ".join([variables.path("xco2"), *texts]).lower()):
        return f"X{found[1]}"
    variables.notes.append("the calibration scale is not stated, and was taken as X2007")
    return "X2007"
