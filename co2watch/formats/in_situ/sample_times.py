"""The UTC time at the middle of each sample, from whichever columns a table has."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.base.netcdf import decode_times
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.tabular.dates import Stamps, midnights_s, read_stamps, zone_offset_s
from co2watch.formats.tabular.roles import plain_name
from co2watch.formats.tabular.sample_table import STRINGS, Column, Facts
from co2watch.science.arrays import Array
from co2watch.science.times import DAY_S, HOUR_S, to_seconds

_SINCE = re.compile(r"([a-z]+)[\s_]+(?:since|from|after)[\s_]+(\d{4}-\d\d?-\d\d?.*)", re.IGNORECASE)
_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt|ut|z)(?![a-z])", re.IGNORECASE)
_SAYS_OFFSET = re.compile(r"(?:utc|gmt)\s*[+-]\s*\d[\d:]*", re.IGNORECASE)
_SAYS_LOCAL = re.compile(r"(?<![a-z])(local|lst|lt|[a-z]{1,2}[sd]t|cet)(?![a-z])", re.IGNORECASE)
_NOT_ZONES = re.compile(r"past|last|first", re.IGNORECASE)
_COUNTS_SECONDS = re.compile(r"utc(_\w+)?|\w+_utc|sod|sec(ond)?s?(_\w+)?")
_POSIX_S = (1e8, 4e9)  # 1973 to 2096
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
_SPREADSHEET_EPOCH_S = -25_569 * DAY_S
_LONGEST_S = 200 * 366 * DAY_S
_FARTHEST_EPOCH_S = 5000 * 366 * DAY_S


def sample_times_s(columns: dict[str, Column], options: ReadOptions, facts: Facts) -> Array:
    """Return POSIX seconds to the millisecond, NaN where a row has no readable time."""
    return np.round(_Clock(columns, options, facts).middles_s(), 3)


@dataclass
class _Clock:
    columns: dict[str, Column]
    options: ReadOptions
    facts: Facts

    def middles_s(self) -> Array:
        columns, facts = self.columns, self.facts
        stamp = columns.get("time") or columns.get("start")
        if "middle" in columns:
            middle_s = self._instants_s(columns["middle"])
            if stamp is None or not np.isnan(middle_s).any():
                return middle_s
            return np.where(np.isnan(middle_s), self._instants_s(stamp), middle_s)
        if stamp is None:
            return self._without_time_column() + facts.to_middle_s
        if "stop" in columns:
            start_s = self._instants_s(columns.get("start", stamp))
            length_s = self._instants_s(columns["stop"]) - start_s
            length_s[length_s < -DAY_S / 2] += DAY_S  # times of day, either side of midnight
            facts.notes.append("times are the middles between each sample's start and stop")
            return np.asarray(start_s + np.where(length_s >= 0, length_s / 2, 0))
        if "time" not in columns and facts.interval_s > 0:
            facts.notes.append(f"times were moved to the middle of each {facts.interval_s:g} s")
            return self._instants_s(stamp) + facts.interval_s / 2
        return self._instants_s(stamp) + facts.to_middle_s

    def _without_time_column(self) -> Array:
        columns = self.columns
        clock = [role for role in ("hour", "minute", "second") if role in columns]
        if clock in (["second"], ["hour"], ["hour", "minute"], ["hour", "minute", "second"]):
            lengths_s = {"hour": HOUR_S, "minute": 60.0, "second": 1.0}
            clock_s = np.zeros(columns[clock[0]].cells.size)
            for role in clock:
                values = self._values(role)
                most = np.inf if clock == ["second"] else 24 if role == "hour" else 60.999
                clock_s += (
                    np.where((values >= 0) & (values <= most), values, np.nan) * lengths_s[role]
                )
            return self._in_utc(columns[clock[0]], self._midnights_s(columns[clock[0]]) + clock_s)
        if "decimal_year" in columns:
            year, fraction = np.divmod(self._values("decimal_year"), 1)
            first_s, last_s = (midnights_s(year + n, year * 0 + 1, year * 0 + 1) for n in (0, 1))
            return np.asarray(first_s + fraction * (last_s - first_s))
        if "date" in columns:
            return self._instants_s(columns["date"])
        raise InputError("has no time column; name it as time in reading.columns")

    def _instants_s(self, column: Column) -> Array:
        if column.is_numeric():
            return self._from_numbers(column)
        midnight_s, clock_s, zone_s = self._stamps(column)
        if np.isnan(clock_s).all():
            raise InputError(f"{column.quote(0)}, a date without a time of day")
        if np.isnan(midnight_s).all():
            midnight_s = self._midnights_s(column)
        else:
            clock_s = np.nan_to_num(clock_s)  # spreadsheets leave out 00:00
        local_s = midnight_s + clock_s
        unzoned = np.isnan(zone_s) & np.isfinite(local_s)
        if not unzoned.any():
            return local_s - zone_s
        if np.nan_to_num(zone_s).any() and not (self.facts.utc or self.options.time_zone):
            raise InputError(
                f"{column.quote(int(unzoned.argmax()))}, without the zone that other rows have; "
                "set reading.time_zone"
            )
        return np.where(unzoned, self._in_utc(column, local_s), local_s - zone_s)

    def _stamps(self, column: Column) -> Stamps:
        stamps = read_stamps(column, self.options.date_order, self.facts.notes)
        read = np.isfinite(stamps.midnight_s) | np.isfinite(stamps.clock_s)
        unread = ~read & (column.cells != "")
        if unread.sum() > read.sum():
            raise InputError(
                f"{column.quote(int(unread.argmax()))}, which is not a time like "
                "2016-07-27T17:05:00Z or 2016-07-27 12:05-05:00"
            )
        return stamps

    def _from_numbers(self, column: Column) -> Array:
        values, name = column.numbers().values, plain_name(column.name)
        if not np.isfinite(values).any():
            return values
        if since := _SINCE.search(column.unit):
            longest_step_s = units.seconds_per(since[1]) or 31 * DAY_S
            values[abs(values) * longest_step_s > _FARTHEST_EPOCH_S] = np.nan
            times = decode_times(values, f"{since[1]} since {since[2].rstrip(') ')}")
            return np.where(np.isnat(times), np.nan, to_seconds(times))
        step_s, usual = units.seconds_per(column.unit), float(np.nanmedian(values))
        for guess_s in (step_s,) if step_s else (1.0, 1e-3):
            if _POSIX_S[0] < usual * guess_s < _POSIX_S[1] and (step_s or not _is_compact(values)):
                self.facts.notes.append(f"{column.name} was taken to count from 1970 in UTC")
                return values * guess_s
        if not step_s and "date" in name and _SPREADSHEET_DAYS[0] < usual < _SPREADSHEET_DAYS[1]:
            if not np.nansum(values % 1):
                raise InputError(f"{column.quote(0)}, a date without a time of day")
            return self._in_utc(column, self._spreadsheet_days_s(column))
        clock_s = self._times_of_day_s(column, values)
        return self._in_utc(column, self._midnights_s(column) + clock_s)

    def _times_of_day_s(self, column: Column, values: Array) -> Array:
        if column.unit.lower().replace(":", "") == "hhmmss":
            clock_s = values // 10_000 * HOUR_S + values // 100 % 100 * 60 + values % 100
        elif step_s := units.seconds_per(column.unit):
            clock_s = values * step_s
        elif _COUNTS_SECONDS.fullmatch(plain_name(column.name)):
            self.facts.notes.append(f"{column.name} has no unit and was read as seconds")
            clock_s = values
        else:
            raise InputError(
                f"{column.quote(0)}, a number without a unit; give one in reading.units, such as "
                "'s', 'hhmmss' or 'days since 1899-12-30'"
            )
        return clock_s if self.facts.midnight_s is None else self._past_midnight(clock_s)

    def _past_midnight(self, clock_s: Array) -> Array:
        """Carry on counting where a logger went back to zero at midnight."""
        known = np.flatnonzero(np.isfinite(clock_s))
        before, after = clock_s[known[:-1]], clock_s[known[1:]]
        restarts = (
            (abs(before - (DAY_S - HOUR_S / 2)) <= HOUR_S / 2) & (after >= 0) & (after < HOUR_S)
        )
        if restarts.any():
            self.facts.notes.append("times restart at midnight, and were carried into the next day")
            clock_s[known[1:]] += np.cumsum(restarts) * DAY_S
        return clock_s

    def _midnights_s(self, clock: Column) -> Array:
        """Return the date of each row of a column that holds only times of day."""
        columns = self.columns
        if self.facts.midnight_s is not None:
            return np.full(clock.cells.size, self.facts.midnight_s)
        if "date" in columns and columns["date"] is not clock:
            return self._dates_s(columns["date"])
        if {"year", "month", "day"} <= columns.keys():
            return midnights_s(self._values("year"), self._values("month"), self._values("day"))
        if {"year", "day_of_year"} <= columns.keys():
            day, one = np.floor(self._values("day_of_year")), np.ones(clock.cells.size)
            day[(day < 1) | (day > 366)] = np.nan
            return np.asarray(midnights_s(self._values("year"), one, one) + (day - 1) * DAY_S)
        raise InputError(
            f"{clock.quote(0)}, but no date; name a column as date in reading.columns, or give "
            "a unit like 'seconds since 2016-07-27' in reading.units"
        )

    def _dates_s(self, column: Column) -> Array:
        if column.is_numeric():
            values = column.numbers().values
            if _SPREADSHEET_DAYS[0] < np.median(np.nan_to_num(values)) < _SPREADSHEET_DAYS[1]:
                return self._spreadsheet_days_s(column) // DAY_S * DAY_S
            whole = np.nan_to_num(values).clip(0, 1e9).astype(np.int64)
            column = replace(column, cells=whole.astype(STRINGS))
        return self._stamps(column).midnight_s

    def _spreadsheet_days_s(self, column: Column) -> Array:
        self.facts.notes.append(f"{column.name} was read as a spreadsheet's days since 1899-12-30")
        return column.numbers().values * DAY_S + _SPREADSHEET_EPOCH_S

    def _in_utc(self, column: Column, local_s: Array) -> Array:
        """Return times that state no zone themselves in UTC."""
        label = f"{column.name} {column.unit}"
        if self.facts.utc:
            return local_s
        if "date" in self.columns and not (_SAYS_UTC.search(label) or _says_local(label)):
            label = self.columns["date"].name
        if offset := _SAYS_OFFSET.search(label):
            return local_s - zone_offset_s(offset[0].replace(" ", ""))
        if _SAYS_UTC.search(label):
            return local_s
        if zone := self.options.time_zone:
            self.facts.notes.append(f"times were read in the zone {zone} (reading.time_zone)")
            return _from_zone(local_s, zone)
        if _says_local(label):
            raise InputError(f"{label.strip()} is a local time; set reading.time_zone")
        self.facts.notes.append("times state no zone and were taken as UTC (reading.time_zone)")
        return local_s

    def _values(self, role: str) -> Array:
        return self.columns[role].numbers().values


def _says_local(label: str) -> bool:
    return bool(_SAYS_LOCAL.search(_NOT_ZONES.sub("", label)))


def _is_compact(values: Array) -> bool:
    """Tell numbers like 2016072717 or 201607271705, which could pass for POSIX times."""
    known = values[np.isfinite(values)]
    day = known // 10 ** (math.floor(math.log10(np.median(known))) - 7)
    midnight_s = midnights_s(day // 10_000, day // 100 % 100, day % 100)
    return bool((np.isfinite(midnight_s) & (day > 19_570_000)).all())


def _from_zone(local_s: Array, zone: str) -> Array:
    """A time that a change of the clocks skips or repeats has no one instant, and becomes NaN."""
    import pandas as pd

    known = abs(local_s) < _LONGEST_S
    times = pd.DatetimeIndex(np.round(local_s[known] * 1e3).astype("datetime64[ms]"))
    utc = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()
    utc_s = np.full(local_s.shape, np.nan)
    utc_s[known] = np.where(np.isnat(utc), np.nan, to_seconds(utc))
    return utc_s
