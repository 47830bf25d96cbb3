"""Monthly series of corrected satellite minus a delivered model field, from the stored sums."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.drift.model_sums import Cell
from co2watch.pipeline.drift.months import OF_MODEL, Key, Months
from co2watch.pipeline.drift.series import MODEL, Labels, Series
from co2watch.science.drift.pooling import filled_errors_ppm, mix_effect
from co2watch.science.drift.siblings import MAX_DAYS_APART
from co2watch.science.grouping import group_by
from co2watch.science.statistics import ALL
from co2watch.store.models import Granule, ModelSums

MIN_SOUNDINGS = 10


class _Mean(NamedTuple):
    """One month of one place."""

    surface: str
    band: str
    layers: str
    bias_ppm: float
    error_ppm: float | None
    n_days: int
    n_soundings: int
    is_usable: bool


def compare(db: Session, product: str, month: str) -> Months:
    """Return the month's means for each version and model, that of the last granule last."""
    query = select(Granule.sha256, Granule.version, Granule.simulated, ModelSums.sums)
    query = query.join(ModelSums).where(Granule.is_in_use)
    query = query.where(ModelSums.product == product, ModelSums.month == month)
    cells: dict[tuple[Any, ...], list[Cell]] = {}
    # Rounding depends on the order of a sum, so the order must not be that of arrival.
    for _, version, simulated, sums in sorted(db.execute(query), key=itemgetter(0)):
        if sums["cells"]:
            source = (version, simulated, sums["model"], sums["through_kernel"])
            cells[source] = [*cells.pop(source, ()), *map(Cell._make, sums["cells"])]
    figures = [[*source, [*map(list, _means(own))]] for source, own in cells.items()]
    return {Key(product, OF_MODEL, month): figures} if figures else {}


def series(product: str, months: Months) -> list[Series]:
    """Return a series for each version, surface, band and layer group. `n` counts days."""
    by_version = defaultdict(list)
    for key, figures in months.items():
        for version, simulated, *model, means in figures if key.against == OF_MODEL else ():
            by_version[version, simulated].append((model, key.month, means))
    found: list[Series] = []
    for (version, simulated), own in sorted(by_version.items()):
        places: dict[tuple[str, str], dict[str, dict[str, _Mean]]] = defaultdict(dict)
        # Only the last month's model counts, as a change of model would be a step.
        for month, means in ((month, means) for model, month, means in own if model == own[-1][0]):
            for mean in map(_Mean._make, means):
                places[mean.surface, mean.layers].setdefault(mean.band, {})[month] = mean
        for (surface, layers), bands in sorted(places.items()):
            labels = Labels(product, version, MODEL, surface, ALL, layers, simulated)
            found += _of_bands(labels, bands)
    return found


def _means(cells: Sequence[Cell]) -> Iterator[_Mean]:
    """Average the soundings of each place. For the standard error, only days are independent."""
    places = defaultdict(list)
    for cell in cells:
        for band in (cell.band, ALL):
            places[cell.surface, band, cell.layers].append(cell)
    for place, own in sorted(places.items()):
        day, n, sum_ppm, sum_days = np.array([(one.day, *one[-3:]) for one in own]).T
        days, total = group_by(day.astype(np.int64)), int(n.sum())
        bias_ppm = float(sum_ppm.sum() / total)
        shares_ppm, error_ppm = days.sum(sum_ppm - n * bias_ppm) / total, None
        if days.size > 1:
            error_ppm = math.sqrt(shares_ppm @ shares_ppm * days.size / (days.size - 1))
        is_usable = total >= MIN_SOUNDINGS and abs(sum_days.sum()) <= MAX_DAYS_APART * total
        yield _Mean(*place, bias_ppm, error_ppm, days.size, total, bool(is_usable))


def _of_bands(pooled: Labels, bands: dict[str, dict[str, _Mean]]) -> Iterator[Series]:
    """Yield each band's series, and the pooled one if there are several bands."""
    single = sorted(set(bands) - {ALL})
    for band in [*single, ALL] if len(single) > 1 else single:
        if usable := {month: mean for month, mean in bands[band].items() if mean.is_usable}:
            cells = [
                (index, number, mean.bias_ppm, mean.n_soundings, mean.n_days)
                for number, name in enumerate(single if band == ALL else [band])
                for index, month in enumerate(usable)
                if (mean := bands[name].get(month))
            ]
            month, cell, *figures = map(np.array, zip(*cells, strict=True))
            mix = mix_effect(group_by(month), group_by(cell), *figures)
            bias_ppm, error_ppm, n = np.array([one[3:6] for one in usable.values()], np.float64).T
            yield Series(
                pooled._replace(band=band),
                np.array(list(usable), "datetime64[M]"),
                bias_ppm,
                error_ppm,
                n.astype(np.int64),
                bias_ppm - mix.ppm,
                np.hypot(filled_errors_ppm(error_ppm, n, bias_ppm - mix.ppm), mix.error_ppm),
            )
