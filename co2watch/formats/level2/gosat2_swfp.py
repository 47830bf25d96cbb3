"""NIES GOSAT-2 SWIR full-physics Level 2: one HDF5 granule of soundings a day."""

from __future__ import annotations

import re

import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Field, Hdf5Variables, from_name
from co2watch.formats.level2 import column_product, nies, soundings

NAME = "gosat2-swfp"
VERSION = 2
PRODUCT = "gosat2"

_NUMBERS = {
    "latitude": Field("/SoundingGeometry/latitude", required=True),
    "longitude": Field("/SoundingGeometry/longitude", required=True),
    "land_percent": Field("/SoundingGeometry/landFraction", absent="so the surface is unknown"),
    "xco2": Field("/RetrievalResult/xco2", required=True),
    "xco2_provider": Field("", absent=None),
    "xco2_uncertainty": Field("/RetrievalResult/xco2_uncert"),
    "xco2_prior": Field("/RetrievalResult/xco2_apriori"),
    "quality_flag": Field("/RetrievalResult/xco2_quality_flag", absent=UNSCREENED),
    "pressure": Field("/RetrievalResult/pressure_level", ndim=2),
    "prior": Field("/RetrievalResult/co2_profile_apriori", ndim=2),
    "column_kernel": Field("/RetrievalResult/xco2_column_averaging_kernel", ndim=2),
    "pressure_weight": Field("/RetrievalResult/pressure_weighting_function", ndim=2),
}
VARIABLES = {
    "time": Field("/SoundingAttribute/observationTime", required=True),
    **_NUMBERS,
    "version": Field("/Metadata/productVersion"),
    "produced": Field("/Metadata/processingDate"),
}


def recognise(source: Source) -> bool:
    """Claim XCO2 where this product has it, or its time among any retrieval results."""
    variables = Hdf5Variables(source, NAME, VARIABLES)
    return (variables.has("xco2", "time")) or (
        source.hdf5_has("/RetrievalResult") and (variables.has("time") or variables.has("xco2"))
    )


def read(source: Source) -> xr.Dataset:
    """Return the granule's soundings, with layers from the surface up."""
    variables = Hdf5Variables(source, NAME, VARIABLES)
    variables.check_overrides()
    time = soundings.text_times(variables)
    fields = {"time": time, **variables.per_sounding(time.size, _NUMBERS)}
    rejected = column_product.harmonise(fields, variables.notes, usually_top_first=True)
    identity = Identity(
        format=NAME,
        kind=Kind.COLUMN.value,
        product=PRODUCT,
        version=_version(variables),
        slot=soundings.median_day(fields["time"]),
        produced=nies.iso_date(nies.text(source, variables.path("produced"))[:10]),
        simulated=is_marked(source),
        notes=variables.notes,
        rejected=rejected,
    )
    return build(identity, fields)


def _version(variables: Hdf5Variables) -> str:
    path = variables.path("version")
    found = re.fullmatch(r"V?(\d\d)\.?(\d\d)", nies.text(variables.source, path))
    if not found:
        if not (found := from_name(variables.source, r"SWFPV(\d\d)(\d\d)")):
            raise InputError(f"has no version like 02.00 in {path} or in its name")
        variables.notes.append("the version was taken from the file name")
    return f"V{found[1]}.{found[2]}"
