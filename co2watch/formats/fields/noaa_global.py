"""NOAA's global monthly mean CO2 at the marine surface, as NOAA and DataHub publish it."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import Row, find_delimiter, parse_number, split_line, split_rows

NAME = "noaa-global-monthly"
VERSION = 2
PRODUCT = "noaa-global"

# DataHub's copy kept its four names when NOAA added two columns of uncertainty.
_FOUR_NAMES = ["date", "decimal", "average", "trend"]
_SIX_COLUMNS = ["date", "decimal", "average", "average_unc", "trend", "trend_unc"]
_OF_A_STATION = frozenset(
    {"deseasonalized", "de-seasonalized", "deseasonalised", "interpolated", "ndays", "days", "sdev"}
    | {"number of days", "site", "station"}
)
_PLACE = frozenset({"lat", "latitude", "lon", "longitude"})
_GROWTH_HEADER = re.compile(r"\W*year\W+ann(ual)?[\W_]+inc(rease)?\W+unc(ertainty)?\W*", re.I)
_YEAR_MONTH = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/]\d\d?(?:[T ].*)?)?")

_LARGEST_BYTES = 2_000_000  # a century of months in UTF-32 is a fifth of this
_HEADER_LINES = 200
_LARGEST_CYCLE_PPM = 15
# NOAA's N2O file has the same header, and its ppb pass for ppm of CO2 until they are dated.
_FLOOR_SINCE_2000_PPM = 350


class _Month(NamedTuple):
    co2_ppm: float
    trend_ppm: float


def recognise(source: Source) -> bool:
    """Claim the monthly series by its column names, and the growth file in order to refuse it."""
    if source.size > _LARGEST_BYTES or source.text is None:
        return False
    lines = source.text.split("\n")[:_HEADER_LINES]
    return any(_is_header(line) or _GROWTH_HEADER.fullmatch(line) for line in lines)


def read(source: Source) -> xr.Dataset:
    """Return the monthly means and NOAA's trend, in order of time."""
    notes: list[str] = []
    names, rows = _table(source.text or "", notes)
    months: dict[str, _Month] = {}
    rejected: dict[str, int] = {}
    for row in rows:
        cells = dict(zip(names, row.cells, strict=False))
        try:
            month, values = _month(cells, notes), _values(cells)
        except ValueError as error:
            raise InputError(f"line {row.line}: {error}") from error
        if math.isnan(values.co2_ppm):
            rejected["no CO2 value"] = rejected.get("no CO2 value", 0) + 1
        elif month not in months:
            months[month] = values
        elif np.array_equal(months[month], values, equal_nan=True):
            rejected["repeated"] = rejected.get("repeated", 0) + 1
        else:
            raise InputError(f"line {row.line}: {month} appears twice, with different values")
    order = sorted(months)
    for month in order:
        co2 = months[month].co2_ppm
        if co2 > 1000 or (month >= "2000" and co2 < _FLOOR_SINCE_2000_PPM):
            raise InputError(f"holds {co2:g} for {month}, which is not CO2 in ppm; another gas?")
    identity = Identity(
        format=NAME,
        kind=Kind.SERIES.value,
        product=PRODUCT,
        version="",
        slot="all",
        produced=max(order, default=""),
        notes=list(dict.fromkeys(notes)),
        rejected=rejected,
    )
    arrays = {
        "time": np.array(order, "datetime64[M]"),
        "co2": np.array([months[month].co2_ppm for month in order]),
    }
    if "trend" in names:
        arrays["trend"] = np.array([months[month].trend_ppm for month in order])
    return build(identity, arrays)


def _is_header(line: str) -> bool:
    if "average" not in line.lower() or len(line) > 1000:
        return False
    names = set(_names(line))
    dated = "date" in names or {"year", "month"} <= names
    return dated and "average" in names and not names & _PLACE and len(names) > 2


def _check_is_global(names: list[str], above: str) -> None:
    """A station's series is laid out alike, but counts days and renames the trend."""
    own = [name for name in names if name in _OF_A_STATION]
    says_global = bool(
        re.search(r"\bglobal(ly)?\b(?! monitoring| greenhouse)", above, re.IGNORECASE)
    )
    if own or (re.search("mauna loa", above, re.IGNORECASE) and not says_global):
        raise InputError(
            "is the monthly series of one station, where the global one is needed; deliver NOAA's "
            "co2_mm_gl.csv"
        )
    if "day" in names:
        raise InputError("is a daily series; deliver NOAA's global monthly means, co2_mm_gl.csv")
    if not (says_global or {"trend", "average_unc"} & set(names)):
        raise InputError(
            "does not show whether it is a station's series or the global one; deliver NOAA's "
            'co2_mm_gl.csv, or put the line "# global" above the names'
        )


def _names(line: str) -> list[str]:
    line = re.sub(r"decimal[\s_.-]*date", "decimal", line.lower().lstrip("# "))
    line = re.sub(r"(average|trend) unc\b", r"\1_unc", line) if re.search("[,;\t]", line) else line
    names = [name.lstrip("#") for name in split_line(line, find_delimiter([line]))]
    return names[: _width(names)]


def _width(cells: list[str]) -> int:
    """Count cells up to the last filled one: spreadsheets pad rows with empty cells."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _table(text: str, notes: list[str]) -> tuple[list[str], list[Row]]:
    """Return the name of each column, and rows that have exactly those columns."""
    lines = text.split("\n")
    header = next((n for n, line in enumerate(lines[:_HEADER_LINES]) if _is_header(line)), None)
    if header is None:
        raise InputError(
            "is NOAA's table of annual growth; supply the monthly means (co2_mm_gl.csv), "
            "from which growth is computed"
        )
    names = _names(lines[header])
    _check_is_global(names, "\n".join(lines[:header]))
    body = "\n".join(
        "" if n <= header or _is_header(line) else line for n, line in enumerate(lines)
    )
    rows = split_rows(body)
    if names == _FOUR_NAMES and any(_width(row.cells) == len(_SIX_COLUMNS) for row in rows):
        names = _SIX_COLUMNS
        notes.append(f"four names head six columns, which were read as {', '.join(names)}")
    for name in _SIX_COLUMNS:
        if names.count(name) > 1:
            raise InputError(f"line {header + 1}: two columns are named {name}")
    for row in rows:
        if len(row.cells) < len(names) and row.line == len(lines):
            raise IncompleteError(f"is truncated: it ends in the middle of line {row.line}")
        if not _width(row.cells) <= len(names) <= len(row.cells):
            raise InputError(
                f"line {row.line} has {_width(row.cells)} values where {len(names)} are expected "
                f"({', '.join(names)})"
            )
    return names, rows


def _month(cells: dict[str, str], notes: list[str]) -> str:
    """Return the row's month as YYYY-MM, which a decimal date must bear out."""
    decimal = parse_number(cells.get("decimal", ""))
    if "year" in cells and "month" in cells:
        year, month = parse_number(cells["year"]), parse_number(cells["month"])
    elif found := _YEAR_MONTH.fullmatch(cells["date"]):
        year, month = int(found[1]), int(found[2])
    else:
        # A spreadsheet's "Jan-79" or "01/02/1979" is ambiguous; a mid-month decimal date is not.
        if not 0.25 < decimal * 12 % 1 < 0.75:
            raise ValueError(f"cannot tell the month of {cells['date']!r}; write it as YYYY-MM")
        year, month = decimal // 1, decimal % 1 * 12 // 1 + 1
        notes.append("dates are not written as YYYY-MM, so months come from the decimal dates")
    if month not in range(1, 13) or year not in range(1000, 10_000):
        raise ValueError(f"year {year:g} and month {month:g} are not a date")
    spelled = f"{year:.0f}-{month:02.0f}"
    if abs(year + (month - 0.5) / 12 - decimal) > 1 / 16:
        raise ValueError(f"the decimal date {cells['decimal']} is not in {spelled}")
    return spelled


def _values(cells: dict[str, str]) -> _Month:
    co2, trend = (parse_number(cells.get(name, "")) for name in ("average", "trend"))
    # NOAA's fill values are -9.99, -99.99 and the like.
    co2, trend = (math.nan if value < 0 else value for value in (co2, trend))
    if abs(co2 - trend) > _LARGEST_CYCLE_PPM:
        raise ValueError(f"{trend:g} cannot be the trend of {co2:g}; are the columns shifted?")
    return _Month(co2, trend)
