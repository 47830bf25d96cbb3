"""ObsPack text files: commented attributes, a line of names, and rows divided by spaces."""

from __future__ import annotations

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import find_delimiter
from co2watch.formats.in_situ import obspack
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.delimited import filled_cells
from co2watch.formats.tabular.long_rows import rows_of
from co2watch.formats.tabular.sample_table import Column

NAME = "obspack-text"
VERSION = 2


def recognise(source: Source) -> bool:
    """Claim every text that opens by counting its header lines as NOAA does."""
    return obspack.declared_length(source) is not None


def read(source: Source, name: str = NAME) -> xr.Dataset:
    """Return the valid CO2 samples. NOAA's current event files have this layout too."""
    attributes, header = obspack.text_header(source)
    facts = obspack.describe(source, name, attributes)
    delimiter = find_delimiter(header[-1:])
    names = [name.lower() for name in filled_cells(header[-1], delimiter)]
    if "value" not in names:
        raise InputError(f"line {len(header)} should name the columns, among them value")
    shown = ["" if obspack.repeats_time(name, names) else name for name in names]
    headings = [obspack.heading(name, attributes) for name in shown]
    table = rows_of(source, len(header), delimiter, facts).table(headings)
    if "midpoint_time" not in names:
        interval_s = None
        if "time_interval" in names:
            index = names.index("time_interval")
            interval_s = Column(headings[index], table.load([index]).columns[0]).numbers().values
            np.fmax(interval_s, 0, out=interval_s)
        obspack.centre_times(facts, attributes, interval_s)
        del interval_s
    return assemble(table, source.options, facts)
