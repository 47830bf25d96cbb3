"""Monthly series of bias, in a table with the columns `series`, `month`, `bias_ppm` and `n`."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import (
    SPACES,
    folded_label,
    has_guessed_encoding,
    is_number,
    split_line,
)
from co2watch.formats.tabular.dates import read_stamps
from co2watch.formats.tabular.delimited import Rows, filled_cells, split_head
from co2watch.formats.tabular.sample_table import STRINGS, Column, Facts, Heading, Table
from co2watch.science.arrays import Array, Integers, Mask, Times
from co2watch.science.times import to_times

MOST_MEGABYTES = 100
MOST_ROWS = 2_000_000
MOST_MONTHS = 1200  # in one series

_REQUIRED = ("month", "bias_ppm")
_SERIES, _WEIGHT, _ADJUSTED = "series", "n", "adjusted_bias_ppm"
_LIKE_SERIES = ("serie", "name", "site", "station", "product", "group", "band", "region", "id")
_UNNAMED = "bias"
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
    names, codes = _names(columns, facts.notes)
    if not all(map(str.isascii, names)) and has_guessed_encoding(source.path.read_bytes()):
        facts.notes.append("is not UTF-8, so the names of its series may be garbled")
    months = _months(columns["month"], source.options.date_order, facts.notes)
    bias_ppm = _numbers(columns["bias_ppm"], facts.notes)
    if _ADJUSTED in columns:
        facts.notes.append(f"has the column {_ADJUSTED}, which is tested where it has a value")
        adjusted_ppm = _numbers(columns[_ADJUSTED], facts.notes)
        bias_ppm = np.where(np.isnan(adjusted_ppm), bias_ppm, adjusted_ppm)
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


def _names(columns: dict[str, Column], notes: list[str]) -> tuple[list[str], Integers]:
    """Return the series and each row's. Names that differ only in case or spacing are one."""
    if _SERIES not in columns:
        notes.append(f"has no column {_SERIES}, so all its rows are one series")
        return [_UNNAMED], np.zeros(columns["month"].cells.size, np.int64)
    column = columns[_SERIES]
    _refuse(column, column.cells == "", "but every row needs a name")
    spellings, codes = column.labels()
    alike: dict[str, list[int]] = {}
    for code, spelled in enumerate(spellings):
        alike.setdefault(folded_label(spelled.replace("_", " ")), []).append(code)
    firsts = np.arange(len(spellings))
    for first, *others in (group for group in alike.values() if len(group) > 1):
        listed = " and ".join(repr(spellings[code][:40]) for code in (first, *others))
        months = columns["month"].cells[np.isin(codes, (first, *others))]
        if np.unique(months).size < months.size:
            notes.append(f"{listed} are spelt alike but share a month, so they were kept apart")
        else:
            notes.append(
                f"{listed} differ only in letter case or spacing, and were read as one series"
            )
            firsts[others] = first
    kept, renumbered = np.unique(firsts, return_inverse=True)
    return [spellings[code] for code in kept], renumbered[codes]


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
    wanted = [name for name in (*_REQUIRED, _SERIES, _WEIGHT, _ADJUSTED) if name in names]
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"line {line} names the column {repeated[0]} twice")
    indices = [names.index(name) for name in wanted]
    rows = Rows(source, text, line, delimiter, facts)
    table = rows.table([Heading(name) for name in spelled])
    if _SERIES not in names:
        _require_one_series(table, indices)
    cells, lines, mark = table.load(indices)
    if facts.rejected:
        raise _misfit(text, line, delimiter, len(names), lines)
    # Files that were joined end to end repeat their header.
    is_data = cells[0] != spelled[indices[0]]
    if lines is None or not is_data.any():
        raise InputError("has a header but no rows")
    return {
        name: Column(Heading(name), column[is_data], lines[is_data], mark)
        for name, column in zip(wanted, cells, strict=True)
    }


def _require_one_series(table: Table, wanted: list[int]) -> None:
    """Refuse to join what another column of names may tell apart."""
    for index, heading in enumerate(table.headings):
        words = [cell for cell in table.glimpse(index) if not is_number(cell)]
        if index not in wanted and len(words) > 1 and _plain(heading.name) in _LIKE_SERIES:
            raise InputError(
                f"has no column {_SERIES}; if {heading.name} names the series, rename it"
            )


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
            f"already; give one row for each series and month, and name each in a column {_SERIES}"
        )
    if rows.size > MOST_MONTHS:
        raise InputError(
            f"has {rows.size:,} months of the series {name[:40]!r}, "
            f"over the limit of {MOST_MONTHS:,}"
        )
