"""Gauges with bounded labels. Products and versions are text from files, so neither is trusted."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

MAX_LABEL_LENGTH = 64
MAX_PRODUCTS = 50

Sample = tuple[Sequence[object], float | None]


def gauge(name: str, meaning: str, labels: Sequence[str], samples: Iterable[Sample]) -> Metric:
    """Return a family of gauges, without the samples whose value is unknown."""
    family = GaugeMetricFamily(f"co2watch_{name}", meaning, labels=labels)
    for values, number in samples:
        if number is not None:
            family.add_metric([label(value) for value in values], number)
    return family


def single(name: str, meaning: str, value: float) -> Metric:
    return gauge(name, meaning, [], [([], value)])


def label(value: object) -> str:
    """Spell a label. Long ones end in a hash, so that shortening never makes two series one."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if len(text) <= MAX_LABEL_LENGTH:
        return text
    return f"{text[: MAX_LABEL_LENGTH - 9]}~{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def summed(samples: Iterable[tuple[Sequence[object], float]], most: int, free: int) -> list[Sample]:
    """Add up counts by their labels. Past `most` sets of them, the first `free` read "other"."""
    totals: dict[tuple[object, ...], float] = {}
    for values, number in samples:
        key = tuple(values)
        if key not in totals and len(totals) >= most:
            key = (*["other"] * free, *key[free:])
        totals[key] = totals.get(key, 0) + number
    return list(totals.items())
