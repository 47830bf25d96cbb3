"""Logs of Picarro analysers that have a GPS receiver."""

from __future__ import annotations

import re
from dataclasses import replace

import xarray as xr

from co2watch.formats.base.source import Source
from co2watch.formats.base.text import first_lines
from co2watch.formats.in_situ import plain_table
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.sample_table import Facts, Heading

NAME = "picarro"
VERSION = 1

_OWN_NAMES = re.compile(r"\b(cavitypressure|gps_abs_lat|frac_days_since_jan1)\b", re.IGNORECASE)
# The logs state no units.
_UNITS = {
    **dict.fromkeys(["gps_altitude", "gps_alt", "gps_abs_alt"], "m"),
    **dict.fromkeys(["co2_dry", "co2_dry_sync"], "ppm"),
    "ambientpressure": "torr",
    "epoch_time": "seconds since 1970-01-01",
}


def recognise(source: Source) -> bool:
    """Claim a table by the analyser's own column names."""
    lines = first_lines(source.head, 20)
    found = any(map(_OWN_NAMES.search, lines)) and plain_table.find_names(lines, source.options)
    return bool(found and any(map(_OWN_NAMES.fullmatch, found.names)))


def read(source: Source) -> xr.Dataset:
    """Return the valid samples of dry CO2."""
    facts = Facts(NAME)
    table = plain_table.table_of(source, source.text or "", facts, _UNITS)
    has_epoch = any(heading.name.lower() == "epoch_time" for heading in table.headings)
    has_epoch &= "time" not in source.options.columns
    headings = [_explained(heading, has_epoch) for heading in table.headings]
    return assemble(table._replace(headings=headings), source.options, facts)


def _explained(heading: Heading, has_epoch: bool) -> Heading:
    name = heading.name.lower()
    # DATE and TIME follow the analyser's own setting, which may be local time.
    if has_epoch and name in ("date", "time", "timestamp", "gps_time"):
        return replace(heading, name="")
    return replace(heading, description="wet") if name in ("co2", "co2_sync") else heading
