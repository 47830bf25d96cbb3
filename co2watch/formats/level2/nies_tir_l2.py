"""NIES GOSAT TIR Level 2 CO2: one HDF5 granule of profiles a day.

No real file was at hand. The names follow the methane product's and those of SWIR.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Arrays, Field, Hdf5Variables
from co2watch.formats.level2 import nies, soundings
from co2watch.retrieval.grids import GOSAT_EDGES_HPA

NAME = "nies-tir-l2"
VERSION = 2
PRODUCT = "gosat-tir"

_NUMBERS = {
    "latitude": Field("/Data/geolocation/latitude", required=True),
    "longitude": Field("/Data/geolocation/longitude", required=True),
    "land_percent": Field("/Data/geolocation/landFraction", absent="so the surface is unknown"),
    "co2": Field("/Data/originalProfile/CO2Profile", required=True, ndim=2),
    "pressure": Field("/Data/originalProfile/pressure", required=True, ndim=2),
    "observation_error": Field("/Data/originalProfile/CO2ProfileError", ndim=2),
    "averaging_kernel": Field("/Data/originalProfile/CO2AveragingKernelMatrix", ndim=3),
    "prior": Field("/scanAttribute/referenceData/CO2Profile", ndim=2),
    "surface_pressure": Field("/scanAttribute/referenceData/surfacePressure"),
    "tropopause_pressure": Field("", absent=None),
    "quality_flag": Field("/Data/retrievalQuality/totalPostScreeningResult", absent=UNSCREENED),
}
VARIABLES = {
    "time": Field("/scanAttribute/time", required=True),
    **_NUMBERS,
    "pressure_edges": Field("", ndim=2, absent=None),
    **nies.TEMPERATURE,
}

# Those above the first eleven are a reconstruction.
_EDGES_HPA = GOSAT_EDGES_HPA.astype(np.float32)
_PUBLISHED_LAYERS = 11
_NEVER_NEGATIVE = (
    *("co2", "observation_error", "prior"),
    *("pressure", "surface_pressure", "tropopause_pressure"),
)
_METHANE = "/Data/originalProfile/CH4Profile"


def recognise(source: Source) -> bool:
    """Claim every TIR L2 product, so that `read` can say why another gas is of no use."""
    if nies.text(source, nies.LEVEL) not in ("L2", ""):
        return False
    return (
        nies.text(source, nies.PRODUCT_CODE).endswith("T")
        or source.hdf5_has("/Data/originalProfile")
        or Hdf5Variables(source, NAME, VARIABLES).has("co2", "time")
    )


def read(source: Source) -> xr.Dataset:
    """Return the granule's profiles, with layers from the surface up."""
    variables = Hdf5Variables(source, NAME, VARIABLES)
    variables.check_overrides()
    if not variables.has("co2") and source.hdf5_has(_METHANE):
        raise InputError("is the GOSAT TIR CH4 product and holds no CO2")
    fields = _read_fields(variables)
    rejected = soundings.drop_unusable(fields, "co2", "D")
    soundings.start_at_surface(fields)
    if "pressure_edges" not in fields:
        _add_published_edges(fields, variables.notes)
    elif fields["pressure_edges"].shape[1] != fields["co2"].shape[1] + 1:
        raise InputError(f"{variables.path('pressure_edges')} is not one longer than the profile")
    identity = Identity(
        format=NAME,
        kind=Kind.PROFILE.value,
        product=PRODUCT,
        version=nies.version(source, variables.notes),
        slot=soundings.median_day(fields["time"]),
        produced=nies.produced(source, variables.notes),
        simulated=is_marked(source),
        notes=variables.notes,
        rejected=rejected,
    )
    return build(identity, fields)


def _read_fields(variables: Hdf5Variables) -> Arrays:
    time = soundings.text_times(variables)
    fields = {"time": time, **variables.per_sounding(time.size, _NUMBERS)}
    for name in _NEVER_NEGATIVE:
        if name in fields:
            fields[name][fields[name] < 0] = np.nan
    soundings.blank_missing_layers(fields)
    fields |= variables.per_sounding(time.size, ["pressure_edges"])
    fields |= nies.temperature_500(variables, time.size)
    fields["good"] = soundings.passed(fields, "quality_flag")
    if "land_percent" in fields:
        fields["surface"] = soundings.surface(fields.pop("land_percent"))
    return fields


def _add_published_edges(fields: Arrays, notes: list[str]) -> None:
    """Give the layers their edges, unless the file's pressures show them to be other layers."""
    pressure = fields["pressure"]
    known, edges = pressure[fields["good"], :_PUBLISHED_LAYERS], _EDGES_HPA[: _PUBLISHED_LAYERS + 1]
    if (
        pressure.shape[1] != _EDGES_HPA.size - 1
        or ((known > edges[:-1]) | (known < edges[1:])).any()
    ):
        notes.append("the layers are not the 28 published ones, so values were taken as points")
        return
    ground = fields.get("surface_pressure", np.full(len(pressure), np.nan, np.float32))
    fields["pressure_edges"] = np.fmin(_EDGES_HPA, ground[:, None])
    cut = ", cut at the surface" if "surface_pressure" in fields else ""
    notes.append(f"has no layer edges, so the published ones were used{cut}")
