"""Series against aircraft and ground stations: the monthly rows of the bias statistics."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json
from sqlalchemy import select
from sqlalchemy.orm import InstrumentedAttribute, Session

from co2watch.pipeline.drift.series import COLUMN, Labels, Series, layer_group
from co2watch.science.arrays import Array, Mask
from co2watch.science.drift.pooling import MixEffect, filled_errors_ppm, mix_effect
from co2watch.science.grouping import Groups, group_by
from co2watch.science.statistics import ALL
from co2watch.store.home import Store
from co2watch.store.models import BiasTable

# A place that is visited in fewer months has no offset of its own, but shares its band's.
_LEAST_MONTHS_OF_A_SITE = 3
_LABELS = ("version", "rule", "simulated", "layer", "surface", "band", "site", "month")
_FIGURES = ("pressure_hpa", "bias_ppm", "standard_error_ppm", "n", "n_overpasses")


@dataclass(frozen=True)
class _Rows:
    """Some rows of the statistics, by column."""

    columns: Mapping[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def take(self, chosen: Mask) -> _Rows:
        return _Rows({name: column[chosen] for name, column in self.columns.items()})

    def groups(self, *names: str) -> Groups:
        return group_by(*(self[name] for name in names))

    def split(self, *names: str) -> Iterator[_Rows]:
        groups = self.groups(*names)
        return (self.take(groups.of_row == number) for number in range(groups.size))

    def mean(self, groups: Groups, values: Array) -> Array:
        """Average over the pairs. A group of one row keeps that row's value to the last bit."""
        return groups.sum(values * (self["n"] / groups.sum(self["n"])[groups.of_row]))


def series(store: Store, db: Session, product: str) -> list[Series]:
    if (monthly := _monthly(db, product)) is None:
        return []
    edges_hpa = store.settings.drift.layer_edges_hpa
    found: list[Series] = []
    for rows in monthly.split("version", "rule", "simulated"):
        # A layer keeps its group, although its pressure varies from month to month.
        layers, index = np.unique(rows["layer"], return_inverse=True)
        pressure_hpa = np.where(rows["site"] == ALL, rows["pressure_hpa"], np.nan)
        names = [
            layer_group(np.nanmedian(pressure_hpa[rows["layer"] == n]), edges_hpa) if n else COLUMN
            for n in layers
        ]
        found += _split(product, _Rows({**rows.columns, "layers": np.array(names)[index]}))
    return found


def _monthly(db: Session, product: str) -> _Rows | None:
    """Statistics of the first release, which stay until they are computed again, lack the sites."""

    def stored(column: InstrumentedAttribute[str]) -> Any:
        return from_json(db.scalar(select(column).where(BiasTable.product == product)) or "{}")

    table = stored(BiasTable.by_site) or stored(BiasTable.columns)
    if not table.get("month"):
        return None
    labels = {name: np.array(table[name]) for name in _LABELS}
    rows = _Rows(labels | {name: np.array(table[name], np.float64) for name in _FIGURES})
    is_corrected = np.array(table.get("values", "corrected")) == "corrected"
    return rows.take((rows["month"] != ALL) & is_corrected)


def _split(product: str, rows: _Rows) -> Iterator[Series]:
    """Split by surface, layer group and band. Bands are also pooled, if there are several."""
    if (rows["surface"] != ALL).any():
        rows = rows.take(rows["surface"] != ALL)
    for group in rows.split("surface", "layers"):
        is_pooled = group["band"] == ALL
        bands = list(group.take(~is_pooled).split("band"))
        yield from (_series(product, band, band) for band in bands)
        if len(bands) > 1:
            yield _series(product, group.take(is_pooled), group.take(~is_pooled))


def _series(product: str, rows: _Rows, cells: _Rows) -> Series:
    """Take the labels and each month's figures from `rows`, and its mix from their `cells`."""
    rows = rows.take(rows["site"] == ALL)
    if (cells["site"] != ALL).any():
        cells = cells.take(cells["site"] != ALL)
    months, mix = rows.groups("month"), _mix(cells)
    bias_ppm = rows.mean(months, rows["bias_ppm"])
    # The layers share their soundings: their counts do not add up, nor does their error shrink.
    error_ppm = rows.mean(months, rows["standard_error_ppm"])
    adjusted_ppm = bias_ppm - mix.ppm
    own_error_ppm = filled_errors_ppm(error_ppm, months.most(rows["n_overpasses"]), adjusted_ppm)
    names = ("version", "rule", "surface", "band", "layers", "simulated")
    return Series(
        Labels(product, *(rows[name][0].item() for name in names)),
        rows["month"][months.member()].astype("datetime64[M]"),
        bias_ppm,
        error_ppm,
        months.most(rows["n"]).astype(np.int64),
        adjusted_ppm,
        np.hypot(own_error_ppm, mix.error_ppm),
    )


def _mix(cells: _Rows) -> MixEffect:
    """Layers come first and apart, as those of one visit share most of their error."""
    visits, overpasses = cells.groups("month", "band", "site"), cells["n_overpasses"]
    layers = mix_effect(visits, cells.groups("layer"), cells["bias_ppm"], cells["n"], overpasses)
    first = visits.member()
    months = group_by(cells["month"][first])
    places = cells.groups("band", "site").restricted(first)
    regular = places.count()[places.of_row] >= _LEAST_MONTHS_OF_A_SITE
    share = visits.sum(cells["n"])
    share /= months.sum(share)[months.of_row]
    mix = mix_effect(
        months,
        group_by(cells["band"][first], np.where(regular, places.of_row, -1)),
        cells.mean(visits, cells["bias_ppm"]) - layers.ppm,
        share,
        visits.most(overpasses),
    )
    return MixEffect(
        mix.ppm + months.sum(share * layers.ppm),
        np.hypot(mix.error_ppm, months.sum(share * layers.error_ppm)),
    )
