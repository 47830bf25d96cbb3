"""The same flight can come twice: as a later revision, in another format, or in a longer file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from co2watch.formats.in_situ.editions import plain_platform
from co2watch.pipeline.in_situ.references import Found
from co2watch.science.arrays import Array
from co2watch.science.geometry import distance_km
from co2watch.store.models import Granule, Reference

N_WAYPOINTS = 12
SAME_KM = 30.0
SAME_HPA = 60.0


def waypoints(
    time_s: Array, latitude: Array, longitude: Array, pressure_hpa: Array
) -> list[list[float]]:
    """Thin a track to the few points that are needed to recognise it again."""
    picks = np.unique(np.linspace(0, time_s.size - 1, N_WAYPOINTS).round().astype(int))
    eastward = np.unwrap(longitude[picks], period=360)
    track = np.array([time_s[picks], latitude[picks], eastward, pressure_hpa[picks]], np.float64)
    return list(track.round(3).tolist())


def superseded(found: Sequence[Found]) -> list[bool]:
    """Tell for each reference whether a usable one of a higher-ranking file is the same."""
    result = [False] * len(found)
    open_ones: list[int] = []
    for index in sorted(range(len(found)), key=lambda i: found[i].piece.time_start):
        piece = found[index].piece
        open_ones = [i for i in open_ones if found[i].piece.time_end >= piece.time_start]
        for other in open_ones:
            if _may_be_one(found[other].source, found[index].source) and _same(
                found[other].piece, piece
            ):
                lower, higher = sorted((index, other), key=lambda i: found[i].rank)
                result[lower] |= not found[higher].piece.unusable
        open_ones.append(index)
    return result


def _may_be_one(one: Granule, other: Granule) -> bool:
    """Two aircraft can fly side by side. Only within a format do other names prove that there
    are two: ObsPack calls "TOM" what ICARTT calls "NASA DC-8".
    """
    first, second = (plain_platform(source.remarks["platform"]) for source in (one, other))
    are_two = one.format == other.format and first not in second and second not in first
    return one is not other and not are_two


def _same(one: Reference, other: Reference) -> bool:
    """Tell whether they share most of the shorter one's time, and were in one place during it."""
    start, end = max(one.time_start, other.time_start), min(one.time_end, other.time_end)
    shorter = min(piece.time_end - piece.time_start for piece in (one, other))
    if end - start < shorter / 2:
        return False
    first, second = (
        [np.interp((start + end) / 2, track[0], values) for values in track[1:]]
        for track in (one.details["waypoints"], other.details["waypoints"])
    )
    km = distance_km(first[0], first[1], second[0], second[1])
    return bool(km < SAME_KM and abs(first[2] - second[2]) < SAME_HPA)
