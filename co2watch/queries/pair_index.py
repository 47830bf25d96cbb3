"""Where the pairs are. The stored sums count them, so a page opens only its own granules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from threading import Lock
from typing import Any

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.matching import pairs as stored
from co2watch.science import moments
from co2watch.science.arrays import Integers, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.moments import CENTRE_PPM, Moments
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, PAIR, Flag, Pairs
from co2watch.science.times import DAY_S
from co2watch.store import revisions
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import BiasTable, Change, Matches

_STANDING = int(EXCLUDING | Flag.SIMULATED)
# How many single pairs of one kind a granule has.
_TALLY = np.dtype(
    [*((name, PAIR[name]) for name in ("rule", "layer", "flags")), ("granule", "<i8"), ("n", "<i8")]
)
_INDEXING = Lock()


@dataclass(frozen=True)
class Block:
    """Some consecutive pairs of a selection."""

    product: str
    version: str
    size: int
    on_disk: bool
    load: Callable[[], tuple[Pairs, Integers]]  # the pairs, and how many soundings each stands for


@dataclass(frozen=True)
class _Version:
    name: str
    granules: list[Callable[[], Pairs]]
    tally: Pairs
    means: Pairs
    n_soundings: Integers


def blocks(store: Store, product: str | None, version: str | None, **wanted: Any) -> list[Block]:
    """Return the blocks of a selection by rule, layer, simulated and used."""
    name = Publication.BIAS_STATISTICS
    with store.read() as db:
        products = sorted(db.scalars(select(BiasTable.product)))
        last = revisions.latest(db, name)
        newest_change = db.scalar(select(func.max(Change.id)).where(Change.publication == name))
    state = (last.number if last else 0, newest_change)
    with _INDEXING:
        indexed = {
            known: _index(store, state).setdefault(known, [])
            for known in products
            if product in (None, known)
        }
        for known, versions in indexed.items():
            if not versions:
                versions += _versions(store, known)
    return [
        block
        for known, versions in indexed.items()
        for one in versions
        if version in (None, one.name)
        for block in _blocks(known, one, wanted)
    ]


def means(sums: Moments, groups: Groups) -> tuple[Pairs, Integers]:
    """Return the mean pair of each group of sums, without a place, and its number of soundings."""
    first, n = sums[groups.member()], groups.sum(sums["n"])
    found = np.zeros(groups.size, PAIR)
    for name in ("rule", "reference", "layer", "surface", "gain", "site", "band"):
        found[name] = first[name]
        if PAIR[name].kind == "S":
            found[name][groups.sum(sums[name] != first[name][groups.of_row]) > 0] = b"mixed"
    found["time"] = groups.sum(sums["n"] * DAY_S * sums["day"] + sums["seconds"]) / n
    for name in ("reference_time", "pressure_hpa"):
        found[name] = groups.sum(sums[name]) / n
    terms = {"raw": "raw", "corrected": "corrected", "reference": "x", "unsmoothed": "unsmoothed"}
    for name, term in terms.items():
        found[f"{name}_ppm"] = CENTRE_PPM + groups.sum(sums[term]) / n
    found["latitude"] = found["longitude"] = np.nan
    np.bitwise_or.at(found["flags"], groups.of_row, sums["flags"])
    return found, n.astype(np.int64)


def by_standing(sums: Moments, *labels: str) -> Groups:
    """Group by labels, keeping excluded and simulated pairs apart from the rest."""
    return group_by(*(sums[name] for name in labels), sums["flags"] & _STANDING)


def _blocks(product: str, one: _Version, wanted: Mapping[str, Any]) -> Iterator[Block]:
    def singles(granule: int) -> tuple[Pairs, Integers]:
        table = one.granules[granule]()
        table = table[~moments.under(table, *AVERAGING_RULES) & _chosen(table, **wanted)]
        return table, np.ones(table.size, np.int64)

    tally = one.tally[_chosen(one.tally, **wanted)]
    sizes = np.bincount(tally["granule"], tally["n"])
    for granule in np.flatnonzero(sizes).tolist():
        yield Block(product, one.name, int(sizes[granule]), True, partial(singles, granule))
    if (rows := np.flatnonzero(_chosen(one.means, **wanted))).size:
        yield Block(
            product, one.name, rows.size, False, lambda: (one.means[rows], one.n_soundings[rows])
        )


def _chosen(
    table: Pairs, rule: str | None, layer: int | None, simulated: bool | None, used: bool | None
) -> Mask:
    chosen = np.ones(table.size, bool)
    if rule is not None:
        chosen &= table["rule"] == rule.encode()
    if layer is not None:
        chosen &= table["layer"] == layer
    if simulated is not None:
        chosen &= moments.flagged(table, Flag.SIMULATED) == simulated
    if used is not None:
        chosen &= moments.flagged(table, EXCLUDING) != used
    return chosen


@lru_cache(maxsize=1)
def _index(_store: Store, _state: object) -> dict[str, list[_Version]]:
    """Return the products indexed so far; none, once any pair has changed."""
    return {}


def _versions(store: Store, product: str) -> list[_Version]:
    with store.read() as db:
        by_version = groupby(stored.matched(db, product), lambda row: row[0].version)
        return [_version(store, db, name, list(rows)) for name, rows in by_version]


def _version(store: Store, db: Session, name: str, rows: stored.Matched) -> _Version:
    settings, granules, parts = store.settings.validation, [], []
    for series in stored.series_of(rows):
        parts.append(sums := stored.summed(db, settings, series))
        curves = stored.curves_of(db, settings, series[0][0], sums)
        # Not the rows themselves, which would keep all their sums in memory.
        bare = (Matches(granule_id=one.granule_id, pairs_key=one.pairs_key) for _, one in series)
        granules += [partial(_finished, store, matches, curves) for matches in bare]
    sums = np.concatenate(parts)
    lengths = [len(matches.moments) // moments.MOMENT.itemsize for _, matches in rows]
    granule = np.repeat(np.arange(len(rows)), lengths)
    averaged = moments.under(sums, *AVERAGING_RULES)
    pooled = sums[averaged]
    found, n = means(pooled, by_standing(pooled, "rule", "reference", "surface", "layer"))
    order = np.argsort(found["reference_time"].round(), kind="stable")
    tally = _tally(sums[~averaged], granule[~averaged])
    return _Version(name, list(granules), tally, found[order], n[order])


def _tally(sums: Moments, granule: Integers) -> Pairs:
    groups = group_by(granule, by_standing(sums, "rule", "layer"))
    tally, member = np.zeros(groups.size, _TALLY), groups.member()
    for name in ("rule", "layer", "flags"):
        tally[name] = sums[name][member]
    tally["granule"], tally["n"] = granule[member], groups.sum(sums["n"])
    return tally


def _finished(store: Store, matches: Matches, curves: Mapping[bytes, Any]) -> Pairs:
    """Only averaged pairs can be too far apart in time, and those come from the sums."""
    margin_days, apart = store.settings.validation.curve_margin_days, np.empty(0, np.uint64)
    return moments.finish_pairs(stored.load(store, matches), curves, apart, margin_days=margin_days)
