"""NIES GOSAT SWIR Level 2 CO2: one HDF5 granule of XCO2 soundings a day.

The files have no checksums, and a zeroed block reads as numbers. Where zero is within a
variable's physical range, it is checked here against something else in the file.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Arrays, Field, Hdf5Variables
from co2watch.formats.level2 import nies, nies_tir_l2, soundings

NAME = "nies-swir-l2"
VERSION = 2
PRODUCT = "gosat-swir"

_NUMBERS = {
    "latitude": Field("/Data/geolocation/latitude", required=True),
    "longitude": Field("/Data/geolocation/longitude", required=True),
    "land_percent": Field("/Data/geolocation/landFraction", required=True),
    "xco2": Field("/Data/mixingRatio/XCO2", required=True),
    "xco2_provider": Field("/Data/mixingRatio/XCO2BiasCorrected", absent=None),
    "noise_error": Field("/Data/mixingRatio/XCO2RetrievalNoise"),
    "smoothing_error": Field("/Data/mixingRatio/XCO2SmoothingError"),
    "interference_error": Field("/Data/mixingRatio/XCO2InterferenceError"),
    "pre_screening": Field(
        "/scanAttribute/qualityInformation/totalPreScreeningResult", absent=UNSCREENED
    ),
    "post_screening": Field("/Data/retrievalQuality/totalPostScreeningResult", absent=UNSCREENED),
    "surface_pressure": Field("/Data/auxiliaryParameter/surfacePressure"),
    "xco2_prior": Field("/scanAttribute/referenceData/XCO2"),
    "prior": Field("/scanAttribute/referenceData/CO2Profile", ndim=2),
    "dry_air": Field("/scanAttribute/referenceData/dryAirPartialColumn", ndim=2),
    "column_kernel": Field("/Data/retrievalQuality/columnAveragingKernel", ndim=2),
}
VARIABLES = {
    "time": Field("/scanAttribute/time", required=True),
    "gain": Field("/scanAttribute/sensor/gain", required=True),
    **_NUMBERS,
    **nies.TEMPERATURE,
    # Retrieved over land only, so it tells sea from a zeroed land fraction.
    "land_albedo": Field("/scanAttribute/biasCorrectionUsedData/surfaceAlbedoO2A", absent=None),
}
_ERRORS = ("noise_error", "smoothing_error", "interference_error")
_FLAGS = ("pre_screening", "post_screening")

# Read only where a coordinate is zero.
_WITNESSES = {
    "latitude": ("/Data/geolocation/latitudeOriginal", "/Data/geolocation/footPrintLatitude"),
    "longitude": ("/Data/geolocation/longitudeOriginal", "/Data/geolocation/footPrintLongitude"),
}
_WITNESS_DEGREES = 0.5
_ZERO = 1e-30  # a float whose exponent byte was zeroed is below this, without being zero

# Every dataset that is read from a sound granule.
DATASETS = (
    nies.LEVEL,
    nies.PRODUCT_CODE,
    nies.VERSION,
    nies.DATE_STAMP,
    *(field.path for field in VARIABLES.values()),
)

_FIRST_CORRECTED_VERSION = "V03.00"


def recognise(source: Source) -> bool:
    """Claim NIES products other than L3 and TIR, so that `read` can say why one is of no use."""
    variables = Hdf5Variables(source, NAME, VARIABLES)
    if level := nies.text(source, nies.LEVEL):
        return level != "L3" and (variables.has("xco2") or not nies_tir_l2.recognise(source))
    return variables.has("time", "xco2")


def read(source: Source) -> xr.Dataset:
    """Return the granule's soundings, with layers from the surface up."""
    variables = Hdf5Variables(source, NAME, VARIABLES)
    variables.check_overrides()
    if (level := nies.text(source, nies.LEVEL)) not in ("L2", ""):
        raise InputError(f"is a GOSAT file of level {level!r}; only L2 and L3 can be read")
    nies.require_swir_co2(source)
    version = nies.version(source, variables.notes)
    fields = _read_fields(variables, version)
    usable, rejected = soundings.usable(fields, "xco2", "D")
    _check_for_zeroed_blocks(variables, fields, usable & fields["good"], version)
    if rejected:
        fields = {name: values[usable] for name, values in fields.items()}
    identity = Identity(
        format=NAME,
        kind=Kind.COLUMN.value,
        product=PRODUCT,
        version=version,
        slot=soundings.median_day(fields["time"]),
        produced=nies.produced(source, variables.notes),
        simulated=is_marked(source),
        notes=variables.notes,
        rejected=rejected,
    )
    return build(identity, _harmonise(fields))


def _read_fields(variables: Hdf5Variables, version: str) -> Arrays:
    time = soundings.text_times(variables)
    fields = {"time": time, **variables.per_sounding(time.size, _NUMBERS)}
    if "xco2_provider" not in fields and version >= _FIRST_CORRECTED_VERSION:
        variables.notes.append(f"lacks {variables.path('xco2_provider')}")
    soundings.start_at_surface(fields, usually_top_first=True)
    fields["gain"] = _read_gain(variables, time.size)
    fields["good"] = soundings.passed(fields, *_FLAGS)
    return fields | nies.temperature_500(variables, time.size)


def _read_gain(variables: Hdf5Variables, n: int) -> NDArray[np.str_]:
    """Return each sounding's gain, or "unknown" where its two polarisations differ."""
    gain = variables.strings("gain")
    if len(gain) != n:
        raise variables.misshapen("gain", gain, n)
    letters = gain.astype("S1").reshape(n, -1).view(np.uint8)
    if not letters.all():
        raise InputError(f"is damaged: {variables.path('gain')} has blank values")
    return soundings.gain((letters[:, 0] * (letters[:, 0] == letters[:, -1])).view("S1"))


def _check_for_zeroed_blocks(
    variables: Hdf5Variables, fields: Arrays, counted: NDArray[np.bool_], version: str
) -> None:
    def refuse(name: str, wrong: NDArray[np.bool_] | np.bool_, why: str) -> None:
        if count := np.count_nonzero(wrong & counted):
            raise InputError(f"is damaged: {variables.path(name)} {why} in {count} soundings")

    for name, paths in _WITNESSES.items():
        if (zero := np.abs(fields[name]) < _ZERO).any():
            for path in paths:
                witness = variables.numbers_at(path)
                if witness is not None and witness.shape[:1] == zero.shape:
                    refuse(name, zero & _contradicts_zero(witness), f"is zero, against {path},")
    percent = fields["land_percent"]
    refuse("land_percent", (percent < 0) | (percent > 100), "is outside 0 to 100")
    if version >= _FIRST_CORRECTED_VERSION and (sea := percent < _ZERO).any():
        albedo = variables.numbers("land_albedo")
        if albedo is not None and albedo.shape == sea.shape:
            refuse("land_percent", sea & (albedo > 0), "is zero beside a land albedo")
    for name in _ERRORS:
        if name in fields:
            refuse(name, fields[name] <= 0, "is not positive")
    if "dry_air" in fields and (empty := fields["dry_air"] <= 0).any():
        refuse("dry_air", empty.any(axis=1), "is not positive")
    if "column_kernel" in fields and (blind := fields["column_kernel"] == 0).any():
        refuse("column_kernel", blind.all(axis=1), "is all zeros")


def _contradicts_zero(witness_degrees: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell where a second position, or a footprint's outline, rules out a coordinate of zero."""
    distance = np.abs(witness_degrees).reshape(len(witness_degrees), -1)
    wrong: NDArray[np.bool_] = distance.min(axis=1) > _WITNESS_DEGREES
    if distance.shape[1] > 1:  # an outline without extent was zeroed too
        wrong |= distance.max(axis=1) == 0
    return wrong


def _harmonise(fields: Arrays) -> Arrays:
    fields["surface"] = soundings.surface(fields.pop("land_percent"))
    fields["longitude"][fields["longitude"] == 180] = -180
    # Soundings that failed screening may hold anything.
    with np.errstate(all="ignore"):
        if errors := [fields.pop(name) for name in _ERRORS if name in fields]:
            fields["xco2_uncertainty"] = np.sqrt(sum(error * error for error in errors))
        if (dry_air := fields.pop("dry_air", None)) is not None:
            # Its own sum, not the retrieved total column, gives the prior XCO2 back.
            fields["pressure_weight"] = dry_air / dry_air.sum(axis=1, keepdims=True)
    layered = [
        fields[name] for name in ("pressure_weight", "prior", "column_kernel") if name in fields
    ]
    if layered and "surface_pressure" in fields:
        # The edges are not stored. Equal steps in pressure fit the weights.
        n_layers = layered[0].shape[1]
        steps = np.arange(n_layers, -1, -1, dtype=np.float32) / n_layers
        fields["pressure_edges"] = fields["surface_pressure"][:, None] * steps
    return fields
