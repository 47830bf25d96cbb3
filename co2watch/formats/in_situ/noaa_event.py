"""NOAA GML's flask event files, in the current layout and in the older one."""

from __future__ import annotations

import re

import xarray as xr

from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES, first_lines
from co2watch.formats.in_situ import obspack, obspack_text
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.delimited import Rows

NAME = "noaa-event"
VERSION = 2

_MARK = re.compile(r"#\s*(number_of_header_lines|dataset_name\s*:\s*\S+_event\b)", re.IGNORECASE)
_OLD_NAMES = {"analysis_value": "value", "analysis_flag": "qcflag"}


def recognise(source: Source) -> bool:
    """Claim NOAA's texts that are named as events, or that have the older first line."""
    return obspack.declared_length(source) is not None and any(
        _MARK.search(line) for line in first_lines(source.head, 200)
    )


def read(source: Source) -> xr.Dataset:
    """Return the samples that NOAA's flag does not reject."""
    attributes, header = obspack.text_header(source)
    if "data_fields" not in attributes:
        return obspack_text.read(source, NAME)
    names = attributes["data_fields"].lower().split()
    first_row = dict(zip(names, header[-1].split(), strict=False))
    obspack.require_co2(first_row.get("parameter_formula", ""))
    facts = obspack.describe(source, NAME, attributes)
    facts.platform = first_row.get("sample_site_code", "")
    headings = [
        obspack.heading(_OLD_NAMES.get(name, name.removeprefix("sample_")), {"value:units": "ppm"})
        for name in names
    ]
    rows = Rows(source, source.text or "", len(header) - 1, SPACES, facts)
    return assemble(rows.table(headings), source.options, facts)
