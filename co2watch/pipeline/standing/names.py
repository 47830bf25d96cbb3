"""What the providers' file names say. A date in a name of any other form could mean anything."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

_DAY = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
# The start of a name, with its date. Then the rest of it, if the file holds a whole day or month.
_FORMS = [
    (re.compile(start, re.IGNORECASE), rest and re.compile(rest, re.IGNORECASE))
    for start, rest in (
        (rf"GOSATTFTS{_DAY}", r"_02\w{4}V\d{4}R\d{6}[a-z0-9]{5}\.h5"),
        (rf"GOSAT2TFTS2{_DAY}", r"_02SWFPV\d+\.h5"),
        (
            r"(oco[23]|acos)_LtCO2_(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)_",
            r"(v\d+_)?B[a-z0-9]+_\d{12}s\.nc4",
        ),
        (rf"ESACCI-GHG-L2-CO2-.+?-{_DAY}-", r"fv\d+\.nc"),
        (r"TES-Aura_L2-CO2-Nadir_(?P<year>\d{4})-(?P<month>\d\d)_", r"v\d+_Lite-?v[\d.]+\.nc"),
        (rf".+?_{_DAY}(\d{{2,6}})?_R(\d+|[a-z])(_[LV]\d+)*\.ict$", ""),
    )
]


class Named(NamedTuple):
    day: date  # the first, if the name gives only a month
    is_month: bool
    is_whole: bool  # the name is that of the provider's file of the whole day or month


def read(path: str) -> Named | None:
    name = re.split("[/!]", path)[-1]
    for start, rest in _FORMS:
        if found := start.match(name):
            parts = found.groupdict()
            year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
            with suppress(ValueError):
                day = date(year, int(parts["month"]), int(parts.get("day", 1)))
                is_whole = bool(rest and rest.fullmatch(name, found.end()))
                return Named(day, "day" not in parts, is_whole)
    return None
