"""The global check: a profile product against the stored model, before and after correction."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.correcting.correction import Corrected
from co2watch.pipeline.model_fields import ModelFields, MonthlyModel, months_between, touching
from co2watch.science import bands
from co2watch.science import global_check as science
from co2watch.science.arrays import Mask, Times
from co2watch.science.global_check import CellMeans, Differences, Histogram
from co2watch.science.pairs import Flag
from co2watch.science.statistics import ALL
from co2watch.science.times import to_seconds
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.models import Granule

if TYPE_CHECKING:
    import xarray as xr

# Given a granule, says which of its soundings may be used, and corrects them.
Treatment = Callable[[Granule, "xr.Dataset"], tuple[Mask, Corrected]]
_BANDS = (ALL, *bands.band_names(bands.EDGES[:-1]).tolist())


@dataclass(frozen=True)
class Month:
    month: np.datetime64
    model: MonthlyModel | None
    differences: Differences | None  # None without a model, or without usable soundings


@dataclass
class _Group:
    raw: Histogram = field(default_factory=Histogram)
    corrected: Histogram = field(default_factory=Histogram)
    sum_hpa: float = 0.0
    sum_corrected: float = 0.0


# By period, layer and band. A period is a year and an index in SEASONS, or () for all.
_Groups = dict[tuple[tuple[int, ...], int, str], _Group]


def only_one(found: set[str], wanted: str | None, option: str, where: str) -> str:
    """Return the wanted value, or the only one that there is."""
    listed = ", ".join(sorted(found))
    if wanted is None and len(found) > 1:
        raise UsageError(f"{where} have several {option}s ({listed}); choose one with --{option}")
    matches = [name for name in sorted(found) if wanted is None or name.lower() == wanted.lower()]
    if not matches:
        raise UsageError(f"{where} have no {option} {wanted}, only {listed}")
    return matches[0]


def profile_granules(store: Store, product: str) -> list[Granule]:
    """Return the latest issues of a profile product, in an order that arrival has no part in."""
    wanted = Granule.product == product, Granule.kind == Kind.PROFILE, Granule.is_in_use
    with store.read() as db:
        return list(db.scalars(select(Granule).where(*wanted).order_by(Granule.sha256)))


def compare_months(
    store: Store, granules: Sequence[Granule], months: Times, treat: Treatment, degrees: float
) -> Iterator[Month]:
    """Compare each month that has granules with the model. One month is in memory at a time."""
    fields = ModelFields(store, *to_seconds(months[[0, -1]]))
    for month in months:
        if not (inside := touching(granules, month)):
            continue
        model, found = fields.monthly_mean(month), None
        if model:
            means, in_log = _cell_means(store, inside, month, treat, degrees)
            if means.cells.size:
                found = science.differences(means, model.field, in_log=in_log)
        yield Month(month, model, found)


def months_of(granules: Sequence[Granule]) -> Times:
    return months_between(min(g.time_start for g in granules), max(g.time_end for g in granules))


def _cell_means(
    store: Store,
    granules: Sequence[Granule],
    month: np.datetime64,
    treat: Treatment,
    degrees: float,
) -> tuple[CellMeans, bool]:
    means, grids = CellMeans(degrees), set()
    for granule in granules:
        dataset = store.archive.get(granule.entry)
        if "averaging_kernel" not in dataset or "prior" not in dataset:
            continue
        grids.add((dataset.sizes["layer"], dataset.attrs["kernel_space"]))
        if len(grids) > 1:
            raise UsageError(f"{granule.path} has other layers than the rest of {month}")
        usable, corrected = treat(granule, dataset)
        usable = usable & dataset["good"].values
        usable &= dataset["time"].values.astype("datetime64[M]") == month
        _add(means, dataset, usable, corrected)
    return means, any(space == "log" for _, space in grids)


def _add(means: CellMeans, dataset: xr.Dataset, usable: Mask, corrected: Corrected) -> None:
    dataset = dataset.isel(sounding=usable)
    raw_ppm, ppm, flags = dataset["co2"].values, corrected.ppm[usable], corrected.flags[usable]
    above_ground = np.isfinite(raw_ppm + dataset["prior"].values)
    kernel = np.where(above_ground[:, np.newaxis, :], correction.kernel_of(dataset), 0.0)
    # Every mean of a layer is over the same soundings, or their difference would mean nothing.
    missing = np.where(above_ground & np.isfinite(kernel).all(axis=2), 0.0, np.nan)
    layers = {
        "raw": raw_ppm,
        "corrected": np.where(np.isnan(ppm), raw_ppm, ppm),
        "is_corrected": np.isfinite(ppm) & (flags & Flag.UNCORRECTED == 0),
        "prior": dataset["prior"].values,
        "pressure": dataset["pressure"].values,
    }
    arrays = {name: values + missing for name, values in layers.items()}
    arrays["kernel"] = kernel + missing[..., np.newaxis]
    if "pressure_edges" in dataset:
        arrays["edges"] = dataset["pressure_edges"].values.astype(np.float64)
    latitude, longitude = (dataset[n].values.astype(np.float64) for n in ("latitude", "longitude"))
    means.add(latitude, longitude, arrays)


def check(
    store: Store,
    product: str,
    version: str | None = None,
    first: str | None = None,
    last: str | None = None,
) -> dict[str, Any]:
    """Return the report of the months from `first` to `last` (YYYY-MM), as plain JSON."""
    granules, months, notes = _select(store, product, version, first, last)
    with store.read() as db:
        sets = {row.name: catalogue.parse(row.content) for row in catalogue.everything(db)}

    def treat(granule: Granule, dataset: xr.Dataset) -> tuple[Mask, Corrected]:
        own = [sets[name] for name in granule.recipe["sets"]]
        return dataset["good"].values, correction.apply(dataset, own)

    groups: _Groups = defaultdict(_Group)
    compared, left_out, models = [], {}, {}
    for month in compare_months(store, granules, months, treat, science.CELL_DEGREES):
        if month.model is None:
            left_out[str(month.month)] = "no 3-D model field is stored for it"
        elif month.differences is None or not _count(groups, month.month, month.differences):
            left_out[str(month.month)] = "no good sounding with a kernel and prior meets the model"
        else:
            compared.append(str(month.month))
            models.update(dict.fromkeys(month.model.paths, month.model.simulated))
    if not compared:
        why = " or ".join(sorted(set(left_out.values())))
        raise UsageError(f"no month of {product} can be checked, as {why}")
    return {
        "product": product,
        "version": granules[0].version,
        "simulated": granules[0].simulated or any(models.values()),
        "months": compared,
        "months_left_out": left_out,
        "model_files": sorted(models),
        "coefficient_sets": sorted({name for g in granules for name in g.recipe["sets"]}),
        "notes": notes,
        "groups": [
            _describe(*key, groups[key])
            for key in sorted(groups, key=lambda key: (*key[:2], _BANDS.index(key[2])))
        ],
    }


def _select(
    store: Store, product: str, version: str | None, first: str | None, last: str | None
) -> tuple[list[Granule], Times, list[str]]:
    granules = profile_granules(store, product)
    if not granules:
        raise UsageError(
            f"no profiles of {product} are stored; the check is for gosat-tir, tes and the like"
        )
    months = months_of(granules)
    start, end = np.datetime64(first or months[0], "M"), np.datetime64(last or months[-1], "M")
    span = f"{months[0]} to {months[-1]}"
    months = months[(months >= start) & (months <= end)]
    inside = {granule.id for month in months for granule in touching(granules, month)}
    granules = [granule for granule in granules if granule.id in inside]
    if not granules:
        raise UsageError(f"{product} has no granule in those months; its granules span {span}")
    versions = {granule.version for granule in granules}
    version = only_one(versions, version, "version", f"the granules of {product}")
    granules = [granule for granule in granules if granule.version == version]
    real = [granule for granule in granules if not granule.simulated]
    if 0 < len(real) < len(granules):
        return real, months, [f"{len(granules) - len(real)} simulated granules were left out"]
    return granules, months, []


def _count(groups: _Groups, month: np.datetime64, found: Differences) -> bool:
    """Add a month to the histograms, and tell whether it had anything to add."""
    season = tuple(int(part[0]) for part in bands.seasons(np.array([month])))
    names, valid = bands.band_names(found.latitude), np.isfinite(found.raw_ppm)
    for band, layer in itertools.product(np.unique(names).tolist(), range(valid.shape[1])):
        cells = (names == band) & valid[:, layer], layer
        if not cells[0].any():
            continue
        raw, corrected = (Histogram.of(x[cells]) for x in (found.raw_ppm, found.corrected_ppm))
        for period, where in itertools.product(((), season), (ALL, band)):
            group = groups[period, layer + 1, where]
            group.raw.add(raw)
            group.corrected.add(corrected)
            group.sum_hpa += float(found.pressure_hpa[cells].sum())
            group.sum_corrected += float(found.corrected_share[cells].sum())
    return bool(valid.any())


def _describe(period: tuple[int, ...], layer: int, band: str, group: _Group) -> dict[str, Any]:
    return {
        "period": f"{period[0]}-{bands.SEASONS[period[1]]}" if period else ALL,
        "layer": layer,
        "band": band,
        "pressure_hpa": group.sum_hpa / group.raw.count,
        "n_cells": group.raw.count,
        "corrected_share": group.sum_corrected / group.raw.count,
        "overcorrected": science.is_overcorrected(group.raw, group.corrected),
        "raw": _histogram(group.raw),
        "corrected": _histogram(group.corrected),
    }


def _histogram(of: Histogram) -> dict[str, Any]:
    return {
        "mean_ppm": of.mean_ppm,
        "mode_ppm": of.mode_ppm,
        "mode_share": of.mode_share,
        "bins_ppm": [number * science.BIN_PPM for number in sorted(of.bins)],
        "counts": [of.bins[number] for number in sorted(of.bins)],
    }
