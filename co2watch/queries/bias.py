"""The stored bias statistics."""

from __future__ import annotations

import json
import sys
from functools import lru_cache
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from sqlalchemy import select

from co2watch.queries.results import Figure, Layer, Listing, Result, listed, newest_revision
from co2watch.science.statistics import ALL, FIGURES, LABELS
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import BiasTable

Columns = dict[str, NDArray[Any]]

EACH = "each"
_PARSING = Lock()  # or every request of one page would parse the table for itself

_POOLED = "all where it is pooled"


class BiasRow(Result):
    """A row of bias_statistics.csv."""

    product: str
    version: str
    rule: str = Field(description="The coincidence rule")
    layer: Layer
    simulated: bool
    values: str = Field(description="raw or corrected")
    surface: str = Field(description=_POOLED)
    gain: str = Field(description=_POOLED)
    site: str = Field(description=_POOLED)
    band: str = Field(description=f"Of latitude, such as 20S-20N; {_POOLED}")
    season: str = Field(description=f"DJF, MAM, JJA or SON; {_POOLED}")
    year: str = Field(description=f"Of the season; {_POOLED}")
    month: str = Field(description=f"YYYY-MM; {_POOLED}")
    pressure_hpa: Figure = Field(description="Mean of the layer")
    n: int = Field(description="Comparisons")
    n_soundings: int
    n_references: int
    bias_ppm: Figure = Field(description="Mean of satellite minus reference")
    sd_ppm: Figure
    standard_error_ppm: Figure = Field(description="Of the bias, clustered by reference and day")
    correlation: Figure
    slope: Figure = Field(description="Of the regression of satellite on reference")
    intercept_ppm: Figure
    bias_unsmoothed_ppm: Figure = Field(description="Against the reference without the kernel")
    predicted_error_ppm: Figure = Field(description="Of one comparison")
    corrected_correlation: Figure = Field(description="Corrected for the predicted error")
    n_excluded: int = Field(description="Pairs kept out")
    notes: str


class Choice(Result):
    """A product, version, rule and layer that has statistics, and so pairs."""

    product: str
    version: str
    rule: str
    layer: Layer
    simulated: bool
    pressure_hpa: Figure = Field(description="Mean of the layer")
    n: int = Field(description="Comparisons; 0 if all pairs are kept out")


def statistics(store: Store, **labels: str | int | bool | None) -> Listing[BiasRow]:
    """List the rows with these labels, product to month, in the published order.

    "all" selects the pooled rows of a label, "each" the others, and None both.
    """
    table = _table(store)
    rows = np.arange(table["product"].size)
    for name, value in labels.items():
        if value == EACH and name in LABELS:
            rows = rows[table[name][rows] != ALL]
        elif value is not None:
            rows = rows[table[name][rows] == value]
    return listed(
        rows.tolist(),
        lambda row: BiasRow.model_validate({name: table[name].item(row) for name in table}),
    )


def choices(store: Store) -> Listing[Choice]:
    pooled = statistics(store, values="corrected", **dict.fromkeys(LABELS, ALL))
    return Listing(pooled.total, lambda *part: map(Choice.model_validate, pooled.read(*part)))


def _table(store: Store) -> Columns:
    revision = newest_revision(store, Publication.BIAS_STATISTICS)
    with _PARSING:
        return _parsed(store, revision)


@lru_cache(maxsize=1)
def _parsed(store: Store, _revision: int) -> Columns:
    with store.read() as db:
        products = sorted(db.scalars(select(BiasTable.product)))
        stored = (db.get_one(BiasTable, product).columns for product in products)
        parts = [_arrays(columns) for columns in map(json.loads, stored) if columns]
    return {
        name: np.concatenate([part[name] for part in parts] or [np.empty(0, object)])
        for name in BiasRow.model_fields
    }


def _arrays(columns: dict[str, list[Any]]) -> Columns:
    """Labels repeat, so the rows share one copy of each."""
    numeric = {*FIGURES, "layer", "simulated"}
    return {
        name: np.array(values) if name in numeric else np.array([*map(sys.intern, values)], object)
        for name, values in columns.items()
    }
