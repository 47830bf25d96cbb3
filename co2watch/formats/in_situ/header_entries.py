"""What the lines above a table, or a netCDF file's root attributes, say of the whole of it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from co2watch.formats.base import units
from co2watch.formats.tabular.names import split_unit, words_of
from co2watch.formats.tabular.sample_table import Facts

_ENTRY = re.compile(r"""[\s#"]*(?:C\d\d )?([^:=\t;,]{1,60}?)\s*[:=\t;,][\s:=;,"]*(.*?)[\s;,"]*""")
_MEASURE = re.compile(r"([+-]?\d+(?:[.,]\d+)?)\s*(.*)")
_SITE = r"((site|station|tower|geospatial)_)?"
_KEYS = {
    "latitude": re.compile(rf"{_SITE}lat(itude)?"),
    "longitude": re.compile(rf"{_SITE}lon(g|gitude)?"),
    "height_above_ground": re.compile(
        r"(inlet|intake|sampling|measurement)_heights?(_m?agl)?|inlet"
    ),
    "ground_altitude": re.compile(
        r"(site|station|ground)_(altitude|elevation|height)(_m?asl)?|elevation(_m?asl)?"
    ),
    "altitude": re.compile(r"altitude(_m?asl)?"),
}
_HEMISPHERE = re.compile(r"(?:\u00b0|deg(?:rees?)?)?[\s_]*(n|s|e|w|north|south|east|west)?", re.I)
_FILL = re.compile(
    r"(?:missing|fill|no.?data|bad|invalid)[a-z _]{0,30}[:=]?\s*([+-]?\d{2,}(?:\.\d+)?)\W*$"
    r"|(?<![\w.])([+-]?\d{2,}(?:\.\d+)?)\s*(?:=|:|is|means|marks|for|indicates)[a-z ]{0,9}"
    r"(?:missing|fill|no.?data|bad|invalid)",
    re.IGNORECASE,
)
_LONGEST_LINE = 300


def entries(lines: Iterable[str]) -> dict[str, str]:
    """Return the value of each line like "# STATION CODE: GAT", by a key like "station_code"."""
    found: dict[str, str] = {}
    for line in lines:
        if entry := _ENTRY.fullmatch(line.rstrip('\t ;,"')[:_LONGEST_LINE]):
            name, unit = entry[1], ""
            if name.endswith((")", "]")):
                name, unit = split_unit(name)
            found.setdefault("_".join(words_of(name)), f"{entry[2]} {unit}".strip())
    return found


def site(stated: Mapping[str, str], *, placed: bool = True) -> dict[str, float]:
    """Return a fixed site's position and heights, by role. A bare height is in metres.

    With `placed`, heights count only beside a position: a title may give a flight's altitude.
    """
    found: dict[str, float] = {}
    for role, keys in _KEYS.items():
        for key, text in stated.items():
            if keys.fullmatch(key) and (value := _measure(role, text)) is not None:
                found.setdefault(role, value)
    # Beside the height of an inlet, a bare altitude is the ground's.
    if "altitude" in found and ("height_above_ground" in found or "sampling_heights" in stated):
        found.setdefault("ground_altitude", found.pop("altitude"))
    return found if not placed or {"latitude", "longitude"} <= found.keys() else {}


def centre_means(facts: Facts, interval: str, *, quietly: bool = False) -> None:
    """Move the times of hourly or minutely means from the start of each to its middle."""
    if found := re.search(r"\b(?:(\d+)[ -]?)?(hour|minute)", interval.lower()):
        length_s = int(found[1] or 1) * (3600 if found[2] == "hour" else 60)
        facts.to_middle_s = length_s / 2
        facts.notes.append(f"times were moved to the middle of each {length_s} s")
    elif not quietly:
        facts.notes.append("times mark the start of intervals of unstated length")


def fill_values(lines: Iterable[str]) -> tuple[float, ...]:
    """Return the numbers that remarks like "missing values: 888.8" declare to be fills."""
    found = (_FILL.search(line.strip('\t ;,"')[:_LONGEST_LINE]) for line in lines)
    spelled = [match[1] or match[2] for match in found if match]
    # Another number is more likely a count of missing values.
    return tuple(
        float(text) for text in spelled if len(set(text) - set("+-.0")) == 1 and len(text) > 2
    )


def _measure(role: str, text: str) -> float | None:
    found = _MEASURE.fullmatch(text.strip())
    if found is None:
        return None
    value, rest = float(found[1].replace(",", ".")), found[2]
    if role in ("latitude", "longitude"):
        letter = _HEMISPHERE.fullmatch(rest)
        if letter is None or not -180 <= value <= (90 if role == "latitude" else 360):
            return None
        return -abs(value) if (letter[1] or "n")[0] in "sSwW" else value
    # Several heights cannot be told apart without a column.
    metres = None if re.search(r"\d", rest) else units.metres_per(rest or "m")
    return value * metres if metres and -500 < value * metres < 9000 else None
