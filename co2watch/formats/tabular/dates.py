"""Dates and times of day as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import date
from typing import NamedTuple

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.tabular.sample_table import Column
from co2watch.science.arrays import Array
from co2watch.science.times import DAY_S, HOUR_S

_STAMP = re.compile(r"(?:^|(?<=[\sTt_,]))(?=\d\d?:\d\d)|(?<=\d{8})[Tt](?=\d{6})")
_CLOCK = re.compile(
    r"(\d\d?):?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(.*)", re.IGNORECASE
)
_ZONE = re.compile(r"(?:z|utc?|gmt)|(?:utc?|gmt)?\s*([+-])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})\D{1,2}(\d\d?)\D{1,2}(\d\d?)\D?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = _MONTH_NAMES.split()
_FIRST_RECORD_YEAR = 1957
_EPOCH_DAY = date(1970, 1, 1).toordinal()


class Stamps(NamedTuple):
    """The parts of each cell in seconds, NaN where a cell lacks one or cannot be read."""

    midnight_s: Array  # since 1970
    clock_s: Array
    zone_s: Array  # ahead of UTC


def read_stamps(column: Column, date_order: str, notes: list[str]) -> Stamps:
    """Return the dates, times of day and zones in a column of text."""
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
    return Stamps(midnights, clock_s, zone_s)


def zone_offset_s(text: str) -> float:
    """Return how far a zone like "Z", "UTC+9" or "-05:00" is ahead of UTC, else NaN."""
    found = _ZONE.fullmatch(text.strip())
    if found is None:
        return math.nan
    offset_s = int(found[2] or 0) * HOUR_S + int(found[3] or 0) * 60
    return math.nan if offset_s > 14 * HOUR_S else -offset_s if found[1] == "-" else offset_s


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
    short = next((match[0] for match in found if len(match[3]) == 2), None)
    if short and date_order == "unknown":
        raise InputError(
            f"{name} has the ambiguous date {short!r}; write years in full, or set "
            "reading.date_order to day-first or month-first if the year comes last"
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
    zone_s = zone_offset_s(found[5])
    unknown_zone = bool(found[5]) and math.isnan(zone_s)
    if unknown_zone or hour > (12 if found[4] else 47) or minute > 59 or second >= 61:
        return math.nan, math.nan
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    return hour * HOUR_S + minute * 60 + second, zone_s
