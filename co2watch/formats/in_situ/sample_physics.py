"""The last check on samples of any format: whether air and aircraft can be like that."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.in_situ import motion
from co2watch.formats.tabular.screening import Screen
from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.geometry import distance_km
from co2watch.science.times import to_times

Arrays = Mapping[str, NDArray[Any]]

_BOUNDARY_LAYER_M = 1500.0
_HIGHEST_AIRFIELD_M = 3000.0
_LOW_POINT_M = 100.0
# The limit for a lone spike near the ground, in multiples of that aloft. Real flights show lone
# peaks of 81 ppm on a runway, 53 ppm in the boundary layer, and none above 13 ppm aloft.
_DIP, _PLUME, _AT_THE_SURFACE = 1.6, 3.0, 8.0
_FLANK_SHARE = 0.15
# The air has held more since before the first flights that measured it.
_LEAST_ALOFT_PPM = 300.0
_BURIED_M = 5.0
_AIRBORNE_M = 30.0
_TOWER_GAP_S = 2 * 3600.0
# What makes a kilometre of height count like ten of distance, to tell aircraft apart.
_HEIGHT_WEIGHT = 10


class Flights:
    """Checks the motion of the rows that a screen still keeps."""

    def __init__(self, time_s: Array, flights: Integers, screen: Screen) -> None:
        self.time_s, self.flights, self._screen = time_s, flights, screen

    def in_order(self, known: Mask) -> Integers:
        """Return those of the kept rows that are `known`, by flight and then by time."""
        return in_order(np.flatnonzero(known & self._screen.kept), self.flights, self.time_s)

    def stray_positions(self, latitude: Array, longitude: Array) -> Integers:
        """Return the rows whose fix is off the path. Reject or refuse what has no path."""
        rows = self.in_order(np.isfinite(latitude) & np.isfinite(longitude))
        points = motion.on_the_globe(latitude[rows], longitude[rows])
        verdict = self._path(rows, points, motion.ALONG).judge()
        if verdict.example:
            one, other = rows[list(verdict.example)]
            apart_km = distance_km(latitude[one], longitude[one], latitude[other], longitude[other])
            self._give_up(rows, verdict, "speed", f"moves {float(apart_km):,.0f} km")
        return rows[verdict.strays]

    def stray_heights(self, height_m: Array, name: str) -> Integers:
        """The same for heights."""
        rows = self.in_order(np.isfinite(height_m))
        path = self._path(rows, motion.in_the_column(height_m[rows]), motion.UPWARD)
        if 2 * np.count_nonzero(path.time_s[1:] == path.time_s[:-1]) >= rows.size - 1:
            return rows[:0]  # the times are those of whole profiles, or of a tower's inlets
        verdict = path.judge()
        if verdict.example:
            step_m = np.ptp(height_m[rows[list(verdict.example)]])
            self._give_up(rows, verdict, "rate of climb", f"changes by {step_m:,.0f} m in {name}")
        return rows[verdict.strays]

    def _path(self, rows: Integers, points: motion.Points, reach: motion.Reach) -> motion.Path:
        time_s = self.time_s[rows]
        return motion.Path(points, time_s, motion.stretch_starts(time_s, self.flights[rows]), reach)

    def _give_up(self, rows: Integers, verdict: motion.Verdict, what: str, step: str) -> None:
        """A few impossible stretches cost only themselves."""
        assert verdict.example is not None
        if 10 * np.count_nonzero(verdict.impossible) > rows.size:
            first_s, last_s = self.time_s[rows[list(verdict.example)]]
            raise _no_flight(
                what,
                f"it {step} within {last_s - first_s:g} s of "
                f"{to_times(first_s).astype('datetime64[s]')}",
            )
        lost = np.zeros(self.time_s.size, bool)
        lost[rows[verdict.impossible]] = True
        self._screen.reject(f"an impossible {what}", lost)


def in_order(rows: Integers, *keys: NDArray[Any]) -> Integers:
    """Sort rows by these keys, the first foremost, without the work where they are sorted."""
    for key in reversed(keys):
        values = key[rows]
        if (values[1:] < values[:-1]).any():
            rows = rows[np.argsort(values, kind="stable")]
    return rows


def tell_aircraft_apart(samples: Arrays, screen: Screen) -> Integers:
    """Number the aircraft of a fleet's samples, which are in order of time."""
    time_s = samples["time"]
    starts = motion.stretch_starts(time_s, samples["track"])
    points = np.empty((time_s.size, 4), np.float32)
    for part in motion.blocks(time_s.size):
        points[part, :3] = motion.on_the_globe(
            samples["latitude"][part], samples["longitude"][part]
        )
        points[part, 3:] = _HEIGHT_WEIGHT * motion.in_the_column(samples["altitude"][part])
    path = motion.Path(points, time_s, starts, motion.ALONG)
    if not path.has_breaks():
        return np.zeros(time_s.size, np.int64)
    numbers = path.aircraft()
    del path, points
    # The number of an aircraft within its stretch, counted through all stretches.
    firsts = np.flatnonzero(starts)
    n_aircraft = np.maximum.reduceat(numbers, firsts) + 1
    lengths = np.diff(firsts, append=numbers.size)
    each = numbers + np.repeat(np.cumsum(n_aircraft) - n_aircraft, lengths)
    lone = (np.bincount(each) == 1)[each] & np.repeat(n_aircraft > 1, lengths)
    if 3 * np.count_nonzero(lone) > lone.size:
        raise _no_flight(
            "speed", f"{lone.sum()} of {lone.size} samples are out of the others' reach"
        )
    screen.reject("an impossible speed", lone)
    return numbers


def check_ground(above_m: Array, screen: Screen, *, stationary: bool) -> None:
    """Refuse firn air as a tower's, and samples taken along the ground as a flight's."""
    known = above_m[np.isfinite(above_m)]
    if stationary:
        buried = above_m < -_BURIED_M
        if 2 * np.count_nonzero(buried) > above_m.size:
            raise InputError(
                f"has inlets that lie below the ground, down to {-known.min():g} m, as in firn air "
                "or soil, which is not the atmosphere of its date. If the altitudes are heights "
                "above the ground, name them as height_above_ground in reading.columns"
            )
        screen.reject("an inlet below the ground", buried)
    elif 2 * known.size > above_m.size and known.max() < _AIRBORNE_M:
        raise InputError(
            f"holds samples that move, but never {_AIRBORNE_M:g} m above the ground, so it is "
            "neither a flight nor a tower. If it joins several sites, name their column as site "
            "in reading.columns"
        )


def check_air(samples: Arrays, screen: Screen, spike_ppm: float, *, flown: bool) -> None:
    """Reject CO2 that no air mass explains. `samples` has a track, and time in seconds."""
    if flown:
        screen.reject("impossible CO2", samples["co2"] < _LEAST_ALOFT_PPM)
    if not spike_ppm:
        return
    rows = in_order(np.flatnonzero(screen.kept), samples["track"], samples["time"])
    gap_s = motion.LONGEST_GAP_S if flown else _TOWER_GAP_S
    starts = motion.stretch_starts(samples["time"][rows], samples["track"][rows], gap_s)
    ppm = samples["co2"].astype(np.float32)[rows]
    at, one, other = _with_neighbours(np.abs(np.diff(ppm)) > spike_ppm, starts)
    if not at.size:
        return
    steps = np.array([ppm[at] - ppm[one], ppm[at] - ppm[other]])
    excess = np.where(steps[0] * steps[1] > 0, np.abs(steps).min(axis=0), 0)
    factor = np.full(at.size, _AT_THE_SURFACE)
    if flown:
        altitude_m = samples["altitude"][rows]
        firsts = np.flatnonzero(starts)
        lowest_m = np.minimum.reduceat(altitude_m, firsts)[np.searchsorted(firsts, at, "right") - 1]
        above_m = altitude_m[at] - np.minimum(lowest_m, _HIGHEST_AIRFIELD_M)
        low_point = altitude_m[at] + _LOW_POINT_M < np.minimum(altitude_m[one], altitude_m[other])
        if "above_ground" in samples:
            own_m = samples["above_ground"][rows[at]]
            above_m = np.where(np.isnan(own_m), above_m, own_m)
            low_point |= own_m < _LOW_POINT_M
        near_ground = np.select([steps[0] < 0, low_point], [_DIP, _AT_THE_SURFACE], _PLUME)
        factor = np.where(above_m > _BOUNDARY_LAYER_M, 1, near_ground)
    suspect = (excess > factor * spike_ppm) & (excess > 2 * np.abs(ppm[one] - ppm[other]))
    # A sound sample between two spikes differs from both, but not from the rest.
    around = np.clip(at[:, None] + np.arange(-4, 5), 0, ppm.size - 1)
    usual = np.median(ppm[around], axis=1)
    suspect &= (np.abs(ppm[at] - usual) > spike_ppm) | starts[at] | (other < at)
    # A plume has flanks.
    flanks = np.minimum(*((ppm[side] - usual) * np.sign(steps[0]) for side in (one, other)))
    suspect &= flanks < _FLANK_SHARE * excess
    spikes = np.zeros(screen.kept.size, bool)
    spikes[rows[at[suspect]]] = True
    screen.reject("a lone spike", spikes)


def _with_neighbours(steps: Mask, starts: Mask) -> tuple[Integers, Integers, Integers]:
    """Return the samples at either end of these steps, and the two nearest in their stretches."""
    after = np.flatnonzero(steps & ~starts[1:]) + 1
    at = np.union1d(after - 1, after)
    edges = np.append(np.flatnonzero(starts), starts.size)
    stretch = np.searchsorted(edges, at, "right")
    first, last = edges[stretch - 1], edges[stretch] - 1
    one = np.where(at == first, at + 2, at - 1)
    other = np.where(at == last, at - 2, at + 1)
    enough = last - first >= 2
    return at[enough], one[enough], other[enough]


def _no_flight(what: str, evidence: str) -> InputError:
    return InputError(
        f"is no flight, as no aircraft has that {what}: {evidence}. If it joins several sites or "
        "aircraft, name their column as site or flight in reading.columns; if a unit is wrong, "
        "set reading.units"
    )
