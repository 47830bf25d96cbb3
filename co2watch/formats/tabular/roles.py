"""Which column of a table holds what, told from names, descriptions and a look at the cells."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import units, zones
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.tabular import names
from co2watch.formats.tabular.co2_choice import choose_co2, flags_co2, is_named, judges_by_content
from co2watch.formats.tabular.names import plain_name, split_unit
from co2watch.formats.tabular.sample_table import Column, Facts, Heading, Table

_ABOVE_GROUND = re.compile(r"agl|a\.g\.l|above.(the.)?(ground|surface)", re.IGNORECASE)
_LENGTHS = ("altitude", "pressure_altitude", "height_above_ground", "ground_altitude")
_VERTICAL = ("pressure", *_LENGTHS[:3])
_MEASURED = ("latitude", "longitude", *_VERTICAL)
_HEMISPHERES = {
    "north_south": ("latitude", re.compile(r"[ns][ /,]?[ew]?|north|south", re.IGNORECASE)),
    "east_west": ("longitude", re.compile(r"([ns][ /,]?)?[ew]|east|west", re.IGNORECASE)),
}
_NAMES_A_HEMISPHERE = re.compile(
    r"hemi|(^|_)(hem|lat|lon|n_?s|e_?w|s_?n|w_?e|north|east|quadrant|cardinal)|^(lat|lon)"
)
_NAMES_A_BEARING = re.compile(r"wind|wd|heading|hdg|course|track|leg|sector|side|inlet|flag|qc")
_NAMES_SOMEONE = re.compile(r"site|station|airport|operator|pilot|initials|lab|inst")

Candidates = dict[str, list[int]]


class Loaded(NamedTuple):
    """The column for each role that a table fills, and all the flags of its CO2."""

    columns: dict[str, Column]
    flags: list[Column]


def role_of(label: str, options: ReadOptions) -> tuple[str, int] | None:
    """Return what a column of this name holds, and the rank of the name within that role."""
    for role, name in options.columns.items():
        if is_named(label, name):
            return role, -1
    if any(is_named(label, name) for name in options.co2_columns):
        return "co2", 0
    return names.role_by_name(plain_name(label))


def load_columns(table: Table, options: ReadOptions, facts: Facts) -> Loaded:
    """Load the columns that matter, each with its unit."""
    headings = [_with_unit(heading, options) for heading in table.headings]
    candidates = _candidates(headings, options)
    rivals = candidates.get("co2", [])
    # Beside CO2, CO2_valid is its flag.
    rivals = [i for i in rivals if not flags_co2(headings[i].name, "")] or rivals
    candidates["co2"] = choose_co2(headings, rivals, options, facts)
    _require_navigation(headings, candidates, facts)
    _settle_heights(headings, candidates, options, facts)
    _prefer_utc(table, candidates, facts)
    flags = candidates.pop("flag", None) or _flags(table, candidates, options)
    _add_by_content(table, candidates, flags, options)
    wanted = sorted({index for indices in (*candidates.values(), flags) for index in indices})
    cells = table.load(wanted)
    loaded = {
        index: Column(headings[index], values, cells.lines, cells.decimal_mark)
        for index, values in zip(wanted, cells.columns, strict=True)
    }
    columns = {
        role: _one_of(role, [loaded[index] for index in indices], facts)
        for role, indices in candidates.items()
    }
    return Loaded(columns, [loaded[index] for index in flags])


def _with_unit(heading: Heading, options: ReadOptions) -> Heading:
    told = [unit for name, unit in options.units.items() if is_named(heading.name, name)]
    unit = told[0] if told else heading.unit or split_unit(heading.name)[1]
    return replace(heading, unit=unit, fills=(*heading.fills, *options.fill_values))


def role_of_heading(heading: Heading, options: ReadOptions) -> tuple[str, int] | None:
    """What a file says that a column is counts for more than what it calls it."""
    named = role_of(heading.name, options)
    if not heading.name or (named and named[1] < 0):
        return named
    said = names.role_by_standard_name(heading.standard_name)
    if said is None and (found := names.role_by_name(plain_name(heading.description))):
        refines = named is None or (named[0] == "altitude" and found[0] in _LENGTHS)
        said = found[0] if refines and found[1] < names.SUFFIXED else None
    if said == "time" and named and named[0] in ("start", "stop", "middle"):
        said = named[0]
    if said is not None and not (named and named[0] == said):
        is_same = said != "" and names.is_an_amount(plain_name(heading.name))
        named = (said, 0 if said == "co2" else names.DESCRIBED) if is_same else None
    if named is None:
        return None
    role, rank = named
    remarks = f"{heading.unit} {heading.description}"
    if role in ("pressure", "temperature") and names.OF_AN_INSTRUMENT.search(remarks):
        return None
    if role == "altitude" and _ABOVE_GROUND.search(remarks):
        role = "height_above_ground"
    if rank >= names.DESCRIBED and not _has_fitting_unit(role, heading.unit):
        return None
    return role, rank


def _has_fitting_unit(role: str, unit: str) -> bool:
    if role == "pressure":
        return units.is_pressure(unit)
    return role not in _LENGTHS or units.metres_per(unit) is not None


def _candidates(headings: list[Heading], options: ReadOptions) -> Candidates:
    """Return for each role the columns that have its best name."""
    ranked: dict[str, dict[int, list[int]]] = {}
    for index, heading in enumerate(headings):
        if found := role_of_heading(heading, options):
            ranked.setdefault(found[0], {}).setdefault(found[1], []).append(index)
    unwanted = {role for role, name in options.columns.items() if not name.strip()}
    return {role: by_rank[min(by_rank)] for role, by_rank in ranked.items() if role not in unwanted}


def _flags(table: Table, candidates: Candidates, options: ReadOptions) -> list[int]:
    if options.columns.get("flag") == "":
        return []
    labels = [heading.name for heading in table.headings]
    co2 = labels[candidates["co2"][0]]
    taken = {index for indices in candidates.values() for index in indices}
    return [
        index
        for index, heading in enumerate(table.headings)
        if index not in taken
        and heading.name
        and (
            co2 in heading.flags
            or flags_co2(heading.name, co2)
            or judges_by_content(heading.name, table.glimpse(index), labels)
        )
    ]


def _prefer_utc(table: Table, candidates: Candidates, facts: Facts) -> None:
    """Of the columns "time" and "UTC" take the second, unless only the first has the date."""
    dated = facts.midnight_s is not None or candidates.keys() & {"date", "year"}
    indices = candidates.get("time", [])
    in_utc = [
        index
        for index in indices
        if plain_name(table.headings[index].name).startswith(("ut", "gmt"))
        and (dated or any(len(cell) > len("00:00:00.000") for cell in table.glimpse(index)))
    ]
    if in_utc:
        candidates["time"] = in_utc


def _add_by_content(
    table: Table, candidates: Candidates, flags: list[int], options: ReadOptions
) -> None:
    """Find hemispheres and zones by their cells, since their columns go by any name or none."""
    taken = {index for indices in (*candidates.values(), flags) for index in indices}
    for index, heading in enumerate(table.headings):
        if index in taken or not (cells := table.glimpse(index)):
            continue
        name = "_".join(names.words_of(heading.name))
        is_zone = all(map(zones.names_a_zone, cells)) and not _NAMES_SOMEONE.search(name)
        if is_zone and "zone" not in options.columns:
            candidates.setdefault("zone", [index])
        for role, (angle, letters) in _HEMISPHERES.items():
            if role in options.columns or not all(map(letters.fullmatch, cells)):
                continue
            beside = any(abs(index - other) == 1 for other in candidates.get(angle, []))
            if _NAMES_A_BEARING.search(name) or angle not in candidates:
                continue
            if beside or _NAMES_A_HEMISPHERE.search(name):
                candidates.setdefault(role, [index])
            elif any(cell[0] in "sSwW" for cell in cells):
                raise InputError(
                    f"{heading.name or f'column {index + 1}'} may give the hemisphere of the "
                    f'{angle}; name it as {role} in reading.columns, or set {role} = "" there'
                )


def _require_navigation(headings: list[Heading], candidates: Candidates, facts: Facts) -> None:
    if not (candidates.keys() | facts.site.keys()) & {*_MEASURED, "ground_altitude"}:
        raise InputError(
            f"has {headings[candidates['co2'][0]].name} but no position or height; deliver the "
            "merge, which joins it to the navigation data, or name those columns in reading.columns"
        )


def _settle_heights(
    headings: list[Heading], candidates: Candidates, options: ReadOptions, facts: Facts
) -> None:
    """Make the vertical datum explicit where "height" or "elevation" leaves it open."""
    named = {role: headings[indices[0]].name for role, indices in candidates.items()}
    if "altitude" in named and "altitude" not in options.columns:
        heading = headings[candidates["altitude"][0]]
        said = f"{heading.unit} {heading.description} {heading.standard_name}".lower()
        if plain_name(heading.name) in ("height", "z") and not re.search("sl|sea|altitude", said):
            if "ground_altitude" in named or "ground_altitude" in facts.site:
                raise InputError(
                    f"{heading.name} could be above sea level or above "
                    f"{named.get('ground_altitude', 'the site')}; name it as altitude or as "
                    "height_above_ground in reading.columns"
                )
            facts.notes.append(f"{heading.name} was taken to be above sea level")
    if not (named.keys() | facts.site.keys()) & set(_VERTICAL):
        if plain_name(named.get("ground_altitude", "")) not in ("elevation", "elev"):
            raise InputError(
                "has neither a pressure nor an altitude column; name one in reading.columns"
            )
        candidates["altitude"] = candidates.pop("ground_altitude")
        facts.notes.append(f"{named['ground_altitude']} was taken as the samples' altitude")


def _one_of(role: str, columns: list[Column], facts: Facts) -> Column:
    first = columns[0]
    for other in columns[1:]:
        if np.array_equal(first.cells, other.cells):
            continue
        # Merges repeat GPS_ALT. Otherwise the same name twice leaves no way to tell them apart.
        if role == "co2" or (other.name == first.name and role != "altitude"):
            raise InputError(f"has two different columns named {other.name}; rename or remove one")
        if role in _MEASURED and not _measure_the_same(role, first, other):
            raise InputError(
                f"{first.name} and {other.name} could each be the {role.replace('_', ' ')}, and "
                f"they differ; name one as {role} in reading.columns"
            )
        facts.notes.append(f"{role} is the first of the columns {first.name} and {other.name}")
    return first


def _measure_the_same(role: str, first: Column, other: Column) -> bool:
    """Tell two sensors, or two units, of one quantity from two quantities."""
    if not (first.is_numeric() and other.is_numeric()):
        return True
    one, two = first.numbers().values, other.numbers().values
    if not (both := np.isfinite(one + two)).any():
        return True
    one, two = one[both], two[both]
    if role in ("latitude", "longitude"):
        return bool(np.median(abs((one - two + 180) % 360 - 180)) < 0.1)
    if role == "pressure":
        if not (units.is_pressure(first.unit) and units.is_pressure(other.unit)):
            return True
        apart = one * units.hpa_factor("", first.unit) - two * units.hpa_factor("", other.unit)
        return bool(np.median(abs(apart)) < 20)
    metres = [units.metres_per(column.unit) or np.nan for column in (first, other)]
    return not np.median(abs(one * metres[0] - two * metres[1])) > 300
