"""Whether a series of positions or heights is one that an aircraft could have flown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.geometry import EARTH_RADIUS_KM

# Samples further apart may be of different flights, and no profile joins them.
LONGEST_GAP_S = 3600.0
_BLOCK = 1 << 16
_MOST_AIRCRAFT = 50
_SHORT_SHARE = 0.05
# A balloon's payload falls this many times faster through the thin air above the airliners.
_THIN_AIR_M, _THIN_AIR_SPEEDUP = 12_000.0, 5.0

Points = NDArray[np.float32]  # in metres, a row for each sample


class Reach(NamedTuple):
    """How far an aircraft can get. The slack covers rounded values and clocks."""

    slack_m: float
    speed_m_s: float

    def within(self, seconds: Any) -> Any:
        return self.slack_m + self.speed_m_s * seconds


ALONG = Reach(30_000.0, 400.0)
UPWARD = Reach(1000.0, 60.0)


class Verdict(NamedTuple):
    # Values that left the path and came back to it.
    strays: Mask
    # The whole of each stretch that is impossible even without its strays.
    impossible: Mask
    # Two samples of such a stretch that are too far apart.
    example: tuple[int, int] | None


def on_the_globe(latitude: Array, longitude: Array) -> Points:
    points = np.empty((latitude.size, 3), np.float32)
    for part in blocks(latitude.size):
        north, east = (np.radians(angle[part], dtype=np.float32) for angle in (latitude, longitude))
        across = np.cos(north)
        points[part] = np.column_stack(
            [across * np.cos(east), across * np.sin(east), np.sin(north)]
        )
    points *= np.float32(1000 * EARTH_RADIUS_KM)
    return points


def in_the_column(height_m: Array) -> Points:
    thin_m = np.maximum(height_m - _THIN_AIR_M, 0, dtype=np.float32)
    return np.subtract(height_m, thin_m * (1 - 1 / _THIN_AIR_SPEEDUP), dtype=np.float32)[:, None]


def blocks(size: int, first: int = 0) -> Iterator[slice]:
    """Yield slices small enough for their working arrays not to matter."""
    return (slice(start, min(start + _BLOCK, size)) for start in range(first, size, _BLOCK))


def stretch_starts(time_s: Array, flights: Integers, gap_s: float = LONGEST_GAP_S) -> Mask:
    """Mark the samples, in order of flight and time, that follow on from no other."""
    starts = np.ones(time_s.size, bool)
    starts[1:] = (flights[1:] != flights[:-1]) | (np.diff(time_s) > gap_s)
    return starts


@dataclass(frozen=True)
class Path:
    """Samples in order of flight and time."""

    points: Points
    time_s: Array
    starts: Mask
    reach: Reach

    def judge(self) -> Verdict:
        strays = np.zeros(self.time_s.size, bool)
        if (breaks := self._breaks()).size:
            strays[self._lone_strays(breaks)] = True
            rest = np.flatnonzero(~strays)
            strays[rest] = self._take(rest)._stray_runs()
        if not (strays.any() or self._too_fast()):
            return Verdict(strays, strays, None)
        stretch = np.cumsum(self.starts) - 1
        wrong = 3 * np.bincount(stretch, strays) > np.bincount(stretch)
        pairs = [(int(at) - 1, int(at)) for at in breaks[wrong[stretch[breaks]]][:1]]
        rest = np.flatnonzero(~strays)
        for one, other in self._take(rest)._too_fast():
            wrong[stretch[rest[one]]] = True
            pairs.append((int(rest[one[0]]), int(rest[other[0]])))
        return Verdict(strays & ~wrong[stretch], wrong[stretch], pairs[0] if pairs else None)

    def aircraft(self) -> Integers:
        """Number the samples by the aircraft that could have taken them, anew in each stretch.

        After an impossible step, the samples go to the nearest aircraft that could be there.
        """
        firsts = np.union1d(self._breaks(), np.flatnonzero(self.starts))
        lengths = np.diff(firsts, append=self.time_s.size)
        numbers, n_seen = np.zeros(firsts.size, np.int64), 0
        flying: dict[int, tuple[list[float], float]] = {}
        for run, (first, length) in enumerate(zip(firsts, lengths, strict=True)):
            if self.starts[first]:
                flying, n_seen = {}, 0
            here, now_s = self.points[first].tolist(), float(self.time_s[first])
            near = [
                (distance_m, number)
                for number, (there, then_s) in flying.items()
                if (distance_m := math.dist(here, there)) <= self.reach.within(now_s - then_s)
                and now_s - then_s <= LONGEST_GAP_S
            ]
            numbers[run] = number = min(near)[1] if near else n_seen
            n_seen += not near
            last = first + length - 1
            flying.pop(number, None)  # so that the longest unseen comes first
            flying[number] = self.points[last].tolist(), float(self.time_s[last])
            if len(flying) > _MOST_AIRCRAFT:
                del flying[next(iter(flying))]
        return np.repeat(numbers, lengths)

    def has_breaks(self) -> bool:
        return bool(self._breaks().size)

    def _apart_m(self, one: Any, other: Any) -> Array:
        step = self.points[one] - self.points[other]
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", step, step)))

    def _is_beyond(self, one: Any, other: Any) -> Mask:
        allowed_m = self.reach.within(self.time_s[other] - self.time_s[one])
        return np.asarray(self._apart_m(one, other) > allowed_m)

    def _breaks(self) -> Integers:
        """Return the samples that are out of reach of the one before."""
        beyond = np.zeros(self.time_s.size, bool)
        for part in blocks(beyond.size, 1):
            beyond[part] = self._is_beyond(slice(part.start - 1, part.stop - 1), part)
        return np.flatnonzero(beyond & ~self.starts)

    def _take(self, rows: Integers) -> Path:
        starts = np.diff(np.cumsum(self.starts)[rows], prepend=0) > 0
        return Path(self.points[rows], self.time_s[rows], starts, self.reach)

    def _lone_strays(self, breaks: Integers) -> Integers:
        """Find single samples whose neighbours are nearer to each other than to them."""
        rows = np.union1d(breaks - 1, breaks[breaks < self.time_s.size - 1])
        rows = rows[~self.starts[rows] & ~self.starts[rows + 1]]
        detour_m = np.minimum(self._apart_m(rows - 1, rows), self._apart_m(rows, rows + 1))
        direct = ~self._is_beyond(rows - 1, rows + 1)
        rows = rows[direct & (detour_m > self._apart_m(rows - 1, rows + 1))]
        # A sound sample between two strays looks like one. Alternating values go to `_stray_runs`.
        return rows[~np.isin(rows - 1, rows) & ~np.isin(rows + 1, rows)]

    def _stray_runs(self) -> Mask:
        """Find what seems another aircraft, but is brief or flies within the main one's time."""
        strays, numbers = np.zeros(self.time_s.size, bool), self.aircraft()
        edges = [*np.flatnonzero(self.starts), numbers.size]
        for stretch in np.unique(np.cumsum(self.starts)[numbers > 0]):
            part = slice(edges[stretch - 1], edges[stretch])
            own = numbers[part]
            _, first, sizes = np.unique(own, return_index=True, return_counts=True)
            last = own.size - 1 - np.unique(own[::-1], return_index=True)[1]
            main = sizes.argmax()
            lost = (first > first[main]) & (last < last[main])
            lost |= sizes <= max(2, _SHORT_SHARE * own.size)
            lost[main] = False
            strays[part] = lost[own]
        return strays

    def _too_fast(self) -> list[tuple[Integers, Integers]]:
        """Find pairs out of reach, also over many steps that are each within the slack."""
        size = self.time_s.size
        # A sensor that froze has been stale since its value last changed.
        changed = self.starts.copy()
        changed[1:] |= (self.points[1:] != self.points[:-1]).any(axis=1)
        fresh = np.maximum.accumulate(np.where(changed, np.arange(size, dtype=np.int32), 0))
        stretch, found, stride = np.cumsum(self.starts, dtype=np.int32), [], 1
        while stride < size:
            for part in blocks(math.ceil((size - 1) / stride)):
                one = np.arange(part.start, part.stop) * stride
                one, other = fresh[one], np.minimum(one + stride, size - 1)
                # Some tables give a whole profile one time.
                timed = (self.time_s[other] > self.time_s[one]) | (stride == 1)
                beyond = self._is_beyond(one, other) & (stretch[one] == stretch[other]) & timed
                if beyond.any():
                    found.append((one[beyond], other[beyond]))
            stride *= 4
        return found
