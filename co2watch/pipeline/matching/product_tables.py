"""One product's rows of the bias statistics, of the overpasses and of the quality table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from co2watch.formats.own.published_bias import (
    COLUMNS,
    OVERPASS_COLUMNS,
    QUALITY_COLUMNS,
    VERDICTS,
    Table,
)
from co2watch.pipeline.matching.gathering import Gathered
from co2watch.science import quality
from co2watch.science.bias_figures import Columns
from co2watch.science.statistics import ALL, LABELS, SERIES, Tables
from co2watch.science.times import to_times
from co2watch.settings import Settings
from co2watch.settings.quality import QualitySettings
from co2watch.store.models import BiasTable


@dataclass(frozen=True)
class ProductTables:
    product: str
    statistics: Table
    overpasses: Table
    quality: Table
    provenance: str
    by_site: Table = field(default_factory=dict)  # only the drift test reads it

    @classmethod
    def of_row(cls, row: BiasTable) -> ProductTables:
        return cls(
            row.product,
            from_json(row.columns),
            from_json(row.overpasses),
            from_json(row.quality),
            row.provenance,
        )

    def as_row(self) -> BiasTable:
        return BiasTable(
            product=self.product,
            columns=_text(self.statistics),
            overpasses=_text(self.overpasses),
            quality=_text(self.quality),
            provenance=self.provenance,
            by_site=_text(self.by_site),
        )


def _text(table: Table) -> str:
    """This writes and `from_json` reads what the json module does, but many times faster."""
    return to_json(table, inf_nan_mode="constants").decode()


def compute(gathered: Gathered, settings: Settings) -> ProductTables:
    product = gathered.product
    statistics, overpasses, by_site = [], [], []
    qualities: list[Table] = []
    for version in gathered.versions():
        tables = Tables(version.moments, version.departures, settings.validation.overpass_km)
        own, passes = tables.statistics(), tables.by_overpass()
        is_overall = np.logical_and.reduce([own[label] == ALL for label in LABELS])
        own["caveats"] = np.array(["", version.caveats], object)[is_overall.astype(int)]
        passes["time"] = np.datetime_as_string(to_times(passes["time_s"]), "s", "UTC")
        months = tables.months_by_site(own)
        for table in (own, passes, months):
            for name, value in (("product", product), ("version", version.name)):
                table[name] = np.full(table["n"].size, value, object)
        statistics.append({name: own[name].tolist() for name in COLUMNS})
        overpasses.append({name: passes[name].tolist() for name in OVERPASS_COLUMNS})
        by_site.append({name: column.tolist() for name, column in months.items()})
        rows = np.flatnonzero(is_overall & (own["values"] == "corrected") & (own["n"] > 0))
        overall = ({name: column.item(row) for name, column in own.items()} for row in rows)
        qualities += _qualities(overall, passes, settings.quality)
    return ProductTables(
        product,
        joined(statistics, COLUMNS),
        joined(overpasses, OVERPASS_COLUMNS),
        joined(qualities, QUALITY_COLUMNS),
        gathered.provenance(),
        joined(by_site, [*by_site[0]] if by_site else ()),
    )


def joined(tables: Sequence[Table], names: Sequence[str]) -> Table:
    """Put tables end to end. One without rows may have no columns."""
    whole: dict[str, list[Any]] = {name: [] for name in names}
    for table in tables:
        for name, column in whole.items():
            column += table[name] if table else ()
    return whole


def _qualities(
    overall: Iterable[dict[str, Any]], passes: Columns, settings: QualitySettings
) -> Iterator[Table]:
    """Yield a table of one row for each series."""
    enough = quality.Enough(
        settings.min_overpasses,
        settings.min_group_overpasses,
        settings.min_sites,
        settings.min_years,
    )
    limits = settings.precision_ppm, settings.accuracy_ppm, settings.stability_ppm_per_decade
    for row in overall:
        own = np.logical_and.reduce([passes[name] == row[name] for name in SERIES])
        found = quality.assess({name: column[own] for name, column in passes.items()}, enough)
        verdicts = (
            [quality.NO_REQUIREMENT] * 3
            if row["layer"]
            else quality.verdicts(found, enough, *limits)
        )
        values = row | asdict(found) | dict(zip(VERDICTS, verdicts, strict=True))
        yield {name: [values[name]] for name in QUALITY_COLUMNS}
