"""Series against aircraft and ground stations: the monthly rows of the bias statistics."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.drift.series import COLUMN, Labels, Series, layer_group
from co2watch.science.statistics import ALL
from co2watch.store.home import Store
from co2watch.store.models import BiasTable


def series(store: Store, db: Session, product: str) -> list[Series]:
    stored = db.scalar(select(BiasTable.columns).where(BiasTable.product == product))
    table = pd.DataFrame(json.loads(stored or "{}"))
    if table.empty:
        return []
    monthly = table[(table["month"] != ALL) & (table["values"] == "corrected")]
    edges_hpa, found = store.settings.drift.layer_edges_hpa, []
    for _, rows in monthly.groupby(["version", "rule", "simulated"]):
        # A layer keeps its group, although its pressure varies from month to month.
        pressure_hpa = rows.groupby("layer")["pressure_hpa"].median()
        groups = {
            n: layer_group(hpa, edges_hpa) if n else COLUMN for n, hpa in pressure_hpa.items()
        }
        for part in _distinct(rows.assign(layers=rows["layer"].map(groups))):
            first = part.rename(columns={"rule": "reference"}).head(1).to_dict("records")[0]
            found.append(_pooled(Labels(*(first[name] for name in Labels._fields)), part))
    return found


def _distinct(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Split by surface, band and layer group. Bands are also pooled, if there are several."""
    if (rows["surface"] != ALL).any():
        rows = rows[rows["surface"] != ALL]
    for _, bands in rows.groupby(["surface", "layers"]):
        several = len(set(bands["band"]) - {ALL}) > 1
        yield from (part for band, part in bands.groupby("band") if several or band != ALL)


def _pooled(labels: Labels, rows: pd.DataFrame) -> Series:
    """Average the layers of each month.

    Each layer's own offset is taken off first. Otherwise flights that begin to reach another layer
    would look like a step.
    """
    bias_ppm = rows.pivot_table(index="month", columns="layer", values="bias_ppm")
    offset_ppm = pd.Series(0.0, bias_ppm.columns)
    for _ in range(20):  # alternate between the months' and the layers' means
        mean_ppm = (bias_ppm - offset_ppm).mean(axis=1)
        offset_ppm = bias_ppm.sub(mean_ppm, axis=0).mean()
        offset_ppm -= offset_ppm.mean()
    months = rows.groupby("month")
    return Series(
        labels,
        np.array(mean_ppm.index, "datetime64[M]"),
        mean_ppm.to_numpy(np.float64),
        # The layers share their soundings, so averaging them is not counted as reducing the error.
        months["standard_error_ppm"].mean().to_numpy(np.float64),
        months["n"].max().to_numpy(np.int64),
    )
