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
from co2watch.formats.in_situ import day_clock, motion
from co2watch.formats.in_situ.sample_zones import in_utc
from co2watch.formats.tabular.dates import Stamps, midnights_s, read_stamps
from co2watch.formats.tabular.names import plain_name
from co2watch.formats.tabular.sample_table import STRINGS, Column, Facts
from co2watch.science.arrays import Array, Integers
from co2watch.science.times import DAY_S, HOUR_S, to_seconds

# Every role that bears on the time. A message quotes the first that a table has.
TIME_ROLES = (
    *("middle", "time", "start", "date", "year", "decimal_year", "hour", "second"),
    *("stop", "month", "day", "day_of_year", "minute", "zone"),
)
_SINCE = re.compile(r"([a-z]+)[\s_]+(?:since|from|after)[\s_]+(\d{4}-\d\d?-\d\d?.*)", re.IGNORECASE)
_ZONED_EPOCH = re.compile(r":\d\d(\.\d+)?\s*(z|utc?|gmt|(utc|gmt)?\s*[+-]\d[\d:]*)$", re.IGNORECASE)
_POSIX_S = (1e8, 4e9)  # 1973 to 2096
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
_FARTHEST_EPOCH_S = 5000 * 366 * DAY_S


def sample_times_s(
    columns: dict[str, Column], flights: Integers, options: ReadOptions, facts: Facts
) -> Array:
    """Return POSIX seconds to the millisecond, NaN where a row has no readable time."""
    middles_s = _Clock(columns, flights, options, facts).middles_s()
    facts.to_middle_s = 0.0  # it may be as long as the table
    return np.round(middles_s, 3, out=middles_s)


@dataclass
class _Clock:
    columns: dict[str, Column]
    flights: Integers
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
                most = np.inf if clock == ["second"] else 47.999 if role == "hour" else 60.999
                clock_s += (
                    np.where((values >= 0) & (values <= most), values, np.nan) * lengths_s[role]
                )
            return self._in_utc(columns[clock[0]], self._on_their_dates(columns[clock[0]], clock_s))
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
            local_s = self._on_their_dates(column, clock_s)
        else:
            clock_s = np.nan_to_num(clock_s)  # spreadsheets leave out 00:00
            local_s = self._joined(column, midnight_s, clock_s)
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
        if column.cells.dtype.kind == "S":
            column = replace(column, cells=np.strings.strip(column.cells.astype(STRINGS)))
        stamps = read_stamps(column, self.options.date_order, self.facts.notes)
        read = np.isfinite(stamps.midnight_s) | np.isfinite(stamps.clock_s)
        unread = ~read & (column.cells != "")
        self.facts.remarks += column.cells[unread][-20:].tolist()  # notes under the table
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
            return self._since_epoch(column, values, since[1], since[2].rstrip(") "))
        step_s, usual = units.seconds_per(column.unit), float(np.nanmedian(values))
        for guess_s in (step_s,) if step_s else (1.0, 1e-3):
            if _POSIX_S[0] < usual * guess_s < _POSIX_S[1] and (step_s or not _is_compact(values)):
                self.facts.notes.append(f"{column.name} was taken to count from 1970 in UTC")
                return values * guess_s
        if not step_s and _is_compact(values) and usual > 1e11:
            digits = values * (100 if usual < 1e13 else 1)
            day, clock = np.divmod(digits, 1_000_000)
            as_digits = replace(column, heading=replace(column.heading, unit="hhmmss"))
            clock_s = day_clock.seconds_of_day(as_digits, clock, self.facts.notes)
            midnight_s = midnights_s(day // 10_000, day // 100 % 100, day % 100)
            return self._in_utc(column, self._joined(column, midnight_s, clock_s))
        if not step_s and self._is_serial(name, values, usual):
            if not np.nansum(values % 1):
                raise InputError(f"{column.quote(0)}, a date without a time of day")
            return self._in_utc(column, self._spreadsheet_days_s(column))
        if not step_s and np.nanmax(values) < 2 and self._has_serial_dates():
            clock_s = values * DAY_S
        else:
            clock_s = day_clock.seconds_of_day(column, values, self.facts.notes)
        return self._in_utc(column, self._on_their_dates(column, clock_s))

    def _since_epoch(self, column: Column, values: Array, step: str, epoch: str) -> Array:
        longest_step_s = units.seconds_per(step) or 31 * DAY_S
        for part in motion.blocks(values.size):
            counts = values[part]
            counts[abs(counts) * longest_step_s > _FARTHEST_EPOCH_S] = np.nan
            times = decode_times(counts, f"{step} since {epoch}")
            values[part] = np.where(np.isnat(times), np.nan, to_seconds(times))
        if _ZONED_EPOCH.search(epoch) or epoch.startswith("1970-01-01"):
            return values
        return in_utc(column, values, self.columns, self.options, self.facts, usually_utc=True)

    def _is_serial(self, name: str, values: Array, usual: float) -> bool:
        """Tell a spreadsheet's days from seconds of the day, which are as large."""
        if not _SPREADSHEET_DAYS[0] < usual < _SPREADSHEET_DAYS[1]:
            return False
        if "date" in name:
            return True
        dated = self.facts.midnight_s is not None or self.columns.keys() & {"date", "year"}
        # No logger counts seconds in steps finer than a thousandth.
        return not dated and bool((abs(values - values.round(3)) > 1e-7).any())

    def _has_serial_dates(self) -> bool:
        dates = self.columns.get("date")
        if dates is None or not dates.is_numeric():
            return False
        usual = np.median(np.nan_to_num(dates.numbers().values))
        return bool(_SPREADSHEET_DAYS[0] < usual < _SPREADSHEET_DAYS[1])

    def _on_their_dates(self, column: Column, clock_s: Array) -> Array:
        if self.facts.midnight_s is not None:
            clock_s = day_clock.through_midnights(clock_s, self.facts.notes)
        return self._joined(column, self._midnights_s(column), clock_s)

    def _joined(self, column: Column, midnight_s: Array, clock_s: Array) -> Array:
        return day_clock.past_midnight(column, midnight_s, clock_s, self.flights, self.facts.notes)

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
            if self._has_serial_dates():
                return self._spreadsheet_days_s(column) // DAY_S * DAY_S
            values = column.numbers().values
            whole = np.nan_to_num(values).clip(0, 1e9).astype(np.int64)
            column = replace(column, cells=whole.astype(STRINGS))
        return self._stamps(column).midnight_s

    def _spreadsheet_days_s(self, column: Column) -> Array:
        epoch = self.facts.serial_epoch
        self.facts.notes.append(f"{column.name} was read as a spreadsheet's days since {epoch}")
        return column.numbers().values * DAY_S + to_seconds(np.array(epoch, "datetime64[s]"))

    def _in_utc(self, column: Column, local_s: Array) -> Array:
        return in_utc(column, local_s, self.columns, self.options, self.facts)

    def _values(self, role: str) -> Array:
        return self.columns[role].numbers().values


def _is_compact(values: Array) -> bool:
    """Tell numbers like 2016072717 or 201607271705, which could pass for POSIX times."""
    known = values[np.isfinite(values)]
    day = known // 10 ** (math.floor(math.log10(max(np.median(known), 1e7))) - 7)
    midnight_s = midnights_s(day // 10_000, day // 100 % 100, day % 100)
    return bool((np.isfinite(midnight_s) & (day > 19_570_000)).all())
