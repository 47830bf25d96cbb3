"""Monthly series of the whole-atmosphere mean minus NOAA's global mean at the marine surface.

The difference is a plain one. The column might be expected to lag the surface, but every lag and
smoothing of NOAA's series that was tried on GOSAT's record of 2009 to 2024 widened the residual and
raised its autocorrelation. What remains is an offset and a seasonal cycle, which the test fits.
"""

from __future__ import annotations

import json
from collections import defaultdict

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from co2watch.pipeline.drift.series import COLUMN, NOAA, Labels, Series
from co2watch.pipeline.mean.mean_publication import noaa_series
from co2watch.pipeline.mean.series import quality
from co2watch.science.statistics import ALL
from co2watch.store.home import Store
from co2watch.store.models import MonthMean


def series(store: Store, db: Session, product: str) -> list[Series]:
    """Return a series of the complete months for each version of a column product."""
    reference = noaa_series(db)
    if reference is None or not store.settings.drift.against_noaa:
        return []
    published = db.scalars(
        select(MonthMean)
        .where(MonthMean.product == product, MonthMean.withheld.is_(None))
        .order_by(MonthMean.month)
        .options(undefer(MonthMean.provenance))
    ).all()
    noaa = store.archive.get(reference.entry)
    months = noaa["time"].values.astype("datetime64[M]")
    noaa_ppm = dict(zip(map(str, months), noaa["co2"].values, strict=True))
    by_version = defaultdict(list)
    for row in published:
        if (
            row.month in noaa_ppm
            and row.simulated == reference.simulated
            and quality(row, store.settings.mean, newest=row is published[-1]) == "complete"
            and len(versions := _versions(row)) == 1
        ):
            by_version[versions.pop()].append(row)
    return [
        Series.unmixed(
            Labels(product, version, NOAA, ALL, ALL, COLUMN, reference.simulated),
            np.array([row.month for row in rows], "datetime64[M]"),
            np.array([row.co2_ppm - noaa_ppm[row.month] for row in rows], np.float64),
            np.array([row.uncertainty_ppm for row in rows], np.float64),  # None becomes NaN
            np.ones(len(rows), np.int64),
        )
        for version, rows in sorted(by_version.items())
    ]


def _versions(row: MonthMean) -> set[str]:
    """Ask the stored mean itself, since the granules that count may have changed meanwhile."""
    return {file["version"] for file in json.loads(row.provenance)["files"] if file["n_soundings"]}
