"""Dates and times of day as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.zones import offset_s
from co2watch.formats.tabular.sample_table import Column
from co2watch.science.arrays import Array
from co2watch.science.times import DAY_S, HOUR_S

_STAMP = re.compile(r"(?:^|(?<=[\sTt_,]))(?=\d\d?:\d\d)|(?<=\d{8})[Tt](?=\d{6})")
_CLOCK = re.compile(
    r"(\d\d?):?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(.*)", re.IGNORECASE
)
_ISO = re.compile(r"(19[5-9]|20\d)\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?Z?", re.ASCII)
_CHUNK_CELLS = 50_000
_YEAR_FIRST = re.compile(r"(\d{4})\D{1,2}(\d\d?)\D{1,2}(\d\d?)\D?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = _MONTH_NAMES.split()
_FIRST_RECORD_YEAR = 1957
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SERIAL_ZERO_S = (date(1899, 12, 31).toordinal() - _EPOCH_DAY) * DAY_S


class Stamps(NamedTuple):
    """The parts of each cell in seconds, NaN where a cell lacks one or cannot be read."""

    midnight_s: Array  # since 1970
    clock_s: Array
    zone_s: Array  # ahead of UTC


def read_stamps(column: Column, date_order: str, notes: list[str]) -> Stamps:
    """Return the dates, times of day and zones in a column of text."""
    if (stamps := _iso_stamps(column.cells)) is not None:
        return stamps
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    day_codes, clock_codes = np.empty((2, column.cells.size), np.int64)
    for row, cell in enumerate(column.cells):
        found = _STAMP.search(cell)
        day, clock = (cell[: found.start()], cell[found.end() :]) if found else (cell, "")
        day_codes[row] = days.setdefault(day, len(days))
        clock_codes[row] = clocks.setdefault(clock, len(clocks))
    spelled = [unicodedata.normalize("NFKC", day).strip(" Tt_,") for day in days]
    day_first = _is_day_first(column.name, spelled, date_order, notes)
    midnights = np.array([_midnight(day, day_first) for day in spelled])[day_codes]
    clock_s, zone_s = np.array([_clock(clock) for clock in clocks]).reshape(-1, 2)[clock_codes].T
    # A part that cannot be read must not pass for one that was left out.
    spoilt = np.isnan(clock_s) & (clock_codes != clocks.get("", -1))
    spoilt |= np.isnan(midnights) & (day_codes != days.get("", -1))
    midnights[spoilt] = clock_s[spoilt] = np.nan
    # A spreadsheet shows a clock that has run past 24:00 as a time on the first days of 1900.
    days_on = (midnights - _SERIAL_ZERO_S) / DAY_S
    if (overrun := (days_on >= -1) & (days_on <= 2)).any():
        days_on += (days_on == -1).any()  # some count from 30 December
        clock_s = np.where(overrun, np.nan_to_num(clock_s) + days_on * DAY_S, clock_s)
        midnights[overrun] = np.nan
    return Stamps(midnights, clock_s, zone_s)


def _iso_stamps(cells: NDArray[Any]) -> Stamps | None:
    """The quick way, for a column that is all in plain ISO 8601."""
    times = np.empty(cells.size, "datetime64[us]")
    in_utc = np.strings.endswith(cells, "Z")
    for start in range(0, cells.size, _CHUNK_CELLS):
        words = cells[start : start + _CHUNK_CELLS].tolist()
        if not all(map(_ISO.fullmatch, words)):
            return None
        try:
            times[start : start + len(words)] = [word.rstrip("Z") for word in words]
        except ValueError:
            return None
    days = times.astype("datetime64[D]")
    clock_s = (times - days) / np.timedelta64(1, "s")
    return Stamps(days.astype(np.float64) * DAY_S, clock_s, np.where(in_utc, 0, np.nan))


def midnights_s(year: Array, month: Array, day: Array) -> Array:
    """Return POSIX seconds at the start of each date, NaN where there is no such date."""
    valid = (year >= 1000) & (year < 10_000) & (month >= 1) & (month <= 12) & (day >= 1)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    return np.where(valid & (day <= after - first), (first + day - 1) * DAY_S, np.nan)


def _is_day_first(name: str, days: list[str], date_order: str, notes: list[str]) -> bool:
    """Let dates like 27/07/2016 show the order; the setting decides only where none does."""
    found = [match for day in days if (match := _YEAR_LAST.fullmatch(day))]
    short = [match for match in found if len(match[3]) == 2]
    # 28/06/17 could start with its year, but 6/28/17 and 28/6/2017 cannot.
    if short and date_order == "unknown" and all(map(_could_start_with_year, short)):
        doubt = "ambiguous " * all(int(match[1]) <= 12 for match in short)
        raise InputError(
            f"{name} has the {doubt}date {short[0][0]!r}, whose year is too short to tell from its "
            "day; write years in full, or set reading.date_order to day-first or month-first "
            "if the year comes last"
        )
    day_first = next((match[0] for match in found if int(match[1]) > 12 >= int(match[2])), None)
    month_first = next((match[0] for match in found if int(match[2]) > 12 >= int(match[1])), None)
    if day_first and month_first:
        raise InputError(f"{name} mixes orders of day and month: {day_first!r}, {month_first!r}")
    if shown := day_first or month_first:
        order = "day-first" if day_first else "month-first"
        if order != date_order:
            notes.append(f"dates were read {order}, as {shown} shows")
        return bool(day_first)
    ambiguous = next((match[0] for match in found if int(match[1]) != int(match[2])), None)
    if ambiguous and date_order == "unknown":
        raise InputError(
            f"{name} has the ambiguous date {ambiguous!r}; "
            "set reading.date_order to day-first or month-first"
        )
    return date_order == "day-first"


def _could_start_with_year(found: re.Match[str]) -> bool:
    return len(found[1]) == 2 and int(found[2]) <= 12 and int(found[3]) <= 31


def _midnight(text: str, day_first: bool) -> float:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in found.groups() if part)
    elif found := _YEAR_LAST.fullmatch(text):
        year, (day, month) = found[3], found.group(1, 2) if day_first else found.group(2, 1)
    else:
        words, numbers = re.findall(r"[a-z]{3,}", text.lower()), re.findall(r"\d+", text)
        months = [n for n, name in enumerate(_MONTHS, 1) if any(map(name.startswith, words))]
        if len(months) != 1 or len(numbers) != 2:
            return math.nan
        month, (year, day) = str(months[0]), numbers if len(numbers[0]) == 4 else numbers[::-1]
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year = _FIRST_RECORD_YEAR + (full_year - _FIRST_RECORD_YEAR) % 100
        return (date(full_year, int(month), int(day)).toordinal() - _EPOCH_DAY) * DAY_S
    except (ValueError, OverflowError):
        return math.nan


def _clock(text: str) -> tuple[float, float]:
    """Return seconds after midnight, which may pass a day, and the zone's offset."""
    found = _CLOCK.fullmatch(text)
    if found is None:
        return math.nan, math.nan
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    zone_s = offset_s(found[5]) if found[5] else math.nan
    unknown_zone = bool(found[5]) and math.isnan(zone_s)
    if unknown_zone or hour > (12 if found[4] else 47) or minute > 59 or second >= 61:
        return math.nan, math.nan
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    return hour * HOUR_S + minute * 60 + second, zone_s
