"""Text files of WMO's World Data Centre for Greenhouse Gases, in the current and the old layout."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import find_delimiter, first_lines
from co2watch.formats.in_situ import header_entries, obspack
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.dates import midnights_s
from co2watch.formats.tabular.delimited import Rows, filled_cells, split_head
from co2watch.formats.tabular.sample_table import Column, Facts, Heading, Table, scale_name
from co2watch.science.arrays import Array

NAME = "wdcgg"
VERSION = 1

_HEADER_LINES = 1000
_NAMES_LINE = re.compile(r'[\s"]*#\s*site_gaw_id\W+year\W', re.IGNORECASE)
_OLD_LINE = re.compile(r'[\s"]*C\d{2,3}\b', re.IGNORECASE)
_CLOCK = ("year", "month", "day", "hour", "minute", "second")
# Background, other valid data, and no flag given.
_GOOD_FLAGS = ("1", "2", "-9")
_OLD_NAMES = {"f": "flag", "alt": "alt_m"}


def recognise(source: Source) -> bool:
    """Claim the centre's first column, or the numbered header lines of its old layout."""
    lines = first_lines(source.head, _HEADER_LINES)
    return any(map(_NAMES_LINE.match, lines)) or _is_old(lines)


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples."""
    lines = split_head(source.text or "", _HEADER_LINES)
    return _read_old(source, lines) if _is_old(lines) else _read_current(source, lines)


def _is_old(lines: list[str]) -> bool:
    return any(re.match(r'[\s"]*C0\d HEADER LINES', line, re.IGNORECASE) for line in lines[:20])


def _read_current(source: Source, lines: list[str]) -> xr.Dataset:
    attributes, _ = obspack.text_header(source)
    facts = obspack.describe(source, NAME, attributes)
    facts.good_flags = _GOOD_FLAGS
    facts.platform = facts.platform or attributes.get("site_gaw_id", "")
    scales = scale_name(" ".join(text for key, text in attributes.items() if "scale" in key))
    facts.scale = scales if scales in ("X2007", "X2019") else facts.scale
    _state_zone(facts, attributes.get("dataset_time_zone", ""))
    interval = attributes.get("dataset_selection_tag", "")
    _refuse_long_means(interval)
    number = next(n for n, line in enumerate(lines, 1) if _NAMES_LINE.match(line))
    line = lines[number - 1].lstrip('# "')
    delimiter = find_delimiter([line])
    names = [name.lower() for name in filled_cells(line, delimiter)]
    clocks = [index for index, name in enumerate(names) if name.rstrip("12") in _CLOCK]
    # The second clock is the end of the sample, and the contributor's own flag has no one meaning.
    shown = [
        "" if i in clocks[6:] or name == "org_qcflag" else name for i, name in enumerate(names)
    ]
    headings = [obspack.heading(name.rstrip("12"), attributes) for name in shown]
    table = Rows(source, source.text or "", number, delimiter, facts).table(headings)
    length_s = _lengths_s(table, clocks) if len(clocks) == 2 * len(_CLOCK) else np.array(np.nan)
    header_entries.centre_means(facts, interval, quietly=True)
    if (length_s > 0).any():
        facts.to_middle_s = np.where(length_s >= 0, length_s / 2, facts.to_middle_s)
        facts.notes.append("times are the middles between each sample's start and stop")
    return assemble(table, source.options, facts)


def _lengths_s(table: Table, clocks: list[int]) -> Array:
    values = [
        Column(Heading("time"), cells).numbers().values for cells in table.load(clocks).columns
    ]
    start_s, end_s = (
        midnights_s(year, month, day) + 3600 * hour + 60 * minute + np.maximum(second, 0)
        for year, month, day, hour, minute, second in (values[:6], values[6:])
    )
    return np.asarray(end_s - start_s)


def _read_old(source: Source, lines: list[str]) -> xr.Dataset:
    number = max(n for n, line in enumerate(lines, 1) if _OLD_LINE.match(line))
    stated = header_entries.entries(lines[: number - 1])
    if number == len(lines):
        raise IncompleteError("has a header but no rows")
    obspack.require_co2(stated.get("parameter", ""))
    _refuse_long_means(interval := stated.get("time_interval", ""))
    facts = Facts(NAME, platform=stated.get("station_name", ""), utc=True)
    facts.simulated = is_marked(source)
    facts.scale = scale_name(stated.get("measurement_scale", ""))
    _state_zone(facts, stated.get("time_zone", ""))
    header_entries.centre_means(facts, interval, quietly=True)
    if "stationary" in stated.get("observation_category", "stationary").lower():
        facts.kind, facts.site = Kind.TOWER, header_entries.site(stated)
        if "height_above_ground" not in facts.site and "ground_altitude" in facts.site:
            facts.site["altitude"] = facts.site["ground_altitude"]
    line = _OLD_LINE.sub("", lines[number - 1]).strip()
    delimiter = find_delimiter([line])
    names = [name.lower() for name in filled_cells(line, delimiter)]
    headings = [
        Heading(
            "" if name in names[:index] else _OLD_NAMES.get(name, name),
            stated.get("measurement_unit", "") if name == "co2" else "",
        )
        for index, name in enumerate(names)
    ]
    rows = Rows(source, source.text or "", number, delimiter, facts)
    return assemble(rows.table(headings), source.options, facts)


def _state_zone(facts: Facts, zone: str) -> None:
    if zone.upper() not in ("", "UTC"):
        facts.utc = False
        defined = re.search(r"utc\s*[+-]\s*\d", zone, re.IGNORECASE)
        facts.remarks.append(f"time zone: {zone}" if defined else f"local time: {zone}")


def _refuse_long_means(interval: str) -> None:
    if found := re.search("daily|monthly|annual|yearly", interval.lower()):
        raise InputError(
            f"holds {found[0]} means, which no flight or overpass can be matched to; deliver the "
            "hourly or event file"
        )
