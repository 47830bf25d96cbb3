"""Sums over pairs, small enough to keep for each granule, from which all statistics follow.

Tables of moments, and of departures, are merged by joining them end to end.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.geometry import longitude_difference
from co2watch.science.grouping import Groups, group_by
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, PAIR, Flag, Pairs, Rule
from co2watch.science.site_curve import Curve
from co2watch.science.times import DAY_S, HOUR_S, TIME_NOISE_S, solar_days

CENTRE_PPM = 400.0  # taken off before squaring, so that variances keep their digits
VALUES = ("raw", "corrected")

_KEYS = ("rule", "reference", "site", "band", "surface", "gain", "layer", "flags")
# `x` is the reference as the satellite would see it.
_SUMS = (
    "seconds",  # since the start of `day`
    "reference_time",
    "pressure_hpa",
    "x",
    "x_squared",
    "unsmoothed",
    *(f"{values}{term}" for values in VALUES for term in ("", "_squared", "_x")),
    "n_errors",  # pairs with a stated observation error; the next two are sums over these
    "observation_variance",
    "smoothing_variance",  # of pairs without a kernel only
    "curve_error",  # of the site's fitted curve, once that is filled in
    "distance_km",
)
_PLACE = ("reference_latitude", "reference_longitude")
# Rows are stored as bytes, so a change of this layout needs a migration.
MOMENT = np.dtype(
    [
        *((name, PAIR[name]) for name in _KEYS),
        ("day", "<i4"),  # the soundings' UTC day, counted from 1970
        ("hour", "<i4"),  # of that day under the fitted-curve rule, else 0
        ("n", "<i8"),
        *((name, "<f8") for name in _SUMS),
        *((name, PAIR[name]) for name in _PLACE),
        ("solar_day", "<i4"),  # the soundings' day at the reference's place
        # The least and the greatest corrected departure, so that outliers can be found.
        ("lowest", "<f4"),
        ("highest", "<f4"),
    ]
)
Moments = NDArray[np.void]
# A median needs more than sums: each pair's difference, less the mean of its row of moments.
# The first row's pairs come first. Unlike a difference, this is known before a curve is fitted.
DEPARTURE = np.dtype([(values, "<f4") for values in VALUES])
Departures = NDArray[np.void]


def sum_pairs(pairs: Pairs) -> Moments:
    """Sum the pairs that agree in every label, in their flags and in their day."""
    keys, groups = _rows(pairs)
    moments, member = np.zeros(groups.size, MOMENT), groups.member()
    for name, key in (keys | {name: pairs[name] for name in _PLACE}).items():
        moments[name] = key[member]
    moments["n"] = groups.count()
    moments["seconds"] = groups.sum(pairs["time"] % DAY_S)
    for name, term in _terms(pairs):
        moments[name] = groups.sum(term)
    departure_ppm = _departure_ppm(pairs, groups, "corrected")
    moments["lowest"], moments["highest"] = groups.least(departure_ppm), groups.most(departure_ppm)
    return moments


def departures_of(pairs: Pairs) -> Departures:
    """Return what goes with `sum_pairs` of the same pairs."""
    _, groups = _rows(pairs)
    departures = np.zeros(pairs.size, DEPARTURE)
    for values in VALUES:
        departures[values] = _departure_ppm(pairs, groups, values)
    return departures[np.argsort(groups.of_row, kind="stable")]


def mean_time_s(moments: Moments) -> Array:
    return np.asarray(moments["day"] * DAY_S + moments["seconds"] / moments["n"])


def _rows(pairs: Pairs) -> tuple[dict[str, NDArray[np.generic]], Groups]:
    day, seconds = np.divmod(pairs["time"], DAY_S)
    hour = np.where(under(pairs, Rule.FITTED_CURVE), seconds // HOUR_S, 0)
    keys = {name: pairs[name] for name in _KEYS}
    keys |= {"day": day.astype(np.int64), "hour": hour.astype(np.int64)}
    keys["solar_day"] = solar_day_of(pairs)
    return keys, group_by(*keys.values())


def solar_day_of(pairs: Pairs) -> Integers:
    return solar_days(pairs["time"], np.nan_to_num(pairs["reference_longitude"]))


def _departure_ppm(pairs: Pairs, rows: Groups, values: str) -> Array:
    difference_ppm = pairs[f"{values}_ppm"] - np.nan_to_num(pairs["reference_ppm"])
    return np.asarray(difference_ppm - (rows.sum(difference_ppm) / rows.count())[rows.of_row])


def references_apart(moments: Moments, max_days_apart: float) -> NDArray[np.uint64]:
    """Return the averaged-box references too far in time from the mean of their soundings."""
    rows = moments[under(moments, Rule.AVERAGED_BOX)]
    references = group_by(rows["reference"])
    lag_s = rows["n"] * DAY_S * rows["day"] - rows["reference_time"] + rows["seconds"]
    mean_lag_s = references.sum(lag_s) / references.sum(rows["n"])
    apart = np.abs(mean_lag_s) > max_days_apart * DAY_S + TIME_NOISE_S
    return np.asarray(rows["reference"][references.member()[apart]])


def finish_moments(
    moments: Moments, curves: Mapping[bytes, Curve], *, margin_days: float, max_days_apart: float
) -> Moments:
    """Return the moments of all granules with the sites' curves filled in and the flags set."""
    apart = references_apart(moments, max_days_apart)
    moments, fitted, curve_ppm = _finish(moments, mean_time_s(moments), curves, apart, margin_days)
    x, n = curve_ppm - CENTRE_PPM, moments["n"][fitted]
    moments["x"][fitted] = moments["unsmoothed"][fitted] = n * x
    moments["x_squared"][fitted] = n * x**2
    errors_ppm = [
        curves[s].error_ppm if s in curves else 0 for s in moments["site"][fitted].tolist()
    ]
    moments["curve_error"][fitted] = n * np.array(errors_ppm)
    for values in VALUES:
        moments[f"{values}_x"][fitted] = moments[values][fitted] * x
    return moments


def finish_pairs(
    pairs: Pairs, curves: Mapping[bytes, Curve], apart: NDArray[np.uint64], *, margin_days: float
) -> Pairs:
    """Do for pairs what `finish_moments` does. `apart` comes from `references_apart`."""
    pairs, fitted, curve_ppm = _finish(pairs, pairs["time"], curves, apart, margin_days)
    pairs["reference_ppm"][fitted] = pairs["unsmoothed_ppm"][fitted] = curve_ppm
    return pairs


def average_pairs(pairs: Pairs) -> tuple[Pairs, Integers]:
    """Under the averaging rules, return one mean pair for each reference, surface and layer.

    Other pairs come first, unchanged. The second array counts the pairs in each row. Excluded and
    simulated pairs are averaged apart from the rest. A mean has the sounding -1, all its members'
    flags, and the label "mixed" where theirs differ.
    """
    averaged = under(pairs, *AVERAGING_RULES)
    rows, others = pairs[averaged], pairs[~averaged]
    standing = rows["flags"] & int(EXCLUDING | Flag.SIMULATED)
    groups = group_by(rows["rule"], rows["reference"], rows["surface"], rows["layer"], standing)
    means, counts = rows[groups.member()], groups.count()

    # Offsets from one member are averaged, which keeps a mean across the date line in its place.
    east = longitude_difference(rows["longitude"], means["longitude"][groups.of_row])
    means["longitude"] = longitude_difference(means["longitude"] + groups.sum(east) / counts, 0)
    for name in ("time", "latitude", "reference_time", "pressure_hpa"):
        means[name] += groups.sum(rows[name] - means[name][groups.of_row]) / counts
    for name in ("raw_ppm", "corrected_ppm", "reference_ppm", "unsmoothed_ppm", "distance_km"):
        means[name] = groups.sum(rows[name]) / counts
    means["hours_apart"] = np.abs(means["time"] - means["reference_time"]) / HOUR_S
    for name, divisor in (("observation_error_ppm", counts**2), ("smoothing_error_ppm", counts)):
        means[name] = np.sqrt(groups.sum(rows[name] ** 2) / divisor)
    for name in ("gain", "site", "band"):
        means[name][groups.sum(rows[name] != means[name][groups.of_row]) > 0] = b"mixed"
    np.bitwise_or.at(means["flags"], groups.of_row, rows["flags"])
    means["sounding"] = -1
    return np.concatenate([others, means]), np.concatenate([np.ones(others.size, np.int64), counts])


def taken(table: Pairs | Moments, rows: Integers) -> NDArray[np.void]:
    """Return a copy of some rows. As bytes that is many times faster than field by field."""
    return np.ascontiguousarray(table).view(f"V{table.itemsize}")[rows].view(table.dtype)


def under(table: Pairs | Moments, *rules: Rule) -> Mask:
    """Tell which rows belong to any of the rules."""
    return np.isin(table["rule"], [rule.encode() for rule in rules])


def flagged(table: Pairs | Moments, flags: Flag) -> Mask:
    """Tell which rows have any of the flags."""
    return np.asarray(table["flags"] & int(flags) != 0)


def _terms(pairs: Pairs) -> Iterator[tuple[str, Array]]:
    """Yield what each pair adds to each sum, one sum at a time to save memory."""
    x = pairs["reference_ppm"] - CENTRE_PPM
    yield "reference_time", pairs["reference_time"]
    yield "pressure_hpa", pairs["pressure_hpa"]
    yield "distance_km", pairs["distance_km"]
    yield "x", x
    yield "x_squared", x**2
    yield "unsmoothed", pairs["unsmoothed_ppm"] - CENTRE_PPM
    for values in VALUES:
        y = pairs[f"{values}_ppm"] - CENTRE_PPM
        yield values, y
        yield f"{values}_squared", y**2
        yield f"{values}_x", y * x
    observation = pairs["observation_error_ppm"].astype(np.float64)
    smoothing = pairs["smoothing_error_ppm"].astype(np.float64)
    stated = np.isfinite(observation)
    unsmoothed = stated & np.isfinite(smoothing) & flagged(pairs, Flag.NO_KERNEL)
    yield "n_errors", stated.astype(np.float64)
    yield "observation_variance", np.where(stated, observation**2, 0)
    yield "smoothing_variance", np.where(unsmoothed, smoothing**2, 0)


def _finish(
    table: Pairs | Moments,
    time_s: Array,
    curves: Mapping[bytes, Curve],
    apart: NDArray[np.uint64],
    margin_days: float,
) -> tuple[NDArray[np.void], Integers, Array]:
    """Return a copy with the flags set, its fitted-curve rows, and the curves' values there."""
    table = taken(table, np.arange(table.size))
    too_far = under(table, Rule.AVERAGED_BOX) & np.isin(table["reference"], apart)
    table["flags"][too_far] |= int(Flag.TIMES_APART)

    fitted = np.flatnonzero(under(table, Rule.FITTED_CURVE))
    names, time_s = table["site"][fitted], time_s[fitted]
    # Whole hours are in or out, so that a moment and its pairs get the same verdict.
    hour_s = (time_s // HOUR_S + 0.5) * HOUR_S
    sites, curve_ppm = group_by(names), np.full(fitted.size, np.nan)
    for number, name in enumerate(names[sites.member()].tolist()):
        if curve := curves.get(name):
            rows = np.flatnonzero(sites.of_row == number)
            rows = rows[curve.covers(hour_s[rows], margin_days)]
            curve_ppm[rows] = curve.at(time_s[rows])
    table["flags"][fitted[np.isnan(curve_ppm)]] |= int(Flag.OUTSIDE_FIT)
    return table, fitted, curve_ppm
