"""Which flight an ICARTT file is an edition of, and how late an edition."""

from __future__ import annotations

import re
from datetime import date
from pathlib import PurePath

# The standard's names are dataID_locationID_YYYYMMDD[hhmmss]_R#[_L#][_V#][_comments].ict.
_NAME = re.compile(r"(.+?)[_ -]r(\d{1,4}|[a-z])(?![a-z0-9])(.*)")
_STANDARD_NAME = re.compile(r"(.+?_\d{8,14})_r(\d{1,4}|[a-z])(?![a-z0-9])(.*)")
_REVISION = re.compile(r"(?<![A-Z0-9])R(\d{1,4}|[A-Z])\b")


def rank(revision: str) -> int:
    """Order revisions: none, then the field data RA to RZ, then R0, R1 and so on."""
    step = revision[1:] or "@"
    return 100 + int(step) if step.isdigit() else ord(step) - ord("@")


def revision_of(file_name: str, stated: str) -> str:
    """Return the latest revision in the header's REVISION or in a standard name, or ""."""
    stated = stated.upper().partition(":")[0]
    found = _REVISION.findall(stated) if _REVISION.match(stated) else []
    if named := _STANDARD_NAME.match(PurePath(file_name).stem.lower()):
        found.append(named[2].upper())
    return max((f"R{step}" for step in found), key=rank, default="")


def plain_platform(platform: str) -> str:
    """Return a platform's name without what varies between its spellings."""
    return re.sub(r"[\W_]|aircraft", "", platform.lower())


def flight_of(file_name: str, platform: str, day: date, volume: int) -> str:
    """Return what all revisions of one flight's file have in common.

    Only the file's name gives the data name and the launch. A name without a revision is kept
    whole, so that two such files never replace each other.
    """
    stem = PurePath(file_name).stem.lower()
    named = _STANDARD_NAME.match(stem) or _NAME.match(stem)
    data_name, rest = (named[1], named[3]) if named else (stem, "")
    parts = dict(re.findall(r"_([lv])0*(\d+)(?![a-z0-9])", rest))
    # A merge of a whole campaign is named after its first flight, and "thru" its last.
    extent = " onwards" if "thru" in rest else ""
    aircraft = plain_platform(platform)
    return f"{data_name} {aircraft} {day}{extent} L{parts.get('l', 1)} V{parts.get('v', volume)}"
