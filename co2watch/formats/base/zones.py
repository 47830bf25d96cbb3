"""Time zones as files and settings spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple
from zoneinfo import ZoneInfo

from co2watch.science.times import HOUR_S

_OFFSET = re.compile(
    r"(?:z|utc?|gmt)|(?:utc?|gmt)?\s*([+\u2212-])\s*(\d\d?)(?::?(\d\d)|([.,]\d\d?))?\s*h?",
    re.IGNORECASE,
)
_UTC = re.compile(r"(?<![a-z])(utc|gmt|ut|z|zulu)(?![a-z])", re.IGNORECASE)
_UTC_PLUS = re.compile(r"(?:utc?|gmt)\s*[+\u2212-]\s*\d\d?(?::?\d\d|\.\d\d?)?(?![\d:])", re.I)
_BARE_OFFSET = re.compile(r"(?<![\w:.])[+-]\d\d:\d\d(?![\d:])")
_PLACE = re.compile(
    r"\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
)
# An abbreviation is never converted: CST and IST each name three zones, and people write EST or
# CET all year round.
_ABBREVIATIONS = (
    "lt|lst|ldt|[ecmpahn][sd]t|ak[sd]t|nz[sd]t|a[ecw][sd]t|[jkibs]st|[ce]es?t|mes?z|msk|sgt|hkt"
    "|bjt|brt|sast|wib|ict|pht|myt|npt|pkt|cl[s]?t"
)
_ABBREVIATION = re.compile(rf"(?<![a-z])({_ABBREVIATIONS})(?![a-z])", re.IGNORECASE)
_LOCAL = re.compile(
    r"(?<![a-z])(local|beijing|ortszeit|lokal|locale|(standard|daylight|summer|winter|solar|"
    r"eastern|central|mountain|pacific|japan|japanese|european)[ _](saving.? )?time)(?![a-z])",
    re.IGNORECASE,
)
_ABOUT_TIME = re.compile(r"time|zone|clock|\btz\b|\bhours?\b|\bdates?\b|zeit|heure", re.IGNORECASE)
_ABOUT_THE_FILE = re.compile(
    r"creat|generat|export|process|saved|print|download|modif|updat|revis", re.IGNORECASE
)
# "Local time is UTC+9" describes the place, and "UTC = local - 9" counts the other way.
_ABOUT_THE_PLACE = re.compile(r"^\W*(local|lst|lt|site|station)\b[\w ]*(\bis\b|=)|utc\s*=", re.I)
_TIMES_ARE_UTC = re.compile(
    r"(?<!local )\b(times?|timestamps?|time[ _]?zone|clock)\b[\s:=,;(]*"
    r"((are|is|all|in|given|reported)\s+)*(utc|gmt)\b(?!\s*[+\u2212-])",
    re.IGNORECASE,
)


class Stated(NamedTuple):
    """What a file says of the zone of its times."""

    words: str
    # An offset like "UTC+9" or a name like "Asia/Tokyo"; "" for a local time that is not defined.
    zone: str


def offset_s(text: str) -> float:
    """Return how far a zone like "Z", "UTC+9" or "-05:00" is ahead of UTC, else NaN."""
    found = _OFFSET.fullmatch(text.strip())
    if found is None:
        return math.nan
    hours = (
        int(found[2] or 0) + int(found[3] or 0) / 60 + float((found[4] or "0").replace(",", "."))
    )
    return math.nan if hours > 14 else hours * HOUR_S * (1 if found[1] in ("+", None) else -1)


def is_zone(name: str) -> bool:
    """Tell whether a name is an offset from UTC or in the time zone database."""
    try:
        return math.isfinite(offset_s(name)) or bool(ZoneInfo(name))
    except (LookupError, ValueError, OSError):
        return False


def names_a_zone(cell: str) -> bool:
    """Tell whether a cell holds a zone and nothing else."""
    return any(form.fullmatch(cell) for form in (_UTC_PLUS, _PLACE, _ABBREVIATION))


def in_label(label: str) -> Stated | None:
    """Return the zone in a column's name and unit, or in a cell."""
    if defined := _defined(label):
        return Stated(label, defined[0] if len(defined) == 1 else "")
    if _UTC.search(label):
        return Stated(label, "UTC")
    return Stated(label, "") if _ABBREVIATION.search(label) or _LOCAL.search(label) else None


def in_remarks(remarks: Iterable[str]) -> Stated | None:
    """Return the zone that titles, comments and notes give. Those that disagree define none."""
    found = [stated for remark in remarks if (stated := _in_remark(remark.strip('#\t ,;"')))]
    if len({offset_s(s.zone) if "/" not in s.zone else s.zone for s in found if s.zone}) > 1:
        return Stated("; ".join(stated.words for stated in found), "")
    return max(found, key=lambda stated: bool(stated.zone), default=None)


def _defined(text: str) -> list[str]:
    offsets = _UTC_PLUS.findall(text) or _BARE_OFFSET.findall(text)
    return [zone for zone in dict.fromkeys(_PLACE.findall(text) or offsets) if is_zone(zone)]


def _in_remark(remark: str) -> Stated | None:
    remark = remark[:300]
    if _TIMES_ARE_UTC.search(remark) and not re.search(r"\bnot\b|=\s*utc", remark, re.IGNORECASE):
        return Stated(remark, "UTC")
    if _ABOUT_THE_FILE.search(remark) and re.search(r"\d:\d\d", _UTC_PLUS.sub("", remark)):
        return None
    about_time, defined = bool(_ABOUT_TIME.search(remark)), _defined(remark)
    if len(defined) == 1 and about_time and not _ABOUT_THE_PLACE.search(remark):
        return Stated(remark, defined[0])
    abbreviated = any(about_time or word.isupper() for word in _ABBREVIATION.findall(remark))
    if defined or abbreviated or (about_time and _LOCAL.search(remark)):
        return Stated(remark, "")
    return None
