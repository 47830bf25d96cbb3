"""What all stages need to know of a granule: its kind, its days and its rank."""

from __future__ import annotations

import calendar
import re
from datetime import UTC, date, datetime
from typing import Any

from sqlalchemy import ColumnElement

from co2watch.formats.base.schema import Kind
from co2watch.store.models import Granule

COLUMN_KINDS = (Kind.COLUMN, Kind.GRIDDED)
SATELLITE_KINDS = (*COLUMN_KINDS, Kind.PROFILE)
REFERENCE_KINDS = (Kind.AIRCRAFT, Kind.TOWER, Kind.GROUND_COLUMN)
PRIOR_KINDS = (Kind.METEOROLOGY, Kind.MODEL)

_DATED_SLOT = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?")


def day_of(time_s: float) -> date:
    return datetime.fromtimestamp(time_s, UTC).date()


def month_of(time_s: float) -> str:
    return str(day_of(time_s))[:7]


def days_of(granule: Granule) -> tuple[date, date]:
    """Return the first and last day. A satellite's are its slot's, whatever strays it holds."""
    if granule.kind not in SATELLITE_KINDS or not (found := _DATED_SLOT.match(granule.slot)):
        return day_of(granule.time_start), day_of(granule.time_end)
    year, month = int(found[1]), int(found[2])
    first, last = [int(found[3])] * 2 if found[3] else (1, calendar.monthrange(year, month)[1])
    return date(year, month, first), date(year, month, last)


def version_order(version: str) -> tuple[tuple[int, ...], str]:
    """Order versions by their numbers, so that 10.2 follows 9.1."""
    return tuple(int(number[:18]) for number in re.findall(r"\d+", version)), version


def issue_rank(granule: Granule) -> tuple[Any, ...]:
    """Of two issues of the same data, that of the higher rank counts. Arrival plays no part."""
    return not granule.simulated, granule.produced, granule.mtime_ns, granule.sha256


def same_soundings(granule: Granule) -> ColumnElement[bool]:
    """Select the spectra of a granule's soundings, in all their issues and focal planes.

    A slot of spectra is their first time, and then any focal plane: 2010-01-02T03:04:05/2B.
    """
    start = granule.slot.partition("/")[0]
    same = (Granule.kind == Kind.SPECTRA) & (Granule.product == granule.product)
    # Letters end the range, as most locales of a database server sort punctuation before digits.
    return same & Granule.slot.between(start, f"{start}zz")
