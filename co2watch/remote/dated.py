"""Dates in paths: `{year}/{month}` stands for every folder whose name fits."""

from __future__ import annotations

import calendar
import fnmatch
import re
from collections.abc import Mapping
from datetime import date, timedelta
from functools import cache

from co2watch.settings.sources import DATE_FIELDS

Fields = Mapping[str, int]
_FIELD = re.compile(r"\{(" + "|".join(DATE_FIELDS) + r")\}")


def has_fields(template: str) -> bool:
    return bool(_FIELD.search(template))


def match(template: str, name: str, known: Fields) -> Fields | None:
    """Return what a name adds to the date known so far, or None if it does not fit the glob."""
    if not (found := _compiled(template).match(name)):
        return None
    fields = {key.partition("_")[0]: int(digits) for key, digits in found.groupdict().items()}
    return {**known, **fields} if fields else known


@cache
def _compiled(template: str) -> re.Pattern[str]:
    """A field that stands twice, as in a range of dates, counts with its last value."""
    names = _FIELD.findall(template)
    expression = fnmatch.translate(_FIELD.sub("\0", template))
    for number, name in enumerate(names):
        expression = expression.replace(
            "\0", f"(?P<{name}_{number}>[0-9]{{{DATE_FIELDS[name]}}})", 1
        )
    # fnmatch lets each * take as little as it can and never more, which would misplace a date.
    return re.compile(expression.replace("(?>", "(?:"))


def last_day(fields: Fields) -> date | None:
    """Return the last day that the fields can mean. Without a year there is none."""
    year = fields.get("year") or (2000 + fields["yy"] if "yy" in fields else None)
    if not year:
        return None
    try:
        if "doy" in fields:
            return date(year, 1, 1) + timedelta(days=fields["doy"] - 1)
        month = fields.get("month", 12)
        return date(year, month, fields.get("day") or calendar.monthrange(year, month)[1])
    except (ValueError, OverflowError):
        return None
