"""The tables of bias statistics and of overpasses: their rows, and what is to be said of each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.science import overpasses
from co2watch.science.arrays import Array, Integers
from co2watch.science.bands import SEASONS, seasons
from co2watch.science.bias_figures import SUMS, Columns, Used, figures
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import (
    CENTRE_PPM,
    VALUES,
    Departures,
    Moments,
    flagged,
    mean_time_s,
    taken,
    under,
)
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, SAME_PLACE_KM, Flag, Rule
from co2watch.science.robust import median_and_mad
from co2watch.science.times import DAY_S, TIME_NOISE_S, to_times

ALL = "all"
SERIES = ("rule", "layer", "simulated")  # never pooled
LABELS = ("surface", "gain", "site", "band", "season", "year", "month")
FIGURES = (
    "pressure_hpa",
    "n",
    "n_soundings",
    "n_references",
    "bias_ppm",
    "sd_ppm",
    "standard_error_ppm",
    "correlation",
    "slope",
    "intercept_ppm",
    "bias_unsmoothed_ppm",
    "predicted_error_ppm",
    "corrected_correlation",
    "n_excluded",
)
LATER_FIGURES = (
    "n_overpasses",
    "bias_low_ppm",
    "bias_high_ppm",
    "median_ppm",
    "scaled_mad_ppm",
    "overpass_bias_ppm",
    "overpass_sd_ppm",
    "overpass_standard_error_ppm",
)
COLUMNS = (*SERIES, "values", *LABELS, *FIGURES, "notes", *LATER_FIGURES)

_KEPT_WHEN_ALL_EXCLUDED: tuple[tuple[str, ...], ...] = ((), ("site",))
GROUPINGS = (
    *_KEPT_WHEN_ALL_EXCLUDED,
    ("gain",),
    ("band",),
    ("season",),
    ("month",),
    ("band", "season"),
    ("band", "season", "year"),
    ("band", "month"),
    ("calendar year",),
)

# Each follows a number of pairs.
WORDS = {
    Flag.UNCERTAIN_COLUMN: "excluded as the aircraft column is less certain than "
    "validation.max_uncertainty_ppm",
    Flag.TIMES_APART: "excluded as the soundings' mean time is too far from the reference's",
    Flag.OUTSIDE_FIT: "excluded as the site has no fitted curve for that time",
    Flag.IMPOSSIBLE: "excluded as the difference is impossibly large, so a file may be damaged",
    Flag.SIMULATED: "simulated",
    Flag.UNCORRECTED: "left uncorrected",
    Flag.MOSTLY_PRIOR: "mostly prior",
    Flag.NO_KERNEL: "compared without a kernel",
    Flag.SCALE_UNKNOWN: "with an unknown calibration scale",
    Flag.CLIMATOLOGICAL_TROPOPAUSE: "with a climatological tropopause",
    Flag.DERIVED_HEIGHT_OR_PRESSURE: "with height or pressure derived from the other",
    Flag.NO_MODEL: "without a model profile",
    Flag.NO_UPPER_VALUE: "without an upper value for the profile",
    Flag.NO_CLOUD_DEPTH: "not screened by cloud optical depth",
    Flag.NO_COMMON_PRIOR: "not on a common prior",
    Flag.ASSUMED_AIR: "in a layer that leans on the air assumed above the flight, an error that "
    "is not counted",
    Flag.UNSCREENED: "unscreened, as the granule has no quality flag",
}
_ONE_OVERPASS = "no standard error from one overpass"
_ONE_VISIT = "no standard error from the references of one place and day"


class Tables:
    """The finished moments of one product and version, with what all groupings have in common."""

    def __init__(self, moments: Moments, departures: Departures, km: float = SAME_PLACE_KM) -> None:
        order = _fixed_order(moments)
        pair_rows = np.repeat(np.argsort(order), moments["n"])
        self._moments = moments = taken(moments, order)
        self._labels = _labels(moments)
        self._series = group_by(*(self._labels[name][0] for name in SERIES))
        self._overpasses = overpasses.overpasses(moments, km)
        excluded = flagged(moments, EXCLUDING)
        self._excluded = np.where(excluded, moments["n"], 0.0)
        self._rows = rows = np.flatnonzero(~excluded)

        sums = {name: moments[name][rows].astype(np.float64) for name in SUMS}
        counts = ~excluded[pair_rows]
        self._pair_rows = (np.cumsum(~excluded) - 1)[pair_rows[counts]]
        self._differences_ppm = {
            values: ((sums[values] - sums["x"]) / sums["n"])[self._pair_rows]
            + departures[values][counts]
            for values in VALUES
        }
        averaged = under(moments, *AVERAGING_RULES)[rows]
        single = ~averaged[self._pair_rows]
        visits = overpasses.visits(moments, km)
        self._used = Used(
            sums,
            group_by(moments["reference"][rows]),
            self._overpasses.restricted(rows),
            None
            if np.array_equal(visits.of_row, self._overpasses.of_row)
            else visits.restricted(rows),
            averaged,
            under(moments, Rule.FITTED_CURVE)[rows],
            self._pair_rows[single],
            {values: ppm[single] for values, ppm in self._differences_ppm.items()},
        )

        self._figures: dict[bytes, dict[str, Columns]] = {}
        self._flagged: dict[Flag, tuple[Integers, Integers]] = {}
        flags = moments["flags"].copy()
        flags[excluded] &= int(EXCLUDING)  # only pairs that count are qualified
        for flag in Flag:
            if (rows := np.flatnonzero(flags & int(flag))).size:
                self._flagged[flag] = rows, moments["n"][rows]

    def statistics(self) -> Columns:
        by_surface: list[tuple[str, ...]] = [()]
        if np.any(self._moments["surface"] != b"unknown"):
            by_surface.append(("surface",))
        parts = [
            part
            for surface in by_surface
            for grouping in GROUPINGS
            for part in self._grouped((*surface, *grouping), grouping in _KEPT_WHEN_ALL_EXCLUDED)
        ]
        order = np.argsort(np.concatenate([part["series"] for part in parts]), kind="stable")
        return {name: np.concatenate([part[name] for part in parts])[order] for name in COLUMNS}

    def months_by_site(self, statistics: Columns) -> Columns:
        """Return the corrected months of the `statistics`, and then each band's split by site."""
        used, rows = self._used, self._rows
        by = ("surface", "band", "site", "month")
        labels = (self._series, *(self._labels[name][0] for name in by))
        groups = group_by(*(label.restricted(rows) for label in labels))
        member, cells = rows[groups.member()], group_by(used.references, groups)
        weight = np.where(used.averaged, 1 / cells.sum(used.sums["n"])[cells.of_row], 1)
        n, overpasses = groups.sum(weight * used.sums["n"]), group_by(groups, used.overpasses)
        sites = {
            **{name: self._label(name, member) for name in (*SERIES, *by)},
            "n": n.round().astype(np.int64),
            "n_overpasses": groups.restricted(overpasses.member()).count(),
            "bias_ppm": groups.sum(weight * (used.sums["corrected"] - used.sums["x"])) / n,
            **dict.fromkeys(("pressure_hpa", "standard_error_ppm"), np.full(groups.size, np.nan)),
        }
        if np.all(statistics["surface"] == ALL):
            sites["surface"] = np.full(groups.size, ALL, object)
        monthly = (statistics["month"] != ALL) & (statistics["values"] == "corrected")
        return {name: np.append(statistics[name][monthly], own) for name, own in sites.items()}

    def by_overpass(self) -> Columns:
        """Return a row for each series and overpass that has pairs that count, oldest first."""
        rows, sums = self._rows, self._used.sums
        main = taken(self._moments, overpasses.main_rows(self._moments, self._overpasses))
        groups = group_by(self._series.restricted(rows), self._used.overpasses)
        member, n = rows[groups.member()], groups.sum(sums["n"])
        own = self._overpasses.of_row[member]

        def mean(summed: Array) -> Array:
            return groups.sum(summed) / n

        bias_ppm = mean(sums["corrected"] - sums["x"])
        squares = sums["corrected_squared"] - 2 * sums["corrected_x"] + sums["x_squared"]
        variance = np.maximum(mean(squares) - bias_ppm**2, 0) * n / np.where(n > 1, n - 1, np.nan)
        pairs = groups.restricted(self._pair_rows)
        median_ppm, mad_ppm = median_and_mad(self._differences_ppm["corrected"], pairs)
        references = group_by(groups, self._used.references)
        return {
            **{name: self._label(name, member) for name in SERIES},
            "overpass": np.array(overpasses.names(main), object)[own],
            "site": _names("site", main["site"])[own],
            "time_s": mean(mean_time_s(self._moments)[rows] * sums["n"]),
            "latitude": main["reference_latitude"][own].astype(np.float64),
            "longitude": main["reference_longitude"][own].astype(np.float64),
            "pressure_hpa": mean(sums["pressure_hpa"]),
            "n": n.astype(np.int64),
            "n_references": groups.restricted(references.member()).count(),
            "distance_km": mean(self._moments["distance_km"][rows]),
            "satellite_ppm": CENTRE_PPM + mean(sums["corrected"]),
            "reference_ppm": CENTRE_PPM + mean(sums["x"]),
            "bias_ppm": bias_ppm,
            "bias_raw_ppm": mean(sums["raw"] - sums["x"]),
            "sd_ppm": np.sqrt(variance),
            "median_ppm": median_ppm,
            "scaled_mad_ppm": mad_ppm,
        }

    def _label(self, name: str, rows: Integers) -> NDArray[Any]:
        codes, names = self._labels[name]
        return np.asarray(names[codes.of_row[rows]])

    def _grouped(self, by: tuple[str, ...], keep_excluded: bool) -> Iterator[Columns]:
        """Yield the rows of one grouping: raw, then corrected."""
        groups = group_by(self._series, *(self._labels[name][0] for name in by))
        member = groups.member()
        shared: Columns = dict.fromkeys(LABELS, np.full(groups.size, ALL, object))
        for name in (*SERIES, *by):
            shared[name.removeprefix("calendar ")] = self._label(name, member)
        shared["n_excluded"] = groups.sum(self._excluded).astype(np.int64)

        # With one gain or one surface, many groupings are alike.
        if (key := groups.of_row.tobytes()) not in self._figures:
            self._figures[key] = figures(self._used, groups.restricted(self._rows))
        results = self._figures[key]
        shared["notes"] = self._notes(groups, results["raw"])
        for number, (values, result) in enumerate(results.items()):
            part = {**shared, **result, "values": np.full(groups.size, values, object)}
            part["series"] = self._series.of_row[member] * len(results) + number
            kept = (result["n"] > 0) | keep_excluded
            yield {name: column[kept] for name, column in part.items()}

    def _notes(self, groups: Groups, result: Columns) -> NDArray[np.object_]:
        notes = np.full(groups.size, "", object)
        for flag, (rows, n) in self._flagged.items():
            counts = group_by(total := groups.restricted(rows).sum(n).astype(np.int64))
            words = [
                f"; {count} {'pair' if count == 1 else 'pairs'} {WORDS[flag]}" * (count > 0)
                for count in total[counts.member()].tolist()
            ]
            notes += np.array(words, object)[counts.of_row]
        lacks_error = (result["n"] > 0) & np.isnan(result["standard_error_ppm"])
        notes[lacks_error & (result["n_overpasses"] == 1)] += f"; {_ONE_OVERPASS}"
        notes[lacks_error & (result["n_overpasses"] > 1)] += f"; {_ONE_VISIT}"
        return np.array([note[2:] for note in notes], object)


def _fixed_order(moments: Moments) -> Integers:
    """Order the rows, so that every sum adds them alike whichever way they came."""
    moments = np.ascontiguousarray(moments)
    order = np.argsort(group_by(moments["reference"], moments["layer"], moments["day"]).of_row)
    keys = [moments[name][order] for name in ("reference", "layer", "day")]
    same = np.logical_and.reduce([key[1:] == key[:-1] for key in keys])
    # The few rows that agree so far are told apart by their bytes, which is slower.
    run = np.cumsum(np.concatenate([[0], ~same]))[: moments.size]
    tied = np.flatnonzero(np.bincount(run)[run] > 1)
    content = moments.view(f"V{moments.itemsize}")
    order[tied] = order[tied][np.lexsort((content[order[tied]], run[tied]))]
    return order


def _labels(moments: Moments) -> dict[str, tuple[Groups, NDArray[Any]]]:
    """Return, for each label, the rows grouped by it and the name of each group."""
    reference_s = moments["reference_time"] / moments["n"] + TIME_NOISE_S
    time_s = np.where(under(moments, *AVERAGING_RULES), reference_s, moments["day"] * DAY_S)
    months = to_times(time_s).astype("datetime64[M]")
    year, season = seasons(months)
    keys = {name: moments[name] for name in ("rule", "surface", "gain", "site", "band")}
    keys |= {
        "layer": moments["layer"].astype(np.int64),
        "simulated": flagged(moments, Flag.SIMULATED),
        "season": season,
        "year": year,
        "calendar year": 1970 + months.astype(np.int64) // 12,
        "month": months.astype(np.int64),
    }
    labels = {}
    for name, key in keys.items():
        groups = group_by(key)
        labels[name] = groups, _names(name, key[groups.member()])
    return labels


def _names(label: str, keys: NDArray[Any]) -> NDArray[Any]:
    if keys.dtype.kind == "S":
        # A long site name may have been cut within a character.
        return np.array([key.decode(errors="ignore") for key in keys.tolist()], object)
    if label == "season":
        return np.array([SEASONS[key] for key in keys], object)
    if label == "month":
        return np.array([str(np.datetime64(key, "M")) for key in keys.tolist()], object)
    return keys.astype(str).astype(object) if label.endswith("year") else keys
