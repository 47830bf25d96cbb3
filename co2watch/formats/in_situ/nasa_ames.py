"""NASA Ames files of format index 1001, such as AirCore profiles."""

from __future__ import annotations

import re

import xarray as xr

from co2watch.formats.base import units
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES
from co2watch.formats.in_situ import ffi1001
from co2watch.formats.tabular.names import split_unit
from co2watch.formats.tabular.sample_table import Heading

NAME = "nasa-ames"
VERSION = 2

# EBAS lists a name, a unit and qualifiers such as "Statistics=stddev".
_LISTED = re.compile(r"([^,]+),\s*([^,]+,.*=.*)")


def recognise(source: Source) -> bool:
    """Claim the shared header where spaces divide it."""
    opening = ffi1001.opening(source)
    return opening is not None and opening.delimiter == SPACES


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples."""
    return ffi1001.read(source, NAME, _variable)


def _variable(line: str, delimiter: str) -> Heading:
    """A variable's line is free text, usually with a unit after a slash or in brackets."""
    name, unit = split_unit(line)
    if found := _LISTED.fullmatch(line.strip()):
        name, unit = found[1], found[2]
    is_time = re.search(
        r"\b(time|utc?|gmt|seconds|(days|hours|minutes) (from|since|after))\b", line, re.IGNORECASE
    )
    if is_time and units.seconds_per(line) and not units.seconds_per(unit):
        unit = line.strip()
    unit, _, description = unit.partition(",")
    return Heading(name, unit.strip(), description=description.strip())
