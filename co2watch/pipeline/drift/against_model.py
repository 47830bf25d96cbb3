"""Monthly series of corrected satellite minus a delivered model field, from the stored sums."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.drift.model_sums import Cell
from co2watch.pipeline.drift.series import MODEL, Labels, Series
from co2watch.science.statistics import ALL
from co2watch.store.home import Store
from co2watch.store.models import Granule, ModelSums

MIN_SOUNDINGS = 10
# Northern CO2 falls by 0.1 ppm a day in summer, so the first days of a month against a model's
# monthly mean would look like a bias. This limits the mean of sounding time minus model time.
MAX_DAYS_APART = 5.0

_PLACE = ["surface", "band", "layers"]
_SUMS = ["n", "sum_ppm", "sum_days"]


def series(store: Store, db: Session, product: str) -> list[Series]:
    """Return a series for each version, surface, band and layer group. `n` counts days."""
    if not store.settings.drift.against_model:
        return []
    query = (
        select(Granule.version, Granule.simulated, ModelSums.month, Granule.sha256, ModelSums.sums)
        .join(ModelSums)
        .where(ModelSums.product == product, Granule.is_in_use)
    )
    # Rounding depends on the order of a sum, so the order must not be that of arrival.
    rows = sorted((row for row in db.execute(query) if row.sums["cells"]), key=itemgetter(slice(4)))
    return [
        Series(Labels(product, version, MODEL, surface, band, layers, simulated), *columns)
        for (version, simulated), own in groupby(rows, itemgetter(0, 1))
        for (surface, band, layers), columns in _split(_monthly(_of_newest_model(list(own))))
    ]


def _of_newest_model(rows: Sequence[Any]) -> pd.DataFrame:
    """Return the cells that share the last month's model, as a change of model would be a step."""
    reference = itemgetter("model", "through_kernel")
    rows = [row for row in rows if reference(row.sums) == reference(rows[-1].sums)]
    cells = pd.DataFrame([cell for row in rows for cell in row.sums["cells"]], columns=Cell._fields)
    months = np.array([row.month for row in rows], "datetime64[M]").astype(np.int64)
    return cells.assign(month=months.repeat([len(row.sums["cells"]) for row in rows]))


def _monthly(cells: pd.DataFrame) -> pd.DataFrame:
    """Average the soundings of each month. For the standard error, only days are independent."""
    several = cells.groupby(["surface", "layers"])["band"].transform("nunique") > 1
    cells = pd.concat([cells, cells[several].assign(band=ALL)])
    by_month = [*_PLACE, "month"]
    days = cells.groupby([*by_month, "day"])[_SUMS].sum()
    totals = days.groupby(by_month).transform("sum")
    share_ppm = (days["sum_ppm"] - days["n"] * totals["sum_ppm"] / totals["n"]) / totals["n"]
    months = days.assign(days=1, variance=share_ppm**2).groupby(by_month).sum()
    months["bias_ppm"] = months["sum_ppm"] / months["n"]
    freedom = (months["days"] - 1).where(months["days"] > 1)
    months["error_ppm"] = np.sqrt(months["variance"] * months["days"] / freedom)
    in_step = months["sum_days"].abs() <= MAX_DAYS_APART * months["n"]
    return months[in_step & (months["n"] >= MIN_SOUNDINGS)].reset_index()


def _split(months: pd.DataFrame) -> Iterator[tuple[Any, list[Any]]]:
    for place, own in months.groupby(_PLACE):
        figures = [own[name].to_numpy() for name in ("bias_ppm", "error_ppm", "days")]
        yield place, [own["month"].to_numpy().astype("datetime64[M]"), *figures]
