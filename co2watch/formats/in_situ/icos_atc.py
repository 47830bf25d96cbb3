"""Text files of the ICOS Atmosphere Thematic Centre: a station in the header, then its samples."""

from __future__ import annotations

import re
from dataclasses import replace

import xarray as xr

from co2watch.formats.base.schema import Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import first_lines
from co2watch.formats.in_situ import header_entries, obspack, plain_table
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.sample_table import Facts, scale_name

NAME = "icos-atc"
VERSION = 1

_NAMES_LINE = re.compile(r'[\s"]*#(?=.*\bsite\b)(?=.*\bflag\b).*\bsamplingheight\b', re.IGNORECASE)
# Correct before and after the manual check, and after that check was carried over to the means.
_GOOD_FLAGS = ("u", "o", "r")


def recognise(source: Source) -> bool:
    """Claim a text by the names of its columns."""
    return any(map(_NAMES_LINE.match, first_lines(source.head, plain_table.HEADER_LINES)))


def read(source: Source) -> xr.Dataset:
    """Return the samples that the centre's flag calls correct."""
    lines = first_lines(source.head, plain_table.HEADER_LINES)
    header = lines[: next(n for n, line in enumerate(lines) if _NAMES_LINE.match(line))]
    stated = header_entries.entries(header)
    obspack.require_co2(stated.get("parameter", ""))
    # The header's TIME ZONE is the station's own. The times are UTC.
    facts = Facts(NAME, Kind.TOWER, platform=stated.get("station_code", ""), utc=True)
    facts.scale, facts.good_flags = scale_name(stated.get("measurement_scale", "")), _GOOD_FLAGS
    facts.site = header_entries.site({"sampling_heights": ""} | stated)
    unit = stated.get("measurement_unit", "")
    unit = "ppm" if re.search(r"^\W*.?mol\W*mol", unit) and unit[0] not in "nmp" else unit
    table = plain_table.table_of(
        source, source.text or "", facts, {"samplingheight": "m", "co2": unit}
    )
    facts.site.pop("altitude", None)
    # Other columns of CO2 are raw, or repeat it without spikes.
    headings = [
        replace(heading, name="") if re.match("co2.", heading.name.lower()) else heading
        for heading in table.headings
    ]
    if any(heading.name.lower() == "hour" for heading in headings):
        header_entries.centre_means(
            facts,
            stated.get("time_interval")
            or " ".join(line for line in header if "time" in line.lower()),
        )
    return assemble(table._replace(headings=headings), source.options, facts)
