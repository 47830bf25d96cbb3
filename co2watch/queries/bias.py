"""The stored bias statistics, overpasses and quality."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import lru_cache
from threading import Lock
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from pydantic_core import from_json
from sqlalchemy import select
from sqlalchemy.orm import InstrumentedAttribute

from co2watch.queries import pair_index
from co2watch.queries.results import (
    Figure,
    Instant,
    Layer,
    Listing,
    Result,
    listed,
    newest_revision,
)
from co2watch.queries.selection import Selection
from co2watch.science.arrays import Integers
from co2watch.science.statistics import ALL, LABELS
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.models import BiasTable

Columns = dict[str, NDArray[Any]]

Row = TypeVar("Row", bound=Result)

EACH = "each"
_PARSING = Lock()  # or every request of one page would parse the table for itself

_POOLED = "all where it is pooled"


Verdict = Annotated[
    str, Field(description="goal, breakthrough, threshold, not-met, too-few-data or no-requirement")
]


class _OfSeries(Result):
    product: str
    version: str
    rule: str = Field(description="The coincidence rule")
    layer: Layer
    simulated: bool


class BiasRow(_OfSeries):
    """A row of bias_statistics.csv."""

    values: str = Field(description="raw or corrected")
    surface: str = Field(description=_POOLED)
    gain: str = Field(description=_POOLED)
    site: str = Field(description=_POOLED)
    band: str = Field(description=f"Of latitude, such as 20S-20N; {_POOLED}")
    season: str = Field(description=f"DJF, MAM, JJA or SON; {_POOLED}")
    year: str = Field(description=f"Of the season, or else the calendar year; {_POOLED}")
    month: str = Field(description=f"YYYY-MM; {_POOLED}")
    pressure_hpa: Figure = Field(description="Mean of the layer")
    n: int = Field(description="Comparisons")
    n_soundings: int
    n_references: int
    bias_ppm: Figure = Field(description="Mean of satellite minus reference")
    sd_ppm: Figure
    standard_error_ppm: Figure = Field(description="Of the bias, clustered by overpass and visit")
    correlation: Figure
    slope: Figure = Field(description="Of the regression of satellite on reference")
    intercept_ppm: Figure
    bias_unsmoothed_ppm: Figure = Field(description="Against the reference without the kernel")
    predicted_error_ppm: Figure = Field(description="Of one comparison")
    corrected_correlation: Figure = Field(description="Corrected for the predicted error")
    n_excluded: int = Field(description="Pairs kept out")
    notes: str
    n_overpasses: int
    bias_low_ppm: Figure = Field(description="Of the 95 % interval")
    bias_high_ppm: Figure = Field(description="Of the 95 % interval")
    median_ppm: Figure
    scaled_mad_ppm: Figure = Field(description="A standard deviation that ignores outliers")
    overpass_bias_ppm: Figure = Field(description="With one weight for each overpass")
    overpass_sd_ppm: Figure = Field(description="Between overpasses")
    overpass_standard_error_ppm: Figure
    caveats: str = Field(description="What the readers noted of the files; in overall rows only")


class Overpass(_OfSeries):
    """A row of overpasses.csv: the pairs of one place and day. Values are corrected."""

    overpass: str = Field(description="Its solar day, and the site with most of its pairs")
    site: str
    time: Instant = Field(description="Mean of the soundings")
    latitude: Figure = Field(description="Of that site, in degrees north")
    longitude: Figure = Field(description="Of that site, in degrees east")
    pressure_hpa: Figure
    n: int = Field(description="Pairs")
    n_references: int
    distance_km: Figure = Field(description="Mean of the pairs")
    satellite_ppm: Figure
    reference_ppm: Figure
    bias_ppm: Figure
    bias_raw_ppm: Figure
    sd_ppm: Figure
    median_ppm: Figure
    scaled_mad_ppm: Figure


class QualityRow(_OfSeries):
    """A row of quality.csv. Values are corrected, and scatters are one standard deviation."""

    pressure_hpa: Figure
    n_pairs: int
    n_overpasses: int
    n_sites: int = Field(description="With enough overpasses to be compared")
    years: float = Field(description="From the first overpass to the last")
    precision_ppm: Figure = Field(description="Scatter of the pairs about their sites' means")
    offset_ppm: Figure = Field(description="Mean of the sites' means")
    offset_standard_error_ppm: Figure
    relative_accuracy_ppm: Figure = Field(description="The next two, added in quadrature")
    site_scatter_ppm: Figure
    season_scatter_ppm: Figure
    accuracy_noise_ppm: Figure = Field(description="The relative accuracy that noise alone gives")
    drift_ppm_per_year: Figure
    drift_low_ppm_per_year: Figure = Field(description="Of the 95 % interval")
    drift_high_ppm_per_year: Figure = Field(description="Of the 95 % interval")
    year_to_year_ppm: Figure = Field(description="Highest yearly mean minus the lowest")
    precision_verdict: Verdict
    accuracy_verdict: Verdict
    stability_verdict: Verdict
    notes: str
    caveats: str


class Choice(_OfSeries):
    """A product, version, rule and layer that has statistics, and so pairs."""

    pressure_hpa: Figure = Field(description="Mean of the layer")
    n: int = Field(description="Comparisons; 0 if all pairs are kept out")


_STORED: dict[type[Result], InstrumentedAttribute[str]] = {
    BiasRow: BiasTable.columns,
    Overpass: BiasTable.overpasses,
    QualityRow: BiasTable.quality,
}


def statistics(store: Store, **labels: str | int | bool | None) -> Listing[BiasRow]:
    """List the rows with these labels, product to month, in the published order.

    "all" selects the pooled rows of a label, "each" the others, and None both.
    """
    table = columns(store, BiasRow)
    return _listed(BiasRow, table, _matching(table, labels))


def choices(store: Store) -> Listing[Choice]:
    pooled = statistics(store, values="corrected", **dict.fromkeys(LABELS, ALL))
    return Listing(pooled.total, lambda *part: map(Choice.model_validate, pooled.read(*part)))


def overpasses(store: Store, wanted: Selection) -> Listing[Overpass]:
    """List the overpasses that have any of the selected pairs, each whole."""
    table = columns(store, Overpass)
    rows = _matching(table, wanted.model_dump(include=set(_OfSeries.model_fields)))
    if wanted.is_narrowed:
        names = pair_index.overpasses(store, wanted.model_copy(update={"used": True}))
        keys = (table[name][rows] for name in ("product", "version", "overpass"))
        rows = rows[np.array([key in names for key in zip(*keys, strict=True)], bool)]
    return _listed(Overpass, table, rows)


def quality(store: Store, **labels: str | int | bool | None) -> Listing[QualityRow]:
    table = columns(store, QualityRow)
    return _listed(QualityRow, table, _matching(table, labels))


def columns(store: Store, row: type[Result]) -> Columns:
    """Return a whole table. It is shared, so do not change it."""
    revision = newest_revision(store, Publication.BIAS_STATISTICS)
    with _PARSING:
        tables = _parsed(store, revision)
        if row not in tables:
            tables[row] = _parse(store, row)
        return tables[row]


def _matching(table: Columns, labels: Mapping[str, object]) -> Integers:
    rows = np.arange(table["product"].size)
    for name, value in labels.items():
        if value == EACH and name in LABELS:
            rows = rows[table[name][rows] != ALL]
        elif value is not None:
            rows = rows[table[name][rows] == value]
    return rows


def _listed(model: type[Row], table: Columns, rows: Integers) -> Listing[Row]:
    return listed(
        rows.tolist(),
        lambda row: model.model_validate({name: table[name].item(row) for name in table}),
    )


@lru_cache(maxsize=1)
def _parsed(_store: Store, _revision: int) -> dict[type[Result], Columns]:
    """Return the tables of this revision that were parsed so far."""
    return {}


def _parse(store: Store, row: type[Result]) -> Columns:
    with store.read() as db:
        products = sorted(db.scalars(select(BiasTable.product)))
        stored = (db.scalar(select(_STORED[row]).filter_by(product=one)) for one in products)
        tables = (from_json(text or "{}") for text in stored)
        parts = [_arrays(table) for table in tables if table.get("product")]
    return {
        name: np.concatenate([part[name] for part in parts] or [np.empty(0, object)])
        for name in row.model_fields
    }


def _arrays(table: dict[str, list[Any]]) -> Columns:
    """Labels repeat, so the rows share one copy of each."""
    return {
        name: np.array([*map(sys.intern, values)], object)
        if isinstance(values[0], str)
        else np.array(values)
        for name, values in table.items()
    }
