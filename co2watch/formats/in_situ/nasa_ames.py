"""NASA Ames files of format index 1001, such as AirCore profiles."""

from __future__ import annotations

import re

import xarray as xr

from co2watch.formats.base import units
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES
from co2watch.formats.in_situ import ffi1001
from co2watch.formats.tabular.roles import split_unit
from co2watch.formats.tabular.sample_table import Heading

NAME = "nasa-ames"
VERSION = 1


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
    is_time = re.search(r"\b(time|utc?|gmt|seconds)\b", line, re.IGNORECASE)
    if is_time and units.seconds_per(line) and not units.seconds_per(unit):
        unit = line.strip()
    return Heading(name, unit.partition(",")[0].strip())
