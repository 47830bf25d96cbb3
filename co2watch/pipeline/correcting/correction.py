"""Choose the coefficient sets for a granule and apply them. Raw values are never changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from co2watch.formats.base.schema import OWN_L2
from co2watch.formats.own.coefficient_set import (
    MAX_BIAS_PPM,
    CoefficientSet,
    Constant,
    Correction,
    Polynomial,
    Provider,
    Row,
    SurfaceGain,
    Table,
    Tes,
)
from co2watch.science import corrections
from co2watch.science.arrays import Array, Mask, Times
from co2watch.science.bands import is_summer, seasons
from co2watch.science.geometry import grid_cells
from co2watch.science.pairs import Flag
from co2watch.science.times import calendar_months, decimal_years, to_seconds

if TYPE_CHECKING:
    import xarray as xr

_DAY = np.timedelta64(1, "D")
Flags = NDArray[np.uint32]


@dataclass(frozen=True)
class Corrected:
    """Values shaped like the raw ones, NaN where no set covers a sounding, and their flags."""

    ppm: Array
    flags: Flags


def choose(
    sets: Sequence[CoefficientSet],
    product: str,
    version: str,
    days: tuple[date, date],
    *,
    has_provider_value: bool,
) -> list[CoefficientSet]:
    """Return the sets that reach some sounding of a granule, in order of precedence."""
    chosen = []
    for candidate in sets:
        if isinstance(candidate.correction, Provider) and not has_provider_value:
            continue
        if candidate.covers_version(product, version) and candidate.overlaps(*days):
            chosen.append(candidate)
            if all(candidate.covers_day(day) for day in days):
                break
    return chosen


def apply(dataset: xr.Dataset, sets: Sequence[CoefficientSet]) -> Corrected:
    """Correct each sounding by the first set whose period holds it.

    Where that set has no number for a value, the value stays raw and is flagged UNCORRECTED.
    """
    raw_ppm = _values(dataset, _raw_name(dataset))
    ppm, flags = np.full(raw_ppm.shape, np.nan), np.zeros(raw_ppm.shape, np.uint32)
    waiting = np.ones(len(raw_ppm), dtype=bool)
    for chosen in sets:
        within = waiting & _within(dataset["time"].values, chosen)
        if within.any() and (result := _apply(dataset, raw_ppm, chosen.correction)):
            ppm[within], flags[within] = result.ppm[within], result.flags[within]
            waiting &= ~within
    # A polynomial used far outside its period must not yield an impossible value.
    ppm[~(np.abs(ppm - raw_ppm) <= MAX_BIAS_PPM)] = np.nan
    flags[np.isnan(ppm)] = 0
    return Corrected(ppm, flags)


def corrected_ppm(dataset: xr.Dataset, sets: Sequence[CoefficientSet]) -> Array:
    """Return the corrected values alone."""
    return apply(dataset, sets).ppm


def kernel_of(dataset: xr.Dataset) -> Array:
    """Return the kernel to smooth with: as stored, but for the first TES Lite files scaled."""
    if "co2" not in dataset:
        return _values(dataset, "column_kernel")
    kernel = _values(dataset, "averaging_kernel")
    is_lite = dataset.attrs["product"] == "tes" and dataset.attrs["format"] != OWN_L2
    if is_lite and corrections.tes_kernel_needs_scaling(
        dataset.attrs["version"], has_corrections="co2_provider" in dataset
    ):
        return corrections.scaled_tes_kernel(kernel, _values(dataset, "pressure"))
    return kernel


def row_sums_of(dataset: xr.Dataset) -> Array:
    """Return the sum of each row of that kernel, or NaN where a sounding has no kernel."""
    if "averaging_kernel" not in dataset:
        return np.full(dataset["co2"].shape, np.nan)
    return corrections.kernel_row_sums(kernel_of(dataset), np.isfinite(dataset["co2"].values))


def _raw_name(dataset: xr.Dataset) -> str:
    return "co2" if "co2" in dataset else "xco2"


def _values(dataset: xr.Dataset, name: str) -> Array:
    return np.asarray(dataset[name].values, dtype=np.float64)


def _within(times: Times, chosen: CoefficientSet) -> Mask:
    days = times.astype("datetime64[D]")
    first, last = (np.datetime64(day) for day in (chosen.start or date.min, chosen.end or date.max))
    return (days >= first) & (days <= last)


def _apply(dataset: xr.Dataset, raw_ppm: Array, correction: Correction) -> Corrected | None:
    """Return None if the form has nothing to say about this kind of data."""
    match correction:
        case Provider():
            return _by_provider(dataset)
        case Constant():
            return _subtract(raw_ppm, np.asarray(correction.bias_ppm))
        case SurfaceGain() if raw_ppm.ndim == 1:
            return _by_surface_and_gain(dataset, raw_ppm, correction)
        case Polynomial(hold_before=first, hold_after=last):
            bias_ppm = corrections.polynomial_bias_ppm(
                dataset["time"].values.astype("datetime64[ms]"),
                correction.bias_ppm,
                np.datetime64(correction.epoch),
                None if first is None else np.datetime64(first),
                None if last is None else np.datetime64(last) + _DAY,
            )
            return _subtract(raw_ppm, bias_ppm if raw_ppm.ndim == 1 else bias_ppm[:, np.newaxis])
        case Table() if raw_ppm.ndim == 2:
            return _by_table(dataset, raw_ppm, correction)
        case Tes() if dataset.attrs.get("precorrected"):
            return _by_provider(dataset)
        case Tes() if raw_ppm.ndim == 2:
            return _by_tes_terms(dataset, raw_ppm, correction)
    return None


def _subtract(raw_ppm: Array, bias_ppm: Array, flags: Flags | None = None) -> Corrected:
    missing = np.broadcast_to(np.isnan(bias_ppm), raw_ppm.shape)
    uncorrected = _flag(missing, Flag.UNCORRECTED)
    return Corrected(
        np.where(missing, raw_ppm, raw_ppm - bias_ppm),
        uncorrected if flags is None else flags | uncorrected,
    )


def _flag(where: Mask, flag: Flag) -> Flags:
    return np.where(where, np.uint32(flag), np.uint32(0))


def _by_provider(dataset: xr.Dataset) -> Corrected | None:
    name = f"{_raw_name(dataset)}_provider"
    if name not in dataset:
        if not dataset.attrs.get("precorrected"):
            return None
        name = _raw_name(dataset)
    return Corrected(_values(dataset, name), np.zeros(dataset[name].shape, np.uint32))


def _by_surface_and_gain(dataset: xr.Dataset, raw_ppm: Array, form: SurfaceGain) -> Corrected:
    """A sounding that no row holds stays uncovered, as its raw value must not enter the mean."""
    ppm = np.full(raw_ppm.shape, np.nan)
    for row in form.rows:
        inside = np.ones(raw_ppm.shape, dtype=bool)
        for name, wanted in (("surface", row.surface), ("gain", row.gain)):
            if wanted:
                inside &= name in dataset and dataset[name].values == wanted
        ppm[inside] = raw_ppm[inside] - row.bias_ppm
    return Corrected(ppm, np.zeros(raw_ppm.shape, np.uint32))


def _by_table(dataset: xr.Dataset, raw_ppm: Array, table: Table) -> Corrected:
    bias_ppm, flags = _look_up(dataset, table.rows)
    if table.mostly_prior_poleward_of is not None:
        latitude = _values(dataset, "latitude")
        dim = np.abs(latitude) >= table.mostly_prior_poleward_of
        dim &= ~is_summer(dataset["time"].values, latitude)
        if dim.any():
            above, guessed = _stratosphere(dataset)
            flags |= (np.uint32(Flag.MOSTLY_PRIOR) | guessed) * (above & dim[:, np.newaxis])
    return _subtract(raw_ppm, bias_ppm, flags)


def _look_up(dataset: xr.Dataset, rows: Sequence[Row]) -> tuple[Array, Flags]:
    """Return each value's bias, which is NaN where no row has one."""
    times, shape = dataset["time"].values, dataset["co2"].shape
    latitude = np.minimum(_values(dataset, "latitude"), np.nextafter(90, 0))
    years, months = seasons(times)[0], calendar_months(times)
    bias_ppm, flags = np.full(shape, np.nan), np.zeros(shape, np.uint32)
    present, stratosphere = {None, *np.unique(years).tolist()}, None
    for row in (row for row in rows if row.year in present):
        inside = (latitude >= row.latitudes[0]) & (latitude < row.latitudes[1])
        inside &= np.isin(months, row.months) & (row.year is None or years == row.year)
        if not inside.any():
            continue
        by_layer_ppm = np.full(max(shape[1], *row.layers), np.nan)
        by_layer_ppm[np.subtract(row.layers, 1)] = row.bias_ppm
        cells = inside[:, np.newaxis] & np.isfinite(by_layer_ppm[: shape[1]])
        if row.side:
            above, guessed = stratosphere = stratosphere or _stratosphere(dataset)
            flags |= guessed * cells
            cells &= above == (row.side == "stratosphere")
        np.copyto(bias_ppm, by_layer_ppm[: shape[1]], where=cells)
    return bias_ppm, flags


def _stratosphere(dataset: xr.Dataset) -> tuple[Mask, Flags]:
    """Tell which layers lie above the tropopause, and flag soundings that lack their own."""
    from co2watch.data.tables import climate

    tropopause_hpa = np.full(dataset["time"].shape, np.nan)
    if "tropopause_pressure" in dataset:
        tropopause_hpa[:] = dataset["tropopause_pressure"].values
    missing = np.isnan(tropopause_hpa)
    if missing.any():
        tropopause_hpa[missing] = climate().tropopause_hpa(
            to_seconds(dataset["time"].values[missing]), _values(dataset, "latitude")[missing]
        )
    above = _values(dataset, "pressure") < tropopause_hpa[:, np.newaxis]
    return above, _flag(missing, Flag.CLIMATOLOGICAL_TROPOPAUSE)[:, np.newaxis]


def _by_tes_terms(dataset: xr.Dataset, raw_ppm: Array, form: Tes) -> Corrected:
    times, latitude = dataset["time"].values, _values(dataset, "latitude")
    begun = times.astype("datetime64[D]") >= np.datetime64(form.fraction_from or date.min)
    add_ppm = form.add_ppm_per_year * (decimal_years(times) - (form.zero_year or 0))
    bias_ppm = corrections.tes_bias_ppm(
        raw_ppm,
        row_sums_of(dataset),
        np.where(begun, form.add_fraction, 0.0),
        add_ppm - _map_ppm(form, latitude, _values(dataset, "longitude")),
    )
    residual_ppm, flags = _look_up(dataset, form.residual)
    bias_ppm += np.nan_to_num(residual_ppm)
    bias_ppm[(latitude < form.valid_latitudes[0]) | (latitude > form.valid_latitudes[1])] = np.nan
    return _subtract(raw_ppm, bias_ppm, flags)


def _map_ppm(form: Tes, latitude: Array, longitude: Array) -> Array:
    """Return the map's value under each sounding; cells that it leaves out count as zero."""
    step = corrections.MAP_DEGREES
    grid_ppm = np.zeros((180 // step, 360 // step))
    for cell in form.map:
        grid_ppm[(cell.south + 90) // step, (cell.west + 180) // step] = cell.bias_ppm
    return grid_ppm[grid_cells(latitude, longitude, step)]


def with_corrected(dataset: xr.Dataset, sets: Sequence[CoefficientSet]) -> xr.Dataset:
    """Return a copy with `xco2_corrected` or `co2_corrected`, NaN where no set has a number."""
    result, name = apply(dataset, sets), "co2" if "co2" in dataset else "xco2"
    ppm = np.where(result.flags & Flag.UNCORRECTED.value, np.nan, result.ppm)
    attributes = {"units": "ppm", "coefficient_sets": " ".join(one.name for one in sets)}
    return dataset.assign({f"{name}_corrected": (dataset[name].dims, ppm, attributes)})
