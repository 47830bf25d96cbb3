"""The evidence that a granule holds against itself: its dates, and its level against the trend."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from co2watch.data import tables
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.granules import SATELLITE_KINDS, day_of, days_of
from co2watch.pipeline.standing import names
from co2watch.science import levels
from co2watch.science.times import DAY_S
from co2watch.store.models import Granule

# The first that matches a product's name applies.
_LAUNCHES = {
    "gosat2": ("GOSAT-2", date(2018, 10, 29)),
    "gosat|acos": ("GOSAT", date(2009, 1, 23)),
    "oco2": ("OCO-2", date(2014, 7, 2)),
    "oco3": ("OCO-3", date(2019, 5, 4)),
    "tes": ("Aura", date(2004, 7, 15)),
    "scia(machy)?": ("Envisat", date(2002, 3, 1)),
}
# For other products, and for simulated data, which are often made before a launch.
_ANY_LAUNCH = ("the first HIRS sounder", date(1978, 10, 13))
_ONE_DAY = timedelta(days=1)


def doubt_of(granule: Granule, paths: Sequence[str]) -> str | None:
    """Return the evidence in words, or None. `paths` are those at which the content lies."""
    found = [*_of_dates(granule), *_of_names(granule, paths), *_of_level(granule)]
    return "; ".join(found) or None


def _of_dates(granule: Granule) -> Iterator[str]:
    if granule.kind in (*SATELLITE_KINDS, Kind.SPECTRA):
        known = (v for k, v in _LAUNCHES.items() if re.search(rf"\b({k})\b", granule.product))
        mission, launch = _ANY_LAUNCH if granule.simulated else next(known, _ANY_LAUNCH)
        if (last := days_of(granule)[1]) < launch:
            yield f"it is dated {last}, before the launch of {mission} on {launch}"
    # A day's grace, as stamps come from any time zone.
    produced, tomorrow = granule.produced[:10], day_of(granule.read_at + DAY_S)
    if re.match(r"\d{4}-", produced) and produced > tomorrow.isoformat():
        yield f"its production date, {produced}, is in the future"


def _of_names(granule: Granule, paths: Sequence[str]) -> Iterator[str]:
    """One name that fits is enough, so a copy under the right name clears this."""
    named = [names.read(path) for path in sorted(paths)]
    if named and all(one and _contradicts(one, granule) for one in named) and named[0]:
        said = named[0].day.strftime("%Y-%m" if named[0].is_month else "%Y-%m-%d")
        days = " to ".join(map(str, dict.fromkeys(days_of(granule))))
        yield f"its name says {said}, but its data are of {days}"


def _contradicts(named: names.Named, granule: Granule) -> bool:
    first, last = days_of(granule)
    # An orbit or a flight can be named after the day before or after. A whole day cannot.
    if granule.kind not in SATELLITE_KINDS or granule.time_end - granule.time_start < DAY_S / 2:
        first, last = first - _ONE_DAY, last + _ONE_DAY
    return not (first.replace(day=1) if named.is_month else first) <= named.day <= last


def _of_level(granule: Granule) -> Iterator[str]:
    if granule.level_ppm is None:
        return
    expected = levels.expected(tables.climate(), (granule.time_start + granule.time_end) / 2)
    if abs(excess_ppm := granule.level_ppm - expected.ppm) > expected.limit_ppm:
        yield (
            f"its level is {granule.level_ppm:.1f} ppm, {abs(excess_ppm):.1f} "
            f"{'above' if excess_ppm > 0 else 'below'} the {expected.ppm:.1f} that NOAA's trend "
            f"suggests (limit {expected.limit_ppm:.1f})"
        )
