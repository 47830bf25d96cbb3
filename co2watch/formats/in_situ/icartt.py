"""ICARTT files of format index 1001, as airborne campaigns publish their merges."""

from __future__ import annotations

import xarray as xr

from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES
from co2watch.formats.in_situ import ffi1001
from co2watch.formats.tabular.delimited import filled_cells
from co2watch.formats.tabular.sample_table import Heading

NAME = "icartt"
VERSION = 2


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
    name, unit, *_ = [*cells, "", ""]
    return Heading(name, unit)
