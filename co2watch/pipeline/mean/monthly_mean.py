"""One month's whole-atmosphere mean, from the box sums of the granules that count."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import add, or_
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch import data
from co2watch.formats.own.climatology_table import read_table
from co2watch.pipeline.correcting.contribution import box_sums
from co2watch.pipeline.standing import in_force
from co2watch.science import boxes
from co2watch.science.arrays import Array, Mask
from co2watch.science.whole_atmosphere import monthly_mean
from co2watch.settings import Settings
from co2watch.settings.mean import MeanSettings
from co2watch.store import catalogue
from co2watch.store.models import Granule, MonthMean, MonthSums
from co2watch.store.revisions import sha256
from co2watch.version import __version__

Inputs = Sequence[tuple[MonthSums, Granule]]


@dataclass(frozen=True)
class Method:
    """All that turns box sums into a mean."""

    settings: MeanSettings
    deviation_ppm: Array
    record: dict[str, Any]

    @classmethod
    def of(cls, settings: Settings) -> Method:
        record = {"software_version": __version__, **inputs_of(settings)}
        return cls(settings.mean, deviations(settings), record)


def compute(db: Session, method: Method, product: str, month: str) -> MonthMean | None:
    """Return the month's figure or why it has none, or None if no granule has that month."""
    inputs = [
        (sums, granule)
        for sums, granule in db.execute(
            select(MonthSums, Granule)
            .join(Granule)
            .where(MonthSums.product == product, MonthSums.month == month)
        )
    ]
    if not inputs:
        return None
    # Rounding depends on the order of a sum, so the order must not be that of arrival.
    inputs.sort(key=lambda item: (item[1].slot, item[1].sha256))
    used = [item for item in inputs if item[1].is_counted]
    used = [item for item in used if not item[1].simulated] or used
    total = reduce(add, (box_sums(sums) for sums, _ in used), boxes.BoxSums.empty())
    mean = monthly_mean(
        total, method.deviation_ppm[int(month[5:]) - 1], min_soundings=method.settings.min_soundings
    )

    observed = total.counts >= method.settings.min_soundings
    row = MonthMean(
        product=product,
        month=month,
        withheld=_why_withheld(observed, method.settings) if used else "no granule of it counts",
        n_soundings=int(total.counts.sum()),
        n_boxes=int(observed.sum()),
        days=reduce(or_, (sums.days for sums, _ in used), 0),
        simulated=any(granule.simulated for _, granule in used),
        co2_ppm=None,
        uncertainty_ppm=None,
        fields=None,
    )
    if mean and not row.withheld:
        row.co2_ppm = mean.co2_ppm
        row.uncertainty_ppm = mean.uncertainty_ppm if np.isfinite(mean.uncertainty_ppm) else None
        row.fields = np.array([mean.field_ppm, mean.observed_ppm, total.counts], "<f8").tobytes()
    row.provenance = json.dumps(_provenance(db, method, row, inputs, used), indent=1) + "\n"
    row.provenance_sha256 = sha256(row.provenance.encode())
    return row


def fields_of(row: MonthMean) -> Array:
    """Return the filled field, the observed box means and the box counts, stacked."""
    return np.frombuffer(row.fields or b"", "<f8").reshape(3, *boxes.SHAPE)


def _why_withheld(observed: Mask, settings: MeanSettings) -> str | None:
    if not observed.any():
        return f"no box has {settings.min_soundings} selected soundings"
    sectors = int(observed.any(axis=0).sum())
    if sectors < settings.min_sectors:
        return f"regional: boxes in only {sectors} of 6 longitude sectors (mean.min_sectors)"
    north = boxes.LATITUDES > 0
    if settings.both_hemispheres and not (observed[north].any() and observed[~north].any()):
        return "regional: boxes in one hemisphere only (mean.both_hemispheres)"
    return None


def _provenance(
    db: Session, method: Method, row: MonthMean, inputs: Inputs, used: Inputs
) -> dict[str, Any]:
    granules, counted = [granule for _, granule in inputs], {granule.id for _, granule in used}
    names = sorted({name for _, granule in used for name in granule.recipe["sets"]})
    sets = [catalogue.content_of(db, name) for name in names]
    return {
        "product": row.product,
        "month": row.month,
        "co2_ppm": row.co2_ppm,
        "uncertainty_ppm": row.uncertainty_ppm,
        "n_soundings": row.n_soundings,
        "n_boxes": row.n_boxes,
        "withheld": row.withheld,
        "simulated": row.simulated,
        **method.record,
        "coefficient_sets": [{**json.loads(s.canonical), "sha256": s.sha256} for s in sets],
        "files": [
            {
                **_file(granule),
                "coefficient_sets": granule.recipe["sets"],
                "selection": granule.recipe["selection"],
                "n_soundings": int(box_sums(sums).counts.sum()),
                **{key: value for key, value in granule.remarks.items() if value},
            }
            for sums, granule in used
        ],
        "left_out": [
            {
                **_file(granule),
                "reason": granule.left_out or "simulated, in a month with real data",
            }
            for _, granule in inputs
            if granule.id not in counted
        ],
        "decisions": [
            in_force.described(db, decision)
            for decision in in_force.concerning(db, granules)
            if any(in_force.reaches(decision, granule) for granule in granules)
        ],
    }


def _file(granule: Granule) -> dict[str, Any]:
    return {"path": granule.path, "sha256": granule.sha256, "version": granule.version}


def deviations(settings: Settings) -> Array:
    """Return the gap-filling table D."""
    return _parsed(path := _table(settings), sha256(path.read_bytes()))


@lru_cache(maxsize=2)
def _parsed(path: Path, _sha256: str) -> Array:
    return read_table(path)


def _table(settings: Settings) -> Path:
    return settings.own_climatology if settings.own_climatology.exists() else data.CLIMATOLOGY


def inputs_of(settings: Settings) -> dict[str, Any]:
    table = _table(settings)
    return {
        "settings": settings.mean.model_dump(),
        "climatology": {"name": table.name, "sha256": sha256(table.read_bytes())},
    }
