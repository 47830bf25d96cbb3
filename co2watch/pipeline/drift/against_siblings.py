"""Series of a column product against its siblings: other products, and its own other soundings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations, groupby
from operator import itemgetter
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.drift.months import OF_MODEL, Key, Months
from co2watch.pipeline.drift.series import COLUMN, HIGH_GAIN, LAND, Labels, Series, Side
from co2watch.science.arrays import Array
from co2watch.science.drift import siblings
from co2watch.science.drift.pooling import mix_effect
from co2watch.science.drift.siblings import Difference, Scene
from co2watch.science.grouping import group_by
from co2watch.science.statistics import ALL
from co2watch.store.models import Granule, MonthSums

_SURFACES = {"land": [Scene.LAND, Scene.LAND_MEDIUM_GAIN], "ocean": [Scene.OCEAN]}


def compare(db: Session, month: str) -> Months:
    """Return the month's figures of all products: pairs of labels and a difference."""
    found: dict[Key, list[Any]] = defaultdict(list)
    for simulated, totals in _totals(db, month).items():
        for side, reference, surface, ours, theirs in _comparisons(totals):
            if difference := siblings.difference(ours, theirs):
                labels = Labels(*side, reference, surface, ALL, COLUMN, simulated)
                key = Key(side.product, labels.sides[-1].product, month)
                found[key].append([list(labels), list(difference)])
    return found


def series(months: Months) -> list[Series]:
    """Return the series of one product's months. `n` counts cells."""
    by_labels: dict[Labels, dict[str, Difference]] = defaultdict(dict)
    for key, figures in months.items():
        for labels, difference in figures if key.against != OF_MODEL else ():
            by_labels[Labels(*labels)][key.month] = Difference(*difference)
    return [_series(labels, own) for labels, own in sorted(by_labels.items())]


def _series(labels: Labels, months: Mapping[str, Difference]) -> Series:
    """The latitudes that have both sides follow the sun and the clouds, so their mix changes."""
    bias_ppm, error_ppm, n, rows, rows_ppm, weights = zip(*months.values(), strict=True)
    month = np.repeat(np.arange(len(months)), [len(one) for one in rows])
    weight = np.concatenate(weights)
    mix = mix_effect(
        group_by(month), group_by(np.concatenate(rows)), np.concatenate(rows_ppm), weight, weight
    )
    return Series(
        labels,
        np.array(list(months), "datetime64[M]"),
        np.array(bias_ppm),
        np.array(error_ppm),
        np.array(n),
        bias_ppm - mix.ppm,
        np.hypot(error_ppm, mix.error_ppm),
    )


def _totals(db: Session, month: str) -> dict[bool, dict[Side, Array]]:
    """Return each version's sums, the real apart from the simulated."""
    labels = (Granule.simulated, Granule.product, Granule.version)
    query = select(*labels, Granule.sha256, MonthSums.scenes).join(MonthSums)
    query = query.where(MonthSums.month == month, Granule.is_in_use)
    # Rounding depends on the order of a sum, so the order must not be that of arrival.
    rows = sorted(db.execute(query), key=itemgetter(slice(4)))
    totals: dict[bool, dict[Side, Array]] = defaultdict(dict)
    for (simulated, *side), own in groupby(rows, itemgetter(0, 1, 2)):
        totals[simulated][Side(*side)] = siblings.total_of([row.scenes or b"" for row in own])
    return totals


def _comparisons(totals: Mapping[Side, Array]) -> Iterator[tuple[Side, str, str, Array, Array]]:
    """Yield a series' product, reference and surface, and the sums of its two sides."""
    for side, sums in totals.items():
        land = siblings.in_boxes(sums[:, Scene.LAND])
        yield side, LAND, "ocean", siblings.in_boxes(sums[:, Scene.OCEAN]), land
        yield side, HIGH_GAIN, "land", siblings.in_boxes(sums[:, Scene.LAND_MEDIUM_GAIN]), land
    # Each pair once: the later name minus the earlier. Versions have a test of their own.
    for other, side in combinations(sorted(totals), 2):
        if side.product != other.product:
            both = totals[side], totals[other]
            by_surface = all(sums[0, : Scene.OTHER].any() for sums in both)
            for surface, scenes in (_SURFACES if by_surface else {ALL: list(Scene)}).items():
                ours, theirs = (sums[:, scenes].sum(axis=1) for sums in both)
                yield side, other.reference, surface, ours, theirs
