"""Where each sample was taken, in degrees north and east."""

from __future__ import annotations

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.schema import Kind
from co2watch.formats.in_situ import sample_units
from co2watch.formats.in_situ.sample_physics import Flights
from co2watch.formats.in_situ.sample_tracks import fill_positions
from co2watch.formats.tabular.sample_table import Column, Facts, is_among
from co2watch.formats.tabular.screening import Screen
from co2watch.science.arrays import Array, Mask

_NINES = (999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
_FILLS = {
    "latitude": (*_NINES, *(sign * n for sign in (1, -1) for n in (99, 99.9, 99.99, 99.999))),
    "longitude": _NINES,
}
_LIMITS = {"latitude": (-90.0, 90.0), "longitude": (-180.0, 360.0)}
_HEMISPHERES = {"latitude": ("north_south", "n", "s"), "longitude": ("east_west", "e", "w")}
_SPELLED_OUT = ("north", "south", "east", "west")
_NO_FIX = ("0", "0.0", "v", "false", "no", "none", "invalid")


def positions(
    columns: dict[str, Column], screen: Screen, facts: Facts, flights: Flights, max_gap_s: float
) -> tuple[Array, Array, Mask]:
    """Return latitude and longitude, and where the receiver had no fix. Uses up its columns."""
    latitude, longitude = (_angle(role, columns, screen, facts) for role in _LIMITS)
    # A receiver without a fix reports 0, 0.
    dropped = (latitude == 0) & (longitude == 0)
    if fix := columns.pop("fix", None):
        labels, codes = fix.labels()
        dropped |= np.array([_is_no_fix(label) for label in labels])[codes]
    if count := np.count_nonzero(dropped & screen.kept):
        facts.notes.append(f"{count} positions were at 0, 0 or had no fix, and count as missing")
    latitude[dropped] = longitude[dropped] = np.nan
    for role, values in (("latitude", latitude), ("longitude", longitude)):
        stand_in(role, values, screen, facts)
    if facts.kind != Kind.TOWER and not facts.fleet:
        strays = flights.stray_positions(latitude, longitude)
        if strays.size:
            facts.notes.append(f"{strays.size} positions were out of reach, and count as missing")
            latitude[strays] = longitude[strays] = np.nan
    lacking = (np.isnan(latitude) | np.isnan(longitude)) & screen.kept
    if lacking.any():
        fill_positions(flights.time_s, latitude, longitude, flights.flights, max_gap_s)
        unplaced = np.isnan(latitude) | np.isnan(longitude)
        if count := np.count_nonzero(lacking & ~unplaced):
            facts.notes.append(f"{count} missing positions were interpolated in time")
        screen.reject("no position", unplaced)
    longitude[longitude >= 180] -= 360
    return latitude, longitude, dropped


def stand_in(role: str, values: Array, screen: Screen, facts: Facts) -> None:
    """Fill the gaps in `values` with what the header says of the site."""
    if role in facts.site:
        lacking = np.isnan(values)
        if (lacking & screen.kept).any() and not lacking.all():
            facts.notes.append(f"the site's {role.replace('_', ' ')} stands in where rows lack it")
        values[lacking] = facts.site[role]


def _angle(role: str, columns: dict[str, Column], screen: Screen, facts: Facts) -> Array:
    column = columns.pop(role, None)
    if column is None:
        if role not in facts.site:
            raise InputError(f"has no {role} column; name it in reading.columns")
        return np.full(screen.kept.size, np.nan)
    if facts.kind != Kind.TOWER:  # a header may give only where a flight began
        facts.site.pop(role, None)
    values = screen.numbers(role, column, angles=True)
    values[is_among(values, _FILLS[role])] = np.nan
    if letters := columns.get(_HEMISPHERES[role][0]):
        values = _signed(column, values, letters, *_HEMISPHERES[role][1:])
        facts.notes.append(f"the sign of the {role} comes from {letters.name or 'its letters'}")
    else:
        values = sample_units.degrees(column, values)
    return screen.within(role, column, values, _LIMITS[role])


def _signed(column: Column, values: Array, letters: Column, plus: str, minus: str) -> Array:
    labels, codes = letters.labels()
    initials = [
        label[0] if label in _SPELLED_OUT else label if len(label) <= 3 and label != "nan" else ""
        for label in map(str.lower, labels)
    ]
    signs = np.array([-1 if minus in i else 1 if plus in i else np.nan for i in initials])[codes]
    if (contrary := (signs > 0) & (values < 0)).any():
        row = int(contrary.argmax())
        raise InputError(
            f"{column.quote(row)} beside {letters.cells[row]}, which contradict each other; to "
            'ignore the letters, set north_south = "" or east_west = "" in reading.columns'
        )
    return np.where(values <= 0, values, values * signs)


def _is_no_fix(label: str) -> bool:
    try:
        return float(label) == 0
    except ValueError:
        return label.lower() in _NO_FIX
