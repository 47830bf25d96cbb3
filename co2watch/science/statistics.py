"""The table of bias statistics: which groups it has, and what is to be said about each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Integers
from co2watch.science.bands import SEASONS, seasons
from co2watch.science.bias_figures import SUMS, Columns, figures
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import Moments, flagged, under
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, Flag, Rule
from co2watch.science.times import DAY_S, TIME_NOISE_S, to_times

if TYPE_CHECKING:
    import pandas as pd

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
COLUMNS = (*SERIES, "values", *LABELS, *FIGURES, "notes")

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
}
_ONE_REFERENCE = "no standard error from one reference"
_ONE_OVERPASS = "no standard error from one day"
_ONE_DAY = "the standard error leaves out what the soundings of this one day share"


def statistics(moments: Moments) -> pd.DataFrame:
    """Return the statistics of the finished moments of one product and version."""
    import pandas as pd

    table = _Table(_in_fixed_order(moments))
    by_surface: list[tuple[str, ...]] = [()]
    if np.any(moments["surface"] != b"unknown"):
        by_surface.append(("surface",))
    parts = [
        part
        for surface in by_surface
        for grouping in GROUPINGS
        for part in table.rows((*surface, *grouping), grouping in _KEPT_WHEN_ALL_EXCLUDED)
    ]
    order = np.argsort(np.concatenate([part["series"] for part in parts]), kind="stable")
    return pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts])[order] for name in COLUMNS}
    )


class _Table:
    """Moments, with all that the groupings have in common worked out once."""

    def __init__(self, moments: Moments) -> None:
        self._labels = _labels(moments)
        self._series = group_by(*(self._labels[name][0] for name in SERIES))
        excluded = flagged(moments, EXCLUDING)
        self._excluded = np.where(excluded, moments["n"], 0.0)
        self._fitted = under(moments, Rule.FITTED_CURVE)
        self._used = np.flatnonzero(~excluded)
        self._sums = {name: moments[name][self._used].astype(np.float64) for name in SUMS}
        self._references = group_by(moments["reference"][self._used])
        self._days = group_by(moments["day"][self._used])
        self._sites = self._labels["site"][0].restricted(self._used)
        self._averaged = under(moments, *AVERAGING_RULES)[self._used]

        self._flagged: dict[Flag, tuple[Integers, Integers]] = {}
        flags = moments["flags"].copy()
        flags[excluded] &= int(EXCLUDING)  # only pairs that count are qualified
        for flag in Flag:
            if (rows := np.flatnonzero(flags & int(flag))).size:
                self._flagged[flag] = rows, moments["n"][rows]

    def rows(self, by: tuple[str, ...], keep_excluded: bool) -> Iterator[Columns]:
        """Yield the rows of one grouping: raw, then corrected."""
        groups = group_by(self._series, *(self._labels[name][0] for name in by))
        member = groups.member()
        shared: Columns = dict.fromkeys(LABELS, np.full(groups.size, ALL, object))
        for name in (*SERIES, *by):
            codes, names = self._labels[name]
            shared[name] = names[codes.of_row[member]]
        shared["n_excluded"] = groups.sum(self._excluded).astype(np.int64)

        used = groups.restricted(self._used)
        fitted = self._fitted[self._used]
        results = figures(
            self._sums, used, self._references, self._days, self._averaged, fitted, self._sites
        )
        shared["notes"] = self._notes(groups, member, results["raw"])
        for number, (values, result) in enumerate(results.items()):
            part = {**shared, **result, "values": np.full(groups.size, values, object)}
            part["series"] = self._series.of_row[member] * len(results) + number
            kept = (result["n"] > 0) | keep_excluded
            yield {name: column[kept] for name, column in part.items()}

    def _notes(self, groups: Groups, member: Integers, result: Columns) -> NDArray[np.object_]:
        notes: list[list[str]] = [[] for _ in range(groups.size)]
        for flag, (rows, n) in self._flagged.items():
            words = WORDS[flag]
            for note, count in zip(notes, groups.restricted(rows).sum(n).tolist(), strict=True):
                if count:
                    note.append(f"{count:.0f} {'pair' if count == 1 else 'pairs'} {words}")
        fitted, one_day = self._fitted[member], result["n_days"] == 1
        for words, applies in (
            (_ONE_REFERENCE, ~fitted & (result["n_references"] == 1)),
            (_ONE_DAY, ~fitted & (result["n_references"] > 1) & one_day),
            (_ONE_OVERPASS, fitted & one_day),
        ):
            for group in np.flatnonzero(applies):
                notes[group].append(words)
        return np.array(["; ".join(note) for note in notes], object)


def _in_fixed_order(moments: Moments) -> Moments:
    """Sort the rows, so that every sum adds them in the same order whichever way they came."""
    moments = np.ascontiguousarray(moments)
    order = np.argsort(group_by(moments["reference"], moments["layer"], moments["day"]).of_row)
    keys = [moments[name][order] for name in ("reference", "layer", "day")]
    same = np.logical_and.reduce([key[1:] == key[:-1] for key in keys])
    # The few rows that agree so far are told apart by their bytes, which is slower.
    run = np.cumsum(np.concatenate([[0], ~same]))[: moments.size]
    tied = np.flatnonzero(np.bincount(run)[run] > 1)
    content = moments.view(f"V{moments.itemsize}")
    order[tied] = order[tied][np.lexsort((content[order[tied]], run[tied]))]
    return content[order].view(moments.dtype)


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
    return keys.astype(str).astype(object) if label == "year" else keys
