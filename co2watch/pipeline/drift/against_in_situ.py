"""Series against aircraft and ground stations: the monthly rows of the bias statistics."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.drift.series import COLUMN, Labels, Series, layer_group
from co2watch.science.drift.pooling import monthly_level_ppm
from co2watch.science.grouping import group_by
from co2watch.science.statistics import ALL
from co2watch.store.home import Store
from co2watch.store.models import BiasTable


def series(store: Store, db: Session, product: str) -> list[Series]:
    stored = db.scalar(select(BiasTable.columns).where(BiasTable.product == product))
    table = pd.DataFrame(json.loads(stored or "{}"))
    if table.empty:
        return []
    monthly = table[(table["month"] != ALL) & (table["values"] == "corrected")]
    edges_hpa = store.settings.drift.layer_edges_hpa
    found: list[Series] = []
    for _, rows in monthly.groupby(["version", "rule", "simulated"]):
        # A layer keeps its group, although its pressure varies from month to month.
        pressure_hpa = rows.groupby("layer")["pressure_hpa"].median()
        groups = {
            n: layer_group(hpa, edges_hpa) if n else COLUMN for n, hpa in pressure_hpa.items()
        }
        found += _split(rows.assign(layers=rows["layer"].map(groups), reference=rows["rule"]))
    return found


def _split(rows: pd.DataFrame) -> Iterator[Series]:
    """Split by surface, layer group and band. Bands are also pooled, if there are several."""
    if (rows["surface"] != ALL).any():
        rows = rows[rows["surface"] != ALL]
    for _, group in rows.groupby(["surface", "layers"]):
        is_pooled = group["band"] == ALL
        bands = group[~is_pooled].groupby("band")
        yield from (_series(band, band) for _, band in bands)
        if len(bands) > 1:
            yield _series(group[is_pooled], group[~is_pooled])


def _series(rows: pd.DataFrame, cells: pd.DataFrame) -> Series:
    """Take the labels, errors and counts from `rows`, and the bias from their `cells`."""
    first, months = rows.head(1).to_dict("records")[0], rows.groupby("month")
    return Series(
        Labels(*(first[name] for name in Labels._fields)),
        np.array(list(months.groups), "datetime64[M]"),
        monthly_level_ppm(
            group_by(cells["month"].to_numpy(str)),
            group_by(cells["band"].to_numpy(str), cells["layer"].to_numpy()),
            cells["bias_ppm"].to_numpy(np.float64),
            cells["n"].to_numpy(np.float64),
        ),
        # The layers share their soundings, so averaging them is not counted as reducing the error.
        months["standard_error_ppm"].mean().to_numpy(np.float64),
        months["n"].max().to_numpy(np.int64),
    )
