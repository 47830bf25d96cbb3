"""Where a reference was measured, and where the soundings around it lie."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching.origins import among
from co2watch.queries import pairs
from co2watch.queries.pair_index import Version
from co2watch.queries.results import Figure, Result
from co2watch.science.arrays import Array, Integers
from co2watch.science.geometry import distance_km
from co2watch.science.pairs import AVERAGING_RULES, Pairs
from co2watch.science.times import HOUR_S, to_seconds
from co2watch.store.archive import Archive
from co2watch.store.models import Granule

_MOST_POINTS = 1500
_MOST_GRANULES = 40
_MOST_PROFILES = 20
_FLIGHT_S = 8 * HOUR_S  # of a file's samples, those this near in time belong to the flight
_LARGEST_FLIGHT = 300_000  # samples; a larger file is not opened for its track
_NEARBY_KM = 1000.0


class Points(Result):
    latitude: list[float]
    longitude: list[float]


_NOWHERE = Points(latitude=[], longitude=[])


class MappedPair(Result):
    id: str = Field(description="Empty if the sounding is only part of a mean")
    time: str
    latitude: float
    longitude: float
    difference_ppm: Figure


class Map(Result):
    """Long lists are thinned."""

    latitude: float = Field(description="Of the place that distances are measured from")
    longitude: float
    flight: Points = Field(description="The track of the first profile's flight")
    profiles: list[Points]
    paired: list[MappedPair] = Field(description="The soundings compared with this reference")
    others: Points = Field(description="The granule's good soundings nearby")


def draw_up(
    archive: Archive,
    place: tuple[float, float],
    profiles: Sequence[Found],
    paired: list[MappedPair],
    granule: Granule | None,
) -> Map:
    kept = [one for one in profiles if one.piece.chunk][:_MOST_PROFILES]
    legs = (one.samples(archive) for one in kept)
    return Map(
        latitude=place[0],
        longitude=place[1],
        flight=_flight(archive, profiles[0]) if profiles else _NOWHERE,
        profiles=[_points(leg.latitude, leg.longitude, 200) for leg in legs],
        paired=paired,
        others=_nearby(archive, granule, place) if granule else _NOWHERE,
    )


def paired_with(version: Version, references: Pairs, layer: int) -> list[MappedPair]:
    """Return the soundings that were compared with these rules' references in a layer."""
    rows = version.rows[among(version.rows, references) & (version.rows["layer"] == layer)]
    numbers = np.unique(rows["granule"])
    numbers, found = numbers[_thinned(numbers.size, _MOST_GRANULES)], []
    for number in numbers.tolist():
        table = version.granules[number]()
        table = table[among(table, references) & (table["layer"] == layer)]
        table = table[_thinned(table.size, _MOST_POINTS // numbers.size)]
        source, ones = version.origins.granules[number], np.ones(table.size, np.int64)
        for pair in pairs.described(version.origins, table, ones, source):
            own_id = "" if pair.rule in AVERAGING_RULES else pair.id
            found.append(MappedPair.model_validate(vars(pair) | {"id": own_id}))
    return found


def _flight(archive: Archive, profile: Found) -> Points:
    if profile.source.count > _LARGEST_FLIGHT:
        return _NOWHERE
    data = archive.get(profile.source.entry, only=("time", "latitude", "longitude", "track"))
    north, east, track = (data[name].values for name in ("latitude", "longitude", "track"))
    apart_s = np.abs(to_seconds(data["time"].values) - profile.piece.time)
    # Flights of one file can overlap in time, so the place tells which is this profile's.
    km = distance_km(north, east, profile.piece.latitude, profile.piece.longitude)
    own = (track == track[np.argmin(apart_s + 5 * km)]) & (apart_s <= _FLIGHT_S)
    return _points(north[own], east[own], _MOST_POINTS // 2)


def _nearby(archive: Archive, granule: Granule, place: tuple[float, float]) -> Points:
    """Reach a little beyond the nearest sounding, however far that is."""
    data = archive.get(granule.entry, only=("latitude", "longitude", "good"))
    north, east = (data[name].values[data["good"].values] for name in ("latitude", "longitude"))
    km = distance_km(north, east, *place)
    near = km <= max(_NEARBY_KM, 1.1 * km.min(initial=np.inf))
    return _points(north[near], east[near], _MOST_POINTS)


def _points(latitude: Array, longitude: Array, most: int) -> Points:
    kept = _thinned(latitude.size, most)
    return Points(latitude=latitude[kept].tolist(), longitude=longitude[kept].tolist())


def _thinned(size: int, most: int) -> Integers:
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)
