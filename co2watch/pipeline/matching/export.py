"""The stored pairs as CSV."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import groupby
from typing import Any, TextIO

import numpy as np

from co2watch.formats.own.tables import write_csv
from co2watch.pipeline.matching.pairs import stored_pairs
from co2watch.science import moments
from co2watch.science.arrays import Integers
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, Flag, Pairs
from co2watch.science.times import to_times
from co2watch.store.home import Store

COLUMNS = (
    *("rule", "product", "version", "time", "latitude", "longitude", "surface", "gain", "site"),
    *("reference", "reference_time", "layer", "pressure_hpa", "n_soundings", "satellite_ppm"),
    *("reference_ppm", "difference_ppm", "satellite_raw_ppm", "difference_raw_ppm"),
    *("reference_unsmoothed_ppm", "used", "flags"),
)


def write_pairs(
    store: Store, stream: TextIO, product: str | None = None, rule: str | None = None
) -> int:
    """Write one row for each comparison behind the statistics, and return their number."""
    count = 0

    def rows() -> Iterator[tuple[Any, ...]]:
        nonlocal count
        for labels, pairs, n_soundings in _comparisons(store, product, rule):
            count += pairs.size
            yield from rows_of(*labels, pairs, n_soundings)

    write_csv(stream, COLUMNS, rows())
    return count


def _comparisons(
    store: Store, product: str | None, rule: str | None
) -> Iterator[tuple[tuple[str, str], Pairs, Integers]]:
    """Stream single pairs. Those that a rule averages span granules, so they are gathered."""
    averaging = [name.encode() for name in AVERAGING_RULES]
    stored = stored_pairs(store, product)
    for labels, granules in groupby(stored, lambda item: (item[0].product, item[0].version)):
        gathered = []
        for _, pairs in granules:
            chosen = pairs[pairs["rule"] == rule.encode()] if rule else pairs
            averaged = np.isin(chosen["rule"], averaging)
            gathered.append(chosen[averaged])
            yield labels, chosen[~averaged], np.ones(np.count_nonzero(~averaged), np.int64)
        if (joined := np.concatenate(gathered)).size:
            yield labels, *moments.average_pairs(joined)


def rows_of(
    product: str, version: str, pairs: Pairs, n_soundings: Integers
) -> Iterator[tuple[Any, ...]]:
    def text(name: str) -> list[str]:
        return [value.decode() for value in pairs[name].tolist()]

    def stamps(name: str) -> Any:
        return np.datetime_as_string(to_times(pairs[name]), "s", "UTC")

    reference_ppm = pairs["reference_ppm"]
    columns = (
        *(text("rule"), [product] * pairs.size, [version] * pairs.size, stamps("time")),
        *(pairs["latitude"], pairs["longitude"], text("surface"), text("gain"), text("site")),
        [f"r{key:016x}" for key in pairs["reference"].tolist()],
        stamps("reference_time"),
        *(pairs["layer"], pairs["pressure_hpa"], n_soundings),
        *(pairs["corrected_ppm"], reference_ppm, pairs["corrected_ppm"] - reference_ppm),
        *(pairs["raw_ppm"], pairs["raw_ppm"] - reference_ppm, pairs["unsmoothed_ppm"]),
        np.where(pairs["flags"] & EXCLUDING.value, "false", "true"),
        [_flag_names(flags) for flags in pairs["flags"].tolist()],
    )
    return zip(*(c.tolist() if isinstance(c, np.ndarray) else c for c in columns), strict=True)


@cache
def _flag_names(flags: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Flag(flags))
