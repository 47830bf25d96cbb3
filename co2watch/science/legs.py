"""Cutting a track into ascents, descents and level legs.

The rules use heights and durations, never rates between neighbours, so that they serve for one
sample a second and for one flask in ten minutes alike.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.samples import Samples

Kind = Literal["ascent", "descent", "level"]

TOO_SHALLOW = "spans too little height"
TOO_FEW = "has too few samples"
UNNUMBERED = "is not among the file's numbered profiles"

_LONGEST_GAP_S = 3600.0
_LONGEST_STEP_S = 900.0
_LEVEL_BAND_M = 100.0
_LEVEL_S = 300.0
_LEVEL_SAMPLES = 3
_SETTLED_M = 20.0
_REVERSAL_M = 300.0


@dataclass(frozen=True, eq=False)
class Leg:
    """Part of a track. Neighbouring legs share the sample at which they meet."""

    kind: Kind
    indices: Integers
    reason: str | None = None  # why an ascent or descent is no usable profile


class _Stretch(NamedTuple):
    kind: Kind
    first: int
    last: int


def cut(samples: Samples, *, min_span_m: float = 2000.0, min_samples: int = 5) -> list[Leg]:
    """Return the legs of one track that is in order of time.

    No leg crosses a gap of more than an hour. A climb or a descent carries on through level
    steps of up to 15 minutes. Where the file numbers its profiles, only those are usable.
    """
    numbered = samples.profile_number >= 0
    found = _numbered_legs(samples, np.flatnonzero(numbered))
    n_numbered = len(found)
    for run in _runs(samples.time_s, np.flatnonzero(~numbered)):
        stretches = _stretches(samples.time_s[run], samples.altitude_m[run])
        found += [Leg(kind, run[first : last + 1]) for kind, first, last in stretches]

    def reason(position: int, leg: Leg) -> str | None:
        if leg.kind == "level":
            return None
        if np.ptp(samples.altitude_m[leg.indices]) < min_span_m:
            return TOO_SHALLOW
        if leg.indices.size < min_samples:
            return TOO_FEW
        return UNNUMBERED if 0 < n_numbered <= position else None

    legs = [replace(leg, reason=reason(position, leg)) for position, leg in enumerate(found)]
    return sorted(legs, key=lambda leg: int(leg.indices[0]))


def _runs(time_s: Array, indices: Integers) -> list[Integers]:
    """Split indices wherever they skip a sample or their times have a gap."""
    broken = (np.diff(indices) > 1) | (np.diff(time_s[indices]) > _LONGEST_GAP_S)
    return np.split(indices, np.flatnonzero(broken) + 1) if indices.size else []


def _numbered_legs(samples: Samples, indices: Integers) -> list[Leg]:
    if indices.size == 0:
        return []
    # Numbers may start again with each flight, so a gap in time parts equal ones.
    broken = np.diff(samples.profile_number[indices]) != 0
    broken |= np.diff(samples.time_s[indices]) > _LONGEST_GAP_S
    legs = []
    for members in np.split(indices, np.flatnonzero(broken) + 1):
        height_m = samples.altitude_m[members]
        level = members.size >= _LEVEL_SAMPLES and np.ptp(height_m) < _REVERSAL_M
        rising = height_m.argmax() > height_m.argmin()
        legs.append(Leg("level" if level else "ascent" if rising else "descent", members))
    return legs


def _stretches(time_s: Array, altitude_m: Array) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for stretch in _levels_and_slopes(time_s, altitude_m):
        if len(stretches) >= 2 and stretch.kind != "level":
            before, step = stretches[-2:]
            brief = time_s[step.last] - time_s[step.first] <= _LONGEST_STEP_S
            if step.kind == "level" and brief and before.kind == stretch.kind:
                stretches[-2:] = [before._replace(last=stretch.last)]
                continue
        stretches.append(stretch)
    return stretches


def _levels_and_slopes(time_s: Array, altitude_m: Array) -> Iterator[_Stretch]:
    """Yield stretches that cover the run. Whatever lies between two slopes is level."""
    ends = [0, *_level_ends(time_s, altitude_m), time_s.size - 1]
    reached = 0
    for start, stop in zip(ends[::2], ends[1::2], strict=True):
        turns = [start + turn for turn in _turns(altitude_m[start : stop + 1])]
        for first, last in pairwise(turns):
            if first > reached:
                yield _Stretch("level", reached, first)
            rising = altitude_m[last] > altitude_m[first]
            yield _Stretch("ascent" if rising else "descent", first, last)
            reached = last
    if reached < ends[-1] or reached == 0:
        yield _Stretch("level", reached, ends[-1])


def _level_ends(time_s: Array, altitude_m: Array) -> Iterator[int]:
    """Yield the first and the last sample of each stay within a narrow band of heights."""
    size = time_s.size
    first = np.arange(size)
    last = np.maximum(np.searchsorted(time_s, time_s + _LEVEL_S), first + _LEVEL_SAMPLES - 1)
    first, last = first[last < size], last[last < size]
    flat = _within_band(altitude_m, first, last)
    opened = np.bincount(first[flat], minlength=size) - np.bincount(last[flat], minlength=size)
    changes = np.flatnonzero(np.diff(np.cumsum(opened) > 0, prepend=False)).tolist()
    for start, stop in zip(changes[::2], changes[1::2], strict=True):
        # The band also takes in the ends of the slopes on either side, which belong to them.
        stay_m, window = altitude_m[start : stop + 1], int(last[start]) - start + 1
        arrival = start + _settling(stay_m[:window])
        yield arrival
        yield max(arrival, stop - _settling(stay_m[::-1][:window]))


def _settling(altitude_m: Array) -> int:
    """Return how many samples pass before one is near the median height."""
    median_m = np.sort(altitude_m)[altitude_m.size // 2]
    return int(np.argmax(np.abs(altitude_m - median_m) <= _SETTLED_M))


def _within_band(altitude_m: Array, first: Integers, last: Integers) -> Mask:
    """Tell which windows are level. Two blocks of 2**k samples cover each, so this is n log n."""
    flat = np.zeros(first.size, bool)
    power = np.log2(last - first + 1).astype(np.int64)
    high_m = low_m = altitude_m
    for k in range(1, power.max(initial=0) + 1):
        half = 2 ** (k - 1)
        high_m = np.maximum(high_m[:-half], high_m[half:])
        low_m = np.minimum(low_m[:-half], low_m[half:])
        chosen = np.flatnonzero(power == k)
        left, right = first[chosen], last[chosen] - 2 * half + 1
        span_m = np.maximum(high_m[left], high_m[right]) - np.minimum(low_m[left], low_m[right])
        flat[chosen] = span_m <= _LEVEL_BAND_M
    return flat


def _turns(altitude_m: Array) -> list[int]:
    """Return the alternating peaks and troughs that differ by `_REVERSAL_M` or more."""
    bends = np.flatnonzero(np.diff(np.sign(np.diff(altitude_m)))) + 1
    candidates = [0, *bends.tolist(), altitude_m.size - 1]
    heights_m = dict(zip(candidates, altitude_m[candidates].tolist(), strict=True))
    turns: list[int] = []
    direction = peak = trough = 0
    for index, height_m in heights_m.items():
        if height_m > heights_m[peak]:
            peak = index
        if height_m < heights_m[trough]:
            trough = index
        if direction <= 0 and height_m - heights_m[trough] >= _REVERSAL_M:
            turns.append(trough)
            direction, peak = 1, index
        elif direction >= 0 and heights_m[peak] - height_m >= _REVERSAL_M:
            turns.append(peak)
            direction, trough = -1, index
    return [*turns, peak if direction > 0 else trough] if turns else []
