"""Where the pairs are. The stored sums count them, so a page opens only its own granules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from threading import Lock
from typing import Any

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.matching import pairs as stored
from co2watch.pipeline.matching.origins import Origins, Source, among
from co2watch.queries.selection import Selection
from co2watch.science import moments
from co2watch.science.arrays import Integers, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import CENTRE_PPM, Moments
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, PAIR, Flag, Pairs
from co2watch.science.times import DAY_S, HOUR_S
from co2watch.store import revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import BiasTable, Change, Matches

_STANDING = int(EXCLUDING | Flag.SIMULATED)
_LABELS = ("rule", "reference", "layer", "surface", "site", "band", "flags")
# What is kept of a row of sums: enough to select its pairs, and their differences' mean and range.
_ROW = np.dtype(
    [
        *((name, PAIR[name]) for name in (*_LABELS, "time", "reference_time")),
        *((name, "<i4") for name in ("granule", "n")),
        *((name, "<f4") for name in ("mean_ppm", "lowest_ppm", "highest_ppm")),
    ]
)
_INDEXING = Lock()


@dataclass(frozen=True)
class Block:
    """Some consecutive pairs of a selection."""

    origins: Origins
    granule: Source | None  # None for means, which are in memory
    size: int
    differences_ppm: tuple[float, float, float]  # the least, the mean and the greatest
    load: Callable[[], tuple[Pairs, Integers]]  # the pairs, and how many soundings each stands for


@dataclass(frozen=True)
class Version:
    origins: Origins
    granules: list[Callable[[], Pairs]]  # each loads the pairs of that one of `origins.granules`
    rows: Pairs
    means: Pairs
    n_soundings: Integers

    def blocks(self, wanted: Selection) -> Iterator[Block]:
        rows = self.rows[self.chosen_rows(wanted) & ~moments.under(self.rows, *AVERAGING_RULES)]
        granules = group_by(rows["granule"])
        size = granules.sum(rows["n"])
        ranges = zip(
            granules.least(rows["lowest_ppm"]),
            granules.sum(rows["n"] * rows["mean_ppm"]) / size,
            granules.most(rows["highest_ppm"]),
            strict=True,
        )
        for number, n, ppm in zip(rows["granule"][granules.member()], size, ranges, strict=True):
            load = partial(self._singles, wanted, number)
            yield Block(self.origins, self.origins.granules[number], int(n), ppm, load)

        chosen = self._chosen(self.means, wanted)
        if wanted.overpass is not None:
            chosen &= among(self.means, self.rows[self.chosen_rows(wanted)])
        if chosen.any():
            own, counts = self.means[chosen], self.n_soundings[chosen]
            ppm = np.nan_to_num(own["corrected_ppm"] - own["reference_ppm"])
            extremes = ppm.min(), ppm.mean(), ppm.max()
            yield Block(self.origins, None, own.size, extremes, lambda: (own, counts))

    def chosen_rows(self, wanted: Selection) -> Mask:
        chosen = self._chosen(self.rows, wanted)
        if wanted.overpass is not None:
            chosen &= self.origins.overpasses.of_row == wanted.overpass
        return chosen

    def _singles(self, wanted: Selection, granule: int) -> tuple[Pairs, Integers]:
        table = self.granules[granule]()
        table = table[~moments.under(table, *AVERAGING_RULES) & self._chosen(table, wanted)]
        if wanted.overpass is not None:
            table = table[
                np.array(self.origins.overpasses.of_pairs(table), object) == wanted.overpass
            ]
        return table, np.ones(table.size, np.int64)

    def _chosen(self, table: Pairs, wanted: Selection) -> Mask:
        chosen = wanted.by_labels(table)
        if wanted.profile is not None:
            chosen &= among(table, self.origins.references_of(wanted.profile))
        return chosen


def versions(store: Store, product: str | None, version: str | None) -> list[Version]:
    name = Publication.BIAS_STATISTICS
    with store.read() as db:
        products = sorted(db.scalars(select(BiasTable.product)))
        last = revisions.latest(db, name)
        newest_change = db.scalar(select(func.max(Change.id)).where(Change.publication == name))
    wanted = [known for known in products if product in (None, known)]
    with _INDEXING:
        index = _index(store, (last.number if last else 0, newest_change))
        for known in set(wanted) - set(index):
            with store.read() as db:
                matched = stored.versions_of(stored.matched(db, known))
                index[known] = [_version(store, db, rows) for rows in matched]
    return [
        one for known in wanted for one in index[known] if version in (None, one.origins.version)
    ]


def blocks(store: Store, wanted: Selection) -> list[Block]:
    found = versions(store, wanted.product, wanted.version)
    return [block for one in found for block in one.blocks(wanted)]


def overpasses(store: Store, wanted: Selection) -> set[tuple[str, str, str]]:
    """Return the product, version and name of each overpass that has selected pairs."""
    return {
        (one.origins.product, one.origins.version, name)
        for one in versions(store, wanted.product, wanted.version)
        for name in one.origins.overpasses.of_row[one.chosen_rows(wanted)]
    }


def means(sums: Moments, groups: Groups) -> tuple[Pairs, Integers]:
    """Return the mean pair of each group of sums, without a place, and its number of soundings."""
    first, n = sums[groups.member()], groups.sum(sums["n"])
    found = np.zeros(groups.size, PAIR)
    for name in ("rule", "reference", "layer", "surface", "gain", "site", "band"):
        found[name] = first[name]
        if PAIR[name].kind == "S":
            found[name][groups.sum(sums[name] != first[name][groups.of_row]) > 0] = b"mixed"
    found["time"] = groups.sum(sums["n"] * DAY_S * sums["day"] + sums["seconds"]) / n
    for name in ("reference_time", "pressure_hpa", "distance_km"):
        found[name] = groups.sum(sums[name]) / n
    found["hours_apart"] = np.abs(found["time"] - found["reference_time"]) / HOUR_S
    for name in ("reference_latitude", "reference_longitude"):
        found[name] = first[name]
    terms = {"raw": "raw", "corrected": "corrected", "reference": "x", "unsmoothed": "unsmoothed"}
    for name, term in terms.items():
        found[f"{name}_ppm"] = CENTRE_PPM + groups.sum(sums[term]) / n
    found["latitude"] = found["longitude"] = np.nan
    np.bitwise_or.at(found["flags"], groups.of_row, sums["flags"])
    return found, n.astype(np.int64)


def by_standing(sums: Moments, *labels: str) -> Groups:
    """Group by labels, keeping excluded and simulated pairs apart from the rest."""
    return group_by(*(sums[name] for name in labels), sums["flags"] & _STANDING)


@lru_cache(maxsize=1)
def _index(_store: Store, _state: object) -> dict[str, list[Version]]:
    """Return the products indexed so far; none, once any pair has changed."""
    return {}


def _version(store: Store, db: Session, matched: stored.Matched) -> Version:
    settings, granules = store.settings.validation, []
    sums = stored.summed(db, settings, matched)
    for series in stored.series_of(matched):
        curves = stored.curves_of(db, settings, series[0][0], sums)
        # Not the rows themselves, which would keep all their sums in memory.
        bare = (Matches(granule_id=one.granule_id, pairs_key=one.pairs_key) for _, one in series)
        granules += [partial(_finished, store, matches, curves) for matches in bare]
    rows = np.zeros(sums.size, _ROW)
    for name in (*_LABELS, "n"):
        rows[name] = sums[name]
    lengths = [len(matches.moments) // moments.MOMENT.itemsize for _, matches in matched]
    rows["granule"] = np.repeat(np.arange(len(matched)), lengths)
    rows["time"], rows["reference_time"] = sums["day"] * DAY_S, sums["reference_time"] / sums["n"]
    rows["mean_ppm"] = np.nan_to_num((sums["corrected"] - sums["x"]) / sums["n"])
    for name in ("lowest", "highest"):
        rows[f"{name}_ppm"] = rows["mean_ppm"] + sums[name]
    pooled = sums[moments.under(sums, *AVERAGING_RULES)]
    found, n = means(pooled, by_standing(pooled, "rule", "reference", "surface", "layer"))
    order = np.argsort(found["reference_time"].round(), kind="stable")
    return Version(
        Origins(db, settings, matched, sums), list(granules), rows, found[order], n[order]
    )


def _finished(store: Store, matches: Matches, curves: Mapping[bytes, Any]) -> Pairs:
    """Only averaged pairs can be too far apart in time, and those come from the sums."""
    margin_days, apart = store.settings.validation.curve_margin_days, np.empty(0, np.uint64)
    return moments.finish_pairs(stored.load(store, matches), curves, apart, margin_days=margin_days)
