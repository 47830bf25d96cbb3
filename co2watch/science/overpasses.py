"""Which pairs share an overpass, and which references were flown together.

An overpass is one product's soundings of one place and day. They share their errors, however many
profiles they meet. So do the profiles of one place and day, such as an ascent and its descent.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers
from co2watch.science.geometry import distance_km
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import Moments, flagged, solar_day_of
from co2watch.science.pairs import EXCLUDING, Flag, Pairs
from co2watch.science.times import solar_days


def overpasses(moments: Moments, km: float) -> Groups:
    return _linked(moments, moments["solar_day"], km)


def visits(moments: Moments, km: float) -> Groups:
    """Group the rows by the place and day of their references."""
    return _visits(moments, moments["reference_time"] / moments["n"], km)


def visits_of_pairs(pairs: Pairs, km: float) -> Groups:
    return _visits(pairs, pairs["reference_time"], km)


def main_rows(moments: Moments, passes: Groups) -> Integers:
    """Return for each overpass a row of the site with most of its pairs, used ones first."""
    sites = group_by(passes, moments["site"])
    used = np.where(flagged(moments, EXCLUDING), 0, moments["n"])
    fewer = (-sites.sum(n)[sites.of_row] for n in (used, moments["n"]))
    return passes.first_by(*fewer, sites.of_row, moments["reference"])


def names(rows: Moments) -> list[str]:
    """Name the overpasses of these main rows, as in "2016-07-27 CMA"."""
    days = np.datetime_as_string(rows["solar_day"].astype("datetime64[D]")).tolist()
    # A long site name may have been cut within a character.
    sites = (site.decode(errors="ignore") for site in rows["site"].tolist())
    return [f"{day} {site}" for day, site in zip(days, sites, strict=True)]


class Names:
    """Tells the overpass of any pair behind the moments of one product and version."""

    def __init__(self, moments: Moments, km: float) -> None:
        passes = overpasses(moments, km)
        self.of_row = np.array(names(moments[main_rows(moments, passes)]), object)[passes.of_row]
        self._known = dict(zip(_keys(moments, moments["solar_day"]), self.of_row, strict=True))

    def of_pairs(self, pairs: Pairs) -> list[str]:
        return [self._known.get(key, "") for key in _keys(pairs, solar_day_of(pairs))]


def _keys(table: Pairs | Moments, day: Integers) -> list[tuple[Any, ...]]:
    columns = table["rule"], flagged(table, Flag.SIMULATED), table["reference"], day
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _visits(table: Pairs | Moments, reference_s: Array, km: float) -> Groups:
    place = np.nan_to_num(reference_s), np.nan_to_num(table["reference_longitude"])
    return _linked(table, solar_days(*place), km)


def _linked(table: Pairs | Moments, day: NDArray[Any], km: float) -> Groups:
    """Group the rows of one rule and day whose places are joined by steps of at most `km`."""
    from scipy.sparse import coo_array, csgraph

    days = group_by(table["rule"], flagged(table, Flag.SIMULATED), day.astype(np.int64))
    places = group_by(days, table["reference"])
    member = places.member()
    day_of, site = days.of_row[member], table["site"][member]
    north, east = table["reference_latitude"][member], table["reference_longitude"][member]
    steps = [np.empty((2, 0), np.int64)]
    # The places of one day are neighbours, so each is tried against the next, and the next.
    one, apart = np.arange(places.size), 1
    while (one := _with_later(one, apart, day_of)).size:
        other = one + apart
        near = distance_km(north[one], east[one], north[other], east[other]) <= km
        steps.append(np.array([one, other])[:, near | (site[one] == site[other])])
        apart += 1
    ends = np.hstack(steps)
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (places.size, places.size))
    size, component = csgraph.connected_components(graph, directed=False)
    return Groups(component.astype(np.int64)[places.of_row], size)


def _with_later(places: Integers, apart: int, day_of: Integers) -> Integers:
    places = places[places + apart < day_of.size]
    return np.asarray(places[day_of[places] == day_of[places + apart]])
