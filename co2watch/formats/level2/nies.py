"""What the GOSAT products of NIES share: their metadata, file names and temperatures."""

from __future__ import annotations

import re
from datetime import date

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Arrays, Field, Hdf5Variables, from_name
from co2watch.formats.level2 import soundings

LEVEL = "/Global/metadata/operationLevel"
PRODUCT_CODE = "/Global/metadata/productCode"
VERSION = "/Global/metadata/productVersion"
DATE_STAMP = "/Global/MD_Metadata/dateStamp"
TEMPERATURE = {
    "temperature": Field("/scanAttribute/referenceData/temperatureProfile", ndim=2),
    "temperature_levels": Field("/ancillary/FTSL2DataInformation/prsRefLevel"),
}

_SWIR_CO2 = "C01S"
_OTHER_GASES = {"C02S": "CH4", "C03S": "H2O"}


def text(source: Source, path: str) -> str:
    """Return a metadata string, or "". L2 files store it as an array of one, L3 as a scalar."""
    values = source.hdf5_array(path)
    if values is None or values.size != 1 or values.dtype.kind != "S":
        return ""
    return str(values.item().decode("ascii", "replace").strip())


def temperature_500(variables: Hdf5Variables, n: int) -> Arrays:
    """Return the variable of this name, or nothing if the file lacks what it is made from."""
    kelvin = variables.per_sounding(n, ["temperature"]).get("temperature")
    if kelvin is None or (levels := variables.numbers("temperature_levels")) is None:
        return {}
    return {"temperature_500": soundings.temperature_500(kelvin, levels)}


def require_swir_co2(source: Source) -> None:
    """Refuse the provider's other products, which are laid out alike."""
    code = text(source, PRODUCT_CODE)
    if code in _OTHER_GASES:
        raise InputError(f"is the GOSAT {_OTHER_GASES[code]} product ({code}) and holds no CO2")
    if code and code != _SWIR_CO2:
        raise InputError(f"is the GOSAT product {code!r}, not SWIR CO2 ({_SWIR_CO2})")


def version(source: Source, notes: list[str]) -> str:
    """Return a version like "V03.05" from inside the file, else from its name."""
    stated = text(source, VERSION)
    found = re.fullmatch(r"V?(\d\d)\.?(\d\d)", stated, re.IGNORECASE)
    if not found:
        if stated:
            raise InputError(f"states the version {stated!r}, which is not of the form V03.05")
        found = from_name(source, r"[A-Z]\d\d[ST]V(\d\d)(\d\d)")
        if not found:
            raise InputError(f"has no version in {VERSION} or in its name, so its bias is unknown")
        notes.append("the version was taken from the file name")
    return f"V{found[1]}.{found[2]}"


def produced(source: Source, notes: list[str]) -> str:
    """Return the production date from inside the file, else the name's R date, else ""."""
    if stamp := iso_date(text(source, DATE_STAMP)[:10]):
        return stamp
    found = from_name(source, r"V\d{4}R(\d{6})")
    if found and (stamp := iso_date("20" + found[1])):
        notes.append("the production date was taken from the file name")
    return stamp


def iso_date(spelled: str) -> str:
    """Return the date in ISO 8601, or "" if it is none."""
    try:
        return date.fromisoformat(spelled).isoformat()
    except ValueError:
        return ""
