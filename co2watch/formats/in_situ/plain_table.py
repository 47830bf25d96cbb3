"""Any delimited text whose columns can be told by their names."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES, first_lines, is_number, split_line
from co2watch.formats.in_situ import header_entries
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.co2_choice import REMARKS, flags_co2
from co2watch.formats.tabular.delimited import Rows, filled_cells, split_head
from co2watch.formats.tabular.names import plain_name, split_unit
from co2watch.formats.tabular.roles import role_of
from co2watch.formats.tabular.sample_table import Facts, Heading, Table, scale_name

NAME = "csv"
VERSION = 2

HEADER_LINES = 200
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_PLACE = {"latitude", "longitude", "pressure", "altitude", "pressure_altitude"}
_MOST_COLUMNS = 5000
_NUMBERS_ONLY = re.compile(r"[^a-df-su-y]*", re.IGNORECASE)  # E, T and Z occur in values
_UNIT_AFTER_SPACE = re.compile(r"\s+(?=[(\[])")


class Names(NamedTuple):
    """The line of a text that names its columns."""

    line: int  # from 1
    delimiter: str
    names: list[str]


def recognise(source: Source) -> bool:
    """Claim a text that names a place or CO2 among its columns, so `read` can say what it lacks."""
    return find_names(first_lines(source.head, HEADER_LINES), source.options) is not None


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples."""
    return read_text(source, source.text or "", Facts(NAME))


def read_text(
    source: Source,
    text: str,
    facts: Facts,
    usual_units: Mapping[str, str] | None = None,
    *,
    as_cells: bool = False,
) -> xr.Dataset:
    """Read a table; `usual_units` serve, by plain name, where it gives none.

    `as_cells` says that tabs divide a spreadsheet's cells, which are never split and cannot shift.
    """
    table = table_of(source, text, facts, usual_units, as_cells=as_cells)
    return assemble(table, source.options, facts)


def table_of(
    source: Source,
    text: str,
    facts: Facts,
    usual_units: Mapping[str, str] | None = None,
    *,
    as_cells: bool = False,
) -> Table:
    """Find the table in a text, and add to `facts` what the lines above it say."""
    lines = split_head(text, HEADER_LINES + 1)
    found = find_names(lines[:HEADER_LINES], source.options, as_cells=as_cells)
    if found is None:
        raise InputError(f"has no row of column names in its first {HEADER_LINES} lines")
    stated = _units_row(found, lines[found.line] if found.line < len(lines) else "")
    above = lines[: found.line - 1]
    fills = header_entries.fill_values(above)
    headings = [
        Heading(
            name,
            unit or split_unit(name)[1] or (usual_units or {}).get(plain_name(name), ""),
            fills=fills,
        )
        for name, unit in zip(found.names, stated or [""] * len(found.names), strict=True)
    ]
    facts.simulated = is_marked(text)
    facts.remarks += above
    facts.site = header_entries.site(header_entries.entries(above)) | facts.site
    if (scale := scale_name("\n".join(lines[: found.line]))) in ("X2007", "X2019"):
        facts.scale = scale
    rows = Rows(source, text, found.line + bool(stated), found.delimiter, facts)
    if as_cells:
        rows.padded_width = sys.maxsize
    elif found.delimiter != SPACES:
        rows.padded_width = len(split_line(lines[found.line - 1], found.delimiter))
    width = _table_width(found.names, rows.some_rows())
    facts.remarks += found.names[width:]
    return rows.table(headings[:width])


def find_names(lines: list[str], options: ReadOptions, *, as_cells: bool = False) -> Names | None:
    """Return the line, among titles and comments, whose cells fill the most roles."""
    best, best_score = None, (0, False, False)
    for number, line in enumerate(lines, 1):
        if _NUMBERS_ONLY.fullmatch(line):
            continue
        bare = line.lstrip("# ") if line.lstrip().startswith("#") else line
        tabbed = as_cells or _is_tabbed(bare, lines[number : number + 5])
        for delimiter in ["\t"] if tabbed else _DELIMITERS:
            names = _names(bare, delimiter)
            roles = {found[0] for name in names if (found := role_of(name, options))}
            is_table = len(roles) >= 3 and bool(roles & _PLACE)
            is_table |= "co2" in roles and len(roles) >= 2 and delimiter != SPACES
            score = (len(roles), delimiter != SPACES, bare is line)
            if is_table and score > best_score and not _is_prose(names, roles, delimiter):
                best, best_score = Names(number, delimiter, names), score
    return best


def _is_tabbed(line: str, following: list[str]) -> bool:
    """Tell tabs that divide fields from those that only align words, or follow commas."""
    cells = filled_cells(line, "\t") if line.count("\t") >= 2 else []
    if len(cells) < 3 or all(cell.endswith((",", ";")) for cell in cells[:-1]):
        return False
    rows = [row.split("\t") for row in following if row.strip()]
    aligned = [len(row) < len(cells) - 1 or ("" in cells[1:] and "" not in row) for row in rows]
    spaced = [
        any(len(w := cell.split()) > 1 and all(map(is_number, w)) for cell in r) for r in rows
    ]
    return not rows or not (all(aligned) or all(spaced))


def _table_width(names: list[str], rows: list[list[str]]) -> int:
    """Leave out what stands beside the table, past an empty column and over no values."""
    for gap in range(3, len(names)):
        if not names[gap] and all(names[gap - 3 : gap]):
            filled = [any(row[gap:]) for row in rows]
            flags = any(flags_co2(n, "") and not REMARKS.fullmatch(n) for n in names[gap:])
            if 2 * sum(filled) < len(rows) and not flags:
                return gap
    return len(names)


def _names(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = "" if re.search(r"[,;|]", line) else _UNIT_AFTER_SPACE.sub("", line)
    elif delimiter not in line or (delimiter == "\t" and re.search(r"[,;]\t.*[,;]\t", line)):
        return []
    names = filled_cells(line, delimiter)
    return names if len(names) <= _MOST_COLUMNS else []


def _is_prose(names: list[str], roles: set[str], delimiter: str) -> bool:
    words = {name.lower() for name in names}
    return delimiter == SPACES and len(roles) < 5 and bool(words & {"the", "and", "of", "is", "in"})


def _units_row(found: Names, line: str) -> list[str]:
    """Return the units where the line under the names holds them, else nothing."""
    cells = [cell.strip("()[] ") for cell in split_line(line.lstrip("# "), found.delimiter)]
    has_unit = any(
        re.fullmatch(r"pp[mb]v?|.*mol.*mol.*", cell, re.IGNORECASE)
        or units.is_pressure(cell)
        or units.metres_per(cell)
        for cell in cells
    )
    if not has_unit or any(re.fullmatch(r"[+-]?\d+[.,]\d+|\d{3,}", cell) for cell in cells):
        return []
    if found.delimiter == SPACES and len(cells) != len(found.names):
        raise InputError(
            f"line {found.line + 1} has {len(cells)} units for {len(found.names)} columns"
        )
    return (cells + [""] * len(found.names))[: len(found.names)]
