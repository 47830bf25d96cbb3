"""Times of day: numbers in their several spellings, and clocks that pass midnight."""

from __future__ import annotations

import re

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.tabular.names import plain_name
from co2watch.formats.tabular.sample_table import Column
from co2watch.science.arrays import Array, Integers
from co2watch.science.times import DAY_S, HOUR_S

_NAMES_SECONDS = re.compile(r"sod|sec(ond)?s?(_\w+)?|\w+_sec(ond)?s?|timecref")
_NAMES_UTC = re.compile(r"(utc|gmt|ut)(_\w+)?|\w+_(utc|gmt|ut)")
_LATEST_HOUR = 48
# A clock that falls back by a day less than this has surely passed midnight, or may have.
_SURE_GAP_S, _DOUBTFUL_GAP_S = 2 * HOUR_S, 8 * HOUR_S


def seconds_of_day(column: Column, values: Array, notes: list[str]) -> Array:
    """Return numbers as seconds after midnight. Without a unit, only one reading may fit."""
    name = plain_name(column.name)
    if spelled := re.search("hh?mm(ss)?", f"{column.unit.lower().replace(':', '')} {name}"):
        return _from_digits(values if spelled[1] else values * 100)
    step_s = units.seconds_per(column.unit)
    fits = _readings(values[np.isfinite(values)])
    # "1700 hours" is a time of day.
    if step_s and not (step_s == HOUR_S and "hhmm" in fits and "hours" not in fits):
        return values * step_s
    if _NAMES_SECONDS.fullmatch(name):
        fits = ["s"]
    if not step_s and fits == ["hhmmss"]:
        notes.append(f"{column.name} has no unit; its values fit only hhmmss")
        return _from_digits(values)
    if (
        not step_s
        and fits == ["s"]
        and (_NAMES_SECONDS.fullmatch(name) or _NAMES_UTC.fullmatch(name))
    ):
        notes.append(f"{column.name} has no unit and was read as seconds")
        return values
    choices = " or ".join(f"'{unit}'" for unit in fits) if len(fits) > 1 else "'s' or 'hhmmss'"
    raise InputError(
        f"{column.quote(int(np.isfinite(values).argmax()))}, a number without a unit. The "
        f"column has no unit that its values settle; give one in reading.units, such as "
        f"{choices}, or 'days since 1899-12-30'"
    )


def _readings(known: Array) -> list[str]:
    """Return the units in which nearly all these numbers are times within two days."""
    candidates = {
        "s": known,
        "minutes": known * 60,
        "hours": known * HOUR_S,
        "days": known * DAY_S,
        "hhmm": np.where(known % 1 == 0, _from_digits(known * 100), np.nan),
        "hhmmss": _from_digits(known),
    }
    return [
        unit
        for unit, clock_s in candidates.items()
        if np.mean((clock_s >= 0) & (clock_s < _LATEST_HOUR * HOUR_S)) > 0.98
    ]


def _from_digits(hhmmss: Array) -> Array:
    hour, minute, second = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    valid = (hhmmss >= 0) & (hour < _LATEST_HOUR) & (minute < 60) & (second < 60)
    return np.where(valid, hour * HOUR_S + minute * 60 + second, np.nan)


def past_midnight(
    column: Column, midnight_s: Array, clock_s: Array, flights: Integers, notes: list[str]
) -> Array:
    """Return date plus clock, where either may have failed to turn over with the other."""
    local_s = midnight_s + clock_s
    rows = np.flatnonzero(np.isfinite(local_s))
    if not (abs(np.diff(local_s[rows])) > DAY_S / 2 - HOUR_S).any():
        return local_s
    rows = rows[np.argsort(flights[rows], kind="stable")]
    if np.mean(np.diff(local_s[rows]) < 0) > 0.5:  # the newest row comes first
        rows = rows[::-1]
    day, clock, same_flight = midnight_s[rows], clock_s[rows], np.diff(flights[rows]) == 0
    step_s, new_day = np.diff(clock), np.diff(day) != 0
    edges = np.concatenate([[0], np.flatnonzero(new_day | ~same_flight) + 1, [rows.size]])
    # The date moved on, and the clock ran past 24:00 as well.
    twice = same_flight & (np.diff(day) == DAY_S) & (clock[1:] >= DAY_S)
    for first in np.flatnonzero(twice & (step_s >= 0) & (step_s < _SURE_GAP_S)) + 1:
        run = rows[first : edges[np.searchsorted(edges, first, "right")]]
        local_s[run[clock_s[run] >= DAY_S]] -= DAY_S
        notes.append("times past 24:00 on a date that had already moved on were counted once")
    falls = np.flatnonzero(same_flight & ~new_day & (step_s < HOUR_S - DAY_S / 2)) + 1
    for first in falls:
        start, end = edges[np.searchsorted(edges, first, "right") - 1 :][:2]
        # Unsorted rows, and inlets listed one after the other, go over the same hours again.
        if clock[first:end].max() >= clock[start:first].min():
            continue
        gap_s = clock[first] + DAY_S - clock[first - 1]
        if 0 <= gap_s <= _SURE_GAP_S:
            local_s[rows[first:end]] += DAY_S
            notes.append("times restart at midnight, and were carried into the next day")
        elif gap_s < _DOUBTFUL_GAP_S:
            raise InputError(
                f"{column.quote(int(rows[first]))}, where the clock restarts but the date does not "
                "change; give each row its own date, or put the rows in order of time"
            )
        elif clock[start:end].max() < 13 * HOUR_S and abs(gap_s - DAY_S / 2) < HOUR_S:
            raise InputError(
                f"{column.quote(int(rows[first]))}, where the clock restarts after 12 hours; "
                "write the hours from 0 to 23, or add AM and PM"
            )
    return local_s


def through_midnights(clock_s: Array, notes: list[str]) -> Array:
    """Carry on counting over any number of days, in a format whose times must rise."""
    known = np.flatnonzero(np.isfinite(clock_s))
    before, after = clock_s[known[:-1]], clock_s[known[1:]]
    restarts = (abs(before - (DAY_S - HOUR_S / 2)) <= HOUR_S / 2) & (after >= 0) & (after < HOUR_S)
    if restarts.any():
        notes.append("times restart at midnight, and were carried into the next day")
        clock_s[known[1:]] += np.cumsum(restarts) * DAY_S
    return clock_s
