"""Tables of pairs for the tests of the statistics."""

import numpy as np
import pandas as pd

from co2watch.science.moments import departures_of, sum_pairs
from co2watch.science.pairs import PAIR
from co2watch.science.statistics import LABELS, Tables

DAY = 86400.0
T0 = 1_262_304_000.0  # 2010-01-01


def make_pairs(n, **columns):
    defaults = {
        "rule": "radius",
        "time": T0,
        "reference_time": T0,
        "surface": "unknown",
        "gain": "H",
        "site": "NRT",
        "band": "20N-40N",
        "raw_ppm": 399,
        "corrected_ppm": 400,
        "reference_ppm": 400,
        "unsmoothed_ppm": 400,
    }
    pairs = np.zeros(n, PAIR)
    for name, values in (defaults | columns).items():
        pairs[name] = values
    return pairs


def tables_of(pairs):
    return Tables(sum_pairs(pairs), departures_of(pairs))


def table_of(pairs):
    return pd.DataFrame(tables_of(pairs).statistics())


def select(table, **labels):
    """Return the raw rows with these labels, pooled in all others."""
    for name, value in (dict.fromkeys(LABELS, "all") | {"values": "raw"} | labels).items():
        table = table[table[name] == value]
    return table


def row(table, **labels):
    (only,) = select(table, **labels).to_dict("records")
    return only
