"""Times that carry no zone of their own, brought to UTC by whatever else states it."""

from __future__ import annotations

import math
import re

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import zones
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.tabular.sample_table import Column, Facts
from co2watch.science.arrays import Array
from co2watch.science.times import DAY_S, to_seconds

_LONGEST_S = 200 * 366 * DAY_S
_HOURS = re.compile(r"\d\d?([.,]\d\d?)?")


def in_utc(
    column: Column,
    local_s: Array,
    columns: dict[str, Column],
    options: ReadOptions,
    facts: Facts,
    *,
    usually_utc: bool = False,
) -> Array:
    """Follow the column's name, else a column of zones, a remark, the format, or the setting."""
    stated = zones.in_label(f"{column.name} {column.unit}".strip())
    if "zone" in columns and not (stated and stated.zone):
        return _by_row(columns["zone"], local_s, options, facts)
    if stated is None and "date" in columns:
        stated = zones.in_label(f"{columns['date'].name} {columns['date'].unit}".strip())
    if not (facts.utc or (stated and stated.zone)):
        remarked = zones.in_remarks(facts.remarks)
        if remarked and not (stated and remarked.zone == "UTC"):
            stated = remarked
    if stated is not None:
        return _from_stated(stated, local_s, options, facts)
    if facts.utc or usually_utc:
        return local_s
    if options.time_zone:
        return _from_stated(zones.Stated("", ""), local_s, options, facts)
    facts.notes.append("times state no zone and were taken as UTC (reading.time_zone)")
    return local_s


def _by_row(column: Column, local_s: Array, options: ReadOptions, facts: Facts) -> Array:
    labels, codes = column.labels()
    filled = [label for label in labels if label]
    utc_s = np.full(local_s.size, np.nan)
    for code, label in enumerate(labels):
        # A zone that is given once, as in merged cells, holds for all rows.
        spelled = label or (filled[0] if len(filled) == 1 else "")
        if np.isfinite(local_s[rows := codes == code]).any():
            zone = f"+{spelled}" if _HOURS.fullmatch(spelled) else spelled
            is_defined = math.isfinite(zones.offset_s(zone))
            named = zones.in_label(zone)
            zone = zone if is_defined else named.zone if named else ""
            stated = zones.Stated(f"{column.name}: {spelled or 'blank'}", zone)
            utc_s[rows] = _from_stated(stated, local_s[rows], options, facts)
    return utc_s


def _from_stated(stated: zones.Stated, local_s: Array, options: ReadOptions, facts: Facts) -> Array:
    zone = stated.zone or options.time_zone
    if not zone:
        raise InputError(
            f"has local time, or leaves its zone in doubt ({stated.words[:80]!r}); set "
            "reading.time_zone to the zone of its times, such as Asia/Tokyo, UTC+9 or UTC"
        )
    offset_s = zones.offset_s(zone)
    if offset_s != 0 or not stated.zone:
        source = repr(stated.words[:80]) if stated.zone else "reading.time_zone"
        facts.notes.append(f"times were read in the zone {zone} ({source})")
    return _from_place(local_s, zone) if math.isnan(offset_s) else local_s - offset_s


def _from_place(local_s: Array, zone: str) -> Array:
    """A time that a change of the clocks skips or repeats has no one instant, and becomes NaN."""
    import pandas as pd

    known = abs(local_s) < _LONGEST_S
    times = pd.DatetimeIndex(np.round(local_s[known] * 1e3).astype("datetime64[ms]"))
    utc = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()
    utc_s = np.full(local_s.shape, np.nan)
    utc_s[known] = np.where(np.isnat(utc), np.nan, to_seconds(utc))
    return utc_s
