"""In-situ CO2 in plain netCDF: CF's trajectories and stations, NCAR's RAF files, and HARP's."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import netcdf
from co2watch.formats.base.labels import iso_stamp
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.netcdf import Group, Variable, attribute
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.source import Source
from co2watch.formats.in_situ import header_entries
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.names import words_of
from co2watch.formats.tabular.netcdf_table import SampleAxes
from co2watch.formats.tabular.roles import role_of_heading
from co2watch.formats.tabular.sample_table import Cells, Facts, Heading, Table, scale_name

NAME = "netcdf-series"
VERSION = 1

_NO_UNIT = ("", "unknown", "none", "not_set")
_PLACE = ("latitude", "longitude", "altitude", "height_above_ground")
_TIMES = ("time", "start", "middle")
_STAMP = re.compile(
    r"(start|beginning|left|end|right)\b(?: of (the |each )?(sampl|averag|interv)|$)"
)
_REAL_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")


def recognise(source: Source) -> bool:
    """Claim a file that has CO2 and a time for each sample, and is no map."""
    return _series(source) is not None


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples."""
    file, found = source.netcdf, _series(source)
    assert file is not None
    assert found is not None
    axes, columns = found
    if remote := [
        name for name in file.variables if re.search("avk|averaging_?kernel", name.lower())
    ]:
        raise InputError(f"has a kernel ({remote[0]}), so it holds retrievals, not in-situ samples")
    stated = {"_".join(words_of(key)): attribute(file, key) for key in file.ncattrs()}
    facts = _facts(source, stated)
    roles = {role: variable for _, variable, role in reversed(columns)}
    headings = [_with_root_unit(heading, role, stated, facts) for heading, _, role in columns]
    _centre_times(source, axes, roles, stated, facts)
    facts.scale = scale_name(
        attribute(roles["co2"], "calibration_scale", "scale")
        or next((text for key, text in stated.items() if key.endswith("calibration_scale")), "")
    )
    facts.scale = "" if facts.scale.lower() in _NO_UNIT else facts.scale
    facts.kind = _kind(axes, roles, stated, facts)
    if axes.instances is not None and not roles.keys() & {"site", "flight"}:
        headings.append(Heading("site" if facts.kind == Kind.TOWER else "flight"))

    def load(wanted: list[int]) -> Cells:
        own = len(columns)
        return Cells([axes.cells(columns[i][1]) if i < own else axes.numbering() for i in wanted])

    return assemble(Table(headings, load), source.options, facts)


def _series(source: Source) -> tuple[SampleAxes, list[tuple[Heading, Variable, str]]] | None:
    """Return the samples' axes, and each variable along them with its heading and its role."""
    if (file := source.netcdf) is None:
        return None
    described = []
    for variable in file.variables.values():
        heading = _heading(file, variable)
        described.append((heading, variable, (role_of_heading(heading, source.options) or [""])[0]))
    amounts = [v for _, v, role in described if role == "co2" and v.ndim and netcdf.is_numeric(v)]
    clocks = [v for _, v, role in described if role in _TIMES]
    if not (amounts and clocks):
        return None
    axes = SampleAxes(source, max(amounts, key=lambda variable: variable.shape[0]), clocks)
    columns = [column for column in described if axes.spans(column[1])]
    roles = {role: variable for _, variable, role in columns}
    places = [set(roles[role].dimensions) for role in _PLACE[:2] if role in roles]
    is_map = len(places) == 2 and all(places) and places[0] != places[1] and len(axes.shape) > 1
    if len(axes.shape) > 2 or is_map or "co2" not in roles or not roles.keys() & set(_TIMES):
        return None
    return axes, columns


def _heading(file: Group, variable: Variable) -> Heading:
    unit, standard_name = attribute(variable, "units", "unit"), attribute(variable, "standard_name")
    if not standard_name and variable.dimensions == (variable.name,) and " since " in unit:
        standard_name = "time"
    heading = Heading(
        re.sub("^sensor_(?=latitude|longitude|altitude)", "", variable.name),  # HARP's
        "" if unit.lower() in _NO_UNIT else unit,
        description=attribute(variable, "long_name", "description"),
        standard_name=standard_name,
    )
    words = attribute(variable, "flag_meanings").split()
    codes = re.findall(r"-?\d+", attribute(variable, "flag_values"))
    if not words or len(words) != len(codes):
        return heading
    judged = [
        other.name
        for other in file.variables.values()
        if variable.name in attribute(other, "ancillary_variables").split()
        and re.search("good|valid", " ".join(words).lower())
    ]
    meanings = tuple(zip(map(float, codes), words, strict=True))
    return replace(heading, meanings=meanings, flags=tuple(judged))


def _facts(source: Source, stated: dict[str, str]) -> Facts:
    facts = Facts(NAME, utc=True, simulated=is_marked(source))
    labels = ("site_code", "site", "station_name", "station_long_name", "platform")
    facts.platform = next((stated[key] for key in labels if stated.get(key)), "")
    facts.produced = iso_stamp(stated.get("date_created") or stated.get("file_created", ""))
    for short in ("lat", "lon"):  # bounds that enclose nothing are a position
        if stated.get(f"geospatial_{short}_min", "") == stated.get(f"geospatial_{short}_max"):
            stated.setdefault(short, stated[f"geospatial_{short}_min"])
    facts.site = header_entries.site(stated, placed=False)
    for key in ("time_zone", "timezone"):
        if stated.get(key, "UTC").upper() not in ("UTC", "GMT"):
            facts.utc = False
            facts.remarks.append(f"time zone: {stated[key]}")
    return facts


def _with_root_unit(heading: Heading, role: str, stated: dict[str, str], facts: Facts) -> Heading:
    name = "_".join(words_of(heading.name))
    keys = [f"{owner}_{word}" for owner in (name, role) for word in ("units", "unit")]
    keys += ["units", "unit"] * (role == "co2")
    key = next((key for key in keys if stated.get(key, "").lower() not in _NO_UNIT), "")
    if heading.unit or not (role and key):
        return heading
    facts.notes.append(f"the unit of {heading.name} comes from the file's attribute {key}")
    return replace(heading, unit=stated[key])


def _centre_times(
    source: Source,
    axes: SampleAxes,
    roles: dict[str, Variable],
    stated: dict[str, str],
    facts: Facts,
) -> None:
    clock = next(roles[role] for role in _TIMES if role in roles)
    if attribute(clock, "calendar").lower() not in _REAL_CALENDARS:
        raise InputError(f"{clock.name} is in a model's calendar, so it holds no measurements")
    if roles.keys() & {"stop", "middle"}:
        return
    if netcdf.find_bounds(clock.group(), clock) is not None:
        middles, stamps = (netcdf.read_times(source, clock, centred=c) for c in (True, False))
        facts.to_middle_s = axes.spread(clock, (middles - stamps) / np.timedelta64(1, "s"))
        facts.notes.append("times are the middles between each sample's start and stop")
        return
    said = (_STAMP.search(attribute(clock, key).lower()) for key in ("label", "comment"))
    end = next((found[1] for found in said if found), "start" if "time" not in roles else "")
    period = attribute(clock, "sampling_period_seconds") or stated.get("sampling_period", "")
    if end and re.fullmatch(r"\d+(\.\d*)?", period):
        facts.to_middle_s = float(period) / (-2 if end in ("end", "right") else 2)
        facts.notes.append(f"times were moved to the middle of each {float(period):g} s")
    elif end:
        facts.notes.append("times mark one end of intervals of unstated length")


def _kind(
    axes: SampleAxes, roles: dict[str, Variable], stated: dict[str, str], facts: Facts
) -> Kind | None:
    if stated.get("featuretype", "").lower() == "trajectory":
        return Kind.AIRCRAFT
    moves = any(axes.varies_in_time(roles[role]) for role in _PLACE if role in roles)
    has_height = (roles.keys() | facts.site.keys()) & {*_PLACE[2:], "ground_altitude"}
    if not moves and has_height and "pressure_altitude" not in roles:
        if not (roles.keys() | facts.site.keys()) & {*_PLACE[2:], "pressure"}:
            facts.site["height_above_ground"] = 0.0
            facts.notes.append("no inlet height is given, so the station's own height was used")
        return Kind.TOWER
    return None
