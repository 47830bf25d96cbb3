"""Monthly series of bias, in a table with the columns `series`, `month`, `bias_ppm` and `n`."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES, has_guessed_encoding, split_line
from co2watch.formats.tabular.dates import read_stamps
from co2watch.formats.tabular.delimited import Rows, filled_cells, split_head
from co2watch.formats.tabular.sample_table import STRINGS, Column, Facts, Heading
from co2watch.science.arrays import Array, Integers, Mask, Times
from co2watch.science.times import to_times

MOST_MEGABYTES = 100
MOST_ROWS = 2_000_000
MOST_MONTHS = 1200  # in one series

_REQUIRED = ("series", "month", "bias_ppm")
_WEIGHT = "n"
_HEADER_LINES = 200
# No point follows the year: 2010.04 may be a decimal year.
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/ M\u5e74](\d\d?)\u6708?|(\d\d))")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/. ](\d{4})")
_NAMED_MONTH = re.compile(r"[a-z]{3,9}\.?[-/ ]*(\d\d|\d{4})|\d{4}[-/ ]*[a-z]{3,9}", re.IGNORECASE)


class BiasSeries(NamedTuple):
    name: str
    months: Times  # rising
    bias_ppm: Array  # NaN in a gap
    weights: Array | None


def read_bias_series(source: Source) -> tuple[list[BiasSeries], list[str]]:
    """Return the series in the order of their first rows, and notes on how they were read."""
    facts = Facts("bias-series")
    columns = _load(source, facts)
    names, codes = columns["series"].labels()
    _refuse(columns["series"], columns["series"].cells == "", "but every row needs a name")
    if not all(map(str.isascii, names)) and has_guessed_encoding(source.path.read_bytes()):
        facts.notes.append("is not UTF-8, so the names of its series may be garbled")
    months = _months(columns["month"], source.options.date_order, facts.notes)
    bias_ppm = _numbers(columns["bias_ppm"], facts.notes)
    weights = None
    if _WEIGHT in columns:
        weights = _numbers(columns[_WEIGHT], facts.notes)
        unusable = np.isfinite(bias_ppm) & ~(weights > 0)
        _refuse(columns[_WEIGHT], unusable, "but a month with a bias needs a count above zero")

    order = np.lexsort((months, codes))
    series = []
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    for name, rows in zip(names, groups, strict=True):
        _check_months(name, columns["month"], months, rows)
        counts = None if weights is None else weights[rows]
        series.append(BiasSeries(name, months[rows], bias_ppm[rows], counts))
    return series, facts.notes


def _load(source: Source, facts: Facts) -> dict[str, Column]:
    if source.size > MOST_MEGABYTES * 1e6:
        raise InputError(f"is over the limit of {MOST_MEGABYTES} MB; split it by series")
    text = source.text
    if text is None:
        raise InputError("is not text; save it as CSV")
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"is over the limit of {MOST_ROWS:,} lines; split it by series")
    line, delimiter, spelled = _header(text)
    names = [_plain(name) for name in spelled]
    wanted = [name for name in (*_REQUIRED, _WEIGHT) if name in names]
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"line {line} names the column {repeated[0]} twice")
    indices = [names.index(name) for name in wanted]
    rows = Rows(source, text, line, delimiter, facts)
    cells, lines, mark = rows.table([Heading(name) for name in spelled]).load(indices)
    if facts.rejected:
        raise _misfit(text, line, delimiter, len(names), lines)
    # Files that were joined end to end repeat their header.
    is_data = cells[1] != spelled[indices[1]]
    if lines is None or not is_data.any():
        raise InputError("has a header but no rows")
    return {
        name: Column(Heading(name), column[is_data], lines[is_data], mark)
        for name, column in zip(wanted, cells, strict=True)
    }


def _plain(name: str) -> str:
    """Return "bias_ppm" for "Bias (ppm)" and the like."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower()))


def _header(text: str) -> tuple[int, str, list[str]]:
    """Return the line that names the columns, its delimiter and the names."""
    lacking = list(_REQUIRED)
    for number, line in enumerate(split_head(text, _HEADER_LINES), 1):
        for delimiter in ("\t", ";", ",", "|", SPACES):
            names = filled_cells(line, delimiter)
            missing = [name for name in _REQUIRED if name not in map(_plain, names)]
            is_prose = delimiter == SPACES and re.search(r"[,;|]|^\s*#", line)
            if not missing and not is_prose:
                return number, delimiter, names
            lacking = min(lacking, missing or lacking, key=len)
    raise InputError(
        f"has no column {' or '.join(lacking)}; a header line must name {', '.join(_REQUIRED)}"
    )


def _misfit(
    text: str, header: int, delimiter: str, width: int, read: Integers | None
) -> InputError:
    """Name the first line of data that was not read as a row."""
    lines = text.split("\n")
    unread = np.setdiff1d(np.arange(header + 1, len(lines) + 1), [] if read is None else read)
    rows = ((number, split_line(lines[number - 1], delimiter)) for number in unread)
    number, cells = next(row for row in rows if any(row[1]) and not row[1][0].startswith("#"))
    return InputError(
        f"line {number} has {len(cells)} values where the header names {width} columns"
    )


def _refuse(column: Column, bad: Mask, cause: str) -> None:
    if bad.any():
        raise InputError(f"{column.quote(int(bad.argmax()))}, {cause}")


def _numbers(column: Column, notes: list[str]) -> Array:
    """Return the values, with NaN for blanks and fill values."""
    values, unreadable, _ = column.numbers()
    absent = np.isnan(values)
    spelled = np.strings.lstrip(np.strings.lower(column.cells), "+-\u2212")
    _refuse(column, unreadable | np.strings.startswith(spelled, "inf"), "which is not a number")
    if (filled := absent & (spelled >= "0") & (spelled < ":")).any():
        notes.append(
            f"{column.quote(int(filled.argmax()))}, which was read as missing "
            f"(fill values in all: {filled.sum()})"
        )
    return values


def _months(column: Column, date_order: str, notes: list[str]) -> Times:
    """Read months, or dates: a spreadsheet saves a month as its first day."""
    spelled, codes = column.labels()
    dates = Column(column.heading, np.array([_as_date(cell) for cell in spelled], STRINGS))
    midnights_s = read_stamps(dates, date_order, notes).midnight_s[codes]
    _refuse(column, np.isnan(midnights_s), "which is not a month; write it as YYYY-MM")
    return to_times(midnights_s).astype("datetime64[M]")


def _as_date(cell: str) -> str:
    cell = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", cell))
    if found := _YEAR_MONTH.fullmatch(cell):
        return f"{found[1]}-{found[2] or found[3]}-01"
    if found := _MONTH_YEAR.fullmatch(cell):
        return f"{found[2]}-{found[1]}-01"
    return f"1 {cell}" if _NAMED_MONTH.fullmatch(cell) else cell


def _check_months(name: str, column: Column, months: Times, rows: Integers) -> None:
    if (repeats := np.flatnonzero(months[rows[1:]] == months[rows[:-1]])).size:
        first, second = rows[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"{column.quote(second)} for the series {name[:40]!r}, but {column.quote(first)} "
            "already; give one row for each series and month"
        )
    if rows.size > MOST_MONTHS:
        raise InputError(
            f"has {rows.size:,} months of the series {name[:40]!r}, "
            f"over the limit of {MOST_MONTHS:,}"
        )
