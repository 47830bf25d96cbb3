"""Tables of the HIPPO and ATom campaigns: their `.tbl` merges, and NCAR's extracts of them."""

from __future__ import annotations

import re
from dataclasses import replace

import xarray as xr

from co2watch.formats.base.schema import Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import first_lines
from co2watch.formats.in_situ import plain_table
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.names import plain_name
from co2watch.formats.tabular.sample_table import Facts

NAME = "hippo-table"
VERSION = 2

_SIGNATURES = ({"gglat", "gglon", "utc"}, {"g_lat", "g_long", "prof_no"}, {"camp", "flt", "prof"})
# Beside the flasks' co2, NCAR lists other instruments and differences, such as co2mqcls.
_COMPARISONS = re.compile(r"co2[a-z]\w*")
# The tables state no units.
_UNITS = {
    **dict.fromkeys(["utc", "utc_start"], "s"),
    **dict.fromkeys(["ggalt", "g_alt", "alt", "palt"], "m"),
    **dict.fromkeys(["psxc", "p", "pressure"], "hPa"),
    **dict.fromkeys(["co2", "co2_x", "co2_qcls", "co2_oms", "co2_ao2", "co2_ccg"], "ppm"),
}


def recognise(source: Source) -> bool:
    """Claim a table by the campaigns' own column names."""
    found = plain_table.find_names(first_lines(source.head, 20), source.options)
    names = set() if found is None else {plain_name(name) for name in found.names}
    return any(signature <= names for signature in _SIGNATURES)


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples of every flight."""
    facts = Facts(NAME, Kind.AIRCRAFT, utc=True)
    table = plain_table.table_of(source, source.text or "", facts, _UNITS)
    told = {name.lower() for name in source.options.co2_columns}
    headings = [
        replace(h, name="") if _COMPARISONS.fullmatch(n := h.name.lower()) and n not in told else h
        for h in table.headings
    ]
    return assemble(table._replace(headings=headings), source.options, facts)
