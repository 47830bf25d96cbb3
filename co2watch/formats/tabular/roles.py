"""Which column of a table holds what, told from common names."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from functools import lru_cache

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions, Role
from co2watch.formats.tabular.sample_table import Column, Facts, Heading, Table

_UTC = r"(_?(utc|gmt|ut|z))?"
_WHEN = r"(utc|time|datetime|date_time)"
_LOCAL = r"(local|lst|lt|[a-z]{1,3}[sd]t|cet)"
_HEIGHT = r"(alt|altitude|height)"

# Patterns for whole names as `plain_name` spells them; an earlier pattern beats a later one.
_NAMES: dict[Role, tuple[str, ...]] = {
    "time": (
        r"(date_?time|time_?stamp|time)_?(utc|gmt|ut|z)|utc_(date_?time|time_?stamp)",
        r"date_?time|date_and_time|time_?stamp|iso_?time",
        rf"(utc|gmt|ut)(_time)?|(sample_|sampling_|obs_|gps_)?time{_UTC}",
        r"(unix|posix|epoch)(_?time)?|sod|sec(ond)?s_(of_day|(from|since|past)_midnight)",
        rf"(date_?time|time_?stamp|time)_{_LOCAL}|local_(date_?)?time",
    ),
    "start": (rf"{_WHEN}_?start{_UTC}|start_?{_WHEN}{_UTC}",),
    "stop": (rf"{_WHEN}_?(stop|end){_UTC}|(stop|end)_?{_WHEN}{_UTC}", r"utc_stop_\w+"),
    "middle": (rf"{_WHEN}_?mid(dle|point)?{_UTC}|mid(dle|point)?_?{_WHEN}{_UTC}",),
    "date": (rf"(utc_|sample_|obs_)?date{_UTC}|yyyymmdd", rf"flight_date|date_{_LOCAL}|local_date"),
    "year": (r"year|yr|yyyy",),
    "month": (r"month|mon|mo",),
    "day": (r"day|dd|dy",),
    "day_of_year": (r"doy|day_of_year|jday",),
    "hour": (rf"(hours?|hr|hh){_UTC}",),
    "minute": (r"minutes?|min|mn",),
    "second": (r"seconds?|secs?|ss",),
    "decimal_year": (r"time_decimal|decimal_(year|date|time)",),
    "latitude": (r"g_?lat|gglat|gps_?lat(itude)?", r"latitude", r"lat", r"lat(itude)?_[ns]"),
    "longitude": (
        r"g_?long?|gglon|gps_?lon(g|gitude)?",
        r"longitude",
        r"lon|long|lng",
        r"lon(g|gitude)?_[ew]",
    ),
    "pressure": (r"(static_?|air_?|ambient_?)?pressure|p|psxc", r"(air_)?press?(_ac)?|ps|prs"),
    "altitude": (
        rf"g_?alt|ggalt|gps_?{_HEIGHT}|{_HEIGHT}_gps",
        rf"(a?msl_)?(gps_|geometric_)?{_HEIGHT}_?(a?msl|asl)|a?msl_(gps_)?{_HEIGHT}",
        r"(geometric_)?alt(itude)?",
        r"(geopotential_)?height|z",
    ),
    "pressure_altitude": (r"altp|palt|(p|press|pressure|baro|barometric)_?alt(itude)?(_ac)?",),
    "height_above_ground": (
        rf"(intake|inlet|sampling)_(height|ht)|({_HEIGHT}_?)?agl(_\w+)?",
        rf"{_HEIGHT}_above_ground(_level)?|radar_?alt(itude)?",
    ),
    "ground_altitude": (
        r"(ground|surface|site|terrain)_?(elevation|elev|altitude)(_a?msl\w*)?",
        r"elevation|elev",
    ),
    "temperature": (r"(static_?)?(air_?|ambient_?)?temp(erature)?|t|atx|tair",),
    "campaign": (r"campaign|camp|h_no|a_no",),
    "flight": (r"flight(_?(id|no|num|number|name))?|flt|rf",),
    "site": (r"(site|station)(_?(code|id|name))?",),
    "profile": (r"prof_no|n_prof|prof|profile(_?(id|no|num|number))?",),
    "flag": (r"co2_(qc_?)?flag|co2_qc|flag_co2", r"qc_?flag|qc|quality(_flag)?", r"flag"),
}
_PATTERNS = {role: [re.compile(form) for form in forms] for role, forms in _NAMES.items()}

_CO2 = re.compile(r"(.*_)?(co2|co_2|carbon_dioxide)(_.*)?")
_NOT_CO2 = re.compile(
    r"(^|_)(un|unc\w*|err\w*|sd|std\w*|stdev|sigma|prec\w*|var|flag\w*|qc|n|num|count|raw|wet|flux"
    r"|delta|diff|anomaly|d?1[348][co]|d?[co]1[348]|scale|min|max|units?|column)(_|$)"
)
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]\s*")
_UNIT_WORDS = (
    r"pp[mb]v?|[un]mol[_ /]mol(-1)?|mol[_ /]mol(-1)?|([hk] ?)?pa|mb|mbar|atm|torr|k?m|ft|feet"
    r"|met(er|re)s|k?m_?a[sg]l|(m|km|ft)[_ ](a?msl|a[sg]l)|deg(rees?|s)?([_ ]?[nsewck])?"
    r"|\u00b0 ?[nsewcf]?|[kcf]|kelvin|celsius|s|sec|seconds|ms|rad"
)
_TRAILING_UNIT = re.compile(rf"(.+?)(?:[\s_.,/]+(?:in )?)({_UNIT_WORDS})\.?", re.IGNORECASE)
_SLASHED_UNIT = re.compile(r"(.+?)\s*(?:/\s+|\s/|,\s*)(.+)")
_ABOVE_GROUND = re.compile(r"agl|a\.g\.l|above.ground", re.IGNORECASE)
_VERTICAL = ("pressure", "altitude", "pressure_altitude", "height_above_ground")


@lru_cache(maxsize=4096)
def split_unit(label: str) -> tuple[str, str]:
    """Return the name and the unit in a label like "CO2 (ppm)", "CO2 / ppm" or "co2_ppm"."""
    label = " ".join(unicodedata.normalize("NFKC", label).replace("\u03bc", "u").split())
    if len(label) <= 200:
        for form in (_BRACKETED_UNIT, _SLASHED_UNIT, _TRAILING_UNIT):
            if found := form.fullmatch(label):
                return found[1], found[2]
    return label, ""


def plain_name(label: str) -> str:
    """Return a label without its unit, in lower case, with underscores between words."""
    return "_".join(re.findall(r"[^\W_]+", split_unit(label)[0].lower()))


def role_of(label: str, options: ReadOptions) -> tuple[str, int] | None:
    """Return what a column of this name holds, and the rank of the name within that role."""
    for role, name in options.columns.items():
        if _is_named(label, name):
            return role, -1
    if any(_is_named(label, name) for name in options.co2_columns):
        return "co2", 0
    return _role_by_name(plain_name(label))


def load_columns(table: Table, options: ReadOptions, facts: Facts) -> dict[str, Column]:
    """Return the column for each role that the table fills, with its unit."""
    headings = [_with_unit(heading, options) for heading in table.headings]
    candidates = _candidates(headings, options)
    candidates["co2"] = _choose_co2(headings, candidates.get("co2", []), options, facts)
    _settle_heights(headings, candidates, options, facts)
    wanted = sorted({index for indices in candidates.values() for index in indices})
    cells = table.load(wanted)
    loaded = {
        index: Column(headings[index], values, cells.lines, cells.decimal_mark)
        for index, values in zip(wanted, cells.columns, strict=True)
    }
    return {
        role: _one_of(role, [loaded[index] for index in indices], facts)
        for role, indices in candidates.items()
    }


@lru_cache(maxsize=4096)
def _role_by_name(name: str) -> tuple[str, int] | None:
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if pattern.fullmatch(name):
                return role, rank
    return ("co2", 0) if _CO2.fullmatch(name) and not _NOT_CO2.search(name) else None


def _is_named(label: str, name: str) -> bool:
    return name.strip().lower() in (label.strip().lower(), split_unit(label)[0].lower())


def _with_unit(heading: Heading, options: ReadOptions) -> Heading:
    told = [unit for name, unit in options.units.items() if _is_named(heading.name, name)]
    return replace(heading, unit=told[0] if told else heading.unit or split_unit(heading.name)[1])


def _candidates(headings: list[Heading], options: ReadOptions) -> dict[str, list[int]]:
    """Return for each role the columns that have its best name."""
    ranked: dict[str, dict[int, list[int]]] = {}
    for index, heading in enumerate(headings):
        if found := role_of(heading.name, options):
            role, rank = found
            if role == "altitude" and rank >= 0 and _ABOVE_GROUND.search(heading.unit):
                role = "height_above_ground"
            ranked.setdefault(role, {}).setdefault(rank, []).append(index)
    return {role: by_rank[min(by_rank)] for role, by_rank in ranked.items()}


def _choose_co2(
    headings: list[Heading], indices: list[int], options: ReadOptions, facts: Facts
) -> list[int]:
    names = ", ".join(headings[index].name for index in indices)
    for name in options.co2_columns:
        if chosen := [index for index in indices if _is_named(headings[index].name, name)]:
            if len(chosen) < len(indices):
                facts.notes.append(f"CO2 is {headings[chosen[0]].name}, the best ranked of {names}")
            return chosen
    if len({headings[index].name for index in indices}) > 1:
        raise InputError(
            f"has several CO2 columns ({names}); name the one to use in reading.co2_columns"
        )
    if not indices:
        alike = [heading.name for heading in headings if "co2" in heading.name.lower()]
        shown = alike or [heading.name for heading in headings if heading.name]
        raise InputError(
            f"holds no CO2 column (it has {', '.join(shown[:12])}{', ...' * (len(shown) > 12)}); "
            "if one of them is CO2, name it in reading.co2_columns"
        )
    return indices


def _settle_heights(
    headings: list[Heading], candidates: dict[str, list[int]], options: ReadOptions, facts: Facts
) -> None:
    """Make the vertical datum explicit where "height" or "elevation" leaves it open."""
    names = {role: headings[indices[0]].name for role, indices in candidates.items()}
    if "altitude" in names and "altitude" not in options.columns:
        unit = headings[candidates["altitude"][0]].unit.lower()
        if plain_name(names["altitude"]) in ("height", "z") and not re.search("sl|sea", unit):
            if "ground_altitude" in names:
                raise InputError(
                    f"{names['altitude']} could be above sea level or above "
                    f"{names['ground_altitude']}; name it as altitude or as height_above_ground "
                    "in reading.columns"
                )
            facts.notes.append(f"{names['altitude']} was taken to be above sea level")
    if not any(role in names for role in _VERTICAL):
        if plain_name(names.get("ground_altitude", "")) not in ("elevation", "elev"):
            raise InputError(
                "has neither a pressure nor an altitude column; name one in reading.columns"
            )
        candidates["altitude"] = candidates.pop("ground_altitude")
        facts.notes.append(f"{names['ground_altitude']} was taken as the samples' altitude")


def _one_of(role: str, columns: list[Column], facts: Facts) -> Column:
    first = columns[0]
    for other in columns[1:]:
        if np.array_equal(first.cells, other.cells):
            continue
        # Merges repeat GPS_ALT. Otherwise the same name twice leaves no way to tell them apart.
        if role == "co2" or (other.name == first.name and role != "altitude"):
            raise InputError(f"has two different columns named {other.name}; rename or remove one")
        facts.notes.append(f"{role} is the first of the columns {first.name} and {other.name}")
    return first
