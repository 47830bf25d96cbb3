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
    r"(?<![a-z])(beijing|ortszeit|lokal|locale|(standard|daylight|summer|winter|solar|"
    r"eastern|central|mountain|pacific|japan|japanese|european)[ _](saving.? )?time)(?![a-z])",
    re.IGNORECASE,
)
_ABOUT_TIME = re.compile(r"time|zone|clock|\btz\b|\bhours?\b|\bdates?\b|zeit|heure", re.IGNORECASE)
_STAMP_OF_THE_FILE = re.compile(
    r"(creat|generat|export|process|saved|print|download|modif|updat|revis)[^;]*?\d:\d\d[\d:.]*"
    r"\s*\(?[a-z/_]*\s*([+-][\d:]+)?",
    re.IGNORECASE,
)
# These speak of a zone, whether or not they define it.
_RAISES_A_DOUBT = re.compile(
    r"time[ _]?zone|\btz\b|(utc|gmt)[ _]?offset(?!\w*\W+0+\W*$)"
    r"|(ahead of|behind|not( in)?) (utc|gmt)"
    r"|local\W+(\w+\W+)?(time|clock)|(times?|clock|stamps?)\W+(\w+\W+){0,2}local\b(?! [a-z])",
    re.IGNORECASE,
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
    forms = (_UTC_PLUS, _BARE_OFFSET, _PLACE, _ABBREVIATION)
    return cell.lower() in ("local", "local time") or any(form.fullmatch(cell) for form in forms)


def in_label(label: str) -> Stated | None:
    """Return the zone in a column's name and unit, or in a cell."""
    if defined := _defined(label):
        return Stated(label, defined[0] if len(defined) == 1 else "")
    if _UTC.search(label):
        return Stated(label, "UTC")
    is_local = _ABBREVIATION.search(label) or _LOCAL.search(label) or "local" in label.lower()
    return (
        Stated(label, "") if is_local or _names_a_city(r"\((\w[\w ]+?)( time)?\)", label) else None
    )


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
    remark = _STAMP_OF_THE_FILE.sub("", remark)
    about_time, defined = bool(_ABOUT_TIME.search(remark)), _defined(remark)
    if len(defined) == 1 and about_time and not _ABOUT_THE_PLACE.search(remark):
        return Stated(remark, defined[0])
    is_brief = len(remark.split()) <= 2 or bool(re.search(r"\d:\d\d|\([A-Z]+\)", remark))
    abbreviated = any(
        about_time or (w.isupper() and is_brief) for w in _ABBREVIATION.findall(remark)
    )
    doubted = _LOCAL.search(remark) or _RAISES_A_DOUBT.search(remark)
    if defined or abbreviated or doubted or _names_a_city(r"((?:[A-Z]\w+ ?)+) time", remark):
        return Stated(remark, "")
    return None


def _names_a_city(pattern: str, text: str) -> bool:
    """Tell whether the pattern's first group is a place that has a zone, as in "Tokyo time"."""
    if not (found := re.search(pattern, text)):
        return False
    city = found[1].strip().title().replace(" ", "_")
    regions = ("", "America/", "Asia/", "Europe/", "Australia/", "Africa/", "Pacific/", "US/")
    return len(city) > 3 and city.isascii() and any(is_zone(region + city) for region in regions)
