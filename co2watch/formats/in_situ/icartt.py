"""ICARTT files of format index 1001, as airborne campaigns publish their merges."""

from __future__ import annotations

import xarray as xr

from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES
from co2watch.formats.in_situ import ffi1001
from co2watch.formats.tabular.delimited import filled_cells
from co2watch.formats.tabular.names import plain_name, role_by_standard_name
from co2watch.formats.tabular.sample_table import Heading

NAME = "icartt"
VERSION = 3


def recognise(source: Source) -> bool:
    """Claim the shared header where commas, or what a spreadsheet made of them, divide it."""
    opening = ffi1001.opening(source)
    return opening is not None and opening.delimiter != SPACES


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples."""
    return ffi1001.read(source, NAME, _variable, revised=True)


def _variable(line: str, delimiter: str) -> Heading:
    cells = filled_cells(line, delimiter)
    if len(cells) == 1:
        cells = filled_cells(cells[0], ",")
    # Version 2 has a standard name in third place, where version 1 has a description.
    name, unit, third, *rest = [*cells, "", "", ""]
    if not unit and plain_name(name).startswith(("time", "utc", "start_utc")):
        unit = "s"
    if role_by_standard_name(third) is None or "_" not in third:
        return Heading(name, unit, description=" ".join([third, *rest]).strip())
    return Heading(name, unit, description=" ".join(rest).strip(), standard_name=third)
