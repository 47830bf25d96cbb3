"""The stored pairs as CSV."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, TextIO

import numpy as np

from co2watch.formats.own.tables import write_csv
from co2watch.pipeline.matching import pairs as stored
from co2watch.pipeline.matching.origins import Origins, Source
from co2watch.science import moments
from co2watch.science.arrays import Integers
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, PAIR, Flag, Pairs
from co2watch.science.times import to_times
from co2watch.store.home import Store

COLUMNS = (
    *("rule", "product", "version", "time", "latitude", "longitude", "surface", "gain", "site"),
    *("reference", "reference_time", "layer", "pressure_hpa", "n_soundings", "satellite_ppm"),
    *("reference_ppm", "difference_ppm", "satellite_raw_ppm", "difference_raw_ppm"),
    *("reference_unsmoothed_ppm", "used", "flags"),
    *("granule", "sounding", "reference_file", "profile", "distance_km", "hours_apart"),
    *("overpass", "id"),
)


def write_pairs(
    store: Store, stream: TextIO, product: str | None = None, rule: str | None = None
) -> int:
    """Write one row for each comparison behind the statistics, and return their number."""
    count = 0

    def counted() -> Iterator[tuple[Any, ...]]:
        nonlocal count
        for row in all_rows(store, product, rule):
            count += 1
            yield row

    write_csv(stream, COLUMNS, counted())
    return count


def all_rows(store: Store, product: str | None, rule: str | None) -> Iterator[tuple[Any, ...]]:
    """Stream single pairs. Those that a rule averages span granules, so they are gathered."""
    settings = store.settings.validation
    with store.read() as db:
        versions = [
            (rows, Origins(db, settings, rows, stored.summed(db, settings, rows)))
            for rows in stored.versions_of(stored.matched(db, product))
        ]
    for rows, origins in versions:
        gathered = [np.empty(0, PAIR)]
        for granule, pairs in stored.finished_pairs(store, rows):
            chosen = pairs[pairs["rule"] == rule.encode()] if rule else pairs
            averaged = moments.under(chosen, *AVERAGING_RULES)
            gathered.append(chosen[averaged])
            single, source = chosen[~averaged], Source(granule.path, granule.sha256)
            yield from rows_of(origins, single, np.ones(single.size, np.int64), source)
        yield from rows_of(origins, *moments.average_pairs(np.concatenate(gathered)), None)


def rows_of(
    origins: Origins, pairs: Pairs, n_soundings: Integers, granule: Source | None
) -> Iterator[tuple[Any, ...]]:
    """Return the rows of a granule's single pairs or, without a granule, of means."""
    reference_ppm = pairs["reference_ppm"]
    columns: dict[str, Any] = {
        **{name: pairs[name] for name in PAIR.names or ()},
        **{
            name: [value.decode(errors="ignore") for value in pairs[name].tolist()]
            for name in ("rule", "surface", "gain", "site")
        },
        **{
            name: np.datetime_as_string(to_times(pairs[name]), "s", "UTC")
            for name in ("time", "reference_time")
        },
        **origins.columns(pairs, granule),
        "product": [origins.product] * pairs.size,
        "version": [origins.version] * pairs.size,
        "reference": [f"r{key:016x}" for key in pairs["reference"].tolist()],
        "n_soundings": n_soundings,
        "satellite_ppm": pairs["corrected_ppm"],
        "difference_ppm": pairs["corrected_ppm"] - reference_ppm,
        "satellite_raw_ppm": pairs["raw_ppm"],
        "difference_raw_ppm": pairs["raw_ppm"] - reference_ppm,
        "reference_unsmoothed_ppm": pairs["unsmoothed_ppm"],
        "used": ~moments.flagged(pairs, EXCLUDING),
        "flags": [_flag_names(flags) for flags in pairs["flags"].tolist()],
    }
    chosen = (columns[name] for name in COLUMNS)
    return zip(*(c.tolist() if isinstance(c, np.ndarray) else c for c in chosen), strict=True)


@cache
def _flag_names(flags: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Flag(flags))
