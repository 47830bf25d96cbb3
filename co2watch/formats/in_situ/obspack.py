"""What the attributes of ObsPack files and of NOAA's event files say, in netCDF or in text."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base import units
from co2watch.formats.base.labels import iso_stamp
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import first_lines, is_text, parse_number
from co2watch.formats.tabular.delimited import split_head
from co2watch.formats.tabular.long_rows import opening_text
from co2watch.formats.tabular.sample_table import Facts, Heading, scale_name
from co2watch.science.arrays import Array

# Keys are in lower case, and those of a variable are "variable:attribute".
Attributes = Mapping[str, str]

_LENGTH = re.compile(r'[\s"]*#\s*(?:number_of_)?header_lines\s*:\s*(\d+)', re.IGNORECASE)
_ENTRY = re.compile(r"#\s*(\w+(?::\w+(?=\s*:))?)\s*:(.*)")
_CONVENTION = re.compile(r"(start|beginning|middle|midpoint|center|centre|end) of the averag")
_SITE = {
    "latitude": "site_latitude",
    "longitude": "site_longitude",
    "ground_altitude": "site_elevation",
}
_METRES = ("altitude", "elevation", "intake_height", "pressure_altitude", "gps_altitude")
# Columns that say the same as better ones, or that a plain table would take for something else.
_IGNORED = ("start_time", "stop_time", "end_time", "date", "obs_flag")
_SPELLED_OUT = ("datetime", "time_decimal", "year", "month", "day", "hour", "minute", "second")


def declared_length(source: Source) -> int | None:
    """Return how many header lines a text file of NOAA's declares."""
    found = (_LENGTH.match(line) for line in first_lines(source.head, 10))
    return next((int(match[1]) for match in found if match), None)


def text_header(source: Source) -> tuple[dict[str, str], list[str]]:
    """Return a text file's attributes, and its lines up to the first that is not a comment."""
    text, length = opening_text(source), declared_length(source) or 0
    if length > min(text.count("\n"), source.options.max_values):
        source.check_header(length)
    attributes: dict[str, str] = {}
    lines = split_head(text, 3 * length + 20)
    for count, line in enumerate(lines, 1):
        plain = line.strip(' \t,;"')
        if entry := _ENTRY.match(plain):
            attributes.setdefault(entry[1].lower(), entry[2].strip())
        if plain and not plain.startswith("#") and attributes:
            return attributes, lines[:count]
    raise IncompleteError("has a header but no rows")


def describe(source: Source, name: str, attributes: Attributes) -> Facts:
    """Return the facts of a file, or refuse one of another gas."""
    gas = attributes.get("dataset_parameter") or attributes.get("dataset_name", "").split("_")[0]
    require_co2(gas)
    project = attributes.get("dataset_project") or attributes.get("dataset_name", "")
    facts = Facts(
        name,
        version=next(iter(re.findall(r"_(v[\d.]+)_", attributes.get("obspack_name", ""))), ""),
        produced=iso_stamp(attributes.get("dataset_creation_date", "")),
        scale=scale_name(attributes.get("dataset_calibration_scale", "")),
        platform=attributes.get("site_code", ""),
        simulated=is_marked(opening_text(source) if is_text(source.head) else source),
        utc=True,
        screened=True,
    )
    if re.search("aircraft|aircore", project, re.IGNORECASE):
        facts.kind, facts.fleet = Kind.AIRCRAFT, True
    elif re.search("tower|surface", project, re.IGNORECASE):
        facts.kind = Kind.TOWER
        site = {role: _number(attributes.get(key, "")) for role, key in _SITE.items()}
        facts.site = {role: value for role, value in site.items() if -500 < value < 9000}
    return facts


def require_co2(gas: str) -> None:
    if gas and gas.lower() != "co2":
        raise InputError(f"holds no CO2: its gas is {gas.upper()}")


def heading(name: str, attributes: Attributes) -> Heading:
    """Return a column under the name that tells its role."""
    key = name.lower()
    unit = attributes.get(f"{key}:units", "m" if key in _METRES else "")
    if key in ("time", "midpoint_time"):
        unit = unit or "seconds since 1970-01-01"
    fill = _number(attributes.get(f"{key}:_fillvalue", ""))
    shown = "CO2" if key == "value" else "" if key in _IGNORED or "co2" in key else name
    return Heading(shown, unit, fills=(fill,))


def repeats_time(name: str, names: Collection[str]) -> bool:
    """Tell the columns that only spell out `time`, which is quicker to read."""
    return "time" in names and name in _SPELLED_OUT


def centre_times(facts: Facts, attributes: Attributes, interval_s: Array | None) -> None:
    """Record how far the file's times are from the middles of their intervals."""
    comments = (
        attributes.get(f"{name}:comment", "")
        for name in ("time", "time_components", "time_decimal")
    )
    stated = _CONVENTION.search(" ".join(comments).lower())
    if stated is None:
        facts.notes.append("the file does not say where in an interval its times lie")
    elif stated[1] in ("start", "beginning", "end"):
        length_s = _regular_interval_s(attributes) if interval_s is None else interval_s
        if length_s is None:
            facts.notes.append(f"times mark the {stated[1]} of intervals of unstated length")
        else:
            facts.to_middle_s = length_s / (-2 if stated[1] == "end" else 2)
            facts.notes.append(
                f"times were moved from the {stated[1]} of each interval to its middle"
            )


def _regular_interval_s(attributes: Attributes) -> float | None:
    """An analyser averages from one record to the next; a flask's frequency says nothing."""
    step_s = units.seconds_per(attributes.get("dataset_data_frequency_unit", ""))
    count = _number(attributes.get("dataset_data_frequency", ""))
    continuous = "insitu" in attributes.get("dataset_project", "").lower()
    return count * step_s if continuous and step_s and count > 0 else None


def _number(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError:
        return math.nan
